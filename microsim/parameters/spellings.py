"""Reading a distribution from a parameter table, in the spellings of papers, R and spreadsheets."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from math import isclose, log

import numpy as np

from microsim.errors import InputError, unknown
from microsim.inputs.cells import key
from microsim.inputs.numerals import parse_number
from microsim.inputs.units import conversion
from microsim.parameters.bounded import Beta, Triangular, Uniform
from microsim.parameters.calls import Call, items, not_a_distribution, parse_call, unquoted
from microsim.parameters.distributions import Distribution, stats
from microsim.parameters.empirical import SciPy
from microsim.parameters.joint import Dirichlet, Share
from microsim.parameters.normal import LogitNormal, LogNormal, Normal
from microsim.parameters.positive import Gamma, Weibull

Arguments = dict[str, object]
"""By name: numbers, an interval, a word, or links to other parameters."""


def _pert(low: float, mode: float, high: float, **ties: object) -> Distribution:
    if not low <= mode <= high or low == high:
        raise InputError(f"pert(low={low}, mode={mode}, high={high}) needs low <= mode <= high")
    a = 1 + 4 * (mode - low) / (high - low)
    return _FAMILIES["beta"](a=a, b=6 - a, low=low, high=high, **{"point": mode, **ties})


def _exponential(**given: object) -> Distribution:
    return _FAMILIES["gamma"](shape=1, **given)


_FAMILIES: dict[str, Callable[..., Distribution]] = {
    **{each.family: each for each in (Triangular, Uniform, Beta, Normal, LogNormal, LogitNormal, Gamma, Weibull)},
    "pert": _pert,
    "exponential": _exponential,
}
_OTHER_NAMES = {key(name): name for name in [*_FAMILIES, "dirichlet"]} | {
    **dict.fromkeys(("tri", "triang"), "triangular"),
    **dict.fromkeys(("u", "unif"), "uniform"),
    **dict.fromkeys(("n", "norm", "gaussian"), "normal"),
    **dict.fromkeys(("ln", "lnorm", "lognorm", "logn"), "log-normal"),
    **{"β": "beta", "γ": "gamma", "betapert": "pert", "exp": "exponential", "dir": "dirichlet"},
}
_ARGUMENTS = {
    **dict.fromkeys(("min", "minimum", "lower", "lo"), "low"),
    **dict.fromkeys(("max", "maximum", "upper", "hi"), "high"),
    **dict.fromkeys(("se", "std", "stdev", "sem"), "sd"),
    **{"α": "alpha", "β": "beta", "μ": "mu", "σ": "sigma", "meanlog": "mu", "sdlog": "sigma", "ci": "interval"},
    **{"k": "shape", "theta": "scale", "θ": "scale", "peak": "mode", "likeliest": "mode"},
}
_ARGUMENTS_OF = {
    "beta": {"alpha": "a", "beta": "b", "shape1": "a", "shape2": "b"},
    "normal": {"mu": "mean", "sigma": "sd"},
    "gamma": {"alpha": "shape", "lambda": "rate", "λ": "rate"},
    "exponential": {"lambda": "rate", "λ": "rate"},
    "weibull": {"alpha": "shape", "beta": "scale"},
    "dirichlet": {"alpha": "count", "n": "count"},
}
BY_LIMITS = ("triangular", "uniform", "pert")
"""The families for which a low and a high are limits, and not a 95% interval."""
_THREE_POINTS = ["low mode high", "low high mode", "mode low high", "low high"]
_ORDERS = {
    "triangular": _THREE_POINTS,
    "pert": _THREE_POINTS,
    "uniform": ["low high"],
    "beta": ["a b", "mean sd"],
    "normal": ["mean sd"],
    "log-normal": ["mu sigma", "mean sd", "median sigma"],
    "logit-normal": ["mu sigma"],
    "gamma": ["shape scale", "shape rate", "mean sd"],
    "weibull": ["shape scale"],
    "exponential": ["rate", "mean"],
}
"""What numbers without names may be, in order. The row's value must single one reading out."""
_IN_THE_UNIT = ("low", "high", "mode", "mean", "median", "sd", "scale", "shift", "interval", "point")
_TIES = ("quantile", "correlation", "covariance", "group")
_AGREEMENT = 0.05


@dataclass(frozen=True)
class Context:
    """What the rest of its row says about a distribution. Its numbers are `written_in` a unit, and wanted in `unit`."""

    value: float | None = None
    unit: str = ""
    written_in: str = ""
    columns: Mapping[str, object] = field(default_factory=dict)
    """Arguments from other columns, which are in `unit` already."""
    quantiles: Sequence[str] = ()
    """The names of the study's shared quantiles."""
    decisions: list[str] = field(default_factory=list)


