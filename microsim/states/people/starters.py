"""The people whom a simulation starts with: given, sampled by the study's tree, or drawn from the ODE's state."""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import kernel
from microsim.expressions.algebra import at_time
from microsim.expressions.evaluation import Cells, Evaluator, Guards
from microsim.people.population import Population
from microsim.randomness import person_keys, streams, uniform, uniforms
from microsim.stages.engines import Batch
from microsim.states.people.axis import Axis, axis, passed
from microsim.states.people.clocks import People
from microsim.states.positions import Position
from microsim.states.rules import AGE
from microsim.tracing.chance import propensity_range
from microsim.tracing.forks import Trace
from microsim.tracing.walker import Walker


class Starters:
    def __init__(self, position: Position) -> None:
        self.position, self.setup = position, position.rules.setup
        attributes, source = self.setup.attributes, position.source
        if isinstance(source, Trace):
            cells = Cells(source.values)
            self._walker, self._guards = Walker([source], attributes.numbers, cells), Guards.of(source.guards, cells)
            self._states = np.array([position.states.index(leaf.result) for leaf in self._walker.leaves], np.int32)
        # The same order in every arm, so that arms which start from different states still start much alike.
        self._order = np.array(
            sorted(range(len(position.states)), key=lambda at: attributes.order(position.states[at]))
        )
        curves = {name: at_time(curve, position.time) for name, curve in position.curves.items()}
        known = [
            (state[attributes.index[n]], curves.get(n)) for state in position.states for n in attributes.propensities
        ]
        self._revealed = any(each for each, _ in known)
        unknown = [0.0, 1.0] * len(attributes.propensities)
        self._ranges = Evaluator([end for each in known for end in propensity_range(*each)] + unknown)

    def __call__(self, batch: Batch) -> People:
        """The people of a batch's one draw."""
        source, aged = self.position.source, self.position.rules.aged
        keys = source.keys if isinstance(source, Population) else person_keys(np.arange(self.setup.size))
        if isinstance(source, Population):
            state, numbers = source.state, source.numbers
        elif isinstance(source, Trace):
            self._guards.check(batch.columns, batch.draws)
            roots, cells = self._walker.roots.repeat(len(keys)), np.zeros(len(keys), np.int32)
            leaves, numbers = self._walker(self.setup.seed, batch.draws[0], batch.columns, keys, roots, cells)
            state = self._states.take(leaves)
        else:
            state, numbers = self._from_shares(batch, keys)
        born = float(self.position.time) - numbers[AGE] if aged else np.empty(0)
        ranges = self._ranges.table(batch.columns, 1).reshape(len(self.position.states) + 1, -1, 2)
        return People(state, keys, np.zeros(len(keys), np.int32), born, state if self._revealed else state[:0], ranges)

    def _from_shares(self, batch: Batch, keys: Array) -> tuple[Array, dict[str, Array]]:
        position = self.position
        totals = np.cumsum(position.people(batch)[0][:, self._order].clip(0))
        by_state, by_age = streams(self.setup.seed, batch.draws, ["starting state", "starting age"])[0]
        picked = np.empty(len(keys), np.int32)
        _pick(axis(totals[:-1] / totals[-1]), by_state, keys, picked)
        state = np.tile(self._order.astype(np.int32), len(position.cohorts)).take(picked)
        if not position.rules.aged:
            return state, {}
        first, last = (ends[picked // len(self._order)] for ends in (position.cohorts.first, position.cohorts.last))
        return state, {AGE: float(position.time) - first - (last - first) * uniforms(by_age, keys)}


@kernel
def _pick(bounds: Axis, stream: np.uint64, keys: Array, picked: Array) -> None:
    for person in range(len(keys)):
        picked[person] = passed(bounds, uniform(stream, keys[person]))
