"""The population's sums as `p.population` reads them, and the history from which another arm replays them."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.expressions.timing import SAME_INSTANT
from microsim.states.failures import Failure
from microsim.states.people.kernel.interpreter import Program, alone, evaluate
from microsim.states.people.kernel.records import NOTHING, Cause, Run
from microsim.states.program import FIRST_SUM_SLOT


@inlined
def begin_instant(run: Run, time: float, is_shared: bool) -> None:
    """A date, a schedule or an applied tree reaches many people at once. All of them see the same sums."""
    progress = run.progress
    if run.tables.stocks.sums:
        progress.sums_are_fresh = False
        progress.simultaneous = is_shared
        if is_shared and not abs(progress.seen_at - time) < SAME_INSTANT:
            progress.seen_at = time
            progress.seen_living = progress.living
            for counter in range(len(run.ledger.counts)):
                run.ledger.seen[counter] = run.ledger.counts[counter]


@inlined
def refresh_sums(run: Run, time: float) -> None:
    """Put the sums in their registers, once per event. In a replay they are the comparator's."""
    progress, stocks, logs = run.progress, run.tables.stocks, run.logs
    if progress.sums_are_fresh:
        return
    progress.sums_are_fresh = True
    sums = run.program.registers[FIRST_SUM_SLOT : FIRST_SUM_SLOT + stocks.sums]
    if logs.replaying and len(logs.history):
        for index in range(len(sums)):
            sums[index] = logs.sums[min(progress.replayed, len(logs.history) - 1), index]
    else:
        counts = run.ledger.seen if progress.simultaneous else run.ledger.counts
        living = progress.seen_living if progress.simultaneous else progress.living
        _add_up(run.program, stocks.members, stocks.member_weights, counts, living, time, sums, run.failure)


@called
def _add_up(
    program: Program,
    members: Array,
    weights: int,
    counts: Array,
    living: int,
    time: float,
    sums: Array,
    failure: Failure,
) -> None:
    if weights:
        evaluate(program, weights, alone(sums[:0], np.uint64(0)), time, failure)
    sums[:] = 0.0
    for member in members:
        sums[member.sum] += program.registers[member.slot] * counts[member.counter]
    for index in range(len(sums)):
        sums[index] = max(sums[index], 0.0) / max(living, 1)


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
