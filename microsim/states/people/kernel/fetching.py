"""Fetching ahead what the people in the queue's heap will need of their groups. It changes no result.

A contact at home reads a dozen places, each found from the last. Going through everyone once for each step lets those
waits for memory overlap, which matters from about a million people.
"""

from microsim.compiling import called
from microsim.states.people.kernel.clocks import is_within_a_group
from microsim.states.people.kernel.contacts import expect_contact, is_contact
from microsim.states.people.kernel.records import Run
from microsim.vectors import prefetch

_MOST = 256
"""Of a crowded heap only the top is fetched, since the rest would be out of the cache by its turn."""


@called
def expect_turns(run: Run) -> None:
    store, groups, due = run.store, run.groups, run.queue.heap[: min(run.queue.cursor[1], _MOST)]
    for index in due:
        person = store.records[index]
        prefetch(store.occurrences, max(person.row, 0))
        prefetch(store.clocks, max(person.row, 0))
        prefetch(groups.aims[0], person.slot)
        prefetch(groups.members[0], person.slot)
    for index in due:
        expect_contact(run, store.records[index])
    for step in range(2):
        for index in due:
            person = store.records[index]
            if not (is_contact(run, person.event) and is_within_a_group(run, person.event)):
                continue
            reach = run.tables.reaches[run.tables.events[person.event].reach]
            members, rows = groups.members[reach.kind], groups.rows[reach.kind]
            member, target = members[person.slot], max(groups.aims[reach.aim, person.slot].slot, 0)
            if not step:
                prefetch(rows, member.group)
                prefetch(members, member.next)
                prefetch(members, member.previous)
                prefetch(members, target)
            elif member.group >= 0:
                prefetch(members, rows[member.group].last)
                prefetch(members, members[max(member.next, 0)].next)
                prefetch(store.records, store.record_of[target])
