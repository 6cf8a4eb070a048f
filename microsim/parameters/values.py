"""The `p` that a model's functions receive."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from microsim.errors import ModelError, blaming, require_known, unknown
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Expr, as_value, leaves, node, same


class MissingValueError(ModelError):
    """A function read a parameter that has no value here."""


class Values:
    """Parameters and tables by name, as `p.name` or `p["name"]`.

    A fixed parameter is a plain number or word, and may steer an `if`. An uncertain one is a symbol that records
    arithmetic, even in a run at the point values. State models also have `p.time` and `p.population["name"]`.
    """

    __slots__ = ("_find",)

    def __init__(self, find: Callable[[str], Any]) -> None:
        self._find = find

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._find(name)

    def __getitem__(self, name: str) -> Any:
        return self._find(name)


@dataclass(frozen=True, eq=False)
class Scope:
    """The values in force for one arm at one stage."""

    given: Mapping[str, Any]
    derived: Mapping[str, Callable[[Values], Any]] = field(default_factory=dict)
    points: Mapping[str, float] = field(default_factory=dict)
    read: set[str] = field(default_factory=set)
    """The names that anything has read, here or in a scope made from this one."""
    _known: dict[str, Any] = field(default_factory=dict)

    @property
    def p(self) -> Values:
        return Values(self.find)

    def changed(self, values: Mapping[str, Any]) -> "Scope":
        return replace(self, given={**self.given, **values}, _known={}) if values else self

    def unwatched(self) -> "Scope":
        return replace(self, read=set(), _known={})

    def find(self, name: str) -> Any:
        self.read.add(name)
        if name in self.given:
            if self.given[name] is None:
                raise MissingValueError(f"{name} has no value here. Give it one with --set or --params")
            return self.given[name]
        if name not in self.derived:
            raise ModelError(unknown("parameter", name, [*self.given, *self.derived]))
        if name not in self._known:
            self._known[name] = None
            try:
                self._known[name] = self._derive(name)
            finally:
                if self._known[name] is None:
                    del self._known[name]
        if self._known[name] is None:
            raise ModelError(f"the derived parameter {name} depends on itself")
        return self._known[name]

    def agrees(self, reads: Mapping[str, Any]) -> bool:
        """Whether a function that read these values would read the same here."""
        try:
            return all(same(self.find(name), value) for name, value in reads.items())
        except ModelError:
            return False

    def _derive(self, name: str) -> Any:
        """Call the function on the point values to learn what it reads. If any of that is uncertain, so is it."""
        reads: dict[str, Any] = {}

        def probe(second: float, other: str) -> Any:
            value = reads[other] = self.find(other)
            if not isinstance(value, Expr):
                return value
            names = [leaf.data for leaf in leaves([value], "parameter")]
            return np.ravel(Evaluator([value])({n: self.points.get(n, 1.0) * np.array([1, second]) for n in names})[0])

        with blaming(f"derived parameter {name}"), np.errstate(all="ignore"):
            result = self.derived[name](Values(partial(probe, 1.0)))
            uncertain = {other: value for other, value in reads.items() if isinstance(value, Expr)}
            if not uncertain:
                return as_value(result)
            again = self.derived[name](Values(partial(probe, 0.999)))
            if not np.allclose(np.ravel(result)[0], np.ravel(again)[0], rtol=1e-9, atol=0, equal_nan=True):
                raise ModelError("its value in one draw depends on the other draws, which it never sees all at once")
        fixed = tuple((other, value) for other, value in reads.items() if other not in uncertain)
        return node("derived", tuple(uncertain.values()), _Derivation(name, self.derived[name], (*uncertain,), fixed))


@dataclass(frozen=True)
class _Derivation:
    name: str
    function: Callable[[Values], Any]
    inputs: tuple[str, ...]
    fixed: tuple[tuple[str, Any], ...]

    def __call__(self, columns: Sequence[Any]) -> Any:
        values = {**dict(self.fixed), **dict(zip(self.inputs, columns))}

        def find(name: str) -> Any:
            require_known("input (a derived parameter must read the same names in every draw)", name, values)
            return values[name]

        with blaming(f"derived parameter {self.name}"):
            return np.asarray(self.function(Values(find)), float)
