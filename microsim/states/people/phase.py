"""Taking one draw's people through one stage, and reading what the kernel measured."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from microsim.states.measurements import Measured, Output
from microsim.states.path_effects import AGE
from microsim.states.people.carrying import CarriedPeople, carried_on
from microsim.states.people.draws import DrawConstants, Tabulator
from microsim.states.people.inflows import newcomers
from microsim.states.people.kernel.hazards import read_levels
from microsim.states.people.kernel.ledger import add_stocks
from microsim.states.people.kernel.loop import simulate
from microsim.states.people.kernel.records import DEAD, NO_ROOM, NO_ROOM_FOR_VISITS, Curves, Logs, Run
from microsim.states.people.kernel.tables import NO_LEAF
from microsim.states.people.layout.event_layout import EventLayout
from microsim.states.people.memory import ReusedMemory
from microsim.states.people.refusals import MOST_CHILDREN, error_of
from microsim.states.people.stages import PeopleStage
from microsim.states.people.workspace import Draw, Followers, History, Room, Workspace
from microsim.states.phases import require_ages_covered


class PhaseResult(NamedTuple):
    carried: CarriedPeople
    measured: Measured
    logs: Logs
    """Cut to what was written."""


class PeoplePhase:
    def __init__(
        self,
        stage: PeopleStage,
        outputs: Sequence[Output],
        rounds: Mapping[str, str],
        later: Sequence[PeopleStage] | None,
        exposed: Sequence[PeopleStage] = (),
    ) -> None:
        """`later` are the stages that follow, or None if they are yet to be known. `exposed` are as in the layout."""
        self.stage = stage
        self.layout = layout = EventLayout(stage, outputs, rounds, exposed)
        self.outputs = outputs
        self.workspace = Workspace(stage, layout, len(outputs), later)
        self.has_children = bool(np.any(layout.tables.trees.leaves["child"] != NO_LEAF))

    def __call__(
        self,
        constants: DrawConstants,
        carried: CarriedPeople,
        memory: ReusedMemory,
        tabulator: Tabulator,
        *,
        log: bool = False,
        record: bool = False,
        replay: History | None = None,
    ) -> PhaseResult:
        """If anything runs out of room, the phase is run again with more, to the same result."""
        curves = self.checked_curves(constants, carried, tabulator)
        coming, expected = newcomers(self.layout, constants, curves, carried.expected)
        size = len(carried.people.kind) + 1_000
        room = Room(
            logged=log * size,
            remembered=record * 8 * size,
            children=self.has_children * size,
            visits=len(carried.membership.supply) and size // 4 + 2 * len(carried.membership.pending),
        )
        while True:
            run = self.workspace.screened(
                Draw.of(constants, curves, carried, coming), room, Followers(), replay, memory
            )
            simulate(run)
            failed = run.failure.kind
            logged = run.progress.logged if log else 0
            remembered = run.progress.remembered if record else 0
            if failed == NO_ROOM and room.children < MOST_CHILDREN:
                room = room._replace(children=min(4 * room.children, MOST_CHILDREN))
            elif failed == NO_ROOM_FOR_VISITS and room.visits < _most_visits(size):
                room = room._replace(visits=min(4 * room.visits, _most_visits(size)))
            elif failed:
                raise error_of(run.failure, self.layout, constants.draw)
            elif (log and logged >= room.logged) or remembered > room.remembered:
                room = room._replace(logged=log * (logged + 1), remembered=remembered)
            else:
                break
        logs = run.logs
        logs = Logs(
            logs.events[:logged], logs.amounts[:logged], logs.history[:remembered], logs.sums[:remembered], False
        )
        after = carried if self.workspace.is_last else carried_on(run, carried, expected)
        return PhaseResult(after, constants.per_starter(self.totals(run, [0])[0]), logs)

    def checked_curves(self, constants: DrawConstants, carried: CarriedPeople, tabulator: Tabulator) -> Curves:
        """With all else that can be refused before anything happens."""
        self._require_covered(constants, carried)
        return tabulator(self.layout, constants, self.workspace.columns)

    def _require_covered(self, constants: DrawConstants, carried: CarriedPeople) -> None:
        if not self.layout.age_limits:
            return
        people, times, starters = carried.people, constants.times, self.stage.starters
        born = people.numbers[starters.rows.column[AGE]]
        born = born[people.kind != DEAD] if self.stage.before else born
        if starters.table and not self.stage.before:
            starters.table.require_within([(AGE, each) for each in self.layout.age_limits], times.end - times.start)
        if len(born):
            youngest = 0.0 if self.stage.reachable.newborns or self.has_children else times.start - born.max()
            require_ages_covered(self.layout.age_limits, youngest, times.end - born.min())

    def totals(self, run: Run, books: Sequence[int]) -> list[Measured]:
        """What some books of the ledger hold, for all the people together, by distinct mark."""
        ledger, program, weightings = run.ledger, run.program, run.tables.stocks.weightings
        levels = np.ones((len(weightings), self.layout.ledger_bands, len(ledger.marks)))
        numbers = np.empty(self.workspace.columns)
        for (first, by_band), by_row in zip(weightings[1:].tolist(), levels[1:]):
            for band in range(len(by_row) if by_band else 1):
                read_levels(program, run.curves.rows[first + band], numbers, ledger.marks, by_row[band], run.failure)
            by_row[:] = by_row if by_band else by_row[0]
        stocks = (program.axes, run.curves, program.registers, self.layout.stocks, weightings, levels, ledger.marks)
        found = []
        for book in books:
            before, at = ledger.totals[book].cumsum(axis=0), ledger.levels.copy()
            add_stocks(*stocks, ledger.changes[book], before, at)
            total = before[-1].copy()
            before[0] = 0.0
            found.append(Measured(before, at, total))
        return found


def _most_visits(people: int) -> int:
    """That may be pending at one time. Beyond that they are taken to have no end."""
    return max(min(100 * people, 5_000_000), 4 * people)
