"""Where the expected population stands between stages: its states, its birth cohorts and the time."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, ModelError
from microsim.expressions.algebra import at_time
from microsim.expressions.evaluation import Cells, Evaluator, Guards
from microsim.expressions.symbols import DYNAMIC, Expr, Value, apply, is_constant, node, varies
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.people.population import Population
from microsim.stages.declarations import Start, Steady
from microsim.stages.engines import Batch, Reader, Step
from microsim.stages.readings import conditions
from microsim.states.expected import ages
from microsim.states.expected.passage import Instant, Passage
from microsim.states.expected.steady import SteadyState
from microsim.states.legs import Leg, stage_time
from microsim.states.machine import Entry, Machine
from microsim.states.outputs import Gauge
from microsim.states.rules import AGE, Rules
from microsim.tracing.cohort import require_within
from microsim.tracing.forks import Histogram, Trace

_DISTINCT_AGES = 256


@dataclass(frozen=True, eq=False)
class Position:
    """`people` gives the share of starting people, by draw, cohort and state."""

    rules: Rules
    states: Sequence[State]
    cohorts: ages.Cohorts
    time: Value
    people: Callable[[Batch], Array]
    machine: Machine | None = None
    entry: Entry = field(default_factory=Entry)
    source: Trace | Population | None = None
    """The tree or the rows that these people came straight from."""
    previous: tuple["Position", Leg] | None = None

    @property
    def curves(self) -> Mapping[str, Expr]:
        return self.machine.curves if self.machine else {}

    def after(self, stage: Any, scope: Scope) -> tuple[Step, "Position"]:
        if isinstance(stage, Start | Steady):
            return Origin(self.rules).after(stage, scope)
        leg = Leg.of(self.rules, stage, scope, self.states, self.time, self.entry, self.curves)
        passage, key = Passage([leg], self.cohorts, None), object()

        def step(batch: Batch) -> Batch:
            (people,), _ = passage(batch, [self.people(batch)], np.empty((len(batch), 0)))
            return _holding(batch, key, people)

        kept = {"states": leg.machine.states, "cohorts": passage.cohorts, "time": leg.end, "machine": leg.machine}
        return step, replace(self, people=_held(key), source=None, previous=(self, leg), **kept)  # type: ignore[arg-type]

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        makers = {"reproduction": self._reproduction, "number": self._instant, "rate": self._instant}
        kinds: dict[Any, list[Expr]] = {}
        for each in readings:
            kinds.setdefault(makers.get(each.data.kind, self._period), []).append(each)
        readers = [make(chosen, scope) for make, chosen in kinds.items()]
        return lambda batch: {each: values for reader in readers for each, values in reader(batch).items()}

    def _reproduction(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        machine = Machine(self.rules, scope, [*dict.fromkeys([*self.states, self.rules.attributes.default])])
        solver = SteadyState(machine, self.time)
        return lambda batch: dict.fromkeys(readings, solver.reproduction_number(batch))

    def _instant(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        if any(each.data.end is not None for each in readings):
            raise ModelError("now.rate and now.number read the present, so they take no time")
        machine = self.machine
        if machine is None or machine.applied:
            machine = Machine(self.rules, scope, self.states, entry=self.entry, curves=self.curves)
        if pulsed := self.rules.pulsed & {each.data.name for each in readings}:
            raise ModelError(f'"{pulsed.pop()}" can come on birthdays, so it has no rate at an instant. Use now.count')
        gauge = Gauge(self.rules, readings, self.time, self.time, windows=False)
        instant = Instant(machine, self.cohorts, self.time, gauge)
        return lambda batch: dict(zip(readings, instant(batch, self.people(batch)).T[gauge.output_of]))

    def _period(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        if self.previous is None:
            raise ModelError("now.count and now.person_years cover the Advance just before them, and there is none")
        before, leg = self.previous
        gauge = Gauge(self.rules, readings, leg.start, leg.end, windows=False, every=True)
        passage = Passage([leg], before.cohorts, gauge)

        def read(batch: Batch) -> dict[Expr, Array]:
            times = gauge.times(batch.columns, len(batch))
            return gauge.answer(times, [(leg.span(batch), passage(batch, [before.people(batch)], times)[1], True)])

        return read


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
            return self._steady(stage, scope)
        if not isinstance(stage, Start):
            return self.started(scope).after(stage, scope)
        setup, time = self.rules.setup, stage_time(stage.at)
        if (setup.population or setup.own_table) and stage.only is not None:
            raise InputError("this variant samples one group of people, so it cannot take a given population")
        if setup.cohort is None:
            return lambda batch: batch, given(self.rules, setup.own_table or setup.population, time)
        return self._sampled(setup.cohort(setup.attributes, scope), stage, scope, time)

    def _steady(self, stage: Steady, scope: Scope) -> tuple[Step, Position]:
        rules, time, key = self.rules, stage_time(stage.at), object()
        machine = Machine(rules, scope, self.started(scope).states)
        solver, needed = SteadyState(machine, time), stage.endemic and bool(rules.infections)

        def step(batch: Batch) -> Batch:
            people, endemic = solver(batch)
            reason = "no endemic state" + ("" if solver.infections.any() else ", since nobody can come to transmit")
            return _holding(batch, key, people).without({reason: ~endemic & needed})

        return step, Position(rules, machine.states, ages.ageless(), time, _held(key), machine)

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
        starters = _Starters(trace, paths, float(time) if rules.aged else None)
        position = Position(rules, starters.states, starters.cohorts, time, starters, source=trace)
        if not among:
            return lambda batch: batch, position
        column = f"share of starters {len(rules.entries)}"
        rules.entries.append(column)

        def step(batch: Batch) -> Batch:
            share = starters(batch).sum(axis=(1, 2))
            if not share.all():
                raise ModelError("nobody meets the test of Start(only=...)")
            return replace(batch, columns={**batch.columns, column: share})

        def people(batch: Batch) -> Array:
            return starters(batch) / batch.columns[column][:, None, None]

        return step, replace(position, people=people, entry=Entry(among, node("parameter", (), column)), source=None)


class _Starters:
    """The exact distribution of what a cohort's tree samples."""

    def __init__(self, trace: Trace, paths: Sequence[Any], time: float | None) -> None:
        self.states = list(dict.fromkeys(path.leaf.result for path in paths))
        histograms = list(dict.fromkeys(path.histograms[AGE] for path in paths if path.histograms))
        edges = {AGE: [edge for each in histograms for edge in each.edges]} if histograms else None
        cells = Cells([*trace.values, *(path.weight for path in paths)], edges)
        require_within(trace, cells.limits)
        self.cohorts, self._cells, shares = ages.ageless(), np.zeros(1, int), {None: np.ones(1)}
        if time is not None:
            cuts, exact = cells.edges[AGE], [each.edges[0] for each in histograms if each.edges[0] == each.edges[-1]]
            low, high = np.r_[cuts[:-1], exact], np.r_[cuts[1:], exact]
            table = np.array([_shares(each, low, high) for each in histograms]).reshape(len(histograms), len(low))
            used = table.any(axis=0)
            self.cohorts, shares = (
                ages.spread(time - high[used], time - low[used]),
                dict(zip(histograms, table[:, used])),
            )
            self._cells = cells.locate({AGE: low[used]}, used.sum())
        self._paths = [(self.states.index(path.leaf.result), shares[path.histograms.get(AGE)]) for path in paths]
        self._weights, self._guards = Evaluator([path.weight for path in paths], cells), Guards.of(trace.guards, cells)

    def __call__(self, batch: Batch) -> Array:
        self._guards.check(batch.columns, batch.draws)
        weights = self._weights.table(batch.columns, len(batch))[:, self._cells]
        people = np.zeros((len(batch), len(self.cohorts), len(self.states)))
        for path, (state, shares) in enumerate(self._paths):
            people[:, :, state] += weights[:, :, path] * shares
        return people


