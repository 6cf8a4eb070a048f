"""Picking slots at random, one after another, so that further slots only add picks to the same sequence.

The picks are uniform over a **span**: the starting slots, doubled until all are covered. Each pick is, by the toss of a
coin, one in the span's upper half, or else the next pick of the span half as long. So an arm with more births tries the
same people in the same order, with some more in between.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined
from microsim.randomness import GAMMA, mixed
from microsim.states.people.kernel.records import Run
from microsim.states.people.kernel.tables import Integer, Word

LEVELS = 32
FOR_CONTACTS, FOR_JOINS = range(2)
"""The rows of a run's `picks`, each with how many have been taken at each level."""


@inlined
def top_level(run: Run) -> Integer:
    """How often the span has been doubled."""
    level = 0
    while run.intake.starters << level < run.progress.slots:
        level += 1
    return level


@inlined
def begin_picks(taken: Array, top: Integer) -> None:
    for level in range(top + 1):
        taken[np.uint32(level)] = 0


@inlined
def _luck(word: Word, level: Integer, count: Integer) -> Word:
    return mixed(word + np.uint64(count * LEVELS + level) * GAMMA)


@inlined
def _below(luck: Word, slots: Integer) -> Integer:
    return np.int64(np.int64(luck >> np.uint64(24)) * 2.0**-40 * slots)


@inlined
def first_starter(run: Run, word: Word) -> Integer:
    return _below(_luck(word, 0, 0), run.intake.starters)


@inlined
def next_pick(run: Run, taken: Array, word: Word, top: Integer) -> tuple[Integer, Word]:
    """A slot, which may be beyond the last; and luck that belongs to this pick."""
    level = top
    while True:
        luck = _luck(word, level, taken[np.uint32(level)])
        taken[np.uint32(level)] += 1
        if not level:
            return _below(luck, run.intake.starters), luck
        level -= 1
        if luck & np.uint64(1):
            return (run.intake.starters << level) + _below(luck, run.intake.starters << level), luck
