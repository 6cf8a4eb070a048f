"""The kernel that makes things happen to people, in the order of time.

If people affect each other, through contacts or the population's sums, a queue orders all their events. If not, each
person is taken from start to end alone, in one record that stays in the cache. It is one long loop because a call
that passes these tables would cost more than the event.
"""

from typing import Any, NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.randomness import GAMMA, mixed, recurrence, uniform
from microsim.states.people.axis import passed
from microsim.states.people.clocks import (
    BIRTH,
    COUNT,
    EVENT,
    FLIP,
    NOTHING,
    SLACK,
    SLOT,
    WATCH,
    Draw,
    People,
    adjust,
    birth_of,
    find_next,
    propensity,
    rewind,
)
from microsim.states.people.hazards import Hazards
from microsim.states.people.ledger import Ledger, interval, stay
from microsim.states.people.queue import DUE, OUT, PLACE, Queue, earliest, file, withdraw
from microsim.states.people.tables import CHANGING, DEAD, NONE, PROPENSITY, Tables
from microsim.states.program import INSTANT, broken, interpret

LOG_FIELDS = ("time", "slot", "generation", "event", "before", "after", "source", "source_generation", "age")
_LOGGED = len(LOG_FIELDS)
_TARGET = np.uint64(0xD1B54A32D192ED03)
"""Sets the stream that picks a contact's target apart from the stream of its clock."""


class Run(NamedTuple):
    waiting: Array  # the slots that screening found, and then those to be born
    births: Array  # the times of the births, whose slots are the last
    record: Array  # each slot's record or -1; empty if people do not affect each other
    numbers: Array
    integers: Array
    counts: Array  # the living, by state
    starters: int
    laps: int  # Contacts pick among `starters` x (`laps` + 1) slots, a power of two times as many.
    failure: Array


class Logs(NamedTuple):
    """Each is written as far as it has room. `used` says how much room it needed."""

    events: Array  # LOG_FIELDS, then the outputs
    history: Array  # for a later replay, at each event: the time, the contact or -1, its occurrence, the sums
    sources: Array  # the key of who made that contact
    used: Array
    replaying: bool