def _shares(histogram: Histogram, low: Array, high: Array) -> Array:
    if histogram.edges[0] == histogram.edges[-1]:
        return 1.0 * ((low == high) & (low == histogram.edges[0]))
    return histogram.below(high) - histogram.below(low)


def given(rules: Rules, population: Population | None, time: Value) -> Position:
    """The user's population. If it has very many ages, the ODE takes each as spread over its quarter of a year."""
    assert population
    cohorts, cohort = ages.ageless(), np.zeros(len(population), int)
    if rules.aged:
        low, cohort = np.unique(population.numbers[AGE], return_inverse=True)
        high = low
        if len(low) > _DISTINCT_AGES:
            low, cohort = np.unique(np.floor(population.numbers[AGE] * 4) / 4, return_inverse=True)
            high = low + 0.25
        cohorts = ages.spread(float(time) - high, float(time) - low)
    shares = np.zeros((len(cohorts), len(population.states)))
    np.add.at(shares, (cohort, population.state), 1 / len(population))
    return Position(
        rules, population.states, cohorts, time, lambda batch: np.tile(shares, (len(batch), 1, 1)), source=population
    )


def _holding(batch: Batch, key: object, people: Array) -> Batch:
    return replace(batch, states={**batch.states, key: people})


def _held(key: object) -> Callable[[Batch], Array]:
    return lambda batch: batch.states[key]
