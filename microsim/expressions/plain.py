"""Plain numbers to call a model's functions with, and what expressions come to at those numbers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from zlib import crc32

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import InputError, OtherDrawsError
from microsim.expressions.symbols import OPERATIONS, Banding, Expr, Quantity

_ROUNDING = 1e-9
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def scattered(name: str, size: int) -> Array:
    """Numbers that cover 0 to 1 evenly, in an order of the name's own."""
    return (crc32(name.encode()) / 2**32 + np.arange(size) * _GOLDEN_RATIO) % 1


@dataclass(frozen=True, eq=False)
class Points:
    """Some combinations of a draw, a time and a person's numbers. Calling it gives an expression's value at each.

    What is known only once the model runs (a sum, a solved parameter, a reading) gets made-up values of many sizes.
    """

    parameters: Columns
    time: Array
    numbers: Mapping[str, Array]
    _known: dict[Expr, Array] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.time)

    def __call__(self, value: Quantity) -> Array:
        if not isinstance(value, Expr):
            return np.full(len(self), value)
        waiting = [value]
        with np.errstate(all="ignore"):
            while value not in self._known:
                missing = [arg for arg in waiting[-1].args if isinstance(arg, Expr) and arg not in self._known]
                if missing:
                    waiting.extend(missing)
                elif (ready := waiting.pop()) not in self._known:
                    self._known[ready] = self._evaluate(ready)
        return self._known[value]

    def at(self, value: Quantity, point: int) -> float:
        if not isinstance(value, Expr):
            return value
        return (self._known[value] if value in self._known else self(value)).item(point)

    def varying(self, name: str, point: int, further: Sequence[float]) -> "Points":
        """One point, with each value in turn of the time or of one number, and any `further` ones in its range."""
        own = self.time if name == "time" else self._number(name)
        values = np.union1d(own, [each for each in further if own.min() <= each <= own.max()])

        def column(other: str, given: Array) -> Array:
            return values if other == name else np.full(len(values), given[point])

        parameters = {other: np.full(len(values), given[point]) for other, given in self.parameters.items()}
        numbers = {other: column(other, given) for other, given in {name: own, **self.numbers}.items()}
        return Points(parameters=parameters, time=column("time", self.time), numbers=numbers)

    @cached_property
    def neighbours(self) -> list["Points"]:
        """The same points, with the time and the numbers off by a rounding error to either side."""
        return [self._shifted(-_ROUNDING), self._shifted(_ROUNDING)]

    def _shifted(self, shift: float) -> "Points":
        numbers = {name: column + shift for name, column in self.numbers.items()}
        return replace(self, time=self.time + shift, numbers=numbers, _known={})

    def _evaluate(self, each: Expr) -> Array:
        args = [self._known[arg] if isinstance(arg, Expr) else arg for arg in each.args]
        if each.op in OPERATIONS:
            return np.broadcast_to(OPERATIONS[each.op](*args), len(self))
        if each.op == "time":
            return self.time
        if each.op == "number":
            return self._number(each.data)
        if each.op == "uniform":
            return 0.001 + 0.998 * scattered(each.data, len(self))
        if each.op == "band":
            banding: Banding = each.data
            by_band = np.array([self(arg) for arg in each.args])
            picked = np.searchsorted(banding.edges, self._number(banding.number), "right")
            return by_band[picked, np.arange(len(self))]
        if each.op == "derived":
            return self._derived(each.data, args)
        if each.op == "reading":
            return self._made_up_reading(each.data)
        if each.op == "parameter" and each.data in self.parameters:
            return self.parameters[each.data]
        if each.op == "sum":
            return 0.05 + 0.9 * scattered(each.data, len(self))
        return self._made_up(each.data)

    def _number(self, name: str) -> Array:
        """One that is no attribute, such as the size of a group, is a small whole number."""
        return self.numbers[name] if name in self.numbers else np.floor(9 * scattered(name, len(self)) ** 2)

    def _made_up(self, name: str) -> Array:
        return 10 ** (7 * scattered(name, len(self)) - 4)

    def _derived(self, function: Callable[[list[Array | float]], Array], args: list[Array | float]) -> Array:
        """A failure at these values says nothing of the run's own, unless it is that draws depend on each other."""
        try:
            return np.broadcast_to(function(args), len(self))
        except OtherDrawsError:
            raise
        except InputError:
            return self(np.nan)

    def _made_up_reading(self, reading: tuple[object, ...]) -> Array:
        """It follows the reading's times, so that it is the same whether they were given as symbols or as numbers."""
        words = " ".join(str(part) for part in reading if isinstance(part, str | bool))
        times = [self(part) for part in reading if isinstance(part, Expr | float)]
        return self._made_up(words) * (1 + 0.1 * np.sin(sum(times)))
