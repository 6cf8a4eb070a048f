"""The population's sums as `p.population` reads them, and the history from which another arm replays them."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.expressions.timing import SAME_INSTANT
from microsim.states.people.kernel.interpreter import alone, evaluate
from microsim.states.people.kernel.records import LIVING, NOTHING, Cause, Run, own_book, parted_book, run_of
from microsim.states.program import FIRST_SUM_SLOT


@inlined
def begin_instant(run: Run, time: float, is_for_many: bool) -> None:
    """A date, a schedule or an applied tree reaches many people at once. All of them see the same sums."""
    progress, ledger = run.progress, run.ledger
    if run.tables.stocks.sums:
        progress.sums_are_fresh = False
        progress.simultaneous = is_for_many
        if is_for_many and not abs(progress.seen_at - time) < SAME_INSTANT:
            progress.seen_at = time
            for book in range(len(ledger.counts)):
                for counter in range(ledger.counts.shape[1]):
                    ledger.seen[book, counter] = ledger.counts[book, counter]


@inlined
def refresh_sums(run: Run, time: float) -> None:
    """Put the sums in their registers, once per event. In a replay they are the comparator's."""
    progress, logs, registers = run.progress, run.logs, run.program.registers
    if progress.sums_are_fresh:
        return
    progress.sums_are_fresh = True
    if logs.replaying and len(logs.history):
        for index in range(run.tables.stocks.sums):
            registers[FIRST_SUM_SLOT + index] = logs.sums[min(progress.replayed, len(logs.history) - 1), index]
    else:
        if run.arm:
            _weigh_members(run_of(run, 0), time)
        add_up(run, registers, time)


@inlined
def _weigh_members(run: Run, time: float) -> None:
    if run.tables.stocks.member_weights:
        nobody = alone(run.store.earlier, np.uint64(0))
        evaluate(run.program, run.tables.stocks.member_weights, nobody, time, run.failure)


@called
def add_up(run: Run, registers: Array, time: float) -> None:
    """An arm's sums, into anyone's registers.

    If it follows the comparator, whose members must then have been weighed, it has those who have not parted as well.
    """
    counts = run.ledger.seen if run.progress.simultaneous else run.ledger.counts
    sums = registers[FIRST_SUM_SLOT : FIRST_SUM_SLOT + run.tables.stocks.sums]
    _weigh_members(run, time)
    for index in range(len(sums)):
        sums[index] = 0.0
    own = counts[own_book(run.arm)]
    for member in run.tables.stocks.members:
        sums[member.sum] += run.program.registers[member.slot] * own[member.counter]
    living = own[LIVING]
    if run.arm:
        first, everyone, parted = run_of(run, 0), counts[0], counts[parted_book(run.arm)]
        for member in first.tables.stocks.members:
            people = everyone[member.counter] - parted[member.counter]
            sums[member.sum] += first.program.registers[member.slot] * people
        living += everyone[LIVING] - parted[LIVING]
    for index in range(len(sums)):
        sums[index] = max(sums[index], 0.0) / max(living, 1.0)


@inlined
def remember(run: Run, cause: Cause, is_contact: bool) -> None:
    """Note an event for a later replay, if it was a contact or the sums are read."""
    logs, progress, sums = run.logs, run.progress, run.tables.stocks.sums
    if logs.replaying or not len(logs.history) or not (is_contact or sums):
        return
    if progress.remembered < len(logs.history):
        row = logs.history[progress.remembered]
        row.time = cause.time
        row.source = cause.key
        row.event = cause.event if is_contact else NOTHING
        row.occurrence = cause.occurrence
        if sums:
            begin_instant(run, cause.time, False)
            refresh_sums(run, cause.time)
        for index in range(sums):
            logs.sums[progress.remembered, index] = run.program.registers[FIRST_SUM_SLOT + index]
    progress.remembered += 1