@kernel
def simulate(
    tables: Tables, hazards: Hazards, ledger: Ledger, draw: Draw, people: People, run: Run, queue: Queue, logs: Logs
) -> None:
    numbers, integers, state, keys = run.numbers, run.integers, people.state, people.keys
    queued, recording = len(run.record) > 0, len(logs.history) > 0 and not logs.replaying
    first_birth, living = len(state) - len(run.births), 0
    for count in run.counts:
        living += count
    records = waiting = replayed = 0
    integers[0, EVENT] = NOTHING
    while True:
        # What comes next: a new person to look at, the comparator's next contact, or whatever is due first.
        source = record = slot = -1
        time, event, occurrence, key = hazards.start, NOTHING, 0, np.uint64(0)
        if waiting < len(run.waiting) and (queued or integers[0, EVENT] == NOTHING):
            slot = np.int64(run.waiting[waiting])
            waiting += 1
        else:
            record = earliest(queue, numbers, integers) if queued else (0 if integers[0, EVENT] != NOTHING else -1)
            time = numbers[record, DUE] if record >= 0 else np.inf
            if logs.replaying:
                while replayed < len(logs.history) and logs.history[replayed, 0] < time:
                    replayed += 1
                    if logs.history[replayed - 1, 1] >= 0 and living:
                        row, key, record = logs.history[replayed - 1], logs.sources[replayed - 1], -1
                        time, event, occurrence = row[0], np.int64(row[1]), np.int64(row[2])
                        break
            if record >= 0:
                slot, event = np.int64(integers[record, SLOT]), np.int64(integers[record, EVENT])
                key = keys[slot]
                if event >= 0:
                    occurrence = np.int64(integers[record, COUNT + event])
                    integers[record, COUNT + event] += 1
                    numbers[record, SLACK + event] = np.nan
            elif event == NOTHING:
                return
        contact = event >= 0 and tables.contacts[event]
        sums_row = replayed - (contact and slot < 0) if logs.replaying else -1
        if recording and event != NOTHING and (contact or tables.sums):
            _remember(tables, hazards, run, logs, living, time, event if contact else -1, occurrence, key)

        # A contact has two people to deal with: its source, whose clock starts again, and then its target.
        for turn in range(0 if contact and slot >= 0 else 1, 2):
            tree, happening = NONE, event
            if turn == 1 and contact:
                source, slot = slot, _target(draw.streams[event], key, occurrence, state, run)
                record = np.int64(run.record[slot])
            if turn == 1 and event >= 0:
                tree = np.int64(tables.effects[state[slot], event])
            old = now = np.int64(state[slot])
            if turn == 1 and contact and _idle(tables, tree, old):
                break
            born, fresh = birth_of(people, slot), False
            if record < 0:
                record, records = records, records + queued
                if queued:
                    run.record[slot] = record
                integers[record, SLOT], integers[record, PLACE] = slot, OUT
                rewind(numbers[record], integers[record])
                if old == DEAD:
                    numbers[record, DUE], integers[record, EVENT] = run.births[slot - first_birth], BIRTH
                    if queued:
                        file(queue, numbers, integers, record)
                    break
                if event != NOTHING:
                    adjust(
                        tables,
                        hazards,
                        draw,
                        numbers[record],
                        integers[record],
                        keys[slot],
                        born,
                        -1,
                        old,
                        hazards.start,
                    )
            clocks = old if event != NOTHING and event != BIRTH else -1
            own, occurs, settling = (key, occurrence, False) if event >= 0 else (keys[slot], 0, event != BIRTH)
            if event == BIRTH:
                tree = tables.newborn
            elif event < 0:
                now = np.int64(tables.flips[old, FLIP - event]) if event <= FLIP else old
                tree, happening = np.int64(tables.instant[now]), WATCH
            at = interval(ledger, hazards, time)
            entered, cell = old, passed(hazards.ages, time - born)

            # One tree after another: the effect, then any triggers; after a death, the newborn and theirs.
            while tree != NONE:
                row = hazards.rows[cell]
                while tree >= 0:
                    node = tables.nodes[tree]
                    if node[0] & CHANGING and not fresh:
                        fresh = _refresh(tables, run, logs, row, living, time, sums_row)
                    if node[0] & PROPENSITY:
                        share = propensity(tables, draw, people, slot, node[1] - tables.rates.shape[1])
                    else:
                        nth = np.int64(integers[record, COUNT + node[5]]) if node[5] >= 0 else occurs
                        share = uniform(recurrence(draw.streams[node[1]], nth), own)
                    tree = np.int64(node[3] if share < row[node[2]] else node[4])
                leaf = tables.leaves[-2 - tree]
                if leaf[3] >= 0:
                    integers[record, COUNT + leaf[3]] += 1
                    happening = np.int64(leaf[3])
                logged = logs.used[0]
                if len(logs.events) and (leaf[0] != now or leaf[2] > leaf[1]):
                    by = source if happening == event else -1
                    _log(logs, people, time, slot, happening, now, leaf[0], by, born)
                for term in tables.terms[leaf[1] : leaf[2]]:
                    amount = row[term[1]]
                    if term[2] >= 0:
                        fresh = fresh or _refresh(tables, run, logs, row, living, time, sums_row)
                        amount *= row[term[2]]
                    ledger.tallies[at, term[0]] += amount
                    if logged < len(logs.events):
                        logs.events[logged, _LOGGED + term[0]] += amount
                again = leaf[3] >= 0 or (not settling and leaf[0] != now)
                was, now, tree = now, np.int64(leaf[0]), NONE
                if now != DEAD:
                    if again and tables.settles:
                        tree, own, occurs, settling, happening = (
                            np.int64(tables.instant[now]),
                            keys[slot],
                            0,
                            True,
                            WATCH,
                        )
                elif tables.replaces and was != DEAD:
                    if entered != DEAD:
                        stay(ledger, hazards, at, entered, born, time, -1.0)
                    keys[slot] = own = mixed(keys[slot] + GAMMA)
                    people.generation[slot] += 1
                    if len(people.born):
                        people.born[slot] = born = time
                        cell, fresh = passed(hazards.ages, 0.0), False
                    if len(people.origin):
                        people.origin[slot] = len(people.ranges) - 1
                    rewind(numbers[record], integers[record])
                    tree, occurs, settling, happening, entered, clocks = tables.newborn, 0, False, BIRTH, DEAD, -1
            if run.failure[0]:
                return

            if now != entered:
                if entered != DEAD:
                    stay(ledger, hazards, at, entered, born, time, -1.0)
                if now != DEAD:
                    stay(ledger, hazards, at, now, born, time, 1.0)
            if old != DEAD:
                run.counts[old] -= 1
            living += (now != DEAD) - (old != DEAD)
            state[slot], integers[record, EVENT] = now, NOTHING
            if queued:
                withdraw(queue, numbers, integers, record)
            if now != DEAD:
                run.counts[now] += 1
                adjust(tables, hazards, draw, numbers[record], integers[record], keys[slot], born, clocks, now, time)
                find_next(tables, hazards, draw, people, numbers[record], integers[record], time)
                if queued and integers[record, EVENT] != NOTHING:
                    file(queue, numbers, integers, record)


