"""The `p` that a model's functions receive."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, ModelError, OtherDrawsError, blaming, named, require_known, unknown
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Expr, Quantity, as_value, leaves, node, same

_SAME = 1e-6
"""The relative difference that rounding, or an iteration that stops on all draws at once, can explain."""


class MissingValueError(ModelError):
    """A function read a parameter that has no value here."""


class Values:
    """Parameters and tables by name, as `p.name` or `p["name"]`.

    A fixed parameter is a plain number or word, and may steer an `if`. An uncertain one is a symbol that records
    arithmetic, even in a run at the point values. State models also have `p.time` and `p.population["name"]`.
    """

    __slots__ = ("_find",)

    def __init__(self, find: Callable[[str], object]) -> None:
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
    read_apart: set[tuple[str, int]] = field(default_factory=set)
    """The same, but only since `watched_apart`, and each with the identity of the value that it had."""
    _known: dict[str, Quantity] = field(default_factory=dict, init=False)
    _deriving: set[str] = field(default_factory=set, init=False)

    @property
    def p(self) -> Values:
        return Values(self.find)

    def changed(self, values: Mapping[str, object]) -> "Scope":
        return replace(self, given={**self.given, **values}) if values else self

    def unwatched(self) -> "Scope":
        return replace(self, read=set(), read_apart=set())

    def watched_apart(self) -> "Scope":
        return replace(self, read_apart=set())

    def has_read(self, name: str) -> bool:
        """Whether this scope's own value was read since `watched_apart`, and not one that a stage gave in its place."""
        return (name, id(self.given.get(name))) in self.read_apart

    def find(self, name: str) -> Any:
        self.read.add(name)
        self.read_apart.add((name, id(self.given.get(name))))
        if name in self.given:
            if self.given[name] is None:
                raise MissingValueError(f"{name} has no value here. Give it one with --set or --params")
            return self.given[name]
        if name not in self.derived:
            raise ModelError(unknown("parameter", name, [*self.given, *self.derived]))
        if name not in self._known:
            if name in self._deriving:
                raise ModelError(f"the derived parameter {name} depends on itself")
            self._deriving.add(name)
            try:
                self._known[name] = self._derive(name)
            finally:
                self._deriving.discard(name)
        return self._known[name]

    def agrees(self, reads: Mapping[str, object]) -> bool:
        """Whether a function that read these values would read the same here."""
        try:
            return all(same(self.find(name), value) for name, value in reads.items())
        except ModelError:
            return False

    def _derive(self, name: str) -> Quantity:
        """Call the function on the point values to learn what it reads. If any of that is uncertain, so is it."""
        reads: dict[str, object] = {}

        def probe(other: str) -> object:
            value = reads[other] = self.find(other)
            if not isinstance(value, Expr):
                return value
            names = [leaf.data for leaf in leaves([value], "parameter")]
            return np.ravel(Evaluator([value])({each: np.full(2, self.points.get(each, 1.0)) for each in names})[0])

        with blaming(f"derived parameter {name}"), np.errstate(all="ignore"):
            result = self.derived[name](Values(probe))
            uncertain = {other: value for other, value in reads.items() if isinstance(value, Expr)}
            if not uncertain:
                if not np.array_equal(result, self.derived[name](Values(probe)), equal_nan=True):
                    raise ModelError("it gave another value when called again. It must depend on `p` alone")
                return as_value(result)
        fixed = tuple((other, value) for other, value in reads.items() if other not in uncertain)
        derivation = _Derivation(name=name, function=self.derived[name], inputs=tuple(uncertain), fixed=fixed)
        return node("derived", tuple(uncertain.values()), derivation)


@dataclass(frozen=True)
class _Derivation:
    name: str
    function: Callable[[Values], object]
    inputs: tuple[str, ...]
    fixed: tuple[tuple[str, object], ...]

    def __call__(self, columns: Sequence[Array]) -> Array:
        """The value in each draw. A few telling draws are worked out again alone, and must come to the same."""
        size = max(map(np.size, columns))
        columns = [np.broadcast_to(column, size).copy() for column in columns]
        together = self._evaluate([column.copy() for column in columns])
        if together.size not in (1, size):
            raise self._error(f"it gave {together.size} values for {size} draws")
        together = np.broadcast_to(together.ravel(), size)
        for draw in {0, size - 1, int(together.argmin()), int(together.argmax())} if size > 1 else ():
            alone = self._evaluate([column[[draw]] for column in columns]).ravel()[0]
            if abs(alone - together[draw]) > _SAME * abs(alone) + 1e-12 or np.isnan(alone) != np.isnan(together[draw]):
                inputs = ", ".join(f"{name}={column[draw]:.4g}" for name, column in zip(self.inputs, columns))
                raise self._error(f"with {inputs} it is {alone:.6g} alone, but {together[draw]:.6g} among others")
        self._require_as_with_numbers([float(column[0]) for column in columns], together[0])
        return together

    def _require_as_with_numbers(self, numbers: Sequence[float], found: float) -> None:
        """A `try` may catch what `math` raises for an array. A function that takes no numbers is not held to this."""
        try:
            plain = self._evaluate([*map(np.float64, numbers)]).ravel()[0]
        except InputError:
            return
        if abs(plain - found) > _SAME * abs(plain) + 1e-12:
            inputs = ", ".join(f"{name}={number:.4g}" for name, number in zip(self.inputs, numbers))
            raise OtherDrawsError(
                f"derived parameter {self.name}, in {named([self.function])}: with {inputs} it is {plain:.6g}, "
                f"but {found:.6g} when they are arrays over the draws. Use NumPy's functions, and no `try`"
            )

    def _error(self, example: str) -> OtherDrawsError:
        return OtherDrawsError(
            f"derived parameter {self.name}, in {named([self.function])}: its value in one draw depends on the other "
            f"draws: {example}. Work element by element, as np.maximum does and np.max does not"
        )

    def _evaluate(self, columns: Sequence[Array | np.float64]) -> Array:
        values = {**dict(self.fixed), **dict(zip(self.inputs, columns))}

        def find(name: str) -> object:
            require_known("input (a derived parameter must read the same names in every draw)", name, values)
            return values[name]

        with blaming(f"derived parameter {self.name}"):
            return np.asarray(self.function(Values(find)), float)
