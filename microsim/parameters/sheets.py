"""Finding the columns of a parameter table, under the headings that its author gave them."""

from collections.abc import Collection
from dataclasses import replace

from microsim.errors import InputError
from microsim.inputs.cells import is_blank, key
from microsim.inputs.files import Source
from microsim.inputs.headings import Matcher
from microsim.inputs.layout import open_page
from microsim.inputs.reading import FileOptions
from microsim.inputs.sheets import Sheet
from microsim.parameters.rows import UNCERTAINTY

COLUMNS = ("name", "value", "distribution", "unit", "valid", "meaning", "source")
REQUIRED = COLUMNS[:2]
OPTIONAL = (*COLUMNS[2:], "setting", "variant", *UNCERTAINTY)
_ROW_NAMES = ("Unnamed: 0", "__index_level_0__")
"""What pandas calls a column that has no heading."""
_VALUES = [
    *("value", "base case", "base case value", "base value", "base", "baseline", "baseline value", "default", "values"),
    *("estimate", "point estimate", "point value", "central", "central estimate", "best", "best estimate"),
    *("mean", "mean value", "median", "parameter value"),
]
_LAST_RESORTS = ("parameter", "input", "median")
"""Beside `Variable name` the first two describe it, and a mean or a base case comes before a median."""
_SPREADS = ("95% ci", "95% ui", "95% cri", "ci", "range", "sd", "se")


def _bounds(*words: str) -> list[str]:
    forms = ["{}", "{} bound", "{} limit", "{} value", "{} estimate", "{} ci", "ci {}", "{} range", "range {}"]
    forms += ["{} 95%", "{} 95% ci", "95% ci {}", "{} 95", "{} 95 ci", "conf {}", "dsa {}", "{} dsa"]
    return [form.format(word) for word in words for form in forms]


_HEADINGS = {
    "name": ["parameter", "parameters", "parameter name", "param", "variable", "variable name", "input"],
    "value": [*_VALUES, *(f"{value} ({spread})" for value in _VALUES for spread in _SPREADS)],
    "distribution": ["dist", "psa distribution", "distribution type", "distribution for psa", "prior"],
    "unit": ["units"],
    "meaning": ["description", "definition"],
    "source": ["sources", "reference", "references"],
    "low": [*_bounds("low", "lower", "min", "minimum"), "lo", "lb", "ll", "q2.5", "lcl", "lci", "2.5%"],
    "high": [*_bounds("high", "upper", "max", "maximum"), "hi", "ub", "ul", "q97.5", "ucl", "uci", "97.5%"],
    "range": ["95% ci", "95% ui", "95% cri", "ci", "interval", "95% confidence interval", "uncertainty range"],
    "sd": ["se", "standard error", "standard deviation", "std err", "std error", "std dev"],
    "alpha": ["α", "a", "shape1", "count"],
    "beta": ["β", "b", "shape2"],
    "mu": ["μ", "meanlog", "log mean", "mean (log)"],
    "sigma": ["σ", "sdlog", "log sd", "log se", "sd (log)", "se (log)"],
    "arguments": ["distribution parameters", "psa parameters"],
    **{f"parameter_{number}": [f"{word} {number}" for word in ("param", "par", "p")] for number in (1, 2, 3)},
}


def read_parameter_sheet(source: Source, reading: FileOptions, known: Collection[str] = ()) -> Sheet:
    """A table that gives distributions needs no values, unless it has another column that might hold them.

    Beside another column of names, one that is headed `Parameters` holds the numbers of each distribution.
    """
    matcher = Matcher(REQUIRED, OPTIONAL, reading, _HEADINGS, _LAST_RESORTS)
    with open_page(source, matcher, reading, "the parameter table", "params") as page:
        if sum("name" in matcher.names([cell]) for cell in page.header) > 1:
            headings = {**_HEADINGS, "arguments": [*_HEADINGS["arguments"], "parameters"]}
            page = replace(page, matcher=Matcher(REQUIRED, OPTIONAL, reading, headings, _LAST_RESORTS))
        places = page.matcher.places(page.header, page.where)
        if "name" not in places and {key(cell) for cell in page.header} & set(map(key, known)):
            raise InputError(
                f'{page.where}: no column "name". It has a column for each parameter, so if each row is a draw, '
                "give the file with --draws-from"
            )
        others = [at for at, cell in enumerate(page.header) if at not in places.values()]
        unnamed = [at for at in others if is_blank(page.header[at]) or page.header[at] in _ROW_NAMES]
        if "name" not in places and len(others) == len(unnamed) == 1:
            places["name"] = others.pop()
        needs_value = others or not places.keys() & {"distribution", "low", "range"}
        page.matcher.require(REQUIRED if needs_value else REQUIRED[:1], places, page.header, page.where)
        return page.read(places)
