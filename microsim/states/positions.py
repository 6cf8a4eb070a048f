"""Where the expected population stands between stages: its states, its birth cohorts and the time."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, ModelError
from microsim.expressions.algebra import at_time
from microsim.expressions.symbols import DYNAMIC, Expr, Value, apply, is_constant, node, varies
from microsim.expressions.timing import INSTANT
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.people.population import Population
from microsim.stages.declarations import Advance, Apply, Start, Steady
from microsim.stages.engines import Batch, Reader, Step, through
from microsim.stages.readings import conditions
from microsim.states.expected.ages import BirthDates, Cohorts, Period, ageless, in_groups
from microsim.states.expected.passage import Instant, Passage
from microsim.states.expected.reproduction import ReproductionNumber
from microsim.states.expected.starting import GivenPeople, SampledPeople
from microsim.states.expected.steady import SteadyState, no_one_steady_state
from microsim.states.expected.uninfected import Uninfected
from microsim.states.legs import Leg, stage_time
from microsim.states.machine import Entry, Machine
from microsim.states.outputs import Gauge
from microsim.states.rules import Rules
from microsim.tracing.forks import Trace

People = Callable[[Batch, Cohorts], Array]
"""Gives the share of starting people, by draw, cohort and state."""


@dataclass(frozen=True, eq=False)
class Position:
    rules: Rules
    states: Sequence[State]
    time: Value
    people: People
    origin: BirthDates | None = None
    """With exact ages, who was there at the start."""
    passages: tuple[Passage, ...] = ()
    """The stages since then."""
    machine: Machine | None = None
    entry: Entry = field(default_factory=Entry)
    source: Trace | Population | None = None
    """The tree or the rows that these people came straight from."""
    previous: tuple["Position", Leg] | None = None
    first: "Position | None" = None
    """The people who started, unless these are they."""
    history: tuple[tuple[Steady | Advance | Apply, Scope], ...] = ()
    transmits: bool = True

    @property
    def curves(self) -> Mapping[str, Expr]:
        return self.machine.curves if self.machine else {}

    def groups(
        self, batch: Batch, later: Sequence[Period] = (), marks: Array | None = None, *, for_sampling: bool = False
    ) -> Iterator[tuple[Array, Batch, Cohorts]]:
        """The draws, with cohorts that suit the stages so far and the `later` ones."""
        origins = [self.origin] if self.origin else []
        return in_groups(batch, origins, [*self.passages, *later], marks, for_sampling=for_sampling)

    def after(self, stage: Any, scope: Scope) -> tuple[Step, "Position"]:
        if isinstance(stage, Start | Steady):
            return Origin(self.rules).after(stage, scope)
        leg = Leg.of(
            self.rules, stage, scope, self.states, self.time, self.entry, self.curves, transmits=self.transmits
        )
        passage = Passage([leg], None, self.origin)

        def advanced(batch: Batch, cohorts: Cohorts) -> Array:
            if passage not in cohorts.known:
                before, no_marks = self.people(batch, cohorts), np.empty((len(batch), 0))
                cohorts.known[passage] = passage(batch, cohorts, [before], no_marks)[0][0]
            return cohorts.known[passage]

        def step(batch: Batch) -> Batch:
            """With exact ages, the stage waits for whatever reads its people to lay out the cohorts."""
            return batch if self.origin else _holding(batch, passage, advanced(batch, ageless()))

        return step, replace(
            self,
            states=leg.machine.states,
            time=leg.end,
            people=advanced if self.origin else _held(passage),
            passages=(*self.passages, passage),
            machine=leg.machine,
            source=None,
            previous=(self, leg),
            first=self.first or self,
            history=(*self.history, (stage, scope)),
        )

    def steadied(self, stage: Steady, scope: Scope) -> tuple[Step, "Position"]:
        """These people are the seed from which the states are found."""
        rules, time = self.rules, stage_time(stage.at)
        machine = Machine(rules, scope, self.states, transmits=self.transmits)
        solver = SteadyState(machine, time)

        def step(batch: Batch) -> Batch:
            found = solver(batch)
            batch, rejects = _holding(batch, solver, found.people), stage.endemic and bool(rules.infections)
            if batch.is_trial:
                return batch
            if not rejects and found.unsettled.any():
                raise no_one_steady_state(batch.draws[found.unsettled.argmax()])
            reason = "no endemic state" + ("" if solver.infections.any() else ", since nobody can come to transmit")
            return batch.without({reason: ~found.endemic & rejects})

        history = ((stage, scope),)
        return step, Position(
            rules,
            machine.states,
            time,
            _held(solver),
            machine=machine,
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
        steps, position = ([], self) if self.rules.replaces else self._without_infection(scope)
        number = ReproductionNumber(self.rules, scope, position.states, self.time, self._beside)

        def read(batch: Batch) -> dict[Expr, Array]:
            batch = through(steps, replace(batch, is_trial=True))
            return dict.fromkeys(readings, number(batch, position.people(batch, ageless())))

        return read

    def _without_infection(self, scope: Scope) -> tuple[list[Step], "Position"]:
        """The same starters, had none been infected, after the same stages with no transmission."""
        first = self.first or self
        uninfected = Uninfected(self.rules, scope, first.states)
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
        machine = self.machine
        if machine is None or machine.applied:
            machine = Machine(self.rules, scope, self.states, entry=self.entry, curves=self.curves)
        if pulsed := self.rules.pulsed & {each.data.name for each in readings}:
            raise ModelError(f'"{pulsed.pop()}" can come on birthdays, so it has no rate at an instant. Use now.count')
        gauge = Gauge(self.rules, readings, self.time, self.time, windows=False)
        instant = Instant(machine, self.time, gauge, self._beside)

        def read(batch: Batch) -> dict[Expr, Array]:
            found = np.empty((len(batch), len(readings)))
            for rows, draws, cohorts in self.groups(batch, [instant]):
                found[rows] = instant(draws, cohorts, self.people(draws, cohorts))[:, gauge.output_of]
            return dict(zip(readings, found.T))

        return read

    def _period(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        if self.previous is None:
            raise ModelError("now.count and now.person_years cover the Advance just before them, and there is none")
        before, leg = self.previous
        gauge = Gauge(self.rules, readings, leg.start, leg.end, windows=False, every=True)
        passage = Passage([leg], gauge, self.origin)
        return lambda batch: observe(batch, [before], [passage], gauge)


def observe(
    batch: Batch,
    starts: Sequence[Position],
    passages: Sequence[Passage],
    gauge: Gauge,
    known: dict[bytes, Cohorts] | None = None,
) -> dict[Expr, Array]:
    """A gauge's readings over some stages. With two `starts`, the people of the second replay those of the first.

    `known` lets the arms of one batch share their cohorts, and so their earlier stages, where they need the same.
    """
    times, found = gauge.times(batch.columns, len(batch)), np.empty((len(batch), len(gauge.readings)))
    origins = [start.origin for start in starts if start.origin]
    periods = [*dict.fromkeys(passage for start in starts for passage in start.passages), *passages]
    for rows, draws, cohorts in in_groups(batch, origins, periods, times):
        if known is not None:
            cohorts = known.setdefault(rows.tobytes() + cohorts.born.tobytes(), cohorts)
        people, stages = [start.people(draws, cohorts) for start in starts], []
        for passage in passages:
            people, measured = passage(draws, cohorts, people, times[rows])
            stages.append((passage.leg.span(draws), measured, not passage.leg.machine.applied))
        found[rows] = gauge.answer(times[rows], stages)
    return dict(zip(gauge.readings, found.T))


@dataclass(frozen=True)
class Origin:
    """Before any stage. Whatever needs people first starts them at time 0."""

    rules: Rules

    def started(self, scope: Scope) -> Position:
        return self.after(Start(), scope)[1]

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        return self.started(scope).reader(readings, scope)

    def after(self, stage: Any, scope: Scope) -> tuple[Step, Position]:
        if isinstance(stage, Steady):
            return self.started(scope).steadied(stage, scope)
        if not isinstance(stage, Start):
            return self.started(scope).after(stage, scope)
        setup, time = self.rules.setup, stage_time(stage.at)
        if (setup.population or setup.own_table) and stage.only is not None:
            raise InputError("this variant samples one group of people, so it cannot take a given population")
        if setup.cohort is None:
            return lambda batch: batch, given(self.rules, setup.own_table or setup.population, time)
        return self._sampled(setup.cohort(setup.attributes, scope), stage, scope, time)

    def _sampled(self, trace: Trace, stage: Start, scope: Scope, time: Value) -> tuple[Step, Position]:
        rules, among = self.rules, conditions(stage.only)
        rules.setup.require_valid(among)
        if any(varies(value) & DYNAMIC for value in trace.values):
            raise ModelError("the sampling of people cannot read p.time or p.population")
        shares = [at_time(rules.setup.share(among, path.leaf.result, scope), time) for path in trace.paths]
        paths = [
            path._replace(weight=apply("multiply", path.weight, share))
            for path, share in zip(trace.paths, shares)
            if not is_constant(share, 0)
        ]
        if not paths:
            raise ModelError("nobody meets the test of Start(only=...)")
        starters = SampledPeople(rules, trace, paths, float(time) if rules.aged else 0.0)
        position = Position(rules, starters.states, time, starters, starters.dates, source=trace)
        if not among:
            return lambda batch: batch, position
        column = f"share of starters {len(rules.entries)}"
        rules.entries.append(column)

        def step(batch: Batch) -> Batch:
            ((_, _, cohorts),) = position.groups(batch)
            share = starters(batch, cohorts).sum(axis=(1, 2))
            if not share.all():
                raise ModelError("nobody meets the test of Start(only=...)")
            return replace(batch, columns={**batch.columns, column: share})

        def people(batch: Batch, cohorts: Cohorts) -> Array:
            return starters(batch, cohorts) / batch.columns[column][:, None, None]

        return step, replace(position, people=people, entry=Entry(among, node("parameter", (), column)), source=None)


def given(rules: Rules, population: Population | None, time: Value) -> Position:
    assert population
    people = GivenPeople(rules, population, float(time) if rules.aged else 0.0)
    return Position(rules, people.states, time, people, people.dates, source=population)


def _holding(batch: Batch, key: object, people: Array) -> Batch:
    return replace(batch, states={**batch.states, key: people})


def _held(key: object) -> People:
    return lambda batch, _: batch.states[key]
