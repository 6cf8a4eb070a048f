"""One draw's people, with each tally arm beside arm."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.expressions.evaluation import Evaluator, Slots
from microsim.stages.engines import Batch
from microsim.tracing.walker import Walker
from microsim.trees.forest import Forest


def list_people(forests: Sequence[Forest], tallies: Sequence[str], batch: Batch) -> pd.DataFrame:
    """Attributes are the comparator's. An arm that samples its people otherwise has attribute columns of its own."""
    setup = forests[0].setup
    people = setup.population
    keys = setup.keys
    columns: dict[str, Array] = {"id": people.ids if people else np.arange(setup.size)}
    amounts: dict[str, dict[str, Array]] = {}
    for forest in forests:
        forest.guards.check(batch.columns, batch.draws)
        states, state, cells, numbers = _people(forest, keys, batch)
        for index, name in enumerate(setup.attributes.names):
            values = numbers[name] if name in numbers else np.array([each[index] for each in states])[state]
            columns[name if forest is forests[0] else f"{name}[{forest.arms[0]}]"] = values
        for index, arm in enumerate(forest.arms):
            traces = [forest.group_of[each][index].trace for each in states]
            distinct = list(dict.fromkeys(traces))
            ends, leaf = Slots(), np.empty(len(keys), np.int32)
            walker = Walker(distinct, [], forest.cells, ends)
            roots = walker.roots[[distinct.index(trace) for trace in traces]][state]
            walker.for_draws(setup.seed, batch.draws, batch.columns)(0, keys, leaf, np.empty((0, 0)), roots, cells)
            results = [each.result.get(name, 0.0) for each in ends.values for name in tallies]
            table = (
                Evaluator(results, forest.cells).table(batch.columns, 1).reshape(forest.cells.count, -1, len(tallies))
            )
            amounts[arm] = {name: compact(table[:, :, at])[cells, leaf] for at, name in enumerate(tallies)}
    columns.update({f"{name}[{arm}]": amounts[arm][name] for name in tallies for arm in amounts})
    first = next(iter(amounts.values()))
    differs = [amounts[arm][name] != first[name] for name in tallies for arm in amounts]
    frame = pd.DataFrame({**columns, "differs": np.logical_or.reduce(differs)})
    return frame.iloc[np.argsort(people.rows)].reset_index(drop=True) if people else frame


def compact(amounts: Array) -> Array:
    return amounts.astype(np.int32) if np.array_equal(amounts, amounts.astype(np.int32)) else amounts


def _people(forest: Forest, keys: Array, batch: Batch) -> tuple[list[tuple], Array, Array, dict[str, Array]]:
    """The distinct states, and each person's state, cell and numbers."""
    setup = forest.setup
    if people := setup.population:
        return people.states, people.state, forest.cells.locate(people.numbers, len(keys)), dict(people.numbers)
    assert forest.cohort
    ends, names = Slots(), setup.attributes.numbers
    walk = Walker([forest.cohort], names, forest.cells, ends).for_draws(setup.seed, batch.draws, batch.columns)
    leaf, cells, numbers = (
        np.empty(len(keys), np.int32),
        np.zeros(len(keys), np.int32),
        np.empty((len(names), len(keys))),
    )
    walk(0, keys, leaf, numbers, cells=cells)
    return [each.result for each in ends.values], leaf, cells, dict(zip(names, numbers))
