"""Where other arms' tables differ from the comparator's, as lookups by a person's categories."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial
from itertools import accumulate, pairwise

import numpy as np

from microsim.arrays import record_table
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import identity
from microsim.states.measurements import Output
from microsim.states.people.cases import Amount
from microsim.states.people.kernel.tables import SCHEDULE, Partings, RowRange
from microsim.states.people.layout.event_layout import EventLayout
from microsim.states.people.layout.lookups import Choice, Decision, LookupLayout, decision_of, mapped
from microsim.states.people.layout.meanings import Meanings
from microsim.states.people.layout.stocks import chosen_share


class Behaviour:
    """An arm's functions, each as a decision from a person's categories to a meaning."""

    def __init__(self, layout: EventLayout, outputs: Sequence[Output], numbers: Slots[Hashable]) -> None:
        self.layout = layout
        self._numbers = numbers
        self._meanings = meanings = Meanings(layout, numbers)
        self.frame = meanings.frame
        reachable, tables = layout.reachable, layout.tables
        self.effects = list(map(self._trees, tables.events["effect"].tolist()))
        self.applied = self._trees(tables.applied) if reachable.applied else None
        self.read_sums = list(map(self._weights, sorted(reachable.traced.population.read)))
        """Those of `p.population`."""
        self.in_any_state = [
            *(self._trees(rule["lookup"]) for rule in tables.rules if rule["kind"] != SCHEDULE),
            *map(self._rates, range(len(tables.events))),
            *map(self._weights, sorted({each.name for each in outputs}.difference(reachable.traced.model.tallies))),
        ]
        for among in dict.fromkeys(each.among for each in outputs):
            shares = reachable.cases(partial(chosen_share, among=among))
            self.in_any_state.append(decision_of(shares, reachable.states, lambda share: numbers(identity(share))))

    def _trees(self, lookup: int) -> Decision:
        return mapped(self.layout.decisions[lookup], self._meanings.trees.__getitem__)

    def _rates(self, event: int) -> Decision:
        tables = self.layout.tables
        if not len(tables.rates.blocks):
            return self._meanings.rates[0]
        rows = tables.rates.rate_of[:, event].tolist()
        lookup = tables.rates.blocks["lookup"][tables.events["block"][event]]
        return mapped(self.layout.decisions[lookup], lambda listed: self._meanings.rates[rows[listed]])

    def _weights(self, name: str) -> Decision:
        return decision_of(self.layout.reachable.weights[name], self.layout.reachable.states, self._weight)

    def _weight(self, amount: Amount) -> int:
        guards = [(identity(each.value), each.low, each.high) for each in (amount.trace.guards if amount.trace else ())]
        return self._numbers((identity(amount.value), *guards))

    @property
    def whole(self) -> Hashable:
        return self.frame, self.applied, *self.effects, *self.read_sums, *self.in_any_state

    def can_follow(self, comparator: "Behaviour") -> bool:
        """Whether its people can be the comparator's until they part."""
        return self.frame == comparator.frame and not any(map(_differing, comparator.read_sums, self.read_sums))


def partings(comparator: Behaviour, followers: Sequence[Behaviour]) -> Partings:
    """The followers are the arms from 1 on."""
    lookups = LookupLayout(comparator.layout.rows)

    def listed(functions: Sequence[Sequence[Decision]]) -> list[int]:
        """Of each arm's functions, the comparator's first. Arms that differ in the same states share a lookup."""
        arms_of: dict[Decision, int] = {}
        for arm, own in enumerate(functions[1:], 1):
            for differs in filter(None, map(_differing, functions[0], own)):
                arms_of[differs] = arms_of.get(differs, 0) | 1 << arm
        return [lookups.root_of(mapped(differs, arms.__mul__)) for differs, arms in arms_of.items()]

    arms = [comparator, *followers]
    lists = [listed([[arm.effects[event]] for arm in arms]) for event in range(len(comparator.effects))]
    lists.append(listed([arm.in_any_state for arm in arms]))
    ranges = [RowRange(*ends) for ends in pairwise(accumulate(map(len, lists), initial=0))]
    every = np.array([lookup for each in lists for lookup in each], np.int64)
    return Partings(lookups.tables, record_table(RowRange, ranges), every)


def _differing(first: Decision | None, second: Decision | None, ranks: Mapping[int, int] = {}) -> Decision | None:
    """1 where two decisions differ, and otherwise 0. It is None if nobody who has the `ranks` meets both."""
    first, second = _given(first, ranks), _given(second, ranks)
    if first is None or second is None:
        return None
    choice = first if isinstance(first, Choice) else second
    if first == second or not isinstance(choice, Choice):
        return int(first != second)
    found = [(rank, _differing(first, second, {**ranks, choice.attribute: rank})) for rank, _ in choice.by_rank]
    by_rank = tuple((rank, child) for rank, child in found if child is not None)
    return Choice.of(choice.attribute, by_rank) if by_rank else None


def _given(decision: Decision | None, ranks: Mapping[int, int]) -> Decision | None:
    while isinstance(decision, Choice) and decision.attribute in ranks:
        decision = dict(decision.by_rank).get(ranks[decision.attribute])
    return decision
