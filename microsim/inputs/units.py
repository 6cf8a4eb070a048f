"""The units that headings and cells carry, and the factor from one to another."""

import re
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

from microsim.inputs.cells import tidy

_YEARS_IN = {
    r"years?|yrs?|y|annum": Fraction(1),
    r"months?|mos?|mths?": Fraction(1, 12),
    r"weeks?|wks?": Fraction(28, 1461),
    r"days?": Fraction(4, 1461),
}
_TIME = "|".join(_YEARS_IN)
_POWER = r"10{0,2}(?:[ ,._'’]000)+|10{1,6}k?|1k|(?:hundred[ _])?thousand|million|mille|hundred"
_SIZES = {"hundred": 100, "thousand": 1000, "mille": 1000, "hundred thousand": 10**5, "million": 10**6}
_CURRENCIES = {
    r"us ?\$|\$ ?us|usd|us dollars?": "USD",
    r"\$|dollars?": "$",
    r"€|eur|euros?": "EUR",
    r"£|gbp": "GBP",
    r"₹|inr|rs\.?": "INR",
    r"zar": "ZAR",
    r"r\$|brl": "BRL",
    r"¥|cny|rmb": "CNY",
    r"ksh|kes": "KES",
    r"₱|php": "PHP",
    r"₦|ngn": "NGN",
}
_WORDS_FOR_FRACTION = r"fraction|probability|proportion|share|prob"
_EMPTY_WORDS = r"\b(in|of|old|the|people|persons?|population|pop|number|rate|ratio|relative risk|rr)\b|[\W_]"


class Unit(NamedTuple):
    """A value in this unit is `scale` of the plain unit, in which time is in years."""

    scale: Fraction = Fraction(1)
    time: int = 0
    """1 for a duration, and -1 for a rate."""
    currency: str = ""
    fraction: bool = False
    rest: str = ""
    """The words that were not understood."""


@lru_cache(maxsize=2**12)
def parse_unit(text: str) -> Unit:
    rest = tidy(text).casefold().replace("_", " ")
    unit = Unit()

    def take(pattern: str) -> re.Match[str] | None:
        nonlocal rest
        found = re.search(rf"(?<![a-z])(?:{pattern})(?![a-z\d])", rest)
        if found:
            rest = f"{rest[: found.start()]} {rest[found.end() :]}"
        return found

    rest = re.sub(r"([%‰/])", r" \1 ", rest)
    if take(r"%|per ?cent(age)?|pct|prct"):
        unit = unit._replace(scale=Fraction(1, 100), fraction=True)
    elif take("‰"):
        unit = unit._replace(scale=Fraction(1, 1000), fraction=True)
    elif take(_WORDS_FOR_FRACTION):
        unit = unit._replace(fraction=True)
    if per := take(rf"(?:per|/) *({_POWER})(?: *(?:person[ -]?|p)({_TIME}))?|(100k)"):
        unit = unit._replace(scale=unit.scale / _size(per[1] or per[3]))
        if per[2]:
            unit = unit._replace(scale=unit.scale / _years(per[2]), time=-1)
    elif many := take(r"(thousand|million)s?|['’]?(000)s?"):
        unit = unit._replace(scale=unit.scale * _SIZES[many[1] or "thousand"])
    if rate := take(rf"(?:per|/|an?) *(?:person[ -]?)?({_TIME})|(year|month|week)ly|annual(?:ly)?"):
        unit = unit._replace(scale=unit.scale / _years(rate[1] or rate[2] or "year"), time=-1)
    elif not unit.time and (duration := take(_TIME)):
        unit = unit._replace(scale=unit.scale * _years(duration[0]), time=1)
    currency = next((code for pattern, code in _CURRENCIES.items() if take(pattern)), "")
    if currency:
        take(r"(?<!\d)(19|20)\d\d")  # the year of its prices
    return unit._replace(currency=currency, rest=" ".join(re.sub(_EMPTY_WORDS, " ", rest).split()))


def _size(text: str) -> int:
    return _SIZES.get(text) or int(re.sub(r"\D", "", text.replace("k", "000")))


def _years(word: str) -> Fraction:
    return next(years for pattern, years in _YEARS_IN.items() if re.fullmatch(pattern, word))


def is_unit(text: str) -> bool:
    """Whether the text is a unit and nothing else."""
    unit = parse_unit(text)
    return not unit.rest and unit != Unit()


def conversion(written: str, wanted: str) -> Fraction | None:
    """What a value must be multiplied by, or None if that is not plain. `wanted` is empty if the study does not say."""
    given, target = parse_unit(written), parse_unit(wanted)
    if given in (Unit(), target):
        return Fraction(1)
    if not wanted:
        is_percentage = given.fraction and given.time <= 0 and given.scale in (1, Fraction(1, 100))
        return given.scale if not given.rest and (is_percentage or given.scale == 1) else None
    if not _same_currency(given, target) or (given.rest and given.rest != target.rest):
        return None
    if given.time == 1 or target.time == 1:
        return given.scale / target.scale if given.time == target.time else None
    if given.time == -1 and _has_other_period(written) and (given.fraction or target.time != -1):
        return None  # A monthly risk is not a twelfth of the yearly one.
    if given.scale == 1 and not given.fraction and target.scale < 1:
        return None  # "Per year" may be short for the study's "per 100,000 a year".
    if given.time == 0 and _has_other_period(wanted):
        return None
    return given.scale / target.scale


def scale_within(text: str) -> str:
    """What says a scale in a longer heading, such as `per 1000` in `Deaths per 1000 adults`. It may be unknown."""
    words = tidy(text).casefold().replace("_", " ")
    size = re.search(rf"(?<![a-z])(per ?|x ?|× ?)({_POWER}|\d+)(?!\d)|\b(thousands|millions)\b", words)
    percent = re.search(r"(?<![\d ]) *(%)|^ *(%)|\bper ?cent(age)?\b", words)
    period = re.search(r"\b(per (month|week|day)|monthly|weekly|daily)\b", words)
    return " ".join(found[0].strip() for found in (percent, size, period) if found)


def unit_in_name(name: str) -> str:
    """The unit that a name such as `coverage_pct` or `duration_months` ends in."""
    ending = re.search(r"(?<!per)_(pct|prct|percent|years|months|weeks|days)$|(?<=_)(100k)$", name)
    return (ending[1] or ending[2]) if ending else ""


def _has_other_period(text: str) -> bool:
    return bool(re.search(r"(?<![a-z])(month|mo|mth|week|wk|day)(s|ly)?(?![a-z])", text.casefold()))


def _same_currency(given: Unit, target: Unit) -> bool:
    if target.currency and not given.currency:
        return not given.fraction and given.scale >= 1
    if given.currency and not target.currency:
        return False
    return given.currency == target.currency or {given.currency, target.currency} == {"$", "USD"}
