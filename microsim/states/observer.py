"""Running every arm's observed period, with either engine."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.expressions.symbols import Expr, Quantity
from microsim.stages.batch import Batch
from microsim.states.arms import ArmPhases
from microsim.states.expected.ages import BirthCohorts
from microsim.states.expected.phase import OdePhase
from microsim.states.measurements import MeasurementPlan
from microsim.states.people.listing import list_events
from microsim.states.people.simulation import Simulation
from microsim.states.positions import Position
from microsim.states.readers import read_over_phases
from microsim.states.traced_model import TracedModel


class _OdeArm(NamedTuple):
    starts: list[Position]
    phases: list[OdePhase]
    measurements: MeasurementPlan


class StateObserver:
    def __init__(
        self, traced: TracedModel, arms: Mapping[str, ArmPhases], asked: Mapping[ArmPhases, Sequence[Expr]]
    ) -> None:
        """`asked` holds the readings of each arm, and of each replay."""
        self._traced = traced
        self._arms = arms
        self._asked = asked

    def ready(self, engine: str) -> None:
        _ = self._simulation if engine == "people" else self._ode_arms

    def expected(self, batch: Batch) -> dict[Expr, Array]:
        found: dict[Expr, Array] = {}
        shared_cohorts: dict[bytes, BirthCohorts] = {}
        for arm in self._ode_arms:
            found |= read_over_phases(batch, arm.starts, arm.phases, arm.measurements, shared_cohorts)
        return found

    def people(self, batch: Batch) -> dict[Expr, Array]:
        return self._simulation(batch)

    def listing(self, batch: Batch, tallies: Sequence[str]) -> pd.DataFrame:
        return list_events(self._traced, self._arms, tallies, batch)

    def draws_per_chunk(self, engine: str) -> int:
        if engine == "people":
            return int(np.clip(1_600_000 // self._traced.setup.size, 1, 64))
        states = max(len(phase.space.states) for arm_phases in self._asked for phase in arm_phases.phases)
        return 8 if self._traced.aged else int(np.clip(30_000 // states, 16, 1_000))

    def bytes_per_thread(self, engine: str) -> int:
        """Each person has a few arrays, and a record of clocks if anything happens to them while others look on."""
        traced = self._traced
        clocks = 12 * len(traced.model.events) + 76 if traced.infections or traced.population.read else 0
        return 50_000_000 + (traced.setup.size * (48 + clocks) if engine == "people" else 0)

    @cached_property
    def _ode_arms(self) -> list[_OdeArm]:
        """Every arm stops wherever any is read, so that arms which do not differ take the same steps."""
        marks = [
            mark
            for arm_phases, readings in self._asked.items()
            for mark in MeasurementPlan(self._traced, readings, *arm_phases.span, windows=False).marks
        ]
        return [self._ode_arm(arm_phases, marks) for arm_phases in self._asked]

    def _ode_arm(self, arm_phases: ArmPhases, marks: Sequence[Quantity]) -> _OdeArm:
        readings = self._asked[arm_phases]
        measurements = MeasurementPlan(self._traced, readings, *arm_phases.span, windows=False, every=True, also=marks)
        by_stage = zip(*(each.phases for each in arm_phases.side_by_side))
        return _OdeArm(
            starts=[each.start for each in arm_phases.side_by_side],
            phases=[OdePhase(phases, measurements, arm_phases.start.origin) for phases in by_stage],
            measurements=measurements,
        )

    @cached_property
    def _simulation(self) -> Simulation:
        plans = {
            arm_phases: MeasurementPlan(self._traced, readings, *arm_phases.span, windows=True)
            for arm_phases, readings in self._asked.items()
        }
        return Simulation(plans)
