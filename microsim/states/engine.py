"""A state model, set up for one run."""

from collections.abc import Mapping, Sequence
from itertools import pairwise
from math import ceil

import numpy as np

from microsim.errors import ModelError
from microsim.expressions.cells import Cells
from microsim.expressions.symbols import Expr
from microsim.parameters.values import Scope
from microsim.stages.declarations import Advance, Apply, Stage
from microsim.stages.engines import ArmPlan, Checkpoint, SeriesPeriod
from microsim.stages.setup import Setup
from microsim.states.arms import ArmBuilder, ArmPhases
from microsim.states.checkpoints import BeforeStart
from microsim.states.measurements import SAME_TIME, plain_reading
from microsim.states.model import StateModel
from microsim.states.observer import StateObserver
from microsim.states.traced_model import Sums, TracedModel

MAX_SERIES_YEARS = 200


class StateEngine:
    def __init__(self, model: StateModel, setup: Setup) -> None:
        self.traced = TracedModel(model, setup)
        self.arm_phases = ArmBuilder(self.traced)

    def symbols(self) -> Mapping[str, Expr | Sums]:
        return self.traced.symbols

    def tallies(self, scopes: Sequence[Scope]) -> Sequence[str]:
        return self.traced.model.tallies

    def checkpoint(self) -> Checkpoint:
        return BeforeStart(self.traced)

    def stages(self, declared: Sequence[Stage]) -> Sequence[Stage]:
        if not declared or not isinstance(declared[-1], Advance | Apply):
            raise ModelError("the stages of a state model must end in the period to observe, such as Advance(to=10)")
        return declared

    def series(self, arm_plan: ArmPlan) -> Sequence[SeriesPeriod]:
        """Every tally in each year, and every sum at its start and end and over it. A last part-year is left short."""
        start, end = self.arm_phases(arm_plan).span
        if isinstance(start, Expr) or isinstance(end, Expr) or end <= start:
            return []
        years = [*np.arange(start, end - SAME_TIME, ceil((end - start) / MAX_SERIES_YEARS)).tolist(), end]

        def period(kind: str, name: str, first: float, last: float) -> SeriesPeriod:
            """The last is open, so that it holds what a last Apply tallies."""
            return plain_reading(kind, name, first, None if last == end else last), first, last

        tallies = self.traced.model.tallies
        sums = ["alive", *self.traced.model.sums]
        return [
            *(period("count", name, first, last) for name in tallies for first, last in pairwise(years)),
            *(period("number", name, time, time) for name in sums for time in years),
            *(period("person_years", name, first, last) for name in sums for first, last in pairwise(years)),
        ]

    def band_edges(self, attribute: str, arm_plans: Mapping[str, ArmPlan]) -> Sequence[float]:
        spaces = [phase.space for arm_plan in arm_plans.values() for phase in self.arm_phases(arm_plan).phases]
        cells = Cells(value for space in spaces for trace in space.traces for value in trace.values)
        return list(cells.edges.get(attribute, ()))

    def observer(self, arm_plans: Mapping[str, ArmPlan], readings: Sequence[Expr]) -> StateObserver:
        arms = {arm: self.arm_phases(arm_plan) for arm, arm_plan in arm_plans.items()}
        asked: dict[ArmPhases, list[Expr]] = {arm_phases: [] for arm_phases in arms.values()}
        for each in readings:
            comparator = next(iter(arms.values()))
            arm_phases = self.arm_phases(arm_plans[each.data.arm], replays=comparator if each.data.direct else None)
            asked.setdefault(arm_phases, []).append(each)
        return StateObserver(self.traced, arms, asked)
