"""Finding the people to whom anything may happen. Most have no event before the end, and are never looked at again."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.compiling.references import by_reference
from microsim.randomness import cutoff, fill_coarse, mixed, uniform
from microsim.states.people.kernel.axes import TIME, passed, passed_evenly, point
from microsim.states.people.kernel.clocks import is_within_a_group, reading_of, threshold_at
from microsim.states.people.kernel.hazards import integral
from microsim.states.people.kernel.interpreter import alone
from microsim.states.people.kernel.ledger import join_class
from microsim.states.people.kernel.records import ANY, DEAD, ENTRY, LIVING, RULED, Run, is_shared
from microsim.states.people.kernel.renewals import NO_RENEWAL, is_renewed, renewal_of
from microsim.states.people.kernel.tables import (
    GENERAL,
    NO_COLUMN,
    NO_SLOT,
    NO_TREE,
    SCHEDULE,
    Categories,
    Integer,
    RateRow,
    look_up,
)
from microsim.states.people.kernel.twins import IN_ANY_STATE, arms_that_differ, drop_far_reaching_arms
from microsim.vectors import at_most, lowest_bit

BLOCK = 1024
_RARE = 64
"""People with an event that fewer than one in this many can have are looked at singly, which beats hashing everyone."""
_STRATA, _UNIFORMS, _FOUND, _FLAGS, _EVENTS, WORK_ROWS = range(6)
_SUSPECT_BITS = ANY.bit_length()


class Sieve(NamedTuple):
    """A **stratum** is a kind of person in a band of age. The dead have the first strata."""

    ages: int  # the axis of the bands
    bands: int
    limits: Array  # by event and stratum, the highest number that can ring its clock. Empty if all are to be looked at.
    highest: Array  # by event: the most of that, or -1 if the event is too rare to hash
    flags: Array  # by kind, those that need no number
    active: Array  # by event and kind, the row of its rate
    work: Array  # by person of a block
    due: Array  # the same: when their first event is
    readings: Array  # by candidate for one event


def suspect_bit(event: int) -> int:
    """Beyond 15 events some share a bit, which only makes more of them suspects."""
    return 1 << event % _SUSPECT_BITS


@inlined
def _categories(run: Run, kind: Integer) -> Categories:
    return run.people.categories[kind, 0], run.people.categories[kind, 1]


@inlined
def _most(run: Run, rate: RateRow, youngest: float, oldest: float) -> float:
    """A bound on the chance of an event, for anyone whose age stays within some limits."""
    axes, curves = run.program.axes, run.curves
    if rate.form == GENERAL or rate.personal or rate.banded not in (NO_COLUMN, run.tables.age):
        return 1.0
    total = 0.0
    band = passed(axes, rate.bands, youngest)
    while True:
        level = abs(run.program.registers[rate.levels + band])
        row = rate.curve + band * rate.by_band
        if not rate.curve:
            total = max(total, level * (run.end - run.start))
        elif curves.rows[row].variable == TIME and curves.valid_until[row] >= run.end:
            total += level * integral(axes, curves, row, run.end)
        else:
            return 1.0
        if not point(axes, rate.bands, band) < oldest:
            return total * (1 - total / 2 + total * total / 6) + 1e-12  # at least 1 - exp(-total)
        band += 1


@inlined
def _is_ruled(run: Run, categories: Categories) -> bool:
    tables = run.tables
    for rule in tables.rules:
        if rule.kind == SCHEDULE or look_up(tables.lookups, rule.lookup, categories) != NO_TREE:
            return True
    is_applied = tables.applied >= 0 and look_up(tables.lookups, tables.applied, categories) != NO_TREE
    return is_applied or tables.groups.is_timed or _parts(run, IN_ANY_STATE, categories)


@inlined
def _parts(run: Run, event: Integer, categories: Categories) -> bool:
    return is_shared(run) and arms_that_differ(run, event, categories) & run.progress.arms != 0


@inlined
def _find_renewal(run: Run) -> None:
    newborn = run.tables.trees.leaves[max(run.tables.trees.nodes[run.tables.replacement].leaf, 0)]
    categories = newborn.set_low, newborn.set_high
    row = renewal_of(run, categories)
    if row == NO_RENEWAL or _is_ruled(run, categories) or _parts(run, run.tables.rates.active[row].event, categories):
        return
    rate = run.tables.rates.active[row]
    run.progress.renewal, run.progress.renewal_rate = rate.event, run.program.registers[rate.constant]
    run.progress.renewed_low, run.progress.renewed_high = categories


@inlined
def _set_limits(run: Run, sieve: Sieve) -> None:
    rates, counts, highest = run.tables.rates, run.people.counts, sieve.highest
    sieve.limits[:] = -1
    sieve.flags[:] = 0
    highest[:] = 0
    for is_counting in (True, False):
        for kind in range(len(counts)):
            is_screened = counts[kind] > 0 and not is_renewed(run, _categories(run, kind))
            for block in rates.blocks[: len(rates.blocks) * is_screened]:
                rows = rates.lists[look_up(run.tables.lookups, block.lookup, _categories(run, kind))]
                for row in range(rows.first, rows.end):
                    active = rates.active[row]
                    sieve.active[active.event, kind] = row
                    if is_counting:
                        highest[active.event] += counts[kind]
                    elif highest[active.event] < 0:
                        sieve.flags[1 + kind] |= active.bit
                    else:
                        _limit_strata(run, sieve, kind, active.event, rates.rates[active.rate])
            if counts[kind] and not is_counting and _is_ruled(run, _categories(run, kind)):
                sieve.flags[1 + kind] |= RULED
        for event in range(len(highest) if is_counting else 0):
            is_common = highest[event] * _RARE > len(run.people.kind)
            highest[event] = 0 if is_common and not is_within_a_group(run, event) else -1


@inlined
def _limit_strata(run: Run, sieve: Sieve, kind: Integer, event: Integer, rate: RateRow) -> None:
    axes = run.program.axes
    for band in range(sieve.bands):
        youngest = point(axes, sieve.ages, band - 1) if band else -np.inf
        limit = cutoff(_most(run, rate, youngest, point(axes, sieve.ages, band) + run.end - run.start))
        sieve.limits[event, (1 + kind) * sieve.bands + band] = limit
        sieve.highest[event] = max(sieve.highest[event], limit)


@inlined
def _enter_in_ledger(run: Run, is_personal: Array) -> None:
    """People are entered by kind, unless they are in a class that minds their numbers."""
    stocks, people, ledger = run.tables.stocks, run.people, run.ledger
    numbers = run.store.earlier
    is_personal[:] = False
    for kind in range(len(people.counts)):
        ledger.counts[0, LIVING] += people.counts[kind]
        for block in stocks.blocks:
            stock_class = look_up(run.tables.lookups, block.lookup, _categories(run, kind))
            if stocks.classes[stock_class].is_personal:
                is_personal[1 + kind] = True
            else:
                ledger.changes[0, 0, 0, stock_class, 0] += people.counts[kind]
                ledger.counts[0, stock_class] += people.counts[kind]
    for slot in range(len(people.kind) if is_personal.any() else 0):
        if is_personal[np.uint32(1 + people.kind[slot])]:
            for column in range(len(people.numbers)):
                numbers[column] = people.numbers[column, slot]
            for block in stocks.blocks:
                stock_class = look_up(run.tables.lookups, block.lookup, _categories(run, people.kind[slot]))
                if stocks.classes[stock_class].is_personal:
                    join_class(run, 0, 0, stock_class, alone(numbers, people.keys[slot]), run.start, 1.0)


@inlined
def _candidates(work: Array, limit: Array, highest: Integer, size: int) -> Integer:
    """List whoever's number is within their stratum's limit. If few can be, vector comparisons find them."""
    strata, uniforms, found = work[_STRATA], work[_UNIFORMS], work[_FOUND]
    count = np.uint64(0)
    for start in range(0, size, 64):
        people = at_most(uniforms, start, np.int32(highest)) & (~np.uint64(0) >> np.uint64(max(start + 64 - size, 0)))
        while people:
            at = np.uint64(start) + lowest_bit(people)
            found[count] = at
            count += np.uint64(uniforms[at] <= limit[np.uint32(strata[at])])
            people &= people - np.uint64(1)
    return np.int64(count)


@inlined
def _try_clock(run: Run, sieve: Sieve, start: int, event: int, count: Integer) -> None:
    """Work out one event's clock for the candidates. In short loops, several people are under way at once."""
    people, numbers = run.people, run.store.earlier
    flags, events, due = sieve.work[_FLAGS], sieve.work[_EVENTS], sieve.due
    found, readings, stream = sieve.work[_FOUND], sieve.readings, run.program.streams[event]
    for index in range(count):
        readings[index] = uniform(stream, people.keys[np.uint32(start + found[index])])
    for index in range(count):
        readings[index] = threshold_at(readings[index])
    if run.tables.rates.may_fail:
        readings[:count] = run.start
    for index in range(0 if run.tables.rates.may_fail else count):
        slot = np.uint32(start + found[index])
        rate = run.tables.rates.active[sieve.active[event, np.uint32(people.kind[slot])]]
        for column in range(len(people.numbers) if rate.constant == NO_SLOT else 0):
            numbers[column] = people.numbers[column, slot]
        readings[index] = reading_of(run, rate, alone(numbers, people.keys[slot]), run.start, readings[index])
    bit = 1 << event % _SUSPECT_BITS
    for index in range(count):
        at, reading = np.uint32(found[index]), readings[index]
        events[at] += (reading < due[at]) * (event - events[at])
        due[at] = min(reading, due[at])
        flags[at] |= bit * (reading < run.end)


