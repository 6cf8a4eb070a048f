"""The options of a run, as Python takes them. The command line has the same ones."""

from collections.abc import Mapping, Sequence
from os import PathLike
from typing import Any, TypedDict


class Choices(TypedDict, total=False):
    """What decides the parameters' values."""

    setting: str | None
    variant: str | None
    set: Mapping[str, Any]
    params: Any
    tables: Mapping[str, Any]
    columns: Mapping[str, str]
    encoding: str | None


class Options(Choices, total=False):
    """What decides the results."""

    arms: Sequence[str]
    engine: str
    draws: int | None
    point: bool
    people: int | None
    population: Any
    by: Sequence[str] | Mapping[str, Sequence[float] | None]
    seed: int


class RunOptions(Options, total=False):
    """Also where a run works and writes, which decides nothing."""

    threads: int | None
    scheduler: Any
    out: str | PathLike[str] | None
    progress: bool
