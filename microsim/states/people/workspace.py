"""Setting out the memory in which the kernel takes one draw's people through one stage."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, record_table
from microsim.compiling.ahead import compile_ahead, is_missing
from microsim.compiling.references import PACKED_BYTES
from microsim.states.failures import blank_failure
from microsim.states.people.carrying import CarriedPeople, carried_clocks, ending_people
from microsim.states.people.draws import DrawConstants
from microsim.states.people.kernel.axes import axis, joined
from microsim.states.people.kernel.clocks import row_width
from microsim.states.people.kernel.interpreter import Program
from microsim.states.people.kernel.loop import loop_for
from microsim.states.people.kernel.picks import LEVELS, PURPOSES
from microsim.states.people.kernel.records import (
    CHILD,
    HISTORY,
    LOGGED,
    NEWCOMER,
    NOTHING,
    PROGRESS,
    RECORD,
    TALLIED,
    WAITING,
    Curves,
    Intake,
    Ledger,
    Logs,
    PeopleBySlot,
    Queue,
    Run,
    Sharing,
    Store,
)
from microsim.states.people.kernel.renewals import NO_RENEWAL
from microsim.states.people.kernel.screening import BLOCK, WORK_ROWS, Sieve, screen
from microsim.states.people.kernel.tables import LookupNode, Lookups, Partings, RowRange
from microsim.states.people.kernel.views import fill_views
from microsim.states.people.layout.event_layout import EventLayout
from microsim.states.people.membership import groups_for, visits_for
from microsim.states.people.memory import ReusedMemory
from microsim.states.people.stages import PeopleStage

History = tuple[Array, Array]
"""A phase's contacts and sums, for another arm to replay."""
_PROGRESS = np.dtype((np.record, PROGRESS))
_MOST_TALLIED = 4_096
_NO_PARTINGS = Partings(
    Lookups(record_table(LookupNode, []), np.empty(0, np.int32)), record_table(RowRange, []), np.empty(0, np.int64)
)
_NOT_SHARED = Sharing(
    runs=np.empty((0, 0), np.uint8),
    partings=_NO_PARTINGS,
    parted=np.empty(0, np.uint16),
    twin_of=np.empty((0, 0), np.int32),
    twins=np.empty(0, np.int64),
    turns=np.empty(0, np.int64),
    most_twins=0,
    free_turns=0,
    first_twin=0,
    first_row=0,
    tallied=np.empty(0, TALLIED),
)


class Room(NamedTuple):
    """How many of each there is memory for."""

    logged: int = 0
    remembered: int = 0
    children: int = 0
    visits: int = 0


class Followers(NamedTuple):
    """The other arms that share a run."""

    layouts: Sequence[EventLayout] = ()
    partings: Partings = _NO_PARTINGS
    most_twins: int = 0
    free_turns: int = 0
    """Both of each arm, as in `Sharing`."""


class Draw(NamedTuple):
    """What one draw brings to a stage."""

    program: Program
    start: float
    end: float
    marks: Array
    curves: Curves
    carried: CarriedPeople
    coming: Array
    """Of NEWCOMER."""

    @classmethod
    def of(cls, constants: DrawConstants, curves: Curves, carried: CarriedPeople, coming: Array) -> "Draw":
        times = constants.times
        return cls(constants.program, times.start, times.end, times.marks, curves, carried, coming)


