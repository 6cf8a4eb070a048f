"""Running each draw's people through every arm."""

import threading
from collections.abc import Iterator, Mapping

import numpy as np

from microsim.arrays import Array
from microsim.expressions.symbols import Expr
from microsim.stages.batch import Batch
from microsim.states.arms import ArmPhases
from microsim.states.measurements import Measured, MeasuredPhase, MeasurementPlan
from microsim.states.people.phase import CarriedPeople, History, PeoplePhase, PhaseResult, ReusedMemory
from microsim.states.people.starters import ObservedPeriod, Starters
from microsim.states.positions import Position


class Simulation:
    """The people engine for some arms. Those that start from the same position start from the same people."""

    def __init__(self, measurement_plans: Mapping[ArmPhases, MeasurementPlan]) -> None:
        self.measurement_plans, self._local = measurement_plans, threading.local()
        self.starters = {
            start: Starters(start) for start in dict.fromkeys(arm_phases.start for arm_phases in measurement_plans)
        }
        self.people_phases = {
            arm_phases: [
                PeoplePhase(
                    arm_phases.phases, at, arm_phases.rounds[at], measurements.outputs, replays=bool(arm_phases.replays)
                )
                for at in range(len(arm_phases.phases))
            ]
            for arm_phases, measurements in measurement_plans.items()
        }

    def __call__(self, batch: Batch) -> dict[Expr, Array]:
        times = {
            arm_phases: measurements.times(batch.columns, len(batch))
            for arm_phases, measurements in self.measurement_plans.items()
        }
        measured: dict[ArmPhases, list[list[Measured]]] = {
            arm_phases: [[] for _ in arm_phases.phases] for arm_phases in self.measurement_plans
        }
        for arm_phases, index, phase_result in self.phase_results(batch, times):
            measured[arm_phases][index].append(phase_result.measured)
        found: dict[Expr, Array] = {}
        for arm_phases, measurements in self.measurement_plans.items():
            by_phase = [Measured(*map(np.array, zip(*draws))) for draws in measured[arm_phases]]
            phases = [
                MeasuredPhase(phase.span(batch), each, has_events=not phase.space.applied)
                for phase, each in zip(arm_phases.phases, by_phase)
            ]
            found.update(zip(measurements.readings, measurements.answer(times[arm_phases], phases).T))
        return found

    def _observed_period(self, start: Position, marks: Mapping[ArmPhases, Array]) -> ObservedPeriod:
        by_arm = [arm_phases for arm_phases in self.measurement_plans if arm_phases.start is start]
        edges = np.concatenate(
            [people_phase.age_edges for arm_phases in by_arm for people_phase in self.people_phases[arm_phases]]
        )
        return ObservedPeriod(np.unique(edges), np.hstack([marks[arm_phases] for arm_phases in by_arm]))

    def phase_results(
        self, batch: Batch, marks: Mapping[ArmPhases, Array], *, log: bool = False
    ) -> Iterator[tuple[ArmPhases, int, PhaseResult]]:
        """Draw by draw, each arm's result in each of its phases."""
        scratch = vars(self._local).setdefault("scratch", ReusedMemory())
        samplers = {
            start: each.sampler(batch, self._observed_period(start, marks)) for start, each in self.starters.items()
        }
        draw_constants = {
            arm_phases: [
                each.draw_constants(batch, marks[arm_phases], samplers[arm_phases.start].sizes) for each in phases
            ]
            for arm_phases, phases in self.people_phases.items()
        }
        replayed = {arm_phases.replays for arm_phases in self.measurement_plans}
        for row in range(len(batch)):
            histories: dict[tuple[ArmPhases | None, int], History] = {}
            position = None
            for arm_phases, people_phases in self.people_phases.items():
                if arm_phases.start is not position:
                    position, starting = arm_phases.start, samplers[arm_phases.start].people(row, scratch)
                carried = CarriedPeople(starting)
                for index, people_phase in enumerate(people_phases):
                    phase_result = people_phase(
                        draw_constants[arm_phases][index][row],
                        carried,
                        scratch,
                        log=log,
                        record=arm_phases in replayed,
                        replay=histories.get((arm_phases.replays, index)),
                    )
                    carried = phase_result.carried
                    if arm_phases in replayed:
                        histories[arm_phases, index] = phase_result.history
                    yield arm_phases, index, phase_result
