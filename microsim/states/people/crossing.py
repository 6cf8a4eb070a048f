"""Taking one draw's people through one leg: everything that the kernels need, and what they measured."""

from collections.abc import Sequence
from math import ceil, prod
from typing import Any, NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.evaluation import Evaluator
from microsim.randomness import mix, person_keys, streams, text_key, uniforms
from microsim.stages.engines import Batch
from microsim.states.legs import Leg
from microsim.states.outputs import SAME_TIME, Measured, Output
from microsim.states.people.axis import Axis, axis
from microsim.states.people.clocks import Draw
from microsim.states.people.happenings import LOG_FIELDS, Logs
from microsim.states.people.hazards import PIECES_PER_YEAR, Hazards, birth_times, read_levels, tabulate
from microsim.states.people.kernel import simulate_apart, simulate_together
from microsim.states.people.layout import Layout
from microsim.states.people.ledger import Ledger, person_time
from microsim.states.people.queue import Queue
from microsim.states.people.records import DEAD, PROGRESS, RECORD, People, Run
from microsim.states.people.screening import BLOCK, screen
from microsim.states.rules import AGE

_LINE = 64
"""The bytes in a line of the cache, and in a record."""
History = tuple[Array, Array]
"""A leg's contacts and sums, for another arm to replay."""


class Journey(NamedTuple):
    """What came of one leg."""

    people: People
    measured: Measured
    events: Array
    history: History


class Times(NamedTuple):
    """The times of a leg, which most studies have in common between draws."""

    start: float
    end: float
    switches: Axis
    grid: Axis
    marks: Axis
    mark_of: Array


class Setting(NamedTuple):
    """One draw's constants."""

    draw: int
    times: Times
    rows: Array
    factor_rows: Array
    streams: Array
    curves: Array