class Workspace:
    def __init__(
        self, stage: PeopleStage, layout: EventLayout, outputs: int, later: Sequence[PeopleStage] | None
    ) -> None:
        self._stage = stage
        self._layout = layout
        self._outputs = outputs
        self.is_last = later is not None and not later
        traced = stage.starters.traced
        has_advanced = any(not each.applied for each in stage.so_far[:-1])
        will_advance = later is None or any(not each.applied for each in later)
        if stage.applied:
            self.rows_by_slot = bool(traced.waits) and has_advanced and will_advance
        else:
            self.rows_by_slot = has_advanced or will_advance
        has_groups = bool(traced.attributes.groups)
        self._together = has_groups or (bool(traced.infections or layout.tables.stocks.sums) and not stage.applied)
        self._scatters = (has_groups or bool(traced.infections)) and traced.is_open
        self.columns = len(layout.rows.column) + bool(len(layout.tables.stocks.accrued))

    def screened(
        self, draw: Draw, room: Room, followers: Followers, replay: History | None, memory: ReusedMemory
    ) -> Run:
        """A run that is ready for the event loop."""
        run = self._run(draw, room, followers, replay, memory)
        if len(self._layout.tables.groups.views):
            fill_views(run)
        screen(run, self._sieve(run, memory))
        return run._replace(queue=_queue(run, memory)) if self._together else run

    def compile_ahead(self, *, is_shared: bool) -> bool:
        """The event loop, in a first run. Later it is all that can be missing, and then a helper would gain nothing."""
        run = self.example(is_shared=is_shared)
        is_first = is_missing(loop_for(run), run) and is_missing(screen, run, self._sieve(run, ReusedMemory()))
        if is_first:
            compile_ahead(loop_for(run), run)
        return is_first

    def example(self, *, is_shared: bool) -> Run:
        """A run without people or values, which has the types of any other."""
        code, numbers, words = self._layout.code, np.empty(0), np.empty(0, np.uint64)
        axes = joined([axis(numbers)])
        program = Program(code.routines, code.instructions, code.guards, code.natives, numbers, words, axes, 0)
        curves = Curves(self._layout.curves.rows, np.empty((0, 0, 0)), numbers, numbers)
        by_slot = np.empty(0, np.int32), words, np.empty(0, np.uint16), np.empty((0, 0))
        people = PeopleBySlot(*by_slot, np.empty((0, 2), np.uint64), np.empty(0, np.int64))
        draw = Draw(program, 0.0, 0.0, numbers, curves, CarriedPeople(people), np.empty(0, NEWCOMER))
        return self._run(draw, Room(), Followers([self._layout] * is_shared), None, ReusedMemory())

    def _run(self, draw: Draw, room: Room, followers: Followers, replay: History | None, memory: ReusedMemory) -> Run:
        program, start, end, marks, curves, carried, coming = draw
        layout, people = self._layout, carried.people
        slots = len(people.kind) + (len(coming) + room.children) * (1 + self._scatters)
        store, sharing = self._store(carried, slots, end, followers, memory)
        return Run(
            tables=layout.tables,
            program=program,
            curves=curves,
            people=self._widened(people, memory),
            ending=ending_people(people, 0 if self.is_last else slots),
            intake=self._intake(carried, coming, slots, room.children, memory),
            store=store,
            queue=_NO_QUEUE,
            ledger=self._ledger(marks, [layout, *followers.layouts]),
            logs=self._logs(room, replay),
            groups=groups_for(carried.membership, layout, slots, room.children // 16, memory),
            visits=visits_for(carried.membership, layout, slots, room.visits, memory),
            sharing=sharing,
            arm=0,
            picks=np.zeros((PURPOSES, LEVELS), np.int64),
            empty_until=np.full(len(layout.tables.reaches), -np.inf),
            start=start,
            end=end,
            together=self._together,
            progress=_first_progress(carried, len(followers.layouts)),
            failure=blank_failure(),
        )

    def _widened(self, people: PeopleBySlot, memory: ReusedMemory) -> PeopleBySlot:
        """With the columns that only this phase has."""
        if len(self._layout.rows.column) == len(people.numbers):
            return people
        numbers = memory("widened numbers", float, len(self._layout.rows.column), len(people.kind))
        numbers[: len(people.numbers)] = people.numbers
        return people._replace(numbers=numbers)

    def _intake(self, carried: CarriedPeople, coming: Array, slots: int, children: int, memory: ReusedMemory) -> Intake:
        keys = carried.people.keys
        taken = np.zeros(slots * self._scatters, bool)
        taken[: len(keys) * self._scatters] = keys[: len(keys) * self._scatters] != 0
        return Intake(
            waiting=memory("waiting", WAITING, len(keys) + 1),
            newcomers=coming,
            children=memory("children", CHILD, children // 16),
            child_numbers=memory("children's numbers", float, children // 16, self.columns),
            taken=taken,
            starters=len(self._stage.starters.keys),
            room=slots,
        )

    def _store(
        self, carried: CarriedPeople, slots: int, end: float, followers: Followers, memory: ReusedMemory
    ) -> tuple[Store, Sharing]:
        """Twins have the records and the rows after everyone else's, and one more is for setting a person aside."""
        layout, arms = self._layout, len(followers.layouts)
        further = arms and arms * (followers.most_twins if self._together else 1) + 1
        first_twin = slots + 1 if self._together else 1
        first_row = slots if self.rows_by_slot else first_twin
        held, rows = first_twin + further, first_row + further
        if self.rows_by_slot:
            clocks, occurrences = carried_clocks(carried, layout, rows, end)
        else:
            clocks = memory("clocks", float, rows, row_width(len(layout.kinds)))
            occurrences = memory("occurrences", np.int32, rows, row_width(len(layout.names)))
        records = memory("records", RECORD, held)
        records[:1]["event"] = NOTHING
        store = Store(
            records=records,
            numbers=memory("numbers", float, held, self.columns),
            earlier=np.empty(self.columns),
            record_of=memory("record of", np.int32, first_twin - 1),
            clocks=clocks,
            occurrences=occurrences,
            rows_by_slot=self.rows_by_slot,
        )
        if not arms:
            return store, _NOT_SHARED
        parted = memory("parted", np.uint16, held)
        parted[:first_twin] = 0
        return store, Sharing(
            runs=memory("runs", np.uint8, 1 + arms, PACKED_BYTES),
            partings=followers.partings,
            parted=parted,
            twin_of=memory("twin of", np.int32, 1 + arms, first_twin),
            twins=np.zeros(1 + arms, np.int64),
            turns=np.zeros(1 + arms, np.int64),
            most_twins=followers.most_twins,
            free_turns=followers.free_turns,
            first_twin=first_twin,
            first_row=first_row,
            tallied=memory("tallied", TALLIED, _MOST_TALLIED),
        )

    def _ledger(self, marks: Array, layouts: Sequence[EventLayout]) -> Ledger:
        """Its books are as large as any arm needs."""
        books = 2 * len(layouts) - 1
        bands = max(each.ledger_bands for each in layouts)
        counters = max(each.counters for each in layouts)
        weightings = max(len(each.tables.stocks.weightings) for each in layouts)
        return Ledger(
            marks=marks,
            changes=np.zeros((books, len(marks), bands, counters, 1 + weightings)),
            totals=np.zeros((books, len(marks), self._outputs)),
            levels=np.zeros((len(marks), self._outputs)),
            counts=np.zeros((books, counters + 1)),
            seen=np.empty((books, counters + 1)),
        )

    def _logs(self, room: Room, replay: History | None) -> Logs:
        sums = self._layout.tables.stocks.sums
        history, by_event = replay or (np.empty(room.remembered, HISTORY), np.empty((room.remembered, sums)))
        width = len(self._layout.rows.column) + len(self._layout.tables.groups.kinds)
        amounts = np.empty((room.logged, 2 * width + self._outputs))
        return Logs(np.empty(room.logged, LOGGED), amounts, history, by_event, replaying=replay is not None)

    def _sieve(self, run: Run, memory: ReusedMemory) -> Sieve:
        """Screening is of no use if everyone has clocks, or nearly everyone is of a kind of their own."""
        layout, kinds = self._layout, len(run.people.counts) + 1
        bands = len(layout.ages.limits) + 1
        is_useful = not (self.rows_by_slot or len(layout.tables.stocks.accrued))
        is_useful &= kinds * bands <= max(len(run.people.kind), 20_000) // 2
        return Sieve(
            ages=layout.ages.axis,
            bands=bands,
            limits=memory("limits", np.int32, len(layout.kinds) + 1, kinds * bands * is_useful),
            highest=np.empty(len(layout.kinds), np.int64),
            flags=np.empty(kinds, np.int32),
            active=memory("active", np.uint32, len(layout.kinds), kinds * is_useful),
            work=memory("work", np.int32, WORK_ROWS, BLOCK + 64),
            due=memory("due", float, BLOCK),
            readings=memory("readings", float, BLOCK),
        )


def _first_progress(carried: CarriedPeople, followers: int) -> np.record:
    progress = np.zeros(1, _PROGRESS)
    progress["slots"] = len(carried.people.kind)
    progress["pending"] = len(carried.membership.pending)
    progress["seen_at"] = np.nan
    progress["last_trigger"] = NOTHING
    progress["renewal"] = NO_RENEWAL
    progress["arms"] = (2 << followers) - 2
    return progress[0]


_NO_QUEUE = Queue(np.empty(0, np.int32), np.empty(0, np.uint32), np.empty(0, np.int32), np.empty(0, np.int64), 0.0, 0.0)


def _queue(run: Run, memory: ReusedMemory) -> Queue:
    store, intake = run.store, run.intake
    buckets = memory(
        "buckets", np.int32, max(run.progress.waiting + len(intake.newcomers), len(store.record_of) // 16) + 2
    )
    buckets[:] = -1
    store.record_of[:] = -1
    store.records[:1]["next"] = -1
    scale = (len(buckets) - 1) / (run.end - run.start) if run.end > run.start else 0.0
    hints = np.zeros(len(store.records), np.int32)  # Its pages cost nothing until a bucket is crowded.
    return Queue(buckets, memory("heap", np.uint32, len(store.records)), hints, np.array([-1, 0]), run.start, scale)
