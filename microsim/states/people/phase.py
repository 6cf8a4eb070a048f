"""Taking one draw's people through one phase: everything that the kernels need, and what they measured."""

from collections.abc import Mapping, Sequence
from math import ceil, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.timing import SAME_INSTANT
from microsim.randomness import mix, person_keys, streams, text_key, uniforms
from microsim.stages.batch import Batch
from microsim.states.failures import blank_failure
from microsim.states.measurements import SAME_TIME, Measured, Output
from microsim.states.people.axis import Axis, axis
from microsim.states.people.clocks import DrawStreams
from microsim.states.people.effects import FIRST_SUM, LOG_FIELDS, Logs
from microsim.states.people.hazards import PIECES_PER_YEAR, Hazards, birth_times, read_levels, tabulate
from microsim.states.people.kernel import simulate_apart, simulate_together
from microsim.states.people.layout import EventLayout
from microsim.states.people.ledger import Ledger, person_time
from microsim.states.people.queue import Queue
from microsim.states.people.records import DEAD, PROGRESS, RECORD, PeopleBySlot, SimulationState
from microsim.states.people.screening import BLOCK, screen
from microsim.states.phases import Phase
from microsim.states.timeline import age_limits
from microsim.states.traced_model import AGE

_LINE = 64
"""The bytes in a line of the cache, and in a record."""
History = tuple[Array, Array]
"""A phase's contacts and sums, for another arm to replay."""


class CarriedPeople(NamedTuple):
    """People between phases, with what lets their clocks and births go on as if there had been no break."""

    people: PeopleBySlot
    births: float = 0.0  # expected so far
    clocks: tuple[Array, Array] | None = None


class PhaseResult(NamedTuple):
    """What came of one phase."""

    carried: CarriedPeople
    measured: Measured
    events: Array
    history: History


class PhaseTimes(NamedTuple):
    """The times of a phase, which most studies have in common between draws."""

    start: float
    end: float
    switches: Axis  # where a comparison of time begins to hold, or ends
    grid: Axis
    marks: Axis
    mark_of: Array


class DrawConstants(NamedTuple):
    """One draw's constants."""

    draw: int
    size: float  # how many starting people each simulated person stands for
    times: PhaseTimes
    rows: Array
    factor_rows: Array
    streams: Array
    curves: Array


