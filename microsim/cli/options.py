"""The options that commands share, and their translation into those of `Study.run`."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from microsim.errors import InputError

StudyName = Annotated[str, Argument(metavar="STUDY", help="A name from `list`, or a Python file that defines a study.")]
ResultFolder = Annotated[Path, Argument(metavar="DIR", help="The --out folder of a finished run.")]
Setting = Annotated[str | None, Option(metavar="NAME", help="Place or population. Each study has a default.")]
Variant = Annotated[str | None, Option(metavar="NAME", help="A named sensitivity analysis or model structure.")]
Arms = Annotated[
    list[str] | None,
    Option("--arm", metavar="NAME", help="Run only this arm, the comparator and any that it reads. Repeatable."),
]
Engine = Annotated[
    str, Option(metavar="people|expected", help="Simulate each person, or take the exact expectation or ODE.")
]
Draws = Annotated[int | None, Option(metavar="N", help="Parameter sets to sample, before any calibration filter.")]
Point = Annotated[bool, Option("--point", help="Every parameter at its point value. One replicate, or --draws N.")]
People = Annotated[int | None, Option(metavar="N", help="Cohort or population size.")]
Set = Annotated[list[str] | None, Option("--set", metavar="NAME=VALUE", help="Fix one parameter. Repeatable.")]
Params = Annotated[Path | None, Option(metavar="FILE", help="A table of values or distributions, as from `params`.")]
Population = Annotated[Path | None, Option(metavar="FILE", help="Your own people, one row each.")]
Tables = Annotated[
    list[str] | None, Option("--table", metavar="NAME=FILE", help="Replace one of the study's tables. Repeatable.")
]
Columns = Annotated[
    list[str] | None,
    Option("--column", metavar="NAME=HEADING", help="The heading that a column has in your file. Repeatable."),
]
Codes = Annotated[
    list[str] | None,
    Option(metavar="NAMES=CODE:VALUE,...", help="What a column's codes mean: tb,hiv=1:yes,2:no,9:unknown. Repeatable."),
]
Unknown = Annotated[
    list[str] | None,
    Option(metavar="NAMES=drop|VALUE", help="Leave out the rows with an unknown value, or fill it in. Repeatable."),
]
Where = Annotated[
    list[str] | None,
    Option(metavar="HEADING=VALUE", help="Use only these rows of the files that have this column. Repeatable."),
]
Counts = Annotated[str | None, Option(metavar="HEADING", help="The column with the number of people in each row.")]
Weights = Annotated[str | None, Option(metavar="HEADING", help="The column with each row's weight, as in a survey.")]
AgeOn = Annotated[
    str | None, Option(metavar="DATE|HEADING", help="Work out age from the date of birth, on this date or column's.")
]
Dates = Annotated[str | None, Option(metavar="day-first|month-first", help="Needed if no date in the file shows it.")]
Decimal = Annotated[str | None, Option(metavar="point|comma", help="The decimal mark, if no number shows it.")]
DrawsFrom = Annotated[
    Path | None, Option(metavar="FILE", help="Given draws: a row each, a column for each parameter, and any weight.")
]
Encoding = Annotated[str | None, Option(metavar="NAME", help="The encoding of text files that are not Unicode.")]
By = Annotated[
    list[str] | None,
    Option(metavar="NAME[=EDGES]", help="Also give results by an attribute: sex, or age=15,50. Repeatable."),
]
Seed = Annotated[int, Option(metavar="N", help="Results depend on the seed, and on nothing else that is random.")]
Threads = Annotated[int | None, Option(metavar="N", help="By default, one for each core.")]
Scheduler = Annotated[str | None, Option(metavar="ADDRESS", help="Run the draws on this Dask cluster.")]
Out = Annotated[Path | None, Option(metavar="DIR", help="Write the result files here. The same command resumes.")]

_REPEATABLE: tuple[str, ...] = ("--set", "--table", "--column", "--arm", "--by", "--vary", "--outcome", "--tally")
_REPEATABLE += ("--codes", "--unknown", "--where")
_PAIRS = {"set": "--set", "tables": "--table", "columns": "--column"}


def refuse_repeats(words: list[str]) -> None:
    """The library would keep the last of an option that is given twice, and drop the first in silence."""
    flags = [word.partition("=")[0] for word in words if word.startswith("--")]
    for flag in flags:
        if flags.count(flag) > 1 and flag not in _REPEATABLE:
            raise InputError(f"{flag} is given twice, and takes one value")


def study_options(given: Mapping[str, Any], *besides: str) -> dict[str, Any]:
    """A command's arguments, apart from its own, as Python takes them."""
    options = {name: value for name, value in given.items() if value is not None and name not in ("study", *besides)}
    for name, flag in _PAIRS.items():
        if name in options:
            options[name] = pairs(flag, options[name])
    if "codes" in options:
        options["codes"] = {_names(names): _codes(text) for names, text in pairs("--codes", options["codes"]).items()}
    if "unknown" in options:
        options["unknown"] = {_names(names): text for names, text in pairs("--unknown", options["unknown"]).items()}
    if "where" in options:
        options["where"] = _choices(options["where"])
    if "by" in options:
        edges = pairs("--by", [each if "=" in each else f"{each}=," for each in options["by"]])
        options["by"] = {name: numbers(f"--by {name}", text) or None for name, text in edges.items()}
    return options


def pairs(flag: str, texts: list[str]) -> dict[str, str]:
    found: dict[str, str] = {}
    for text in texts:
        name, _, value = (part.strip() for part in text.partition("="))
        if not name or not value:
            raise InputError(f'{flag} takes NAME=VALUE, not "{text}"')
        if name in found:
            raise InputError(f"{flag} gives {name} twice")
        found[name] = value
    return found


def _names(text: str) -> tuple[str, ...]:
    return tuple(name.strip() for name in text.split(","))


def _codes(text: str) -> dict[str, str]:
    """`1:yes,2:no`. A comma or a colon within a code has a backslash before it."""
    codes: dict[str, str] = {}
    for entry in re.split(r"(?<!\\),", text):
        parts = [re.sub(r"\\([,:])", r"\1", part).strip() for part in re.split(r"(?<!\\):", entry)]
        if len(parts) != 2 or parts[0] in codes:
            raise InputError(f'--codes takes each code once with its value, as in hiv=1:yes,2:no, not "{text}"')
        codes[parts[0]] = parts[1]
    return codes


def _choices(texts: list[str]) -> dict[str, list[str]]:
    choices: dict[str, list[str]] = {}
    for text in texts:
        ((heading, value),) = pairs("--where", [text]).items()
        choices.setdefault(heading, []).append(value)
    return choices


def numbers(flag: str, text: str) -> list[float]:
    from microsim.inputs.numerals import parse_number

    try:
        return [parse_number(part) for part in text.split(",") if part.strip()]
    except InputError as error:
        raise InputError(f"{flag}: {error}") from None
