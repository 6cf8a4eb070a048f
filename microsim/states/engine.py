"""Setting a state model up for a run, and observing its arms with either engine."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.evaluation import Cells
from microsim.expressions.symbols import Expr, Quantity, same
from microsim.parameters.values import Scope
from microsim.people.population import Population
from microsim.stages.declarations import Advance, Apply, Stage
from microsim.stages.engines import ArmPlan, Batch, Checkpoint, Period, Setup
from microsim.stages.procedure import with_given
from microsim.stages.readings import Reading
from microsim.states.expected.ages import Cohorts
from microsim.states.expected.phase import OdePhase
from microsim.states.measurements import MeasurementPlan
from microsim.states.model import StateModel
from microsim.states.phases import Phase
from microsim.states.positions import BeforeStart, Position, given, observe
from microsim.states.rounds import name_rounds
from microsim.states.traced_model import TracedModel

MAX_SERIES_YEARS = 200


@dataclass(frozen=True, eq=False)
class ArmPhases:
    """One arm's observed period. If it `replays` another arm, it feels that one's transmission and not its own."""

    start: Position
    phases: Sequence[Phase]
    rounds: Sequence[Mapping[str, str]]
    replays: "ArmPhases | None" = None

    @property
    def span(self) -> tuple[Quantity, Quantity]:
        return self.phases[0].start, self.phases[-1].end


class StateEngine:
    def __init__(self, model: StateModel, setup: Setup) -> None:
        self.traced = TracedModel(model, setup)
        self._arm_phases: dict[tuple[Scope, bool], ArmPhases] = {}
        self._given: dict[Quantity, Position] = {}

    def symbols(self) -> Mapping[str, Any]:
        return self.traced.symbols

    def tallies(self, scopes: Sequence[Scope]) -> Sequence[str]:
        return self.traced.model.tallies

    def checkpoint(self) -> Checkpoint:
        return BeforeStart(self.traced)

    def stages(self, declared: Sequence[Stage]) -> Sequence[Stage]:
        if not declared or not isinstance(declared[-1], Advance | Apply):
            raise ModelError("the stages of a state model must end in the period to observe, such as Advance(to=10)")
        return declared

    def arm_phases(self, arm_plan: ArmPlan, replays: ArmPhases | None = None) -> ArmPhases:
        key = (arm_plan.scope, replays is not None)
        if key not in self._arm_phases:
            start: Any = (
                arm_plan.checkpoint.started(arm_plan.scope)
                if isinstance(arm_plan.checkpoint, BeforeStart)
                else arm_plan.checkpoint
            )
            if self.traced.setup.population:
                start = self._given[start.time] = self._given.get(start.time) or given(
                    self.traced, self.traced.setup.population, start.time
                )
            elif isinstance(start.source, Population):  # Another arm's stages moved the study's own table on.
                start = replace(start, source=None)
            phases, states, time, curves = [], start.states, start.time, start.curves
            # Triggers fire when an Advance begins, so one of no length follows a last Apply.
            settling = [None] * (isinstance(arm_plan.stages[-1], Apply) and bool(self.traced.triggers))
            if replays and len(replays.phases) != len(arm_plan.stages) + len(settling):
                raise ModelError("an arm can replay the comparator only if they have the same stages")
            for index, declared in enumerate([*arm_plan.stages, *settling]):
                stage: Any = declared or Advance(time)
                live = frozenset(replays.phases[index].space.live if replays else ())
                phase = Phase.of(
                    self.traced, stage, with_given(arm_plan.scope, stage), states, time, start.entry, curves, live
                )
                if replays and not (
                    same(phase.start, replays.phases[index].start) and same(phase.end, replays.phases[index].end)
                ):
                    raise ModelError("an arm can replay the comparator only if their stages have the same times")
                phases.append(phase)
                states, time, curves = phase.space.states, phase.end, phase.space.curves
            rounds = name_rounds(phases, (self.arm_phases(each).phases for each in arm_plan.earlier))
            self._arm_phases[key] = ArmPhases(start, phases, rounds, replays)
        return self._arm_phases[key]

    def series(self, arm_plan: ArmPlan) -> Sequence[Period]:
        """Every tally in each year, and every sum at its start and end and over it. A last part-year is left short."""
        start, end = self.arm_phases(arm_plan).span
        if isinstance(start, Expr) or isinstance(end, Expr) or end <= start:
            return []
        years = [*np.arange(start, end - 1e-9, ceil((end - start) / MAX_SERIES_YEARS)).tolist(), end]
        model, sums = self.traced.model, ["alive", *self.traced.model.sums]
        rows: list[tuple[Any, ...]] = [("count", name, *year) for name in model.tallies for year in pairwise(years)]
        rows += [("number", name, time, time) for name in sums for time in years]
        rows += [("person_years", name, *year) for name in sums for year in pairwise(years)]
        return [  # The last period is open, so that it holds what a last Apply tallies.
            (Reading(None, kind, name, first, None if last == end else last, 0.0, (), 0.0, False), first, last)
            for kind, name, first, last in rows
        ]

    def band_edges(self, attribute: str, courses: Mapping[str, ArmPlan]) -> Sequence[float]:
        traces = [
            trace for each in courses.values() for phase in self.arm_phases(each).phases for trace in phase.space.traces
        ]
        return list(Cells(value for trace in traces for value in trace.values).edges.get(attribute, ()))

    def observer(self, courses: Mapping[str, ArmPlan], readings: Sequence[Expr]) -> "StateObserver":
        by_arm = {arm: self.arm_phases(arm_plan) for arm, arm_plan in courses.items()}
        asked: dict[ArmPhases, list[Expr]] = {arm_phases: [] for arm_phases in by_arm.values()}
        for each in readings:
            replays = next(iter(by_arm.values())) if each.data.direct else None
            asked.setdefault(self.arm_phases(courses[each.data.arm], replays), []).append(each)
        return StateObserver(self.traced, by_arm, asked)


class StateObserver:
    def __init__(
        self, traced: TracedModel, arms: Mapping[str, ArmPhases], asked: Mapping[ArmPhases, Sequence[Expr]]
    ) -> None:
        self.traced, self.arms, self.asked = traced, arms, asked

    def ready(self, engine: str) -> None:
        _ = self._simulation if engine == "people" else self._ode_phases

    @cached_property
    def _ode_phases(self) -> dict[ArmPhases, tuple[MeasurementPlan, list[OdePhase]]]:
        found = {}
        marks = [
            m
            for r, each in self.asked.items()
            for m in MeasurementPlan(self.traced, each, *r.span, windows=False).marks
        ]
        for arm_phases, readings in self.asked.items():
            measurements = MeasurementPlan(
                self.traced, readings, *arm_phases.span, windows=False, every=True, also=marks
            )
            spaces = zip(*(each.phases for each in (arm_phases.replays, arm_phases) if each))
            found[arm_phases] = (
                measurements,
                [OdePhase(phases, measurements, arm_phases.start.origin) for phases in spaces],
            )
        return found

    def expected(self, batch: Batch) -> dict[Expr, Array]:
        found: dict[Expr, Array] = {}
        known: dict[bytes, Cohorts] = {}
        for arm_phases, (measurements, ode_phases) in self._ode_phases.items():
            found |= observe(
                batch,
                [each.start for each in (arm_phases.replays, arm_phases) if each],
                ode_phases,
                measurements,
                known,
            )
        return found

    @cached_property
    def _simulation(self) -> Any:
        from microsim.states.people.simulation import Simulation

        return Simulation(
            {r: MeasurementPlan(self.traced, each, *r.span, windows=True) for r, each in self.asked.items()}
        )

    def people(self, batch: Batch) -> dict[Expr, Array]:
        return self._simulation(batch)

    def listing(self, batch: Batch, tallies: Sequence[str]) -> Any:
        from microsim.states.people.listing import list_events

        return list_events(self.traced, self.arms, tallies, batch)

    def draws_per_chunk(self, engine: str) -> int:
        if engine == "people":
            return int(np.clip(1_600_000 // self.traced.setup.size, 1, 64))
        states = max(len(phase.space.states) for arm_phases in self.asked for phase in arm_phases.phases)
        return 8 if self.traced.aged else int(np.clip(30_000 // states, 16, 1_000))

    def bytes_per_thread(self, engine: str) -> int:
        """Each person has a few arrays, and a record of clocks if anything happens to them while others look on."""
        clocks = 12 * len(self.traced.model.events) + 76 if self.traced.infections or self.traced.population.read else 0
        return 50_000_000 + (self.traced.setup.size * (48 + clocks) if engine == "people" else 0)
