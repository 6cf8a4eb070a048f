"""One draw's people, with each tally arm beside arm."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.slots import Slots
from microsim.people.attributes import State
from microsim.stages.batch import Batch
from microsim.stages.pieces import Piece
from microsim.tracing.band_walker import NO_CELLS
from microsim.tracing.forks import Leaf
from microsim.tracing.walker import Walker
from microsim.trees.forest import ArmName, Forest, Tallies
from microsim.trees.personal_counting import PersonalCounter

_Amounts = dict[ArmName, dict[str, Array]]
"""What each person tallies, by arm and tally."""


class _People(NamedTuple):
    """The distinct states, and each person's index among them, cell and numbers."""

    states: list[State]
    state: Array
    cells: Array
    numbers: Mapping[str, Array]

    def attribute(self, index: int, name: str) -> Array:
        if name in self.numbers:
            return self.numbers[name]
        return np.array([each[index] for each in self.states])[self.state]


def list_people(forests: Sequence[Forest], tallies: Sequence[str], batch: Batch) -> pd.DataFrame:
    """Attributes are the comparator's. An arm that samples its people otherwise has attribute columns of its own."""
    setup = forests[0].setup
    given = setup.population
    columns: dict[str, Array] = {"id": given.ids if given else np.arange(setup.size)}
    amounts: _Amounts = {}
    for forest in forests:
        forest.guards.check(batch.columns, batch.draws)
        people, by_arm = (
            _by_numbers(forest, tallies, batch) if forest.is_personal else _by_bands(forest, tallies, batch)
        )
        for index, name in enumerate(setup.attributes.names):
            columns[name if forest is forests[0] else f"{name}[{forest.arms[0]}]"] = people.attribute(index, name)
        amounts.update(by_arm)
    columns.update({f"{name}[{arm}]": amounts[arm][name] for name in tallies for arm in amounts})
    first = next(iter(amounts.values()))
    differs = [amounts[arm][name] != first[name] for name in tallies for arm in amounts]
    frame = pd.DataFrame({**columns, "differs": np.logical_or.reduce(differs)})
    return frame.iloc[np.argsort(given.rows)].reset_index(drop=True) if given else frame


def _by_numbers(forest: Forest, tallies: Sequence[str], batch: Batch) -> tuple[_People, _Amounts]:
    size = len(forest.setup.keys)
    state = np.empty(size, np.int32)
    numbers = {name: np.empty(size) for name in forest.setup.attributes.numbers}
    amounts = {arm: {name: np.zeros(size) for name in tallies} for arm in forest.arms}
    counter = PersonalCounter(forest)
    for people in counter.blocks(counter.draws(batch)[0], Piece()):
        part = slice(people.start, people.start + len(people.state))
        state[part] = people.state
        for name, column in numbers.items():
            column[part] = people.block.numbers[name]
        for tree, (leaf, who, values) in counter.arrivals(people):
            for name, column in amounts[tree.arm].items():
                column[people.start + who] = values(leaf.result.get(name, 0.0))
    listed = _People(states=list(forest.group_of), state=state, cells=NO_CELLS, numbers=numbers)
    return listed, {arm: {name: compact(column) for name, column in each.items()} for arm, each in amounts.items()}


def _by_bands(forest: Forest, tallies: Sequence[str], batch: Batch) -> tuple[_People, _Amounts]:
    people = _people(forest, batch)
    return people, {arm: _amounts(forest, index, people, tallies, batch) for index, arm in enumerate(forest.arms)}


def _amounts(forest: Forest, arm: int, people: _People, tallies: Sequence[str], batch: Batch) -> dict[str, Array]:
    """What each person tallies in one of the forest's arms."""
    setup = forest.setup
    traces = [forest.group_of[state][arm].trace for state in people.states]
    distinct = list(dict.fromkeys(traces))
    leaves: Slots[Leaf[Tallies]] = Slots()
    walker = Walker(distinct, [], forest.cells, leaves)
    roots = walker.roots[[distinct.index(trace) for trace in traces]][people.state]
    reached = np.empty(len(setup.keys), np.int32)
    walk = walker.for_draws(setup.seed, batch.draws, batch.columns)
    walk(0, setup.keys, reached, numbers=np.empty((0, 0)), roots=roots, cells=people.cells)
    results = [leaf.result.get(name, 0.0) for leaf in leaves.values for name in tallies]
    table = Evaluator(results, forest.cells).table(batch.columns, 1).reshape(forest.cells.count, -1, len(tallies))
    return {name: compact(table[:, :, at])[people.cells, reached] for at, name in enumerate(tallies)}


def compact(amounts: Array) -> Array:
    whole = amounts.clip(-(2**31), 2**31 - 1).astype(np.int32)
    return whole if np.array_equal(amounts, whole) else amounts


def _people(forest: Forest, batch: Batch) -> _People:
    setup = forest.setup
    size = len(setup.keys)
    if given := setup.population:
        cells = forest.cells.locate(given.numbers, size)
        return _People(states=given.states, state=given.state, cells=cells, numbers=given.numbers)
    assert forest.cohort
    names = setup.attributes.numbers
    leaves: Slots[Leaf[State]] = Slots()
    walk = Walker([forest.cohort], names, forest.cells, leaves).for_draws(setup.seed, batch.draws, batch.columns)
    reached = np.empty(size, np.int32)
    cells = np.zeros(size, np.int32)
    numbers = np.empty((len(names), size))
    walk(0, setup.keys, reached, numbers, cells=cells)
    states = [leaf.result for leaf in leaves.values]
    return _People(states=states, state=reached, cells=cells, numbers=dict(zip(names, numbers)))
