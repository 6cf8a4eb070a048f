"""Fetching ahead what the people in the queue's heap will need of their groups. It changes no result.

A contact at home reads a dozen places, each found from the last. Going through everyone once for each step lets those
waits for memory overlap, which matters from about a million people.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.states.people.kernel.clocks import is_within_a_group
from microsim.states.people.kernel.contacts import expect_contact, is_contact, likely_target
from microsim.states.people.kernel.records import NOBODY, PersonRecord, Run
from microsim.vectors import prefetch

_DOUBLES_IN_A_LINE = 8
_MOST = 256
"""Of a crowded heap only the top is fetched, since the rest would be out of the cache by its turn."""


@inlined
def expect_next_bucket(run: Run) -> None:
    """One more link of its list in each turn. Fetched all at once, each link would wait for the last."""
    scout = run.store.records[np.uint32(max(run.progress.scout, 0))].next
    run.progress.scout = scout if run.progress.scout >= 0 else NOBODY
    prefetch(run.store.records, scout)


@called
def expect_turns(run: Run) -> None:
    run.progress.scout = run.queue.buckets[min(run.queue.cursor[0] + 1, len(run.queue.buckets) - 1)]
    store, groups, due = run.store, run.groups, run.queue.heap[: min(run.queue.cursor[1], _MOST)]
    for index in due:
        person = store.records[index]
        _expect_row(store.clocks[np.uint32(max(person.row, 0))], _DOUBLES_IN_A_LINE)
        _expect_row(store.occurrences[np.uint32(max(person.row, 0))], 2 * _DOUBLES_IN_A_LINE)
        prefetch(store.numbers, index)
        for kind in range(len(groups.members)):
            prefetch(groups.members[kind], person.slot)
        for counted in range(len(groups.weights)):
            prefetch(groups.weights[counted], person.slot)
        if _is_contact_in_a_group(run, person):
            reach = run.tables.reaches[run.tables.events[person.event].reach]
            prefetch(groups.aims[reach.aim], person.slot)
    for index in due:
        person = store.records[index]
        expect_contact(run, person)
        for kind in range(len(groups.members)):
            prefetch(groups.rows[kind], groups.members[kind, person.slot].group)
        if _is_contact_in_a_group(run, person):
            reach = run.tables.reaches[run.tables.events[person.event].reach]
            members = groups.members[reach.kind]
            prefetch(members, members[person.slot].next)
            prefetch(members, members[person.slot].previous)
    for index in due:
        person = store.records[index]
        if is_contact(run, person.event):
            prefetch(store.records, max(store.record_of[likely_target(run, person)], 0))


@inlined
def _expect_row(row: Array, step: int) -> None:
    for at in range(0, len(row) + step - 1, step):
        prefetch(row, min(at, len(row) - 1))


@inlined
def _is_contact_in_a_group(run: Run, person: PersonRecord) -> bool:
    return is_contact(run, person.event) and is_within_a_group(run, person.event)
