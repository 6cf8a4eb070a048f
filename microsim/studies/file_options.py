"""The options that say how to read a user's files: checking them, and writing them as a command has them."""

from collections.abc import Iterator, Mapping
from typing import TypeVar

from microsim.errors import InputError, require_known
from microsim.inputs.dates import ORDERS
from microsim.inputs.reading import FileOptions
from microsim.inputs.selection import several
from microsim.inputs.sheets import DECIMAL_MARKS
from microsim.studies.declaration import StudyDeclaration
from microsim.studies.options import ResultOptions

T = TypeVar("T")
_EXAMPLES = {
    "set": '{"tb_prevalence": 0.1}',
    "tables": '{"mortality": "deaths.csv"}',
    "columns": '{"hiv": "HIV result"}',
    "codes": '{"hiv": {1: "yes", 2: "no"}}',
    "unknown": '{"hiv": "drop"}',
    "where": '{"year": 2019}',
}


def reading_of(study: StudyDeclaration, options: ResultOptions) -> FileOptions:
    _check(study, {name: value for name, value in options.items() if value is not None})
    return FileOptions(
        columns=options.get("columns") or {},
        codes=_for_each_name(options.get("codes") or {}),
        unknown=_for_each_name(options.get("unknown") or {}),
        where={heading: several(values) for heading, values in (options.get("where") or {}).items()},
        headings=study.headings,
        words=study.codes,
        notes=list(study._declared.notes),
        encoding=options.get("encoding"),
        counts=options.get("counts"),
        weights=options.get("weights"),
        age_on=options.get("age_on"),
        dates=options.get("dates"),
        decimal=options.get("decimal"),
    )


def _check(study: StudyDeclaration, given: Mapping[str, object]) -> None:
    for name, example in _EXAMPLES.items():
        value = given.get(name, {})
        if not isinstance(value, Mapping) or (
            name == "codes" and not all(isinstance(v, Mapping) for v in value.values())
        ):
            raise InputError(f"{name} must be a dict, such as {example}")
    if "counts" in given and "weights" in given:
        raise InputError("give counts or weights, not both")
    for name in ("counts", "weights", "age_on", "dates"):
        if name in given and "population" not in given and study._own_rows is None:
            problem = f"--{name.replace('_', '-')} is about the rows of a --population, and this run has none"
            if name == "weights" and "draws_from" in given:
                problem += f'. For the weights of draws, give --column "weight={given[name]}"'
            raise InputError(problem)
    for name, choices in (("dates", ORDERS), ("decimal", DECIMAL_MARKS)):
        if name in given:
            require_known(f"choice of --{name}", given[name], choices)


def _for_each_name(entries: Mapping[str | tuple[str, ...], T]) -> dict[str, T]:
    """Several names may share an entry."""
    found: dict[str, T] = {}
    for names, value in entries.items():
        for name in several(names):
            if str(name) in found:
                raise InputError(f"{name} is named twice in one option")
            found[str(name)] = value
    return found


def flags_of(reading: FileOptions) -> Iterator[tuple[str, object]]:
    yield from (("--column", f"{name}={heading}") for name, heading in reading.columns.items())
    for name, codes in reading.codes.items():
        yield "--codes", f"{name}={','.join(f'{_escaped(code)}:{_escaped(value)}' for code, value in codes.items())}"
    yield from (("--unknown", f"{name}={choice}") for name, choice in reading.unknown.items())
    yield from (("--where", f"{heading}={value}") for heading, values in reading.where.items() for value in values)
    for name in ("counts", "weights", "age_on", "dates", "decimal", "encoding"):
        yield f"--{name.replace('_', '-')}", getattr(reading, name)


def _escaped(cell: object) -> str:
    return "" if cell is None else str(cell).replace(",", "\\,").replace(":", "\\:")
