"""A stage in which something happens to people: its state space, and its span of time."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import NamedTuple

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.algebra import at_time
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.guards import Guard, Guards
from microsim.expressions.symbols import DRAW, Expr, Limits, Quantity, as_value, varies
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.stages.batch import Batch
from microsim.stages.declarations import Advance, Apply
from microsim.states.newborns import EntryTest
from microsim.states.schedules import Schedule
from microsim.states.state_space import StateSpace
from microsim.states.traced_model import TracedModel


def stage_time(time: object) -> Quantity:
    value = as_value(time)
    if varies(value) & ~DRAW:
        raise ModelError("the time of a stage can only depend on parameters")
    return value


class Handover(NamedTuple):
    """What a phase takes over from whatever came before it."""

    states: Sequence[State]
    time: Quantity
    entry: EntryTest
    curves: Mapping[str, Expr]  # by propensity, the curve that it has been compared with
    began: Quantity  # the time of the Start or Steady stage


@dataclass(frozen=True, eq=False)
class Phase:
    space: StateSpace
    start: Quantity
    end: Quantity
    earlier_curves: Mapping[str, Expr]
    schedules: Mapping[int, Schedule] = field(default_factory=dict)  # by event

    @classmethod
    def of(
        cls,
        traced: TracedModel,
        stage: Advance | Apply,
        scope: Scope,
        before: Handover,
        *,
        live: frozenset[str] = frozenset(),
        transmits: bool = True,
    ) -> "Phase":
        applied = traced.applied(stage.tree) if isinstance(stage, Apply) else None
        end = before.time if isinstance(stage, Apply) else stage_time(stage.to)
        space = StateSpace(
            traced,
            scope,
            before.states,
            entry=before.entry,
            applied=applied,
            live=live,
            curves=before.curves,
            span=(before.time, end),
            transmits=transmits,
        )
        schedules = {
            event: Schedule.of(traced.events[event].name, every, scope, before.began)
            for event, every in ({} if applied else traced.schedules).items()
        }
        return cls(space, start=before.time, end=end, earlier_curves=before.curves, schedules=schedules)

    def span(self, batch: Batch) -> Array:
        """The start and the end, by draw."""
        self._guards.check(batch.columns, batch.draws)
        return Evaluator([self.start, self.end]).table(batch.columns, len(batch))[:, 0]

    @cached_property
    def _guards(self) -> Guards:
        guards = [Guard(self.end - self.start, 0, inf, "the length of an Advance stage")]
        guards += [guard for schedule in self.schedules.values() for guard in schedule.guards]
        for name, earlier in self.earlier_curves.items():
            jump = at_time(self.space.curves[name], self.start) - at_time(earlier, self.start)
            guards.append(Guard(jump, 0, 0, f"the jump between stages in the curve that {name} is compared with"))
        return Guards.of(guards, Cells())

    def require_covered(self, cells: Cells, oldest: float, youngest: float) -> None:
        """Refuse to take anyone to an age that a table does not cover."""
        youngest = 0.0 if self.space.newborn else youngest
        people = self.space.traced.setup.population
        if people:
            people.require_within(cells.limits, float(self.end) - float(self.start))
        require_ages_covered([limits for _, limits in cells.limits], youngest, oldest)


def require_ages_covered(tables: Iterable[Limits], youngest: float, oldest: float) -> None:
    for low, high, table in sorted(tables):
        if youngest < low - 1e-9 or oldest > high + 1e-9:
            raise ModelError(
                f"people's ages run from {youngest:g} to {oldest:g}, but {table} covers only {low:g} up to {high:g}"
            )
