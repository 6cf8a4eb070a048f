"""A calendar queue of each person's next event.

Time is cut into buckets, each a linked list, so that filing an event costs the same however many are waiting. The
bucket at hand is moved into a small heap, which keeps the order exact and stays quick even if a bucket is crowded.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined
from microsim.states.people.kernel.records import NOWHERE, Queue, Store
from microsim.states.people.kernel.tables import Integer
from microsim.vectors import prefetch


@inlined
def _in_heap(at: Integer) -> Integer:
    """The `place` of a record at an index of the heap, and the index of one at that place."""
    return -2 - at


@inlined
def _settle(queue: Queue, records: Array, index: Integer, at: Integer) -> None:
    """Put a record in the heap's hole `at`, and move it up or down to its place."""
    heap, size, due = queue.heap, queue.cursor[1], records[index].due
    while at > 0 and records[heap[(at - 1) >> 1]].due > due:
        heap[at] = heap[(at - 1) >> 1]
        records[heap[at]].place = _in_heap(at)
        at = (at - 1) >> 1
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and records[heap[child + 1]].due < records[heap[child]].due
        if records[heap[child]].due >= due:
            break
        heap[at] = heap[child]
        records[heap[at]].place = _in_heap(at)
        at = child
    heap[at] = index
    records[index].place = _in_heap(at)


@inlined
def _push(queue: Queue, records: Array, index: Integer) -> None:
    queue.cursor[1] += 1
    _settle(queue, records, index, queue.cursor[1] - 1)


@inlined
def file(queue: Queue, records: Array, index: Integer) -> None:
    person = records[index]
    bucket = np.int64((person.due - queue.start) * queue.scale)
    if bucket <= queue.cursor[0]:
        _push(queue, records, index)
    else:
        person.next = queue.buckets[bucket]
        person.place = bucket
        queue.buckets[bucket] = index


@inlined
def withdraw(queue: Queue, records: Array, index: Integer) -> None:
    place = np.int64(records[index].place)
    if place >= 0:
        earlier = queue.buckets[place]
        if earlier == index:
            queue.buckets[place] = records[index].next
        else:
            while records[earlier].next != index:
                earlier = records[earlier].next
            records[earlier].next = records[index].next
    elif place != NOWHERE:
        queue.cursor[1] -= 1
        if _in_heap(place) < queue.cursor[1]:
            _settle(queue, records, np.int64(queue.heap[queue.cursor[1]]), _in_heap(place))
    records[index].place = NOWHERE


@inlined
def _look_ahead(queue: Queue, store: Store) -> None:
    """Fetch the buckets to come, one link of their lists at a time. Record 0 stands in where a list has ended."""
    records, at, last = store.records, queue.cursor[0], len(queue.buckets) - 1
    prefetch(records, queue.buckets[min(at + 12, last)])
    first = records[max(queue.buckets[min(at + 8, last)], 0)]
    prefetch(records, first.next)
    prefetch(store.clocks, first.row)
    prefetch(store.occurrences, first.row)
    second = records[max(records[max(queue.buckets[min(at + 4, last)], 0)].next, 0)]
    prefetch(records, second.next)
    prefetch(store.clocks, second.row)
    prefetch(store.occurrences, second.row)


@inlined
def earliest(queue: Queue, store: Store) -> Integer:
    """The record that is due first, which stays in the queue; or -1."""
    records = store.records
    while queue.cursor[1] == 0:
        if queue.cursor[0] + 1 == len(queue.buckets):
            return -1
        queue.cursor[0] += 1
        _look_ahead(queue, store)
        index = np.int64(queue.buckets[queue.cursor[0]])
        while index >= 0:
            _push(queue, records, index)
            index = np.int64(records[index].next)
    return np.int64(queue.heap[0])
