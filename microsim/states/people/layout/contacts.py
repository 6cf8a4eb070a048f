"""Laying out whom each infection's contacts reach, and the layers of susceptibility that they serve."""

from collections.abc import Sequence
from functools import partial
from math import inf

from microsim.arrays import Array, record_table
from microsim.expressions.algebra import hull
from microsim.expressions.functions import maximum, minimum, ratio, where
from microsim.expressions.guards import Guard
from microsim.expressions.poles import Span
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import DRAW, Expr, Quantity, is_constant
from microsim.people.groups import View
from microsim.stages.readings import InBand, Matching
from microsim.states.group_effects import INHERIT, JOIN
from microsim.states.people.cases import Witness
from microsim.states.people.kernel.group_tables import ANYONE, Reach
from microsim.states.people.layout.routines import Routines
from microsim.states.people.reachable import Reachable
from microsim.states.people.rows import words
from microsim.states.traced_model import Contacts

MOST_SUSCEPTIBLE = 1_000
_VAST = 1e9
"""Stands for a range without an end, since infinity times 0 is not 0."""


def last_join(group: str) -> View:
    return View(group, "(last join)")


class ContactLayout:
    def __init__(self, reachable: Reachable, routines: Routines, span: Span, exposed: Sequence[Reachable]) -> None:
        self._reachable = reachable
        self._exposed = exposed or [reachable]
        self._routines = routines
        self._span = span
        self._contacts = contacts = reachable.traced.contacts
        self._within = [event for event, each in contacts.items() if each.within]
        self.aims = len(self._within)
        self._reaches: Slots[Reach] = Slots(Reach())
        self._highest: dict[int, Quantity] = {}
        self._joined = self._groups_that_are_joined() if self._within else set()

    @property
    def reaches(self) -> Array:
        return record_table(Reach, self._reaches.values)

    def reach(self, event: int) -> int:
        rows, (within, column, *_) = self._routines.rows, self._contacts.get(event, Contacts())
        if within:
            return self._reaches(Reach(rows.attributes.groups.index(within), aim=self._within.index(event)))
        match column:
            case [Matching(name, [level])]:
                index = rows.attributes.index[name]
                (mask_low, mask_high), (low, high) = words(rows.mask([index])), words(rows.bits([(index, level)]))
                return self._reaches(Reach(mask_low=mask_low, mask_high=mask_high, bits_low=low, bits_high=high))
            case [InBand(name, low, high)]:
                return self._reaches(Reach(column=rows.column[name], is_clock=name in rows.clocks, low=low, high=high))
        return ANYONE

    def further_numbers(self, event: int) -> list[str]:
        """What a rate is taken to read, so that a source takes aim again when someone joins their group."""
        within = self._contacts.get(event, Contacts()).within
        return [last_join(within).name] if within and within in self._joined else []

    def height(self, event: int) -> Quantity:
        """The stretch of susceptibility that an event serves, which multiplies its rate. It is 0 if nobody is in it."""
        first = self._reachable.traced.rate_giver(event)
        if first == event:
            return 1.0
        (low, high), highest = self._contacts[event].layer, self._highest_susceptibility(first)
        return maximum(highest - low, 0.0) if high == inf else where(highest > low, high - low, 0.0)

    def share(self, event: int, susceptibility: Quantity) -> Quantity:
        """Of an event's contacts, those that take effect."""
        height, above = self.height(event), maximum(susceptibility - self._contacts[event].layer[0], 0.0)
        return 0.0 if is_constant(above, 0) else ratio(minimum(above, height), height, 0.0)

    def _highest_susceptibility(self, event: int) -> Quantity:
        if event not in self._highest:
            reachable, susceptibility = self._reachable, self._contacts[event].susceptibility
            assert susceptibility
            highs = [
                hull(each.simplified(amount.value), ~DRAW, self._range_of)[1]
                for each in self._exposed
                for amount, _ in each.cases(partial(Witness.amount, amount=susceptibility)).over(each.resting)
            ]
            self._highest[event] = highest = maximum(0.0, *highs)
            label = (
                f'the most that the susceptibility to "{reachable.traced.routes[event]}" could be, going by the ranges '
                "of what it reads (narrow them, or cap it with minimum),"
            )
            self._routines.check_each_draw(Guard(highest, 0, MOST_SUSCEPTIBLE, label))
        return self._highest[event]

    def _range_of(self, leaf: Expr) -> tuple[Quantity, Quantity]:
        if leaf.op == "time":
            return self._span
        kind = self._routines.rows.attributes.kinds.get(leaf.data) if leaf.op == "number" else None
        return (max(kind.low, -_VAST), min(kind.high, _VAST)) if kind else (0.0 if leaf.op == "sum" else -_VAST, _VAST)

    def _groups_that_are_joined(self) -> set[str]:
        reachable = self._reachable
        effects = [leaf.result for _, trace, _ in reachable.effect_cases() for leaf in trace.leaves]
        moves = [move for each in effects for move in (*each.moves, *(each.newborn.moves if each.newborn else ()))]
        for leaf in (leaf for tree in reachable.entry_trees() for leaf in tree.leaves):
            moves += reachable.traced.group_effects.moves_of_new_person(dict(leaf.groups))
        return {move.group for move in moves if move.kind in (JOIN, INHERIT)}
