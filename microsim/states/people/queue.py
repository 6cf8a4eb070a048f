"""A calendar queue of each person's next event.

Time is cut into buckets, each a linked list, so that filing an event costs the same however many are waiting. The
bucket at hand is moved into a small heap, which keeps the order exact and stays quick even if a bucket is crowded.
"""

from typing import Any, NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined

DUE = 0
NEXT, PREVIOUS, PLACE = 0, 1, 2
"""The first fields of a record's numbers and integers. A place is a bucket, `OUT`, or -2 - its index in the heap."""
OUT = -1


class Queue(NamedTuple):
    buckets: Array
    heap: Array
    cursor: Array  # the bucket at hand, and the size of the heap
    start: float
    scale: float


def calendar(people: int, buckets: int, start: float, end: float) -> Queue:
    scale = buckets / (end - start) if end > start else 0.0
    return Queue(np.full(buckets + 1, -1, np.int32), np.empty(people, np.int32), np.array([-1, 0]), start, scale)


@inlined
def _settle(queue: Queue, numbers: Array, integers: Array, record: Any, at: Any) -> None:
    """Put a record in the heap's hole `at`, and move it up or down to its place."""
    heap, size, due = queue.heap, queue.cursor[1], numbers[record, DUE]
    while at > 0 and numbers[heap[(at - 1) >> 1], DUE] > due:
        heap[at] = heap[(at - 1) >> 1]
        integers[heap[at], PLACE] = -2 - at
        at = (at - 1) >> 1
    while 2 * at + 1 < size:
        child = 2 * at + 1
        child += child + 1 < size and numbers[heap[child + 1], DUE] < numbers[heap[child], DUE]
        if numbers[heap[child], DUE] >= due:
            break
        heap[at] = heap[child]
        integers[heap[at], PLACE] = -2 - at
        at = child
    heap[at], integers[record, PLACE] = record, -2 - at


@inlined
def _push(queue: Queue, numbers: Array, integers: Array, record: Any) -> None:
    queue.cursor[1] += 1
    _settle(queue, numbers, integers, record, queue.cursor[1] - 1)


@inlined
def file(queue: Queue, numbers: Array, integers: Array, record: Any) -> None:
    bucket = np.int64((numbers[record, DUE] - queue.start) * queue.scale)
    if bucket <= queue.cursor[0]:
        _push(queue, numbers, integers, record)
        return
    first = queue.buckets[bucket]
    integers[record, NEXT], integers[record, PREVIOUS], integers[record, PLACE] = first, -1, bucket
    if first >= 0:
        integers[first, PREVIOUS] = record
    queue.buckets[bucket] = record


@inlined
def withdraw(queue: Queue, numbers: Array, integers: Array, record: Any) -> None:
    place = np.int64(integers[record, PLACE])
    if place >= 0:
        following, previous = integers[record, NEXT], integers[record, PREVIOUS]
        if previous >= 0:
            integers[previous, NEXT] = following
        else:
            queue.buckets[place] = following
        if following >= 0:
            integers[following, PREVIOUS] = previous
    elif place != OUT:
        queue.cursor[1] -= 1
        if -2 - place < queue.cursor[1]:
            _settle(queue, numbers, integers, queue.heap[queue.cursor[1]], -2 - place)
    integers[record, PLACE] = OUT


@inlined
def earliest(queue: Queue, numbers: Array, integers: Array) -> Any:
    """The record that is due first, which stays in the queue; or -1."""
    while queue.cursor[1] == 0:
        if queue.cursor[0] + 1 == len(queue.buckets):
            return -1
        queue.cursor[0] += 1
        record = queue.buckets[queue.cursor[0]]
        while record >= 0:
            _push(queue, numbers, integers, record)
            record = integers[record, NEXT]
    return np.int64(queue.heap[0])