class Scratch:
    """Memory that one thread uses again and again, since fresh pages cost more than the events that fill them."""

    def __init__(self) -> None:
        self._held: dict[str, Array] = {}

    def __call__(self, name: str, kind: Any, *shape: int) -> Array:
        size = prod(shape)
        if name not in self._held or len(self._held[name]) < size:
            raw = np.empty((size + size // 8) * np.dtype(kind).itemsize + _LINE, np.uint8)
            self._held[name] = raw[-raw.ctypes.data % _LINE :][: len(raw) - _LINE].view(kind)
        return self._held[name][:size].reshape(shape)


class Crossing:
    def __init__(self, leg: Leg, outputs: Sequence[Output], stage: int, *, last: bool, replays: bool) -> None:
        self.leg, self.rules, self.outputs, self.stage, self.last = leg, leg.machine.rules, len(outputs), stage, last
        self.layout = layout = Layout(leg.machine, outputs, stage, contacts=not replays)
        self._switches = Evaluator(layout.switches)
        curves = [leg.machine.curves.get(name) for name in self.rules.attributes.propensities]
        knots = [list(zip(*curve.data)) if curve is not None else [(0.0, 0.0)] for curve in curves]
        self._knots = most = max(map(len, knots), default=1)
        self._curves = Evaluator(value for each in knots for knot in (each + each[-1:] * most)[:most] for value in knot)
        self._ages, self._ledger_ages = axis(layout.cells.edges.get(AGE, np.empty(0))), axis(layout.ledger_edges)
        self._ledger_cells = np.searchsorted(self._ages.points, np.append(-np.inf, layout.ledger_edges), "right")
        self._together = bool(layout.tables.contacts.any() or layout.tables.sums) and not leg.machine.applied
        self._birth_keys = np.empty(0, np.uint64)

    def settings(self, batch: Batch, marks: Array) -> list[Setting]:
        layout, size = self.layout, len(batch)
        points = np.hstack([self.leg.span(batch), marks, self._switches.table(batch.columns, size)[:, 0]])
        times = {row.tobytes(): row for row in points}
        distinct = {key: self._times(row, marks.shape[1]) for key, row in times.items()}
        return list(
            map(
                Setting,
                batch.draws,
                [distinct[row.tobytes()] for row in points],
                layout.program.rows(batch.columns, batch.draws),
                layout.factors.rows(batch.columns, batch.draws),
                streams(self.rules.setup.seed, batch.draws, [*layout.streams.values, f"{self.stage}: birth"]),
                self._curves.table(batch.columns, size).reshape(size, -1, self._knots, 2),
            )
        )

    def _times(self, points: Array, marks: int) -> Times:
        (start, end), switches, grid = points[:2], points[2 + marks :], points[:2]
        switches = np.unique(switches[(switches > start) & (switches < end)])
        if len(self.layout.factor_slots) > 1 and end > start:
            width = min(1 / PIECES_PER_YEAR, 2.0 ** np.floor(np.log2((end - start) / 32)))
            grid = np.unique(np.r_[np.arange(start, end, width), switches, end])
            grid = grid[np.append(np.diff(grid) > SAME_TIME, True)]
        times, mark_of = np.unique(points[: 2 + marks].clip(start, end), return_inverse=True)
        return Times(start, end, axis(switches), axis(grid), axis(times), mark_of[2:])

    def __call__(
        self, setting: Setting, people: People, scratch: Scratch, *, log: bool, record: bool, replay: History | None
    ) -> Journey:
        """A log that runs out of room is made larger and the leg is run again, to the same result."""
        hazards = self._hazards(setting)
        draw = Draw(setting.streams, setting.curves, setting.times.switches, people.ranges)
        if self.layout.cells.limits and len(born := people.born[people.state != DEAD] if self.stage else people.born):
            self.leg.require_covered(self.layout.cells, hazards.end - born.min(), hazards.start - born.max())
        births = self._births(setting, hazards)
        room = np.array([log, 8 * record]) * (len(people.state) + 1000)
        while True:
            history = replay or (np.empty((room[1], 3 + self.layout.tables.sums)), np.empty(room[1], np.uint64))
            logs = Logs(np.zeros((room[0], len(LOG_FIELDS) + self.outputs)), history[0], history[1], replay is not None)
            ledger, after = self._ledger(setting.times), self._after(people, len(births))
            run = self._run(hazards, ledger, draw, people, after, births, logs, scratch)
            if run.failure[0]:
                raise self.layout.program.error(run.failure, setting.draw)
            used = np.array([run.progress["logged"][0], run.progress["remembered"][0]])
            if np.all(used <= room):
                after, kept = after._replace(counts=run.counts[:-1]), (history[0][: used[1]], history[1][: used[1]])
                return Journey(after, self._measured(setting, hazards, ledger), logs.events[: used[0]], kept)
            room = used

    def _hazards(self, setting: Setting) -> Hazards:
        layout, times, failure = self.layout, setting.times, np.zeros(3)
        grid = times.grid.points[:-1]
        factors = np.zeros((len(layout.factor_slots), layout.cells.count, len(grid), 3))
        if len(factors) > 1 and times.end > times.start:
            tabulate(layout.factors.code, setting.factor_rows, layout.factor_slots, grid, factors, failure)
            if failure[0]:
                raise layout.factors.error(failure, setting.draw)
        return Hazards(setting.rows, self._ages, times.grid, factors, times.start, times.end)

    def _births(self, setting: Setting, hazards: Hazards) -> Array:
        """The k-th birth comes at a random point of the time in which the expected number rises from k to k + 1."""
        factor, cell = self.layout.birth_factor, int(np.searchsorted(self._ages.points, 0.0, "right"))
        rate = hazards.rows[cell, self.layout.birth_slot] * self.rules.setup.size
        expected = rate * (hazards.factors[factor, cell, -1, 0] if factor else hazards.end - hazards.start)
        if not expected > 0:
            return np.empty(0)
        if expected > 1e9:
            raise ModelError(f"the birth rate gives {expected:.3g} births. It is per starting person and year")
        order = np.arange(ceil(expected))
        counts = order + uniforms(setting.streams[-1], person_keys(order))
        times = counts[: len(counts) - (counts[-1] >= expected)] / rate
        birth_times(hazards, factor, cell, times)
        return times

    def _ledger(self, times: Times) -> Ledger:
        layout, marks = self.layout, len(times.marks.points) - 1
        changes = np.zeros((marks, len(self._ledger_cells), len(layout.tables.states), 1 + len(layout.weighting)))
        tallies = np.zeros((marks, self.outputs))
        return Ledger(times.marks, self._ledger_ages, self._ledger_cells, layout.weighting, changes, tallies)

    def _after(self, people: People, births: int) -> People:
        """The people as they will be if nothing happens to them, or nobody if no leg follows."""
        size, filled = 0 if self.last else len(people.state) + births, []
        for given, default in zip(people, (DEAD, 0, 0, 0.0, len(people.ranges) - 1)):
            filled.append(np.full(size if given is not people.born or self.rules.aged else 0, default, given.dtype))
            filled[-1][: len(given)] = given[:size]
        return People(*filled, people.ranges, people.counts)  # type: ignore[call-arg]

    def _run(
        self,
        hazards: Hazards,
        ledger: Ledger,
        draw: Draw,
        people: People,
        after: People,
        births: Array,
        logs: Logs,
        scratch: Scratch,
    ) -> Run:
        tables, starters, size = self.layout.tables, self.rules.setup.size, len(people.state) + len(births)
        (states, events), held = tables.effects.shape, size + 1 if self._together else 1
        waiting, exposed = scratch("waiting", np.int32, size + 1), np.empty(max(events, 1), np.int64)
        limits = scratch("limits", np.int32, len(exposed), (states + 1) * len(hazards.rows))
        work = scratch("work", np.int32, 3, BLOCK)
        found = screen(tables, hazards, ledger, draw.streams, people, limits, exposed, work, waiting)
        birth_keys = self._birth_keys
        if len(birth_keys) < len(births):
            salt = np.uint64(text_key(f"{self.stage}: birth"))
            birth_keys = self._birth_keys = mix(person_keys(np.arange(len(births))) ^ salt)
        counts, progress = np.zeros(states + 1, np.int64), np.zeros(1, PROGRESS)
        counts[: len(people.counts)], progress["living"] = people.counts, people.counts.sum()
        run = Run(
            waiting[:found],
            births,
            birth_keys,
            scratch("record_of", np.int32, held - 1),
            scratch("records", RECORD, held),
            scratch("slack", float, held, events),
            scratch("occurrences", np.int32, held, events + len(self.rules.triggers)),
            counts,
            starters,
            (1 << (ceil(size / starters) - 1).bit_length()) - 1,
            progress,
            np.zeros(3),
        )
        if not self._together:
            simulate_apart(tables, hazards, ledger, draw, people, after, run, logs)
            return run
        buckets, length = (
            scratch("buckets", np.int32, max(found + len(births), size // 16) + 2),
            hazards.end - hazards.start,
        )
        run.record_of[:], buckets[:], run.records[:1]["next"] = -1, -1, -1
        scale = (len(buckets) - 1) / length if length > 0 else 0.0
        queue = Queue(buckets, scratch("heap", np.uint32, held), np.array([-1, 0]), hazards.start, scale)
        simulate_together(tables, hazards, ledger, draw, people, after, run, logs, queue)
        return run

    def _measured(self, setting: Setting, hazards: Hazards, ledger: Ledger) -> Measured:
        layout, mark_of, starters = self.layout, setting.times.mark_of, self.rules.setup.size
        before, at = np.cumsum(ledger.tallies, axis=0), np.zeros_like(ledger.tallies)
        levels = np.ones((len(before), layout.cells.count, len(layout.weighting)))
        if len(layout.weighting) > 1:
            slots = layout.factor_slots[layout.weighting]
            read_levels(layout.factors.code, setting.factor_rows, slots, ledger.marks.points, levels)
        person_time(ledger, hazards, layout.stocks, levels, before, at)
        total, before[0] = before[-1] / starters, 0.0
        return Measured(before[mark_of] / starters, at[mark_of] / starters, total)