class ReusedMemory:
    """Memory that one thread uses again and again, since fresh pages cost more than the events that fill them."""

    def __init__(self) -> None:
        self._held: dict[str, Array] = {}

    def __call__(self, name: str, kind: DTypeLike, *shape: int) -> Array:
        size = prod(shape)
        if name not in self._held or len(self._held[name]) < size:
            raw = np.empty((size + size // 8) * np.dtype(kind).itemsize + _LINE, np.uint8)
            self._held[name] = raw[-raw.ctypes.data % _LINE :][: len(raw) - _LINE].view(kind)
        return self._held[name][:size].reshape(shape)


class PeoplePhase:
    def __init__(
        self,
        phases: Sequence[Phase],
        index: int,
        rounds: Mapping[str, str],
        outputs: Sequence[Output],
        *,
        replays: bool,
    ) -> None:
        self.phase = phase = phases[index]
        self.traced = phase.space.traced
        self.outputs = len(outputs)
        self.first = index == 0
        self.last = phase is phases[-1]
        applied = [bool(each.space.applied) for each in phases]
        self._carried = not applied[index] and applied.count(False) > 1
        self.layout = layout = EventLayout(phase.space, outputs, rounds, contacts=not replays)
        curves = [phase.space.curves.get(name) for name in self.traced.attributes.propensities]
        knots = [list(zip(*curve.data)) if curve is not None else [(0.0, 0.0)] for curve in curves]
        self._knots = most = max(map(len, knots), default=1)
        self._curves = Evaluator(value for each in knots for knot in (each + each[-1:] * most)[:most] for value in knot)
        self.age_edges = edges = layout.cells.edges.get(AGE, np.empty(0))
        limits, ledger_edges = age_limits(layout.cells, edges), np.searchsorted(edges, layout.ledger_edges)
        self._ages, self._ledger_ages = axis(limits), axis(limits[ledger_edges])
        self._ledger_cells = np.append(0, ledger_edges + 1)
        self._together = bool(layout.tables.contacts.any() or layout.tables.sums) and not phase.space.applied
        self._birth_keys = np.empty(0, np.uint64)

    def draw_constants(self, batch: Batch, marks: Array, sizes: Array) -> list[DrawConstants]:
        layout, size = self.layout, len(batch)
        span = self.phase.span(batch)
        switches = layout.timeline.switches(batch.columns, size)
        stops = layout.timeline.stops(batch.columns, span, 1 / PIECES_PER_YEAR)
        keys = [row.tobytes() for row in np.hstack([span, marks, stops])]
        rows = {key: row for row, key in enumerate(keys)}
        distinct = {key: self._times(span[row], marks[row], switches[row], stops[row]) for key, row in rows.items()}
        values = layout.program.rows(batch.columns, batch.draws)
        factor_values = layout.factors.rows(batch.columns, batch.draws)
        by_name = streams(self.traced.setup.seed, batch.draws, [*layout.streams.values, "(birth)"])
        curves = self._curves.table(batch.columns, size).reshape(size, -1, self._knots, 2)
        return [
            DrawConstants(
                draw=batch.draws[row],
                size=sizes[row],
                times=distinct[key],
                rows=values[row],
                factor_rows=factor_values[row],
                streams=by_name[row],
                curves=curves[row],
            )
            for row, key in enumerate(keys)
        ]

    def _times(self, span: Array, marks: Array, switches: Array, stops: Array) -> PhaseTimes:
        (start, end), grid = span, span
        if len(self.layout.factor_slots) > 1 and end > start:
            width = min(1 / PIECES_PER_YEAR, 2.0 ** np.floor(np.log2((end - start) / 32)))
            grid = np.unique(np.r_[np.arange(start, end, width), stops, end])
            grid = grid[np.append(np.diff(grid) > SAME_TIME, True)]
        switches = switches[(switches > start - SAME_TIME) & (switches < end)]
        sides = [-SAME_INSTANT, SAME_INSTANT] if self.phase.space.fires_just_after else [-SAME_INSTANT]
        times, mark_of = np.unique(np.r_[span, marks].clip(start, end), return_inverse=True)
        return PhaseTimes(
            start=start,
            end=end,
            switches=axis(np.unique(np.add.outer(switches, sides))),
            grid=axis(grid),
            marks=axis(times),
            mark_of=mark_of[2:],
        )

    def __call__(
        self,
        constants: DrawConstants,
        carried: CarriedPeople,
        scratch: ReusedMemory,
        *,
        log: bool,
        record: bool,
        replay: History | None,
    ) -> PhaseResult:
        """A log that runs out of room is made larger and the phase is run again, to the same result."""
        hazards, people = self._hazards(constants), carried.people
        draw = DrawStreams(constants.streams, constants.curves, constants.times.switches, people.ranges)
        if self.layout.cells.limits and len(born := people.born if self.first else people.born[people.state != DEAD]):
            self.phase.require_covered(self.layout.cells, hazards.end - born.min(), hazards.start - born.max())
        births, expected = self._births(constants, hazards, carried)
        room = np.array([log, 8 * record]) * (len(people.state) + 1000)
        while True:
            history = replay or (np.empty((room[1], FIRST_SUM + self.layout.tables.sums)), np.empty(room[1], np.uint64))
            logs = Logs(
                events=np.zeros((room[0], len(LOG_FIELDS) + self.outputs)),
                history=history[0],
                sources=history[1],
                replaying=replay is not None,
            )
            ledger, after = self._ledger(constants.times), self._after(people, len(births))
            run = self._start(hazards, ledger, draw, carried, births, scratch)
            if self._together:
                simulate_together(
                    self.layout.tables, hazards, ledger, draw, people, after, run, logs, _queue(run, hazards, scratch)
                )
            else:
                simulate_apart(self.layout.tables, hazards, ledger, draw, people, after, run, logs)
            if run.failure.kind:
                raise self.layout.program.error(run.failure, constants.draw)
            used = np.array([run.progress["logged"][0], run.progress["remembered"][0]])
            if np.all(used <= room):
                break
            room = used
        clocks = (run.slack, run.occurrences) if self._carried else carried.clocks
        logged, remembered = used
        return PhaseResult(
            carried=CarriedPeople(after._replace(counts=run.counts[:-1]), expected, clocks),
            measured=self._measured(constants, hazards, ledger),
            events=logs.events[:logged],
            history=(logs.history[:remembered], logs.sources[:remembered]),
        )

    def _hazards(self, constants: DrawConstants) -> Hazards:
        layout, times, failure = self.layout, constants.times, blank_failure()
        grid = times.grid.points[:-1]
        factors = np.zeros((len(layout.factor_slots), layout.cells.count, len(grid), 3))
        if len(factors) > 1 and times.end > times.start:
            tabulate(layout.factors.code, constants.factor_rows, layout.factor_slots, grid, factors, failure)
            if failure.kind:
                raise layout.factors.error(failure, constants.draw)
        return Hazards(
            rows=constants.rows, ages=self._ages, grid=times.grid, factors=factors, start=times.start, end=times.end
        )

    def _births(self, constants: DrawConstants, hazards: Hazards, carried: CarriedPeople) -> tuple[Array, float]:
        """The k-th birth comes at a random point of the time in which the expected number rises from k to k + 1."""
        factor, cell = self.layout.birth_factor, int(np.searchsorted(self._ages.points, 0.0, "right"))
        rate = hazards.rows[cell, self.layout.birth_slot] * self.traced.setup.size / constants.size
        expected = carried.births + rate * (
            hazards.factors[factor, cell, -1, 0] if factor else hazards.end - hazards.start
        )
        if not expected > carried.births:
            return np.empty(0), carried.births
        if expected > 1e9:
            raise ModelError(f"the birth rate gives {expected:.3g} births. It is per starting person and year")
        order = np.arange(len(carried.people.state) - self.traced.setup.size, ceil(expected))
        counts = order + uniforms(constants.streams[-1], person_keys(order))
        times = (counts[counts < expected] - carried.births) / rate
        birth_times(hazards, factor, cell, times)
        return times, expected

    def _ledger(self, times: PhaseTimes) -> Ledger:
        layout, marks = self.layout, len(times.marks.points) - 1
        changes = np.zeros((marks, len(self._ledger_cells), len(layout.tables.states), 1 + len(layout.weighting)))
        tallies = np.zeros((marks, self.outputs))
        return Ledger(
            marks=times.marks,
            ages=self._ledger_ages,
            cells=self._ledger_cells,
            factors=layout.weighting,
            changes=changes,
            tallies=tallies,
        )

    def _after(self, people: PeopleBySlot, births: int) -> PeopleBySlot:
        """The people as they will be if nothing happens to them, or nobody if no phase follows."""
        size = 0 if self.last else len(people.state) + births
        return PeopleBySlot(
            state=_padded(people.state, size, DEAD),
            keys=_padded(people.keys, size, 0),
            generation=_padded(people.generation, size, 0),
            born=_padded(people.born, size if self.traced.aged else 0, 0.0),
            origin=_padded(people.origin, size, len(people.ranges) - 1),
            ranges=people.ranges,
            counts=people.counts,
        )

    def _start(
        self,
        hazards: Hazards,
        ledger: Ledger,
        draw: DrawStreams,
        carried: CarriedPeople,
        births: Array,
        scratch: ReusedMemory,
    ) -> SimulationState:
        """Screen the people, and set out the memory for what happens to them."""
        tables, people, starters = self.layout.tables, carried.people, self.traced.setup.size
        (states, events), size = tables.effects.shape, len(people.state) + len(births)
        waiting, suspects = scratch("waiting", np.int32, size + 1), scratch("suspects", np.uint16, size + 1)
        highest, work = np.empty(events + 1, np.int64), scratch("work", np.int32, 3, BLOCK)
        limits = scratch("limits", np.int32, len(highest), (states + 1) * len(hazards.rows))
        waiting = waiting[
            : screen(tables, hazards, ledger, draw.streams, people, limits, highest, work, waiting, suspects)
        ]
        held, counters = size + 1 if self._together else 1, events + len(self.traced.triggers)
        if self._carried:
            waiting = np.flatnonzero(people.state != DEAD).astype(np.int32)
            slack, occurrences = np.full((size, events), np.nan), np.zeros((size, counters), np.int32)
            for earlier, now in zip(carried.clocks or (), (slack, occurrences)):
                now[: len(earlier)] = earlier
        else:
            slack, occurrences = scratch("slack", float, held, events), scratch("occurrences", np.int32, held, counters)
        birth_keys = self._birth_keys
        if len(birth_keys) < size - starters:
            birth_keys = self._birth_keys = mix(person_keys(np.arange(size - starters)) ^ np.uint64(text_key("birth")))
        counts, progress = np.zeros(states + 1, np.int64), np.zeros(1, PROGRESS)
        counts[: len(people.counts)], progress["living"], progress["seen_at"] = (
            people.counts,
            people.counts.sum(),
            np.nan,
        )
        return SimulationState(
            waiting=waiting,
            suspects=suspects,
            births=births,
            birth_keys=birth_keys[len(people.state) - starters :],
            record_of=scratch("record_of", np.int32, held - 1),
            records=scratch("records", RECORD, held),
            slack=slack,
            occurrences=occurrences,
            counts=counts,
            seen=np.empty_like(counts),
            starters=starters,
            carried=self._carried,
            progress=progress,
            failure=blank_failure(),
        )

    def _measured(self, constants: DrawConstants, hazards: Hazards, ledger: Ledger) -> Measured:
        layout, mark_of, starters = self.layout, constants.times.mark_of, self.traced.setup.size / constants.size
        before, at = np.cumsum(ledger.tallies, axis=0), np.zeros_like(ledger.tallies)
        levels = np.ones((len(before), layout.cells.count, len(layout.weighting)))
        if len(layout.weighting) > 1:
            slots = layout.factor_slots[layout.weighting]
            read_levels(layout.factors.code, constants.factor_rows, slots, ledger.marks.points, levels)
        person_time(ledger, hazards, layout.stocks, levels, before, at)
        total, before[0] = before[-1] / starters, 0.0
        return Measured(before[mark_of] / starters, at[mark_of] / starters, total)


def _padded(given: Array, size: int, default: float) -> Array:
    padded = np.full(size, default, given.dtype)
    padded[: len(given)] = given[:size]
    return padded


def _queue(run: SimulationState, hazards: Hazards, scratch: ReusedMemory) -> Queue:
    buckets = scratch("buckets", np.int32, max(len(run.waiting) + len(run.births), len(run.records) // 16) + 2)
    run.record_of[:], buckets[:], run.records[:1]["next"] = -1, -1, -1
    scale = (len(buckets) - 1) / (hazards.end - hazards.start) if hazards.end > hazards.start else 0.0
    return Queue(
        buckets=buckets,
        heap=scratch("heap", np.uint32, len(run.records)),
        cursor=np.array([-1, 0]),
        start=hazards.start,
        scale=scale,
    )