def family_of(text: str) -> str:
    name = parse_call(text).name
    if re.match(r"(?i)(scipy\.stats|scipy|stats)\.", name):
        return "scipy"
    short = key(re.sub(r"(?i)\s+distribution$", "", name))
    if short not in _OTHER_NAMES:
        raise InputError(unknown("distribution", name.lower(), [*_FAMILIES, "dirichlet", "scipy.NAME"]))
    return _OTHER_NAMES[short]


def has_numbers(text: str) -> bool:
    call = parse_call(text)
    return bool(call.unnamed or set(call.named) - set(_TIES))


def parse_distribution(text: str, context: Context) -> Distribution | Dirichlet:
    """The row's value is the point value, and the mode, mean or median where the text has none."""
    family = family_of(text)
    call = parse_call(text)
    try:
        if family == "scipy":
            return _from_scipy(call, context)
        names = _ARGUMENTS_OF.get(family, {})
        usual = {_ARGUMENTS.get(name, name): each for name, each in call.named.items()}
        texts = {names.get(name, name): each for name, each in usual.items()}
        if len(texts) < len(call.named):
            raise not_a_distribution(text)
        columns = {names.get(name, name): each for name, each in context.columns.items()}
        if family == "dirichlet":
            return _dirichlet(call, {**columns, **_arguments(family, texts, call, context)})
        return _chosen(text, family, call, texts, columns, context)
    except TypeError:  # An argument that the family does not take.
        raise not_a_distribution(text) from None


def _chosen(
    text: str, family: str, call: Call, texts: Mapping[str, str], columns: Arguments, context: Context
) -> Distribution:
    """The one reading of any numbers without names that is valid, or of several the one that agrees with the value."""
    orders = [order.split() for order in _ORDERS[family] if len(order.split()) == len(call.unnamed)]
    namings = [dict(zip(order, call.unnamed)) for order in orders] if call.unnamed else [{}]
    found: dict[str, Distribution] = {}
    problems = []
    for naming in (each for each in namings if not each.keys() & texts.keys()):
        for given in _with_beta_named(family, {**columns, **_arguments(family, {**naming, **texts}, call, context)}):
            try:
                made = _made(family, given, context.value)
            except InputError as error:
                problems.append(error)
                continue
            found[f"{family}({', '.join(f'{name}={each!r}' for name, each in given.items())})"] = made
    if not found:
        raise problems[0] if problems else not_a_distribution(text)
    if not call.unnamed and len(found) == 1:
        return next(iter(found.values()))
    return _agreeing(text, family, call, found, context)


def _agreeing(text: str, family: str, call: Call, found: Mapping[str, Distribution], context: Context) -> Distribution:
    value = context.value
    agreeing = {name: each for name, each in found.items() if value is not None and agrees(each, value)}
    is_usual_order = len(call.unnamed) < 3 or re.search(r"low=.*mode=.*high=", next(iter(found)))
    if not agreeing and len(found) == 1 and is_usual_order and not _may_be_range(family, call, context):
        agreeing = dict(found)
    distinct = {tuple(each.quantiles(np.array([0.1, 0.9])).round(12)) for each in agreeing.values()}
    if len(distinct) != 1:
        options = " or ".join(agreeing or found)
        unsettled = (
            "and there is no value to settle it" if value is None else f"and the value {value:g} does not say so"
        )
        raise InputError(f'"{text}" could be {options}, {unsettled}. Name its numbers, as these do')
    name, made = next(iter(agreeing.items()))
    if family not in BY_LIMITS and not name.startswith("beta(a="):
        context.decisions.append(f'"{text}" was read as {name}')
    return made


def agrees(distribution: Distribution, value: float) -> bool:
    """Whether the value is the distribution's own centre, to within rounding."""
    middle = distribution.quantiles((np.arange(2000) + 0.5) / 2000)
    centres = [float(middle.mean()), float(np.median(middle)), distribution.usual]
    return any(isclose(value, centre, rel_tol=_AGREEMENT, abs_tol=1e-12) for centre in centres)


def _may_be_range(family: str, call: Call, context: Context) -> bool:
    if family in BY_LIMITS or context.value is None or len(call.unnamed) != 2:
        return False
    low, high = (_number(each, call, context.unit, context.written_in) for each in call.unnamed)
    return low < context.value < high


def _with_beta_named(family: str, given: Arguments) -> list[Arguments]:
    """A gamma's beta is its scale in a spreadsheet, and its rate in most books."""
    if family != "gamma" or "beta" not in given:
        return [given]
    rest = {name: each for name, each in given.items() if name != "beta"}
    return [{**rest, "scale": given["beta"]}, {**rest, "rate": given["beta"]}]


