"""A user's own people."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from hashlib import sha256
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.expressions.symbols import Limits
from microsim.people.attributes import State
from microsim.people.ids import Ids
from microsim.randomness import mix, person_keys


class GivenGroups(NamedTuple):
    group: Array
    """Each person's, as an int32 from 0 up, or -1 for none. Every group has someone."""
    labels: Array
    """Each group's id, as text."""

    def take(self, rows: Array | slice) -> "GivenGroups":
        """The groups of some people, numbered in the order of their first members."""
        group = self.group[rows]
        first = np.full(len(self.labels) + 1, len(group))
        np.minimum.at(first, group, np.arange(len(group)))
        used = np.flatnonzero(first[:-1] < len(group))
        used = used[np.argsort(first[used])]
        renumbered = np.full(len(first), -1, np.int32)  # The last serves for no group.
        renumbered[used] = np.arange(len(used))
        return GivenGroups(renumbered[group], self.labels[used])


def places_in_runs(lengths: Array) -> Array:
    """For runs of 2 and 3: 0, 1, 0, 1, 2."""
    return np.arange(lengths.sum()) - np.repeat(np.cumsum(lengths) - lengths, lengths)


@dataclass(frozen=True, eq=False)
class Population:
    """People in the order of their ids' positions, so that the order of a file's rows decides nothing.

    With `weights`, a row stands for that many people, or for that share of them. `size` is how many all rows stand for.
    """

    label: str
    given_ids: Ids
    rows: Array
    keys: Array
    states: list[State]
    state: Array
    numbers: Mapping[str, Array]
    size: int
    weights: Array | None = None
    inferred: Mapping[str, object] = field(default_factory=dict)
    """The attributes, if the study declares none and they were worked out from the table."""
    groups: Mapping[str, GivenGroups] = field(default_factory=dict)
    """By attribute, if the table has its column."""

    def __len__(self) -> int:
        return len(self.keys)

    @cached_property
    def ids(self) -> Array:
        return self.given_ids.written(len(self))

    @property
    def digest(self) -> str:
        digest = sha256(repr(self.states).encode())
        for column in (self.keys, self.state, *self.numbers.values(), self.weights):
            if column is not None:
                digest.update(np.ascontiguousarray(column).data)
        for name, given in self.groups.items():
            digest.update(name.encode())
            digest.update(np.ascontiguousarray(given.group).data)
        return digest.hexdigest()

    def require_within(self, limits: Iterable[tuple[str, Limits]], ageing: float = 0.0) -> None:
        """Refuse a person whom a table does not cover, now or after `ageing` years."""
        for name, (low, high, table) in sorted(limits):
            outside = np.flatnonzero((self.numbers[name] < low) | (self.numbers[name] + ageing >= high))
            if len(outside):
                first = outside[self.rows[outside].argmin()]
                raise InputError(
                    f'{self.label}, row {self.rows[first]}, column "{name}": {self.numbers[name][first]:g} is outside '
                    f"{table}, which serves {low:g} up to {high - ageing:g}"
                )

    def apportioned(self, size: int) -> Array:
        """Whole numbers of people in proportion to the weights. Like rows are rounded together, to within one."""
        assert self.weights is not None
        order = np.lexsort([*self.numbers.values(), self.state])
        reached = np.rint(np.cumsum(self.weights[order]) / self.weights.sum() * size).astype(np.int64)
        counts = np.empty(len(self), np.int64)
        counts[order] = np.diff(reached, prepend=0)
        return counts

    def repeated(self, counts: Array) -> "Population":
        """Each row as so many people, in its groups. Later ones have ids such as `17#2`, or all are numbered."""
        row = np.repeat(np.arange(len(self)), counts)
        if self.given_ids.cells is None:
            ids = self.given_ids
            keys = person_keys(np.arange(len(row)))
        else:
            copy = places_in_runs(counts)
            ids = Ids(self.given_ids.cells.take(row), copy)
            keys = np.where(copy > 0, mix(mix(self.keys[row]) + person_keys(copy)), self.keys[row])
        used, state = np.unique(self.state[row], return_inverse=True)
        return replace(
            self,
            given_ids=ids,
            rows=self.rows[row],
            keys=keys,
            states=[self.states[index] for index in used],
            state=state.astype(np.int32),
            numbers={name: column[row] for name, column in self.numbers.items()},
            size=len(row),
            weights=None,
            groups={name: given.take(row) for name, given in self.groups.items()},
        )
