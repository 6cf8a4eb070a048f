"""The times of a scheduled event."""

from collections.abc import Mapping
from dataclasses import replace
from math import inf
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import ModelError, NoOdeError, blaming
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.functions import maximum, minimum
from microsim.expressions.guards import Guard
from microsim.expressions.symbols import DRAW, Quantity, as_value, is_constant, varies
from microsim.expressions.timing import SAME_INSTANT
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
            Guard(maximum(-1, minimum(self.end, 1)), -inf, inf, f'the end of "{self.name}"'),  # It may be infinite.
        ]

    def times(self, columns: Columns, span: Array) -> Array:
        """By draw, the rounds from the start of a span until before its end, filled up with missing values."""
        first, period, end = Evaluator([self.first, self.period, self.end]).table(columns, len(span))[:, 0].T
        earliest = np.ceil((span[:, 0] - SAME_INSTANT - first) / period).clip(0)
        counts = np.ceil((np.minimum(span[:, 1], end) - SAME_INSTANT - first) / period) - earliest
        places = np.arange(counts.max(initial=0))
        times = first[:, None] + (earliest[:, None] + places) * period[:, None]
        return np.where(places < counts[:, None], times, np.nan)


class IdleSchedules:
    """Refuses a schedule that is running at a time, for what needs rates that stay as they are."""

    def __init__(self, schedules: Mapping[str, Every], scope: Scope, time: Quantity, needer: str) -> None:
        """One without a start runs from the start of the run, whenever that is, and so has always begun."""
        self._names = list(schedules)
        self._needer = needer
        spans = [Schedule.of(name, replace(each, half_cycle=False), scope, -inf) for name, each in schedules.items()]
        running = [as_value(each.first < time) * (each.end > time) for each in spans]
        self._running = Evaluator(running)
        for name, each in zip(self._names, running):
            if is_constant(each, 1):
                raise self._refusal(name)

    def check(self, columns: Columns, draws: int) -> None:
        for name, running in zip(self._names, self._running.table(columns, draws)[:, 0].T):
            if running.any():
                raise self._refusal(name)

    def _refusal(self, name: str) -> NoOdeError:
        return NoOdeError(
            f'{self._needer} needs rates that stay as they are, but the schedule of "{name}" is running. '
            "Give its Every a later start, or give the event a rate"
        )
