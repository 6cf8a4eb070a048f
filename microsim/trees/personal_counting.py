"""The `people` engine for trees that do arithmetic on people's numbers: one block of people after another."""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.people.attributes import State
from microsim.randomness import person_keys
from microsim.stages.batch import Batch
from microsim.stages.pieces import Piece, by_piece
from microsim.tracing.forks import Trace
from microsim.tracing.personal_walk import BLOCK, Arrival, Block, Draw, DrawTables, PersonalWalk
from microsim.trees.forest import ArmTree, Forest, Tallies


class BlockOfPeople(NamedTuple):
    """`state` holds each person's index among the forest's states."""

    start: int
    block: Block
    state: Array


class PersonalCounter:
    """Gives each reading per person, by draw, from people who are simulated one by one."""

    def __init__(self, forest: Forest) -> None:
        self._forest = forest
        self._state_index: dict[State, int] = {state: index for index, state in enumerate(forest.group_of)}
        trees = dict.fromkeys(tree for group in forest.groups for tree in group)
        self._walks: dict[Trace, PersonalWalk[Tallies]] = {tree.trace: PersonalWalk(tree.trace) for tree in trees}
        self._terms = {(tree, leaf): list(forest.terms(tree, leaf)) for tree in trees for leaf in tree.trace.leaves}
        self._draws = DrawTables(forest.traces, (amount for each in self._terms.values() for _, amount in each))
        if forest.cohort:
            self._sampling = PersonalWalk(forest.cohort, forest.setup.attributes, forest.cells.limits)

    def __call__(self, batch: Batch) -> Array:
        size = self._forest.setup.size
        return np.sum(by_piece(partial(self._totals, batch), size, batch.threads), axis=0) / size

    def _totals(self, batch: Batch, piece: Piece) -> Array:
        totals = np.zeros((len(batch), len(self._forest.readings)))
        for total, draw in zip(totals, self.draws(batch)):
            for people in self.blocks(draw, piece):
                for tree, (leaf, who, values) in self.arrivals(people):
                    for reading, amount in self._terms[tree, leaf]:
                        found = values(amount)
                        total[reading] += found.sum() if np.ndim(found) else found * len(who)
        return totals

    def draws(self, batch: Batch) -> list[Draw]:
        return self._draws(self._forest.setup.seed, batch.draws, batch.columns)

    def blocks(self, draw: Draw, piece: Piece) -> Iterator[BlockOfPeople]:
        given, who = self._forest.setup.population, piece.of(self._forest.setup.size)
        for start in range(who.start, who.stop, BLOCK):
            part = slice(start, min(start + BLOCK, who.stop))
            if given:
                numbers = {name: column[part] for name, column in given.numbers.items()}
                yield BlockOfPeople(start, Block(draw, given.keys[part], numbers), given.state[part])
            else:
                yield self._sampled(draw, start, part.stop - start)

    def _sampled(self, draw: Draw, start: int, size: int) -> BlockOfPeople:
        everyone = np.arange(size)
        numbers = {name: np.empty(size) for name in self._forest.setup.attributes.numbers}
        block = Block(draw, person_keys(start + everyone), numbers)
        state = np.empty(size, np.int32)
        for leaf, who, _ in self._sampling(block, everyone):
            state[who] = self._state_index[leaf.result]
        return BlockOfPeople(start, block, state)

    def arrivals(self, people: BlockOfPeople) -> Iterator[tuple[ArmTree, Arrival[Tallies]]]:
        """Where everyone ends in each arm. Arms that have the same trace share one walk."""
        groups = self._forest.group_index[people.state]
        for index in np.flatnonzero(np.bincount(groups)):
            group = self._forest.groups[index]
            members = np.flatnonzero(groups == index)
            for trace in dict.fromkeys(tree.trace for tree in group):
                for arrival in self._walks[trace](people.block, members):
                    yield from ((tree, arrival) for tree in group if tree.trace is trace)