@inlined
def _screen_block(run: Run, sieve: Sieve, start: int, has_flags: bool, size: Integer) -> Integer:
    """Gives how many are now waiting."""
    people, work = run.people, sieve.work
    strata, flags, events = work[_STRATA], work[_FLAGS], work[_EVENTS]
    keys, kinds = people.keys[start : start + BLOCK], people.kind[start : start + BLOCK]
    for at in range(BLOCK):
        sieve.due[at] = np.inf
    flags[:] = 0
    for at in range(len(keys)):
        strata[at] = (kinds[at] + 1) * sieve.bands
    for at in range(len(keys) if sieve.bands > 1 else 0):
        age = run.start - people.numbers[np.uint32(run.tables.age), np.uint32(start + at)]
        strata[at] += passed_evenly(run.program.axes, sieve.ages, age)
    for event in range(len(sieve.highest)):
        if sieve.highest[event] >= 0:
            fill_coarse(work[_UNIFORMS], run.program.streams[event], keys)
            _try_clock(
                run, sieve, start, event, _candidates(work, sieve.limits[event], sieve.highest[event], len(keys))
            )
    for at in range(len(keys) if has_flags else 0):
        flags[at] |= sieve.flags[np.uint32(kinds[at] + 1)]
    for first in range(0, len(keys), 64):
        flagged = ~at_most(flags, first, np.int32(0))
        while flagged:
            person = np.uint64(first) + lowest_bit(flagged)
            waiting = run.intake.waiting[np.uint64(size)]
            waiting.due = sieve.due[person]
            waiting.slot = start + np.int64(person)
            is_unknown = run.tables.rates.may_fail or (has_flags and sieve.flags[np.uint32(kinds[person] + 1)] != 0)
            waiting.event = ENTRY if is_unknown else events[person]
            waiting.suspects = flags[person]
            flagged &= flagged - np.uint64(1)
            size += 1
    return size


