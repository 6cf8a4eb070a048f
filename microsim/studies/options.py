"""The options of a run, as Python takes them. The command line has the same ones."""

from collections.abc import Mapping, Sequence
from datetime import date
from os import PathLike
from typing import TYPE_CHECKING, Any, TypedDict

if TYPE_CHECKING:
    from microsim.inputs.files import Source


class Choices(TypedDict, total=False):
    """What decides the parameters' values."""

    setting: str | None
    variant: str | None
    set: Mapping[Any, Any]
    params: "Source | None"
    tables: Mapping[str, "Source"]
    columns: Mapping[str, str]
    codes: Mapping[Any, Mapping[Any, object]]
    unknown: Mapping[Any, object]
    where: Mapping[str, object]
    decimal: str | None
    encoding: str | None


class Options(Choices, total=False):
    """What decides the results."""

    arms: Sequence[str]
    engine: str
    draws: int | None
    point: bool
    people: int | None
    population: "Source | None"
    counts: str | None
    weights: str | None
    age_on: str | date | None
    dates: str | None
    draws_from: "Source | None"
    by: Sequence[str] | Mapping[str, Sequence[float] | None]
    seed: int


class RunOptions(Options, total=False):
    """Also where a run works and writes, which decides nothing."""

    threads: int | None
    scheduler: Any
    out: str | PathLike[str] | None
    progress: bool
