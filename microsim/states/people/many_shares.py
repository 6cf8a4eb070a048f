"""Starting people whose categories are independent shares, of which there are too many combinations to list."""

from collections.abc import Mapping
from functools import cached_property, reduce

import numpy as np

from microsim.errors import ModelError, require_known
from microsim.expressions.symbols import Quantity
from microsim.people.attributes import Attributes, State
from microsim.stages.batch import Batch
from microsim.stages.pieces import Piece
from microsim.states.people.carrying import by_kind
from microsim.states.people.kernel.records import PeopleBySlot
from microsim.states.people.memory import ReusedMemory
from microsim.states.people.rows import words
from microsim.states.people.starters import KindSampler, ObservedPeriod, SampledStarters, StartSampler
from microsim.states.people.state_sets import StateSet, StateSets
from microsim.states.traced_model import TracedModel
from microsim.tracing.forks import Trace

FEW_COMBINATIONS = 64


class StartersByShares(SampledStarters):
    """People are sampled without the shares, and then draw each of those alone."""

    def __init__(
        self,
        traced: TracedModel,
        sets: StateSets,
        rest: Trace[State],
        shares: Mapping[str, Trace[State]],
        time: Quantity,
    ) -> None:
        super().__init__(traced, sets, rest, time)
        self._shares = {
            traced.attributes.index[name]: KindSampler(trace, alone(traced.attributes, name), traced.setup.seed)
            for name, trace in shares.items()
        }

    @cached_property
    def states(self) -> StateSet:
        states = self.sets.of(self._kinds)
        for index, tree in self._shares.items():
            states = reduce(self.sets.union, [self.sets.changed(states, [(index, level)]) for (level,) in tree.kinds])
        return states

    def sampler(self, batch: Batch, period: ObservedPeriod) -> StartSampler:
        without_shares = super().sampler(batch, period)
        walks = {index: tree.for_draws(batch) for index, tree in self._shares.items()}

        def sample(row: int, piece: Piece, memory: ReusedMemory) -> PeopleBySlot:
            people = without_shares.people(row, piece, memory)
            categories = people.categories[people.kind]
            for index, walk in walks.items():
                walk(row, people.keys, people.kind, people.numbers[:0])
                bits = [words(self.rows.bits([(index, level)])) for (level,) in self._shares[index].kinds]
                categories |= np.array(bits, np.uint64)[people.kind]
            return by_kind(people, np.ones(len(categories), bool), categories)

        return without_shares._replace(people=sample)


def alone(attributes: Attributes, name: str) -> Attributes:
    """One category as the only attribute."""
    require_known("attribute", name, attributes.levels, ModelError)
    return Attributes({name: attributes.levels[name]})
