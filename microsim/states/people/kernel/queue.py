"""A calendar queue of each person's next event.

Time is cut into buckets, each a linked list, so that filing an event costs the same however many are waiting. The
bucket at hand is moved into a small heap, which keeps the order exact and stays quick even if a bucket is crowded.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.states.people.kernel.records import NOWHERE, PersonRecord, Queue, Store
from microsim.states.people.kernel.tables import Integer
from microsim.vectors import prefetch

_SHORT_LIST = 8


@inlined
def _in_heap(at: Integer) -> Integer:
    """The `place` of a record at an index of the heap, and the index of one at that place."""
    return -2 - at


@inlined
def _is_before(first: PersonRecord, second: PersonRecord) -> bool:
    """At one instant the keys decide, so that people take their turns in the same order in every arm."""
    return bool(first.due < second.due if first.due != second.due else first.key < second.key)


@inlined
def _settle(queue: Queue, records: Array, index: Integer, at: Integer) -> None:
    """Put a record in the heap's hole `at`, and move it up or down to its place."""
    heap, size, person = queue.heap, queue.cursor[1], records[np.uint32(index)]
    while at > 0 and _is_before(person, records[heap[np.uint32((at - 1) >> 1)]]):
        heap[np.uint32(at)] = heap[np.uint32((at - 1) >> 1)]
        records[heap[np.uint32(at)]].place = _in_heap(at)
        at = (at - 1) >> 1
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and _is_before(records[heap[np.uint32(child + 1)]], records[heap[np.uint32(child)]])
        if not _is_before(records[heap[np.uint32(child)]], person):
            break
        heap[np.uint32(at)] = heap[np.uint32(child)]
        records[heap[np.uint32(at)]].place = _in_heap(at)
        at = child
    heap[np.uint32(at)] = index
    records[np.uint32(index)].place = _in_heap(at)


@inlined
def _push(queue: Queue, records: Array, index: Integer) -> None:
    queue.cursor[1] += 1
    _settle(queue, records, index, queue.cursor[1] - 1)


@inlined
def _bucket(queue: Queue, due: float) -> Integer:
    return np.int64((due - queue.start) * queue.scale)


@inlined
def expect_filing(queue: Queue, due: float) -> None:
    prefetch(queue.buckets, _bucket(queue, due))


@inlined
def file(queue: Queue, records: Array, index: Integer) -> None:
    person = records[np.uint32(index)]
    bucket = _bucket(queue, person.due)
    if bucket <= queue.cursor[0]:
        _push(queue, records, index)
    else:
        person.next = queue.buckets[np.uint32(bucket)]
        person.place = bucket
        queue.buckets[np.uint32(bucket)] = index


@called
def _before_in_a_crowd(hints: Array, records: Array, earlier: int, index: int) -> np.int32:
    """A round of a schedule puts everyone in one list. Each walk leaves hints, so no part of it is walked twice."""
    hinted = records[hints[index]]
    if hinted.next == index and hinted.place == records[index].place:
        earlier = np.int64(hints[index])
    while records[earlier].next != index:
        hints[records[earlier].next] = earlier
        earlier = np.int64(records[earlier].next)
    if records[index].next >= 0:
        hints[records[index].next] = earlier
    return np.int32(earlier)


@inlined
def withdraw(queue: Queue, records: Array, index: Integer) -> None:
    place = np.int64(records[np.uint32(index)].place)
    if place >= 0:
        earlier = queue.buckets[np.uint32(place)]
        if earlier == index:
            queue.buckets[np.uint32(place)] = records[np.uint32(index)].next
        else:
            for _ in range(_SHORT_LIST):
                if records[np.uint32(earlier)].next == index:
                    break
                earlier = records[np.uint32(earlier)].next
            if records[np.uint32(earlier)].next != index:
                earlier = _before_in_a_crowd(queue.hints, records, np.int64(earlier), np.int64(index))
            records[np.uint32(earlier)].next = records[np.uint32(index)].next
    elif place != NOWHERE:
        queue.cursor[1] -= 1
        if _in_heap(place) < queue.cursor[1]:
            _settle(queue, records, np.int64(queue.heap[queue.cursor[1]]), _in_heap(place))
    records[np.uint32(index)].place = NOWHERE


@inlined
def _head(queue: Queue, ahead: int) -> Integer:
    return queue.buckets[np.uint32(min(queue.cursor[0] + ahead, len(queue.buckets) - 1))]


@inlined
def _linked(records: Array, link: Integer) -> PersonRecord:
    return records[np.uint32(max(link, 0))]


@inlined
def _expect_turn(store: Store, person: PersonRecord) -> None:
    """Someone without a row has the first stand in for it, which is sure to be at hand."""
    row = max(person.row, 0)
    prefetch(store.records, person.next)
    prefetch(store.occurrences, row)
    prefetch(store.clocks, row)
    prefetch(store.clocks[np.uint32(row)], store.clocks.shape[1] - 1)


@inlined
def _look_ahead(queue: Queue, store: Store) -> None:
    """Fetch the buckets to come, one link of their lists at a time. Record 0 stands in where a list has ended."""
    records = store.records
    prefetch(records, _head(queue, 16))
    first = _linked(records, _head(queue, 11))
    _expect_turn(store, first)
    second = _linked(records, _linked(records, _head(queue, 7)).next)
    _expect_turn(store, second)
    near = _linked(records, _linked(records, _head(queue, 3)).next)
    _expect_turn(store, _linked(records, near.next))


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
            index = np.int64(records[np.uint32(index)].next)
    return np.int64(queue.heap[0])