@kernel
def screen(given: Run, sieve: Sieve) -> None:
    """Enter everyone in the ledger, and list as `waiting` those who need a closer look."""
    run = by_reference(given)
    _enter_in_ledger(run, sieve.flags)
    kinds = run.people.kind
    size = 0
    if is_shared(run):
        drop_far_reaching_arms(run)
    if sieve.limits.shape[1]:
        _find_renewal(run)
        _set_limits(run, sieve)
        has_flags = sieve.flags.any()
        for start in range(0, len(kinds), BLOCK):
            size = _screen_block(run, sieve, start, has_flags, size)
    else:
        for slot in range(len(kinds)):
            waiting = run.intake.waiting[size]
            waiting.slot = slot
            waiting.event = ENTRY
            waiting.suspects = ANY | RULED
            size += kinds[slot] != DEAD
    run.progress.waiting = size


@kernel
def sort_into_kinds(alive: Array, categories: Array, table: Array, kind: Array, counts: Array) -> int:
    """Number the distinct rows of the living, and move one of each to the front. Gives how many they are.

    `table` is a hash table of kinds, whose length is a power of 2.
    """
    table[:] = DEAD
    kinds = 0
    for slot in range(len(alive)):
        kind[slot] = DEAD
        if alive[slot]:
            low, high = categories[slot, 0], categories[slot, 1]
            at = mixed(mixed(high) + low) & np.uint64(len(table) - 1)
            while table[at] != DEAD and (categories[table[at], 0] != low or categories[table[at], 1] != high):
                at = (at + np.uint64(1)) & np.uint64(len(table) - 1)
            if table[at] == DEAD:
                table[at] = kinds
                categories[kinds, 0] = low
                categories[kinds, 1] = high
                counts[kinds] = 0
                kinds += 1
            kind[slot] = table[at]
            counts[table[at]] += 1
    return kinds
