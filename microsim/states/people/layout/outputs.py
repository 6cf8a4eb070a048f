"""Laying out what each tally adds to: the outputs that count it, for the people whom they choose."""

from collections.abc import Sequence
from functools import partial

from microsim.expressions.symbols import Quantity, apply, is_constant
from microsim.states.measurements import Output
from microsim.states.people.cases import Witness
from microsim.states.people.kernel.tables import (
    OutputList,
    OutputShare,
)
from microsim.states.people.layout.lookups import LookupLayout, in_blocks
from microsim.states.people.layout.routines import Routines
from microsim.states.people.layout.stocks import chosen_share
from microsim.states.people.reachable import Reachable


class OutputLayout:
    def __init__(
        self, reachable: Reachable, routines: Routines, lookups: LookupLayout, outputs: Sequence[Output]
    ) -> None:
        self._reachable = reachable
        self._routines = routines
        self._lookups = lookups
        self._outputs = outputs
        self._known: dict[tuple[int, ...], list[int]] = {}
        self.lists: list[OutputList] = []
        self.shares: list[OutputShare] = []

    def lookups_of(self, tally: str, route: str) -> list[int]:
        """The lookups of what a tally adds to: one, unless its outputs choose people in many unrelated ways."""
        outputs = tuple(at for at, x in enumerate(self._outputs) if x.name == tally and x.event in (None, route))
        if outputs not in self._known:
            reachable, reads = self._reachable, {}
            for among in dict.fromkeys(self._outputs[at].among for at in outputs):
                cases = reachable.cases(partial(chosen_share, among=among))
                cases.over(reachable.states)
                reads[among] = cases.read
            lists: dict[tuple[tuple[int, Quantity], ...], int] = {}
            self._known[outputs] = [
                self._lookups.add(
                    reachable.cases(partial(self._shares, [at for at in outputs if self._outputs[at].among in block])),
                    reachable.states,
                    lambda shares: lists[shares] if shares in lists else lists.setdefault(shares, self._listed(shares)),
                ).root
                for block in map(set, in_blocks(reachable, reads))
            ]
        return self._known[outputs]

    def _shares(self, outputs: Sequence[int], witness: Witness) -> tuple[tuple[int, Quantity], ...]:
        return tuple(
            (at, apply("multiply", share, self._outputs[at].weight))
            for at in outputs
            if not is_constant(share := chosen_share(witness, self._outputs[at].among), 0)
        )

    def _listed(self, shares: Sequence[tuple[int, Quantity]]) -> int:
        routine, slots = self._routines.add([share for _, share in shares])
        first = len(self.shares)
        self.shares += [OutputShare(output, slot) for (output, _), slot in zip(shares, slots)]
        self.lists.append(OutputList(first, len(self.shares), routine))
        return len(self.lists) - 1
