"""One draw's people, with each tally arm beside arm."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.expressions.evaluation import Evaluator
from microsim.randomness import person_keys
from microsim.stages.engines import Batch
from microsim.tracing.walker import Walker
from microsim.trees.forest import Forest


def list_people(forests: Sequence[Forest], tallies: Sequence[str], batch: Batch) -> pd.DataFrame:
    """Attributes are the comparator's. An arm that samples its people otherwise has attribute columns of its own."""
    setup = forests[0].setup
    people = setup.population
    keys = people.keys if people else person_keys(np.arange(setup.size))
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
            walker = Walker(distinct, [], forest.cells)
            roots = walker.roots[[distinct.index(trace) for trace in traces]][state]
            leaf, _ = walker(setup.seed, batch.draws[0], batch.columns, keys, roots, cells)
            results = [each.result.get(name, 0.0) for each in walker.leaves for name in tallies]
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
    walker, cells = Walker([forest.cohort], setup.attributes.numbers, forest.cells), np.zeros(len(keys), np.int32)
    leaf, numbers = walker(setup.seed, batch.draws[0], batch.columns, keys, walker.roots.repeat(len(keys)), cells)
    return [each.result for each in walker.leaves], leaf, cells, numbers
