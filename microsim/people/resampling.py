"""Repeating or sampling whole groups, to give a roster another size.

A **unit** is a group of the first kind that has a column, or a row that is in none. Nothing here is random.
"""

from dataclasses import replace

import numpy as np

from microsim.arrays import Array
from microsim.inputs import grids
from microsim.inputs.reading import FileOptions, count_of
from microsim.people.population import GivenGroups, Population, places_in_runs


def resampled(population: Population, reading: FileOptions, size: int) -> Population:
    """The population's `weights`, if it has any, are counts of people or a survey's weights, as `reading` says."""
    grids.require_within(f"{population.label} resampled", "would be", size, grids.MAX_ROWS, "people")
    name, given = next(iter(population.groups.items()))
    counts = np.ones(len(population), np.int64)
    if reading.counts and population.weights is not None:
        counts = population.weights.astype(np.int64)
    is_alone = given.group < 0
    unit = np.where(is_alone, len(given.labels) + np.cumsum(is_alone) - 1, given.group)
    # People who share a row but no group are units of one, which are used as often as all of them together.
    together = np.where(is_alone, 1, counts)
    sizes = np.bincount(unit, counts)
    people = np.bincount(unit, together).astype(np.int64)
    weights = _unit_weights(population, reading, unit, name) * sizes / people
    like = [np.bincount(unit, column * together) for column in (*population.numbers.values(), population.state)]
    uses = _uses(weights * size / (weights @ people), people, np.lexsort([*like, people]), size)

    repeats = uses[unit] * together
    row = np.repeat(np.arange(len(population)), repeats)
    copy = places_in_runs(repeats) // together[row]
    serial = (np.cumsum(uses) - uses)[unit[row]] + copy
    groups = {
        each: _copies(other, row, copy) if each == name else _shared_among_copies(other, row, serial, counts)
        for each, other in population.groups.items()
    }
    _note(population, reading, name, uses[: len(given.labels)], len(row), size)
    return replace(replace(population, groups={}).repeated(repeats), groups=groups)


def _unit_weights(population: Population, reading: FileOptions, unit: Array, name: str) -> Array:
    """The mean of the members' weights, which keeps the number of people whom they stand for."""
    if not reading.weights or population.weights is None:
        return np.ones(unit.max() + 1)
    means = np.bincount(unit, population.weights) / np.bincount(unit)
    uneven = np.unique(unit[~np.isclose(population.weights, means[unit], rtol=1e-6, atol=0)])
    if len(uneven):
        reading.note(
            f'{population.label}: "{reading.weights}" differs between the members of {count_of(len(uneven), "group")}, '
            f'such as the {name} "{population.groups[name].labels[uneven[0]]}". A group has its members\' mean.'
        )
    return means


def _uses(due: Array, people: Array, order: Array, size: int) -> Array:
    """Each unit's `due` number of uses, rounded up or down. Neighbours in the `order` are rounded together.

    Then one unit is rounded the other way, or two are, for as long as that brings the total nearer to the `size`.
    """
    due = np.round(due, 9)
    uses = np.empty(len(due), np.int64)
    uses[order] = np.diff(np.floor(np.cumsum(due[order]) + 0.5), prepend=0)
    while gap := size - int(uses @ people):
        can_rise, can_fall = uses < due, uses > due
        gains = np.union1d(people[can_rise], [0])
        losses = np.union1d(people[can_fall], [0])
        gaps = np.abs(gap - gains[:, None] + losses)
        gain, loss = np.unravel_index(gaps.argmin(), gaps.shape)
        if gaps[gain, loss] >= abs(gap):
            break
        for step, may, members in ((1, can_rise, gains[gain]), (-1, can_fall, losses[loss])):
            if members:
                uses[np.where(may & (people == members), step * (due - uses), -1).argmax()] += step
    if not uses.any():
        uses[order[0]] = 1
    return uses


def _shared_among_copies(given: GivenGroups, row: Array, serial: Array, counts: Array) -> GivenGroups:
    """A group of another kind gets as many copies as keep its size, and the copies of units take turns among those."""
    if not len(given.labels):
        return given.take(row)
    group = given.group[row]
    before = np.bincount(given.group + 1, counts)[1:]
    after = np.bincount(group + 1, minlength=len(before) + 1)[1:]
    copies = np.maximum(np.rint(after / before), 1).astype(np.int64)
    return _copies(given, row, serial % copies[group])


def _copies(given: GivenGroups, row: Array, copy: Array) -> GivenGroups:
    """By person, the `row` that they come from and which `copy` of its group they are in."""
    group = given.group[row]
    inside = group >= 0
    most = np.zeros(len(given.labels), np.int64)
    np.maximum.at(most, group[inside], copy[inside] + 1)
    group[inside] = (np.cumsum(most) - most)[group[inside]] + copy[inside]
    labels = np.repeat(given.labels, most)
    endings = np.array(["", *(f"#{number}" for number in range(2, most.max(initial=0) + 1))], object)
    return GivenGroups(group, labels + endings[places_in_runs(most)]).take(slice(None))


def _note(population: Population, reading: FileOptions, name: str, uses: Array, reached: int, size: int) -> None:
    how = f'in proportion to "{reading.weights}"' if reading.weights else "evenly"
    total = f"{reached:,} people" if reached > 1 else "1 person"
    near = "" if reached == size else f", for the {size:,} wanted"
    note = f"{population.label}: whole groups of {name} were taken {how} to make {total}{near}."
    if len(uses):
        least, most = int(uses.min()), int(uses.max())
        note += f" Each is used {f'{least:,} to ' * (least < most)}{count_of(most, 'time')}."
    if others := [each for each in population.groups if each != name]:
        note += f" Groups of {' and '.join(others)} are copied as often as best keeps their sizes."
    reading.note(note)
