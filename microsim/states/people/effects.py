"""What one event does to one person: its tree, then any triggers; after a death, the newborn and theirs."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.expressions.timing import SAME_INSTANT
from microsim.randomness import GAMMA, mixed, recurrence, uniform
from microsim.states.failures import Failure
from microsim.states.people.axis import passed
from microsim.states.people.clocks import DrawStreams, occurrences, own_row, propensity
from microsim.states.people.hazards import Hazards
from microsim.states.people.ledger import Ledger, interval, stay
from microsim.states.people.records import BIRTH, DEAD, FLIP, WATCH, Integer, Key, PersonRecord, SimulationState
from microsim.states.people.tables import NONE, EventTables
from microsim.states.program import Bytecode, breaks_guard, interpret

LOG_FIELDS = ("time", "slot", "generation", "event", "before", "after", "source", "source_generation", "age")
_LOGGED = len(LOG_FIELDS)
WHEN, CONTACT, OCCURRENCE, PICKS, SLOTS, FIRST_SUM = range(6)
"""The columns of a history: an event's time; if it was a contact, which (or -1), and how many of how many slots were
picked until one held a living person; and the sums just before it."""


class Logs(NamedTuple):
    """Each is written as far as it has room. The run's progress says how much room it needed."""

    events: Array  # LOG_FIELDS, then the outputs
    history: Array  # for a later replay, a row for each event
    sources: Array  # the key of who made that contact
    replaying: bool


class Cause(NamedTuple):
    """Chances are keyed by `key` and `occurrence`: the source's for a contact, and otherwise the person's own."""

    time: float
    event: Integer
    key: Key
    occurrence: Integer
    source: Integer
    source_generation: Integer


@inlined
def apply_event(
    tables: EventTables,
    hazards: Hazards,
    ledger: Ledger,
    draw: DrawStreams,
    run: SimulationState,
    logs: Logs,
    person: PersonRecord,
    cause: Cause,
) -> bool:
    """Gives whether the person was replaced. The counts change last, so that every tree sees the sums as they were."""
    time, event, key, occurrence = cause.time, cause.event, cause.key, cause.occurrence
    old = entered = np.int64(person.state)
    if event >= 0:
        tree = np.int64(tables.effects[np.uint64(old), event])
    elif event == BIRTH:
        tree = tables.newborn
    else:
        person.state = tables.flips[old, FLIP - event] if event <= FLIP else old
        tree, event = np.int64(tables.states[person.state].instant), WATCH
    at, replaced = interval(ledger, hazards, time), False
    _begin_instant(tables, run, time, cause.event == WATCH)
    while tree != NONE:
        row = hazards.rows[passed(hazards.ages, time - person.born)]
        leaf = tables.leaves[
            np.uint64(-2 - _descend(tables, draw, run, logs, person, row, tree, time, key, occurrence))
        ]
        if leaf.trigger >= 0:
            own_row(run, person)
            run.occurrences[person.row, leaf.trigger] += 1
            event = np.int64(leaf.trigger)
        logged = run.progress[0].logged
        if len(logs.events) and (leaf.state != person.state or leaf.end > leaf.first):
            _log(logs, run, person, cause, event, leaf.state)
        for index in range(leaf.first, leaf.end):
            tally = tables.tallies[index]
            amount = row[tally.slot]
            if tally.factor >= 0:
                refresh(tables, run, logs, row, time)
                amount *= row[tally.factor]
            ledger.tallies[at, tally.output] += amount
            if logged < len(logs.events):
                logs.events[logged, _LOGGED + tally.output] += amount
        again = leaf.trigger >= 0 or (event != WATCH and leaf.state != person.state)
        dies = leaf.state == DEAD and person.state != DEAD
        person.state, tree, occurrence = leaf.state, NONE, 0
        if leaf.state != DEAD and again and tables.settles:
            tree, event = np.int64(tables.states[leaf.state].instant), WATCH
        elif dies and tables.replaces:
            if len(ledger.cells) > 1 and entered != DEAD:
                stay(ledger, hazards, at, entered, person.born, time, -1.0)
                entered = DEAD
            _replace(draw, run, person, time, len(hazards.rows) > 1)
            tree, event, replaced = tables.newborn, BIRTH, True
        key = person.key
    new = np.int64(person.state)
    if new != entered:
        if entered != DEAD:
            stay(ledger, hazards, at, entered, person.born, time, -1.0)
        if new != DEAD:
            stay(ledger, hazards, at, new, person.born, time, 1.0)
    run.counts[old] -= 1  # The dead have the last count.
    run.counts[new] += 1
    run.progress[0].living += (new != DEAD) - (old != DEAD)
    return replaced


