"""Picking slots at random, one after another, so that further slots only add picks to the same sequence.

The picks are uniform over a **span**: the starting slots, doubled until all are covered. Each pick is, by the toss of a
coin, one in the span's upper half, or else the next pick of the span half as long. So an arm with more births tries the
same people in the same order, with some more in between.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.randomness import GAMMA, mixed
from microsim.states.people.kernel.records import Run
from microsim.states.people.kernel.tables import Integer, Word
from microsim.vectors import prefetch

LEVELS = 32
FOR_CONTACTS, FOR_JOINS, _AHEAD, PURPOSES = range(4)
"""The rows of a run's `picks`, each with how many have been taken at each level."""
PICKED_AHEAD = 12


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


@called
def expect_picks(run: Run, taken: Array, word: Word, top: Integer) -> None:
    """Start fetching those whom the next picks will try, so that the waits for memory overlap."""
    ahead, store = run.picks[_AHEAD], run.store
    for level in range(top + 1):
        ahead[level] = taken[level]
    for _ in range(PICKED_AHEAD):
        slot = min(next_pick(run, ahead, word, top)[0], run.progress.slots - 1)
        index = max(store.record_of[slot], 0)
        prefetch(store.records, index)
        prefetch(store.numbers, index)
        for kind in range(len(run.groups.members)):
            prefetch(run.groups.members[kind], slot)
