"""People between phases, with what lets their clocks and births go on as if there had been no break."""

from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.states.people.inflows import Expected
from microsim.states.people.kernel.clocks import NEVER, row_width
from microsim.states.people.kernel.records import DEAD, EndingPeople, PeopleBySlot, Run
from microsim.states.people.kernel.screening import sort_into_kinds
from microsim.states.people.kernel.tables import CONTACT, RATE, WAIT
from microsim.states.people.layout.event_layout import EventLayout
from microsim.states.people.membership import Membership, membership_after


class CarriedClocks(NamedTuple):
    readings: Array
    occurrences: Array
    end: float
    """Of the phase that they were read in."""


class CarriedPeople(NamedTuple):
    """Arms share these, so they are never changed."""

    people: PeopleBySlot
    expected: Expected = MappingProxyType({})
    clocks: CarriedClocks | None = None
    membership: Membership = Membership()


def carried_clocks(carried: CarriedPeople, layout: EventLayout, slots: int, end: float) -> tuple[Array, Array]:
    """A row for each slot. A rate keeps what is left of its threshold, and a wait its time. The rest are set anew."""
    readings = np.full((slots, row_width(len(layout.kinds))), NEVER)
    occurrences = np.zeros((slots, row_width(len(layout.names))), np.int32)
    if earlier := carried.clocks:
        shifts = {RATE: end - earlier.end, CONTACT: end - earlier.end, WAIT: 0.0}
        by_clock = np.full(readings.shape[1], NEVER)
        by_clock[: len(layout.kinds)] = [shifts.get(kind, NEVER) for kind in layout.kinds]
        np.add(earlier.readings, by_clock, out=readings[: len(earlier.readings)])
        occurrences[: len(earlier.occurrences)] = earlier.occurrences
    return readings, occurrences


def ending_people(people: PeopleBySlot, slots: int) -> EndingPeople:
    """As they will be if nothing happens to them. There are no slots if no phase follows."""
    ending = EndingPeople(
        alive=np.zeros(slots, bool),
        keys=np.zeros(slots, np.uint64),
        generation=np.zeros(slots, np.uint16),
        numbers=np.zeros((len(people.numbers), slots)),
        categories=np.zeros((slots, 2), np.uint64),
    )
    if size := slots and len(people.kind):
        ending.alive[:size] = people.kind != DEAD
        ending.keys[:size] = people.keys
        ending.generation[: len(people.generation)] = people.generation
        ending.numbers[:, :size] = people.numbers
        np.take(people.categories, people.kind, axis=0, out=ending.categories[:size], mode="clip")
    return ending


def by_kind(people: PeopleBySlot, alive: Array, categories: Array) -> PeopleBySlot:
    """The people with these categories by slot, which are used up."""
    kind, counts = np.empty(len(alive), np.int32), np.empty(len(alive), np.int64)
    table = np.empty(1 << (2 * len(alive)).bit_length(), np.int32)
    kinds = sort_into_kinds(alive, categories, table, kind, counts)
    return people._replace(kind=kind, categories=categories[: max(kinds, 1)].copy(), counts=counts[:kinds].copy())


def carried_on(run: Run, before: CarriedPeople, expected: Expected) -> CarriedPeople:
    ending, slots = run.ending, run.progress.slots
    numbers = np.ascontiguousarray(ending.numbers[:, :slots])
    generation = ending.generation[: slots if ending.generation.any() else 0]
    people = before.people._replace(keys=ending.keys[:slots], generation=generation, numbers=numbers)
    people = by_kind(people, ending.alive[:slots], ending.categories)
    store = run.store
    clocks = (
        CarriedClocks(store.clocks[:slots], store.occurrences[:slots], run.end) if store.rows_by_slot else before.clocks
    )
    return CarriedPeople(people, expected, clocks, membership_after(run, before.membership))