@inlined
def _begin_instant(tables: EventTables, run: SimulationState, time: float, shared: bool) -> None:
    """Triggers that a date sets off, and an applied tree, reach everyone at once. All of them see the same sums."""
    progress = run.progress[0]
    progress.fresh, progress.at_instant, progress.simultaneous = False, shared, shared and tables.sums > 0
    if progress.simultaneous and not abs(progress.seen_at - time) < SAME_INSTANT:
        progress.seen_at = time
        for state in range(len(run.counts)):
            run.seen[state] = run.counts[state]
        run.seen[-1] = progress.living


@inlined
def _descend(
    tables: EventTables,
    draw: DrawStreams,
    run: SimulationState,
    logs: Logs,
    person: PersonRecord,
    row: Array,
    tree: Integer,
    time: float,
    key: Key,
    nth: Integer,
) -> Integer:
    while tree >= 0:
        node = tables.nodes[tree]
        if node.changing:
            refresh(tables, run, logs, row, time)
        if node.propensity:
            share = propensity(tables, draw, person, node.stream - len(tables.contacts))
        else:
            occurrence = occurrences(run, person, node.trigger) if node.trigger >= 0 else nth
            share = uniform(recurrence(draw.streams[node.stream], occurrence), key)
        tree = np.int64(node.yes if share < row[node.slot] else node.no)
    return tree


@inlined
def _replace(draw: DrawStreams, run: SimulationState, person: PersonRecord, time: float, changes_cell: bool) -> None:
    person.key, person.born, person.origin = mixed(person.key + GAMMA), time, len(draw.ranges) - 1
    person.generation += 1
    person.clocked, person.counted, person.clocks_stored = DEAD, False, False
    run.progress[0].fresh &= not changes_cell


@inlined
def refresh(tables: EventTables, run: SimulationState, logs: Logs, row: Array, time: float) -> None:
    """Work out a row's changing values, once per event. In a replay the sums are the comparator's."""
    progress = run.progress[0]
    if not progress.fresh:
        progress.fresh = True
        replayed = min(progress.replayed, len(logs.history) - 1) if logs.replaying else -1
        counts, living = (run.seen, run.seen[-1]) if progress.simultaneous else (run.counts, progress.living)
        given = logs.history[replayed, FIRST_SUM:] if replayed >= 0 else row[:0]
        _interpret(
            tables.code,
            tables.members,
            counts,
            row[1 : 1 + tables.sums],
            given,
            row,
            living,
            time,
            tables.code.instant_guards if progress.at_instant else len(tables.code.guards),
            run.failure,
        )


@kernel
def _interpret(
    code: Bytecode,
    members: Array,
    counts: Array,
    sums: Array,
    given: Array,
    row: Array,
    living: int,
    time: float,
    guards: int,
    failure: Failure,
) -> None:
    row[0] = time
    interpret(code.instructions[: code.independent], row)
    if len(sums):
        sums[:] = 0.0
        for member in members:
            sums[member[0]] += row[member[2]] * counts[member[1]]
        for index in range(len(sums)):
            sums[index] = given[index] if len(given) else sums[index] / max(living, 1)
        interpret(code.instructions[code.independent :], row)
    if not failure.kind:
        breaks_guard(code.guards[:guards], row, failure)


@inlined
def _log(logs: Logs, run: SimulationState, person: PersonRecord, cause: Cause, event: Integer, after: Integer) -> None:
    at = run.progress[0].logged
    run.progress[0].logged += 1
    if at < len(logs.events):
        row, direct = logs.events[at], event == cause.event
        row[0], row[1], row[2], row[3], row[4], row[5] = (
            cause.time,
            person.slot,
            person.generation,
            event,
            person.state,
            after,
        )
        row[6], row[7], row[8] = (
            cause.source if direct else -1,
            cause.source_generation * direct,
            cause.time - person.born,
        )
