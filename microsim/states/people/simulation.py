"""Running each draw's people through every arm."""

from collections.abc import Mapping, Sequence
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Expr
from microsim.randomness import mix, person_keys, streams, text_key, uniforms
from microsim.stages.engines import Batch
from microsim.states.legs import Leg
from microsim.states.outputs import SAME_TIME, Gauge, Measured, Output
from microsim.states.people import hazards as hazard_tables
from microsim.states.people.axis import axis
from microsim.states.people.clocks import COUNT, SLACK, Draw, People
from microsim.states.people.hazards import Hazards
from microsim.states.people.kernel import LOG_FIELDS, Logs, Run, simulate
from microsim.states.people.ledger import Ledger, person_time
from microsim.states.people.queue import calendar
from microsim.states.people.screening import BLOCK, screen
from microsim.states.people.starters import Starters
from microsim.states.people.tables import DEAD, Layout, running_events
from microsim.states.program import INSTANT, interpret
from microsim.states.rules import AGE, Rules

History = tuple[Array, Array]
"""A leg's contacts and sums, for another arm to replay."""


class Journey(NamedTuple):
    """What came of one leg."""

    people: People
    measured: Measured
    events: Array
    history: History


class Crossing:
    """Takes one draw's people through one leg."""

    def __init__(self, leg: Leg, outputs: Sequence[Output], stage: int) -> None:
        self.leg, self.rules, self.outputs, self.stage = leg, leg.machine.rules, len(outputs), stage
        self.layout = layout = Layout(leg.machine, outputs, stage)
        self._switches = Evaluator(layout.switches)
        curves = [leg.machine.curves.get(name) for name in self.rules.attributes.propensities]
        knots = [list(zip(*curve.data)) if curve is not None else [(0.0, 0.0)] for curve in curves]
        self._knots = max(map(len, knots), default=1)
        self._curves = Evaluator(
            v for each in knots for knot in (each + each[-1:] * self._knots)[: self._knots] for v in knot
        )
        self._ages, self._ledger_ages = axis(layout.cells.edges.get(AGE, np.empty(0))), axis(layout.ledger_edges)
        self._ledger_cells = np.searchsorted(self._ages.points, np.append(-np.inf, layout.ledger_edges), "right")
        self._replayed_tables = layout.tables._replace(**_without_contacts(layout.tables))

    def __call__(
        self, batch: Batch, people: People, marks: Array, *, log: bool, record: bool, replay: History | None
    ) -> Journey:
        """A log that runs out of room is made larger and the leg is run again, to the same result."""
        start, end = self.leg.span(batch)[0]
        switches = self._switches.table(batch.columns, 1).ravel()
        switches = np.unique(switches[(switches > start) & (switches < end)])
        hazards = self._hazards(batch, start, end, switches)
        names = self.layout.streams.values
        curves = self._curves.table(batch.columns, 1).reshape(-1, self._knots, 2)
        draw = Draw(streams(self.rules.setup.seed, batch.draws, names)[0], curves, axis(switches))
        if self.rules.aged and self.layout.cells.limits:
            born = people.born[people.state != DEAD]
            self.leg.require_covered(self.layout.cells, end - born.min(initial=end), start - born.max(initial=-np.inf))
        births = self._births(batch, hazards)
        room = np.array([log, record]) * (len(people.state) + 1000)
        while True:
            history = replay or (np.empty((room[1], 3 + len(self.layout.sums))), np.empty(room[1], np.uint64))
            events = np.zeros((room[0], len(LOG_FIELDS) + self.outputs))
            logs = Logs(events, history[0], history[1], np.zeros(2, np.int64), replay is not None)
            after, measured = self._run(batch, hazards, draw, self._joined(people, births), births, marks, logs)
            if np.all(logs.used <= room):
                used = logs.used
                return Journey(after, measured, events[: used[0]], (history[0][: used[1]], history[1][: used[1]]))
            room = logs.used

    def _hazards(self, batch: Batch, start: float, end: float, switches: Array) -> Hazards:
        layout, grid = self.layout, np.array([start, end])
        changing = len(layout.factor_slots) > 1 or bool(layout.factors.guards)
        if changing and end > start:
            width = min(1 / hazard_tables.PIECES_PER_YEAR, 2.0 ** np.floor(np.log2((end - start) / 32)))
            grid = np.unique(np.r_[np.arange(start, end, width), switches, end])
            grid = grid[np.append(np.diff(grid) > SAME_TIME, True)]
        factors = np.zeros((len(layout.factor_slots), layout.cells.count, len(grid), 3))
        if changing and end > start:
            failure, rows = np.zeros(3), layout.factors.rows(batch.columns, batch.draws)[0]
            hazard_tables.tabulate(layout.factors.code, rows, layout.factor_slots, grid, factors, failure)
            if failure[0]:
                raise layout.factors.error(failure, batch.draws[0])
        rows = layout.program.rows(batch.columns, batch.draws)[0]
        return Hazards(rows, self._ages, axis(grid), factors, start, end)

    def _births(self, batch: Batch, hazards: Hazards) -> Array:
        """The k-th birth comes at a random point of the time in which the expected number rises from k to k + 1."""
        (slot, factor), cell = self.layout.births, int(np.searchsorted(self._ages.points, 0.0, "right"))
        rate = hazards.rows[cell, slot] * self.rules.setup.size
        expected = rate * (hazards.factors[factor, cell, -1, 0] if factor else hazards.end - hazards.start)
        if not expected > 0:
            return np.empty(0)
        if expected > 2e9:
            raise ModelError(f"the birth rate gives {expected:.3g} births. It is per starting person and year")
        order = np.arange(ceil(expected))
        stream = streams(self.rules.setup.seed, batch.draws, [f"{self.stage}/time of birth"])[0, 0]
        counts = order + uniforms(stream, person_keys(order))
        times = counts[counts < expected] / rate
        hazard_tables.birth_times(hazards, factor, cell, times)
        return times

    def _joined(self, people: People, births: Array) -> People:
        """A copy of the people for the kernel to change, with an empty slot for each birth."""
        keys = mix(person_keys(np.arange(len(births))) ^ np.uint64(text_key(f"{self.stage}/birth")))
        unknown = np.full(len(births) if len(people.origin) else 0, len(people.ranges) - 1, np.int32)
        empty, born = np.full(len(births), DEAD, np.int32), births if self.rules.aged else births[:0]
        added = (empty, keys, np.zeros(len(births), np.int32), born, unknown)
        state, keys, generation, born, origin = (np.concatenate(pair) for pair in zip(people, added))
        return People(state, keys, generation, born, origin, people.ranges)

    def _run(
        self, batch: Batch, hazards: Hazards, draw: Draw, people: People, births: Array, marks: Array, logs: Logs
    ) -> tuple[People, Measured]:
        layout, size, starters = self.layout, len(people.state), self.rules.setup.size
        tables = self._replayed_tables if logs.replaying else layout.tables
        states, events = tables.rates.shape[:2]
        times, mark_of = np.unique(
            np.r_[hazards.start, hazards.end, marks].clip(hazards.start, hazards.end), return_inverse=True
        )
        changes = np.zeros((len(times), len(self._ledger_cells), states, 1 + len(layout.weighting)))
        tallies = np.zeros((len(times), self.outputs))
        ledger = Ledger(axis(times), self._ledger_ages, self._ledger_cells, layout.weighting, changes, tallies)
        counts, waiting = np.zeros(states, np.int64), np.empty(size + 1, np.int32)
        limits, work = (
            np.full((events + 1, states * layout.cells.count + 2), -1, np.int32),
            np.empty((3, BLOCK), np.int32),
        )
        limits[events] = 0
        found = screen(tables, hazards, ledger, draw.streams, *people[:2], people.born, counts, limits, work, waiting)
        waiting[found : found + len(births)] = np.arange(size - len(births), size)
        queued = bool(tables.contacts.any() or tables.sums)
        records = size if queued else 1
        run = Run(
            waiting[: found + len(births)],
            births,
            np.full(size * queued, -1, np.int32),
            np.empty((records, SLACK + events)),
            np.empty((records, COUNT + events + len(self.rules.triggers)), np.int32),
            counts,
            starters,
            (1 << (ceil(size / starters) - 1).bit_length()) - 1,
            np.zeros(3),
        )
        queue = calendar(records, min(len(run.waiting), records) + 1, hazards.start, hazards.end)
        simulate(tables, hazards, ledger, draw, people, run, queue, logs)
        if run.failure[0]:
            raise layout.program.error(run.failure, batch.draws[0])
        before, at = np.cumsum(tallies, axis=0), np.zeros_like(tallies)
        person_time(ledger, hazards, layout.stocks, self._levels(batch, times), before, at)
        total, before[0] = before[-1].copy(), 0.0
        return people, Measured(before[mark_of[2:]] / starters, at[mark_of[2:]] / starters, total / starters)

    def _levels(self, batch: Batch, times: Array) -> Array:
        """The weighting factors by mark and cell, read as the ODE reads them: just before, or just after the start."""
        layout = self.layout
        levels = np.ones((len(times), layout.cells.count, len(layout.weighting)))
        if len(layout.weighting) > 1:
            for cell, row in enumerate(layout.factors.rows(batch.columns, batch.draws)[0]):
                for mark, time in enumerate(times):
                    row[0] = time + (-INSTANT if mark else INSTANT)
                    interpret(layout.factors.code.instructions, row)
                    levels[mark, cell] = row[layout.factor_slots[layout.weighting]]
        return levels


