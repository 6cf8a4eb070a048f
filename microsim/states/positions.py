"""Where the expected population stands between stages: its states, its birth cohorts and the time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, ModelError
from microsim.expressions.algebra import at_time
from microsim.expressions.symbols import DYNAMIC, Expr, Quantity, apply, is_constant, node, varies
from microsim.expressions.timing import INSTANT
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.people.population import Population
from microsim.stages.declarations import Advance, Apply, Start, Steady
from microsim.stages.engines import Batch, Reader, Step, through
from microsim.stages.readings import conditions
from microsim.states.expected.ages import BirthDates, Cohorts, TimedStep, ageless, in_groups
from microsim.states.expected.phase import Instant, OdePhase
from microsim.states.expected.reproduction import ReproductionNumber
from microsim.states.expected.starting import GivenPeople, SampledPeople
from microsim.states.expected.steady import SteadyState, no_one_steady_state
from microsim.states.expected.uninfected import Uninfected
from microsim.states.measurements import MeasurementPlan
from microsim.states.phases import Phase, stage_time
from microsim.states.state_space import EntryTest, StateSpace
from microsim.states.traced_model import TracedModel
from microsim.tracing.forks import Trace

ExpectedPeople = Callable[[Batch, Cohorts], Array]
"""Gives the share of starting people, by draw, cohort and state."""


@dataclass(frozen=True, eq=False)
class Position:
    traced: TracedModel
    states: Sequence[State]
    time: Quantity
    people: ExpectedPeople
    origin: BirthDates | None = None
    """With exact ages, who was there at the start."""
    ode_phases: tuple[OdePhase, ...] = ()
    """The stages since then."""
    space: StateSpace | None = None
    entry: EntryTest = field(default_factory=EntryTest)
    source: Trace | Population | None = None
    """The tree or the rows that these people came straight from."""
    previous: tuple["Position", Phase] | None = None
    first: "Position | None" = None
    """The people who started, unless these are they."""
    history: tuple[tuple[Steady | Advance | Apply, Scope], ...] = ()
    transmits: bool = True

    @property
    def curves(self) -> Mapping[str, Expr]:
        return self.space.curves if self.space else {}

    def groups(
        self, batch: Batch, later: Sequence[TimedStep] = (), marks: Array | None = None, *, for_sampling: bool = False
    ) -> Iterator[tuple[Array, Batch, Cohorts]]:
        """The draws, with cohorts that suit the stages so far and the `later` ones."""
        origins = [self.origin] if self.origin else []
        return in_groups(batch, origins, [*self.ode_phases, *later], marks, for_sampling=for_sampling)

    def after(self, stage: Any, scope: Scope) -> tuple[Step, "Position"]:
        if isinstance(stage, Start | Steady):
            return BeforeStart(self.traced).after(stage, scope)
        phase = Phase.of(
            self.traced, stage, scope, self.states, self.time, self.entry, self.curves, transmits=self.transmits
        )
        ode_phase = OdePhase([phase], None, self.origin)

        def advanced(batch: Batch, cohorts: Cohorts) -> Array:
            if ode_phase not in cohorts.known:
                before, no_marks = self.people(batch, cohorts), np.empty((len(batch), 0))
                cohorts.known[ode_phase] = ode_phase(batch, cohorts, [before], no_marks)[0][0]
            return cohorts.known[ode_phase]

        def step(batch: Batch) -> Batch:
            """With exact ages, the stage waits for whatever reads its people to lay out the cohorts."""
            return batch if self.origin else _holding(batch, ode_phase, advanced(batch, ageless()))

        return step, replace(
            self,
            states=phase.space.states,
            time=phase.end,
            people=advanced if self.origin else _held(ode_phase),
            ode_phases=(*self.ode_phases, ode_phase),
            space=phase.space,
            source=None,
            previous=(self, phase),
            first=self.first or self,
            history=(*self.history, (stage, scope)),
        )

    def steadied(self, stage: Steady, scope: Scope) -> tuple[Step, "Position"]:
        """These people are the seed from which the states are found."""
        traced, time = self.traced, stage_time(stage.at)
        space = StateSpace(traced, scope, self.states, transmits=self.transmits)
        solver = SteadyState(space, time)

        def step(batch: Batch) -> Batch:
            found = solver(batch)
            batch, rejects = _holding(batch, solver, found.people), stage.endemic and bool(traced.infections)
            if batch.is_trial:
                return batch
            if not rejects and found.unsettled.any():
                raise no_one_steady_state(batch.draws[found.unsettled.argmax()])
            reason = "no endemic state" + ("" if solver.infections.any() else ", since nobody can come to transmit")
            return batch.without({reason: ~found.endemic & rejects})

        history = ((stage, scope),)
        return step, Position(
            traced,
            space.states,
            time,
            _held(solver),
            space=space,
            first=self,
            history=history,
            transmits=self.transmits,
        )

    @property
    def _beside(self) -> float:
        """Rates are read just before the present, unless no time has passed."""
        return INSTANT if all(isinstance(stage, Apply) for stage, _ in self.history) else -INSTANT

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        makers = {"reproduction": self._reproduction, "number": self._instant, "rate": self._instant}
        kinds: dict[Any, list[Expr]] = {}
        for each in readings:
            kinds.setdefault(makers.get(each.data.kind, self._period), []).append(each)
        readers = [make(chosen, scope) for make, chosen in kinds.items()]
        return lambda batch: {each: values for reader in readers for each, values in reader(batch).items()}

    def _reproduction(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        steps, position = ([], self) if self.traced.replaces else self._without_infection(scope)
        number = ReproductionNumber(self.traced, scope, position.states, self.time, self._beside)

        def read(batch: Batch) -> dict[Expr, Array]:
            batch = through(steps, replace(batch, is_trial=True))
            return dict.fromkeys(readings, number(batch, position.people(batch, ageless())))

        return read

    def _without_infection(self, scope: Scope) -> tuple[list[Step], "Position"]:
        """The same starters, had none been infected, after the same stages with no transmission."""
        first = self.first or self
        uninfected = Uninfected(self.traced, scope, first.states)
        position, steps = replace(first._moved(uninfected.at_first()), transmits=False), []
        for stage, values in self.history:
            step, position = (
                position.steadied(stage, values) if isinstance(stage, Steady) else position.after(stage, values)
            )
            position = position._moved({at: state for at, state in enumerate(position.states) if state in uninfected})
            steps.append(step)
        return steps, position

    def _moved(self, moves: Mapping[int, State]) -> "Position":
        """The people of some states, put into others. The rest are left out."""
        index = {state: at for at, state in enumerate(dict.fromkeys([*moves.values()] or self.states))}

        def people(batch: Batch, cohorts: Cohorts) -> Array:
            before = self.people(batch, cohorts)
            after = np.zeros((*before.shape[:2], len(index)))
            for source, state in moves.items():
                after[:, :, index[state]] += before[:, :, source]
            return after

        return replace(self, states=list(index), people=people)

    def _instant(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        if any(each.data.end is not None for each in readings):
            raise ModelError("now.rate and now.number read the present, so they take no time")
        space = self.space
        if space is None or space.applied:
            space = StateSpace(self.traced, scope, self.states, entry=self.entry, curves=self.curves)
        if pulsed := self.traced.pulsed & {each.data.name for each in readings}:
            raise ModelError(f'"{pulsed.pop()}" can come on birthdays, so it has no rate at an instant. Use now.count')
        measurements = MeasurementPlan(self.traced, readings, self.time, self.time, windows=False)
        instant = Instant(space, self.time, measurements, self._beside)

        def read(batch: Batch) -> dict[Expr, Array]:
            found = np.empty((len(batch), len(readings)))
            for rows, draws, cohorts in self.groups(batch, [instant]):
                found[rows] = instant(draws, cohorts, self.people(draws, cohorts))[:, measurements.output_of]
            return dict(zip(readings, found.T))

        return read

    def _period(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        if self.previous is None:
            raise ModelError("now.count and now.person_years cover the Advance just before them, and there is none")
        before, phase = self.previous
        measurements = MeasurementPlan(self.traced, readings, phase.start, phase.end, windows=False, every=True)
        ode_phase = OdePhase([phase], measurements, self.origin)
        return lambda batch: observe(batch, [before], [ode_phase], measurements)


def observe(
    batch: Batch,
    starts: Sequence[Position],
    ode_phases: Sequence[OdePhase],
    measurements: MeasurementPlan,
    known: dict[bytes, Cohorts] | None = None,
) -> dict[Expr, Array]:
    """The planned readings over some stages. With two `starts`, the people of the second replay those of the first.

    `known` lets the arms of one batch share their cohorts, and so their earlier stages, where they need the same.
    """
    times, found = measurements.times(batch.columns, len(batch)), np.empty((len(batch), len(measurements.readings)))
    origins = [start.origin for start in starts if start.origin]
    periods = [*dict.fromkeys(ode_phase for start in starts for ode_phase in start.ode_phases), *ode_phases]
    for rows, draws, cohorts in in_groups(batch, origins, periods, times):
        if known is not None:
            cohorts = known.setdefault(rows.tobytes() + cohorts.born.tobytes(), cohorts)
        people, stages = [start.people(draws, cohorts) for start in starts], []
        for ode_phase in ode_phases:
            people, measured = ode_phase(draws, cohorts, people, times[rows])
            stages.append((ode_phase.phase.span(draws), measured, not ode_phase.phase.space.applied))
        found[rows] = measurements.answer(times[rows], stages)
    return dict(zip(measurements.readings, found.T))


@dataclass(frozen=True)
class BeforeStart:
    """Before any stage. Whatever needs people first starts them at time 0."""

    traced: TracedModel

    def started(self, scope: Scope) -> Position:
        return self.after(Start(), scope)[1]

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        return self.started(scope).reader(readings, scope)

    def after(self, stage: Any, scope: Scope) -> tuple[Step, Position]:
        if isinstance(stage, Steady):
            return self.started(scope).steadied(stage, scope)
        if not isinstance(stage, Start):
            return self.started(scope).after(stage, scope)
        setup, time = self.traced.setup, stage_time(stage.at)
        if (setup.population or setup.own_table) and stage.only is not None:
            raise InputError("this variant samples one group of people, so it cannot take a given population")
        if setup.cohort is None:
            return lambda batch: batch, given(self.traced, setup.own_table or setup.population, time)
        return self._sampled(setup.cohort(setup.attributes, scope), stage, scope, time)

    def _sampled(self, trace: Trace, stage: Start, scope: Scope, time: Quantity) -> tuple[Step, Position]:
        traced, among = self.traced, conditions(stage.only)
        traced.setup.require_valid(among)
        if any(varies(value) & DYNAMIC for value in trace.values):
            raise ModelError("the sampling of people cannot read p.time or p.population")
        shares = [at_time(traced.setup.share(among, path.leaf.result, scope), time) for path in trace.paths]
        paths = [
            path._replace(weight=apply("multiply", path.weight, share))
            for path, share in zip(trace.paths, shares)
            if not is_constant(share, 0)
        ]
        if not paths:
            raise ModelError("nobody meets the test of Start(only=...)")
        starters = SampledPeople(traced, trace, paths, float(time) if traced.aged else 0.0)
        position = Position(traced, starters.states, time, starters, starters.dates, source=trace)
        if not among:
            return lambda batch: batch, position
        column = f"share of starters {len(traced.entries)}"
        traced.entries.append(column)

        def step(batch: Batch) -> Batch:
            ((_, _, cohorts),) = position.groups(batch)
            share = starters(batch, cohorts).sum(axis=(1, 2))
            if not share.all():
                raise ModelError("nobody meets the test of Start(only=...)")
            return replace(batch, columns={**batch.columns, column: share})

        def people(batch: Batch, cohorts: Cohorts) -> Array:
            return starters(batch, cohorts) / batch.columns[column][:, None, None]

        return step, replace(
            position, people=people, entry=EntryTest(among, node("parameter", (), column)), source=None
        )


def given(traced: TracedModel, population: Population | None, time: Quantity) -> Position:
    assert population
    people = GivenPeople(traced, population, float(time) if traced.aged else 0.0)
    return Position(traced, people.states, time, people, people.dates, source=population)


def _holding(batch: Batch, key: object, people: Array) -> Batch:
    return replace(batch, states={**batch.states, key: people})


def _held(key: object) -> ExpectedPeople:
    return lambda batch, _: batch.states[key]
