"""Running every arm's observed period, with either engine."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from math import prod
from typing import NamedTuple, TypeVar

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.errors import NoOdeError
from microsim.expressions.symbols import Expr, Quantity
from microsim.stages.batch import Batch
from microsim.stages.engines import ArmPlan
from microsim.stages.pieces import MOST_PEOPLE
from microsim.states.arms import ArmBuilder, ArmPhases
from microsim.states.expected.ages import BirthCohorts
from microsim.states.expected.lanes import LANES
from microsim.states.expected.phase import OdePhase
from microsim.states.measurements import MeasurementPlan
from microsim.states.people.arms import PeopleArms
from microsim.states.people.listing import list_events
from microsim.states.people.sharing import PEOPLE_PER_TWIN
from microsim.states.people.simulation import Simulation
from microsim.states.people.stages import PeopleArm
from microsim.states.positions import Position
from microsim.states.readers import read_over_phases
from microsim.states.state_space import MAX_STATES
from microsim.states.traced_model import TracedModel

EngineArm = TypeVar("EngineArm", ArmPhases, PeopleArm)


class _OdeArm(NamedTuple):
    starts: list[Position]
    phases: list[OdePhase]
    measurements: MeasurementPlan


class StateObserver:
    def __init__(
        self,
        traced: TracedModel,
        ode: TracedModel,
        ode_arms: ArmBuilder,
        people_arms: PeopleArms,
        arm_plans: Mapping[str, ArmPlan],
        readings: Sequence[Expr],
    ) -> None:
        """`ode` is the model as the ODE runs it."""
        self._traced = traced
        self._ode = ode
        self._make_ode_arm = ode_arms
        self._make_people_arm = people_arms
        self._arm_plans = arm_plans
        self._readings = readings

    def _asked(self, make: Callable[[ArmPlan, EngineArm | None], EngineArm]) -> dict[EngineArm, list[Expr]]:
        """The readings of each arm, and of each replay."""
        asked: dict[EngineArm, list[Expr]] = {make(arm_plan, None): [] for arm_plan in self._arm_plans.values()}
        comparator = next(iter(asked))
        for each in self._readings:
            asked.setdefault(make(self._arm_plans[each.data.arm], comparator if each.data.direct else None), []).append(
                each
            )
        return asked

    def ready(self, engine: str) -> None:
        _ = self._simulation if engine == "people" else self._ode_arms

    def compile_ahead(self, engine: str) -> bool:
        return engine == "people" and self._simulation.compile_ahead()

    def has_expected(self) -> bool:
        """Counting the states first spares listing them, if they are far too many."""
        attributes = self._traced.attributes
        if prod(map(len, attributes.levels.values())) > MAX_STATES:
            reached = [self._make_people_arm(each).stages[-1].reachable for each in self._arm_plans.values()]
            if any(each.sets.size(each.states) > MAX_STATES for each in reached):
                return False
        try:
            return bool(self._ode_arms)
        except NoOdeError:
            return False

    def expected(self, batch: Batch) -> dict[Expr, Array]:
        found: dict[Expr, Array] = {}
        shared_cohorts: dict[bytes, BirthCohorts] = {}
        for arm in self._ode_arms:
            found |= read_over_phases(batch, arm.starts, arm.phases, arm.measurements, shared_cohorts)
        return found

    def people(self, batch: Batch) -> dict[Expr, Array]:
        return self._simulation(batch)

    def listing(self, batch: Batch, tallies: Sequence[str]) -> pd.DataFrame:
        arms = {arm: self._make_people_arm(arm_plan) for arm, arm_plan in self._arm_plans.items()}
        return list_events(self._traced, arms, tallies, batch)

    def draws_per_chunk(self, engine: str) -> int:
        if engine == "people":
            slowness = len(self._arm_plans) if self._traced.attributes.groups else 1  # Nobody in a group is idle.
            return int(np.clip(1_600_000 // (self._traced.setup.size * slowness), 1, 64))
        states = max(len(each.phase.space.states) for arm in self._ode_arms for each in arm.phases)
        return 8 if self._ode.aged else LANES * int(np.clip(7_500 // states, 2, 250))

    def bytes_per_thread(self, engine: str) -> int:
        """Each person has a few arrays, and a record of clocks if anything happens to them while others look on."""
        traced = self._traced
        if engine != "people":
            return 50_000_000
        numbers = 8 * len(traced.attributes.numbers)
        clocks = 12 * len(traced.model.events) + 24
        needed = 40 + numbers
        needed += 100 * len(traced.attributes.groups) + 40 * sum(bool(x.within) for x in traced.contacts.values())
        if traced.people_interact:
            record = 76 + numbers + clocks
            needed += record + self._simulation.most_followers * (4 + record // PEOPLE_PER_TWIN)
        if any(arm.earlier or len(arm.stages) > 1 for arm in self._simulation.plans):
            needed += 2 * (50 + numbers + clocks)
        size = traced.setup.size
        return 50_000_000 + (size * needed if traced.people_interact else 8 * size + min(size, MOST_PEOPLE) * needed)

    @cached_property
    def _ode_arms(self) -> list[_OdeArm]:
        """Every arm stops wherever any is read, so that arms which do not differ take the same steps."""
        asked = self._asked(self._make_ode_arm)
        marks = [
            mark
            for arm_phases, readings in asked.items()
            for mark in self._ode_measurements(arm_phases, readings).marks
        ]
        return [self._ode_arm(arm_phases, readings, marks) for arm_phases, readings in asked.items()]

    def _ode_measurements(
        self, arm: ArmPhases, readings: Sequence[Expr], marks: Sequence[Quantity] = ()
    ) -> MeasurementPlan:
        every = [*self._ode.model.tallies, "alive", *self._ode.model.sums]
        return MeasurementPlan(
            self._ode, readings, *arm.span, windows=False, controlled=every, also=marks, parting=arm.parting
        )

    def _ode_arm(self, arm_phases: ArmPhases, readings: Sequence[Expr], marks: Sequence[Quantity]) -> _OdeArm:
        measurements = self._ode_measurements(arm_phases, readings, marks)
        by_stage = zip(*(each.phases for each in arm_phases.side_by_side))
        return _OdeArm(
            starts=[each.start for each in arm_phases.side_by_side],
            phases=[OdePhase(phases, measurements, arm_phases.start.origin) for phases in by_stage],
            measurements=measurements,
        )

    @cached_property
    def _simulation(self) -> Simulation:
        asked = self._asked(self._make_people_arm)
        return Simulation(
            {
                arm: MeasurementPlan(self._traced, each, *arm.span, windows=True, parting=arm.parting)
                for arm, each in asked.items()
            }
        )
