"""Keeping the clocks of waits and schedules in step with a person, and watching for what time will change."""

import numpy as np

from microsim.compiling import called, inlined
from microsim.expressions.timing import SAME_INSTANT
from microsim.states.people.kernel.clocks import NEVER, SILENT, WATCH_CLOCK, occurrences, own_row
from microsim.states.people.kernel.interpreter import Subject, evaluate
from microsim.states.people.kernel.records import IMPLIED, Cause, PersonRecord, Run
from microsim.states.people.kernel.tables import SCHEDULE, Integer, Rule


@called
def keep_wait(run: Run, index: Integer, rule: Rule, length: Integer, time: float) -> None:
    """Begin a wait, given the routine of its length, unless it is running. Without one, cancel it.

    In an Apply stage none begins, since no time passes before the next Advance begins it.
    """
    person, store = run.store.records[np.uint32(index)], run.store
    is_running = person.clocks != IMPLIED and store.clocks[person.row, rule.counter] != NEVER
    if is_running and not length:
        store.clocks[person.row, rule.counter] = NEVER
        store.occurrences[person.row, rule.counter] += 1
    elif length and not is_running and run.tables.applied < 0:
        subject = Subject(store.numbers[index], person.key, person.key, occurrences(run, person, rule.counter))
        own_row(run, person)
        store.clocks[person.row, rule.counter] = time + max(
            evaluate(run.program, length, subject, time, run.failure), 0
        )


@called
def keep_schedule(run: Run, person: PersonRecord, rule: Rule, cause: Cause) -> None:
    """Set the next round, if none is set. One at this very instant counts, unless its turn has passed."""
    own_row(run, person)
    if run.store.clocks[person.row, rule.counter] == NEVER:
        times = run.program.registers[rule.times :]
        first, period, end, earliest = times[0], times[1], times[2], times[3]
        since = cause.time - first + (-SAME_INSTANT if rule.counter > run.progress.turn else SAME_INSTANT)
        next_round = max(np.ceil(since / period), earliest)
        due = first + next_round * period
        run.store.clocks[person.row, rule.counter] = due if due < end - SAME_INSTANT else SILENT
        run.store.occurrences[person.row, rule.counter] = np.int64(next_round) % 2**31


@called
def last_round_past(run: Run, person: PersonRecord, time: float) -> Integer:
    """The last event before the first schedule whose round at this instant someone is still to have."""
    for rule in run.tables.rules:
        if rule.kind == SCHEDULE and run.store.clocks[person.row, rule.counter] < time + SAME_INSTANT:
            return np.int64(rule.counter) - 1
    return len(run.tables.events)


@inlined
def watch(run: Run, person: PersonRecord, next_change: float, time: float) -> None:
    """Look at the rules again at some time. Dates may be so large that rounding makes that the present."""
    if next_change < run.end:
        own_row(run, person)
    if person.clocks != IMPLIED:
        run.store.clocks[np.uint32(person.row), WATCH_CLOCK] = max(next_change, time + abs(time) * 4e-16)