def _without_contacts(tables: Any) -> dict[str, Any]:
    rates = tables.rates.copy()
    rates[:, tables.contacts] = (-1, 0, 0, 0)
    return {"rates": rates, "running": running_events(rates)}


class Simulation:
    """The people engine for a set of routes. Routes that start from the same position start from the same people."""

    def __init__(self, rules: Rules, gauges: Mapping[Any, Gauge]) -> None:
        self.gauges = gauges
        self.starters = {start: Starters(start) for start in dict.fromkeys(route.start for route in gauges)}
        self.crossings = {
            route: [Crossing(leg, gauge.outputs, stage) for stage, leg in enumerate(route.legs)]
            for route, gauge in gauges.items()
        }

    def __call__(self, batch: Batch) -> dict[Expr, Array]:
        times = {route: gauge.times(batch.columns, len(batch)) for route, gauge in self.gauges.items()}
        measured: dict[Any, list[list[Measured]]] = {route: [] for route in self.gauges}
        for row in range(len(batch)):
            marks = {route: each[row] for route, each in times.items()}
            for route, journeys in self.journeys(batch.take(slice(row, row + 1)), marks):
                measured[route].append([journey.measured for journey in journeys])
        found: dict[Expr, Array] = {}
        for route, gauge in self.gauges.items():
            by_leg = [Measured(*map(np.array, zip(*draws))) for draws in zip(*measured[route])]
            stages = [(leg.span(batch), each, not leg.machine.applied) for leg, each in zip(route.legs, by_leg)]
            found |= gauge.answer(times[route], stages)
        return found

    def journeys(self, batch: Batch, marks: Mapping[Any, Array], *, log: bool = False) -> Any:
        """Each route's journeys in a batch's one draw. Only what a later route needs is kept in the meantime."""
        replayed = {route.replays for route in self.gauges}
        histories: dict[Any, list[History]] = {}
        position, starting = None, None
        for route, crossings in self.crossings.items():
            if route.start is not position:
                position, starting = route.start, self.starters[route.start](batch)
            people, journeys = starting, []
            for index, crossing in enumerate(crossings):
                replay = histories[route.replays][index] if route.replays else None
                journey = crossing(batch, people, marks[route], log=log, record=route in replayed, replay=replay)  # type: ignore[arg-type]
                people = journey.people
                journeys.append(journey._replace(people=None))  # type: ignore[arg-type]
            del people, journey
            if route in replayed:
                histories[route] = [each.history for each in journeys]
            yield route, journeys