def _made(family: str, given: Arguments, value: float | None) -> Distribution:
    if family not in BY_LIMITS and set(given) - set(_TIES) == {"low", "high"}:
        given = {**{name: given[name] for name in _TIES if name in given}, "interval": (given["low"], given["high"])}
    if value is not None:
        given = {**dict.fromkeys(_implied_centre(family, set(given) - set(_TIES)), value), **given, "point": value}
    return _FAMILIES[family](**given)


def _implied_centre(family: str, given: set[str]) -> list[str]:
    if family in ("triangular", "pert") or (family == "beta" and "a" in given and "b" not in given):
        return ["mode"]
    if "sd" in given or given == {"shape"} or (family == "exponential" and not given):
        return ["mean"]
    is_spread_alone = "interval" in given or (family == "log-normal" and "sigma" in given and "mu" not in given)
    return ["median"] if family.startswith("log") and is_spread_alone else []


def _arguments(family: str, texts: Mapping[str, str], call: Call, context: Context) -> Arguments:
    """Each argument in the study's unit."""
    factor = float(conversion(context.written_in, context.unit) or 1)
    found: Arguments = {}
    for name, text in texts.items():
        if name == "quantile":
            found[name] = unquoted(text) if unquoted(text) in context.quantiles else unquoted(text).lower()
        elif name == "group":
            found[name] = unquoted(text)
        elif name in ("correlation", "covariance"):
            found[name] = parse_links(text)
        elif name == "interval":
            found[name] = tuple(_number(end, call, context.unit, context.written_in) for end in items(text))
        elif name in _IN_THE_UNIT:
            found[name] = _number(text, call, context.unit, context.written_in)
        else:
            found[name] = _number(text, call)
    if factor != 1:
        if "covariance" in found or (family == "gamma" and "beta" in found):
            raise InputError(f'give this distribution in the study\'s unit, and not in "{context.written_in}"')
        if "rate" in found:
            found["rate"] = _number(texts["rate"], call) / factor
        if family == "log-normal" and "mu" in found:
            found["mu"] = _number(texts["mu"], call) + log(factor)
    return found


def _number(text: str, call: Call, unit: str = "", written_in: str = "") -> float:
    """A whole number stays one, so that a distribution's text comes back as it was written."""
    digits = re.sub(r"(?<=\d)_(?=\d)", "", text)
    number = parse_number(digits, unit, lambda _: None if call.semicolons else ".", written_in)
    with suppress(ValueError):
        if int(digits) == number:
            return int(digits)
    return number


def parse_links(text: str) -> dict[str, float]:
    """Read `{'a': 0.5, 'b': -0.2}` or `a=0.5; b=-0.2`."""
    links = {}
    for item in items(text):
        parts = re.fullmatch(r"(.+?)\s*[:=]\s*([^:=]+)", item)
        if not parts or unquoted(parts[1]) in links:
            raise InputError(f'"{text}" must name each other parameter once, with its number: other_name=0.5')
        links[unquoted(parts[1])] = parse_number(parts[2])
    return links


def _dirichlet(call: Call, given: Arguments) -> Share | Dirichlet:
    counts = [_number(each, call) for each in (items(call.unnamed[0]) if len(call.unnamed) == 1 else call.unnamed)]
    if len(counts) > 1 and not set(given) - {"group"}:
        return Dirichlet(*counts)
    if isinstance(count := given.get("count"), int | float):
        counts.append(count)
    if len(counts) != 1 or set(given) - {"count"} != {"group"}:
        raise InputError(
            "a Dirichlet's row needs its own count and its group's name, as dirichlet(count=85, group=outcome), "
            "or else all the counts, as dirichlet(85, 6, 9) in three rows"
        )
    return Share(counts[0], str(given["group"]))


def _from_scipy(call: Call, context: Context) -> SciPy:
    name = call.name.rpartition(".")[2].lower()
    kinds = (stats().rv_continuous, stats().rv_discrete)
    known = {each: kind for each, kind in vars(stats()).items() if isinstance(kind, kinds)}
    if name not in known:
        raise InputError(unknown("SciPy distribution", name, known))
    if conversion(context.written_in, context.unit) != 1:
        raise InputError(f'give a SciPy distribution in the study\'s unit, and not in "{context.written_in}"')
    ties = _arguments("scipy", {name: each for name, each in call.named.items() if name in _TIES}, call, context)
    named = {name: _number(each, call) for name, each in call.named.items() if name not in _TIES}
    frozen = known[name](*(_number(each, call) for each in call.unnamed), **named)
    make: Callable[..., SciPy] = SciPy  # The table names the arguments, so only the call can check them.
    return make(frozen, point=context.value, **{**context.columns, **ties})