@inlined
def _target(stream: Any, key: Any, occurrence: Any, state: Array, run: Run) -> Any:
    """A living person taken at random. More births add laps of slots, and leave the picks within a lap alone."""
    word = mixed(recurrence(stream ^ _TARGET, occurrence) + key)
    while True:
        slot = np.int64(((word >> np.uint64(24)) * 2.0**-40) * run.starters)
        slot += run.starters * np.int64(word & np.uint64(run.laps))
        if slot < len(state) and state[slot] != DEAD:
            return slot
        word = mixed(word + GAMMA)


@inlined
def _idle(tables: Tables, tree: Any, state: Any) -> bool:
    """Whether a tree is certain to do nothing."""
    if tree >= NONE:
        return tree == NONE
    leaf = tables.leaves[-2 - tree]
    return leaf[0] == state and leaf[1] == leaf[2]


@inlined
def _refresh(tables: Tables, run: Run, logs: Logs, row: Array, living: int, time: float, replayed: int) -> bool:
    """Work out a row's changing values. The sums are those just before this event, or the comparator's in a replay."""
    history = logs.history[min(replayed, len(logs.history) - 1), 3:] if replayed >= 0 and len(logs.history) else row[:0]
    _interpret_row(tables.code, tables.members, run.counts, row, history, living, time, tables.sums, run.failure)
    return True


@kernel
def _interpret_row(
    code: Any,
    members: Array,
    counts: Array,
    row: Array,
    given: Array,
    living: int,
    time: float,
    sums: int,
    failure: Array,
) -> None:
    row[0] = time + INSTANT
    interpret(code.instructions[: code.independent], row)
    row[1 : 1 + sums] = 0.0
    for member in members:
        row[1 + member[0]] += row[member[2]] * counts[member[1]] / max(living, 1)
    for index in range(len(given)):
        row[1 + index] = given[index]
    interpret(code.instructions[code.independent :], row)
    broken(code.guards, row, failure)


@inlined
def _remember(
    tables: Tables, hazards: Hazards, run: Run, logs: Logs, living: int, time: float, contact: Any, nth: Any, key: Any
) -> None:
    at = logs.used[1]
    logs.used[1] += 1
    if at < len(logs.history):
        logs.history[at, 0], logs.history[at, 1], logs.history[at, 2], logs.sources[at] = time, contact, nth, key
        if tables.sums:
            _refresh(tables, run, logs, hazards.rows[0], living, time, -1)
        for index in range(tables.sums):
            logs.history[at, 3 + index] = hazards.rows[0, 1 + index]


@inlined
def _log(
    logs: Logs, people: People, time: float, slot: Any, event: Any, before: Any, after: Any, source: Any, born: float
) -> None:
    at = logs.used[0]
    logs.used[0] += 1
    if at < len(logs.events):
        row = logs.events[at]
        row[0], row[1], row[2], row[3], row[4], row[5] = time, slot, people.generation[slot], event, before, after
        row[6], row[7], row[8] = source, people.generation[source] if source >= 0 else 0, time - born
