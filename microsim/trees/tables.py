"""The tables that the tree kernel reads. Each class but the last is one row of a record array.

The tables are the same in every draw. What differs lies in two arrays, to which they point:

- A **stream** is an index into the draw's random streams, of which each name of a chance has one.
- A **slot** is an index into the draw's values: its probabilities and amounts. A value that depends on a person's
  numbers, such as age, is `by_cell`. It has a slot for each cell, and a row points to the first.

A **mask** is a set of people in a block, with one bit for each. Mask 0 is everyone, and each split makes two more. So

    def tree(person, p, chance):
        if chance("tested", p.coverage) and chance("positive", 0.8):
            return {"treated": 1}

has the streams ["tested", "positive"] and the values [coverage, 0.8, 1], and becomes

    comparisons   stream 0, slot 0               whose number for "tested" is below the coverage
                  stream 1, slot 1               whose number for "positive" is below 0.8
    splits        mask 0, comparison 0           makes mask 1 (tested) and mask 2 (not tested)
                  mask 1, comparison 1           makes mask 3 (tested and positive) and mask 4
    counts        mask 3, counter 0
    terms         reading 0, counter 0, slot 2   treated = 1 for each person of mask 3
"""

from typing import NamedTuple

from microsim.arrays import Array

EVERYONE = 0


def passed_mask(split: int) -> int:
    """The mask of the people who pass a group's split."""
    return 2 * split + 1


def failed_mask(split: int) -> int:
    return passed_mask(split) + 1


class Comparison(NamedTuple):
    """Whether a person's number in a stream is below the probability in a slot."""

    stream: int
    slot: int
    by_cell: bool


class Split(NamedTuple):
    """Divides a mask by one of its group's comparisons."""

    mask: int
    comparison: int


class MaskCount(NamedTuple):
    """Adds a mask's people to a counter, or to one counter for each cell."""

    mask: int
    by_cell: bool
    counter: int


class ReadingTerm(NamedTuple):
    """At the end of a draw, a reading gains a counter times the amount in a slot."""

    reading: int
    counter: int
    slot: int


class GroupRows(NamedTuple):
    """The rows that hold all the trees of one group of people, each from `first` up to `end`."""

    first_comparison: int
    end_comparison: int
    first_split: int
    end_split: int
    first_count: int
    end_count: int
    needs_cells: bool


class SamplingNode(NamedTuple):
    """A node of the tree that makes new people. A leaf hands them to a group, and any other passes them on."""

    is_leaf: bool = False
    group: int = 0
    stream: int = 0
    slot: int = 0
    yes: int = 0
    no: int = 0
    needs_cells: bool = False
    first_number: int = 0
    end_number: int = 0
    """The rows of `numbers` that were drawn on the way here, and decide a person's cell."""


class DrawnNumber(NamedTuple):
    """A number such as age, of which only the band is drawn: each of its cutoffs passed adds `stride` to the cell."""

    stream: int
    stride: int
    first_cutoff: int
    end_cutoff: int


class TreeTables(NamedTuple):
    groups: Array  # GroupRows
    comparisons: Array  # Comparison, in the order of their streams within each group
    splits: Array  # Split, each after the one that makes its mask
    counts: Array  # MaskCount
    terms: Array  # ReadingTerm

    nodes: Array  # SamplingNode. Children come first, and the root last. Empty if the people are given.
    numbers: Array  # DrawnNumber
    band_cutoffs: Array

    given_keys: Array  # of a given population, in the order of its groups
    given_cells: Array
    given_starts: Array  # where each group starts, and the last ends
