"""The times of a scheduled event."""

from math import inf
from typing import NamedTuple

from microsim.errors import ModelError, blaming
from microsim.expressions.guards import Guard
from microsim.expressions.symbols import DRAW, Quantity, as_value, varies
from microsim.parameters.values import Scope
from microsim.states.model import Every

SHORTEST_PERIOD = 1e-4


class Schedule(NamedTuple):
    """Round k, from 0 up, is at `first + k * period`, if that is before `end`. Each is constant in a draw."""

    name: str
    first: Quantity
    period: Quantity
    end: Quantity

    @classmethod
    def of(cls, name: str, every: Every, scope: Scope, began: Quantity) -> "Schedule":
        """`began` is the time at which the run started."""

        def value(declared: Quantity | str | None, default: Quantity) -> Quantity:
            found = (
                default if declared is None else as_value(scope.p[declared] if isinstance(declared, str) else declared)
            )
            if varies(found) & ~DRAW:
                raise ModelError("its times can only depend on parameters")
            return found

        with blaming(f'the schedule of "{name}"'):
            period = value(every.years, 0.0)
            first = value(every.start, began) + (period / 2 if every.half_cycle else 0.0)
            return cls(name, first=first, period=period, end=value(every.end, inf))

    @property
    def guards(self) -> list[Guard]:
        return [
            Guard(self.period, SHORTEST_PERIOD, inf, f'the time between the rounds of "{self.name}"'),
            Guard(self.first, -inf, inf, f'the start of "{self.name}"'),
        ]
