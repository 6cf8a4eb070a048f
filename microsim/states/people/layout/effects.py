"""Laying out trees: those of events, triggers and waits, and those that make new people."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import pairwise
from math import inf
from typing import NamedTuple

from microsim.arrays import record_table
from microsim.expressions.algebra import CLOCK
from microsim.expressions.functions import maximum, where
from microsim.expressions.guards import Guard
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import Expr, Quantity, apply, is_constant, node
from microsim.people.attributes import State
from microsim.states.group_effects import Move
from microsim.states.measurements import Output
from microsim.states.path_effects import PathEffect
from microsim.states.people.kernel.tables import (
    AS_THEY_ARE,
    NO_LEAF,
    NO_SLOT,
    NO_TREE,
    Assignment,
    EffectNode,
    EffectTables,
    LeafRow,
    OutputList,
    OutputShare,
    TallyRow,
)
from microsim.states.people.layout.groups import GroupLayout
from microsim.states.people.layout.lookups import LookupLayout
from microsim.states.people.layout.lowering import with_numbers
from microsim.states.people.layout.outputs import OutputLayout
from microsim.states.people.layout.routines import Routines
from microsim.states.people.reachable import Reachable
from microsim.states.people.rows import words
from microsim.tracing.forks import Fork, Histogram, Leaf, Trace, TreeNode

_ALL = 2**64 - 1
_UNCHANGED = LeafRow(_ALL, _ALL, 0, 0, 0, 0, 0, 0, child=NO_LEAF, wait=0, dies=False)


class Owner(NamedTuple):
    """Whose tree it is."""

    name: str
    rounds: Mapping[str, str] = {}
    """By chance, the name that it belongs to instead."""
    is_rule: bool = False
    route: str = ""
    """The declared event that outcomes count it under."""

    def stream(self, chance: str) -> str:
        return f"{self.rounds.get(chance, self.name)}/{chance}"


class _Path(NamedTuple):
    """What the way down a tree has left to do."""

    guards: tuple[Guard, ...]
    drawn: Mapping[str, Quantity]
    last_guards: Sequence[Guard]
    """Those that no node needs, and that must wait until a new person's numbers have been drawn."""


class EffectLayout:
    """Each guard is checked at the node that needs its value, and any other at the root."""

    def __init__(
        self, reachable: Reachable, routines: Routines, lookups: LookupLayout, outputs: Sequence[Output]
    ) -> None:
        self._reachable = reachable
        self._routines = routines
        self._rows = routines.rows
        self._outputs = OutputLayout(reachable, routines, lookups, outputs)
        self._nodes: Slots[EffectNode] = Slots(EffectNode(leaf=0), EffectNode(leaf=1))
        self.groups = GroupLayout(reachable, routines, lookups, self._nodes)
        self._leaves = [_UNCHANGED, _UNCHANGED]
        self._tallies: list[TallyRow] = []
        self.tallied: list[tuple[str, str]] = []
        """The tally and the route of each of those rows."""
        self._assignments: list[Assignment] = []
        self._known: dict[tuple[Trace, str], int] = {}
        self.watched: list[Quantity] = []
        """The conditions of the rules that have been laid out since this was last cleared."""

    @property
    def tables(self) -> EffectTables:
        return EffectTables(
            nodes=record_table(EffectNode, self._nodes.values),
            leaves=record_table(LeafRow, self._leaves),
            tallies=record_table(TallyRow, self._tallies),
            output_lists=record_table(OutputList, self._outputs.lists),
            output_shares=record_table(OutputShare, self._outputs.shares),
            assignments=record_table(Assignment, self._assignments),
        )

    def effect(self, trace: Trace[PathEffect], owner: Owner) -> int:
        return self._tree(trace, owner, partial(self._effect_leaf, owner), self._guards(trace))

    def new_person(
        self, trace: Trace[State], owner: Owner, guards: Callable[[Mapping[str, Quantity]], list[Guard]]
    ) -> int:
        """`guards` gives any further ones on their numbers."""
        return self._tree(trace, owner, partial(self._person_leaf, owner, guards), self._guards(trace))

    def wait(self, length: Quantity, guards: Sequence[Guard], owner: Owner) -> int:
        routine = self._routines.add([length], guards, owner.name, always=True).routine
        self._leaves.append(_UNCHANGED._replace(wait=routine))
        return self._nodes(EffectNode(leaf=len(self._leaves) - 1))

    def only_if(self, condition: Quantity, tree: int, owner: Owner) -> int:
        if not isinstance(condition, Expr):
            return tree if condition else NO_TREE
        return self._condition(condition, [], tree, NO_TREE, owner, is_watched=owner.is_rule)

    def by_chance(self, name: str, probability: Quantity, guards: Sequence[Guard], tree: int) -> int:
        routine, (slot,) = self._routines.add([probability], guards)
        return self._nodes(EffectNode(routine, stream=self._routines.streams(name), slot=slot, yes=tree, no=NO_TREE))

    def _guards(self, trace: Trace) -> list[Guard]:
        """A curve that a propensity is compared with is checked at its knots."""
        guards = [guard for guard in trace.guards if not any(guard.value is curve for curve in trace.curves.values())]
        for name, curve in trace.curves.items():
            label = f"the step between the values of the curve that {name} is compared with"
            guards += [Guard(later - earlier, 0, inf, label) for earlier, later in pairwise(curve.data.values)]
            guards += [
                Guard(level, 0, 1, f"what the propensity {name} is compared with") for level in curve.data.values
            ]
        guards = [guard._replace(value=self._reachable.simplified(guard.value)) for guard in guards]
        return [guard for guard in guards if not self._routines.check_each_draw(guard)]

    def _tree(self, trace: Trace, owner: Owner, leaf: Callable[[Leaf, _Path], int], guards: list[Guard]) -> int:
        if (trace, owner.name) not in self._known:
            needed = {id(value) for each in trace.nodes for value in map(self._reachable.simplified, _needs(each))}
            elsewhere = [guard for guard in guards if id(guard.value) not in needed]
            draws_numbers = any(fork.histogram for fork in trace.forks)
            root = self._subtree(trace.root, owner, leaf, _Path(tuple(guards), {}, elsewhere * draws_numbers))
            if elsewhere and not draws_numbers:
                routine, (slot,) = self._add([1.0], elsewhere, owner, {})
                root = self._nodes(EffectNode(routine, is_condition=True, slot=slot, yes=root, no=root))
            self._known[trace, owner.name] = root
        return self._known[trace, owner.name]

    def _add(
        self, values: Sequence[Quantity], guards: Sequence[Guard], owner: Owner, drawn: Mapping[str, Quantity]
    ) -> tuple[int, list[int]]:
        def prepared(value: Quantity) -> Quantity:
            return self._routines.lowering.in_rounds(
                with_numbers(self._reachable.simplified(value), drawn), owner.rounds
            )

        guards = [guard._replace(value=prepared(guard.value)) for guard in guards]
        return self._routines.add(list(map(prepared, values)), guards, owner.name)

    def _own_guards(self, at: TreeNode, path: _Path) -> list[Guard]:
        needed = {id(self._reachable.simplified(value)) for value in _needs(at)}
        return [guard for guard in path.guards if id(guard.value) in needed]

    def _subtree(self, at: TreeNode, owner: Owner, leaf: Callable[[Leaf, _Path], int], path: _Path) -> int:
        if isinstance(at, Leaf):
            return leaf(at, path)
        if at.histogram:
            path = path._replace(drawn={**path.drawn, at.name: _quantile(at.name, at.histogram)})
        *children, rest = [self._subtree(child, owner, leaf, path) for child in at.children]
        if not children:
            return rest
        if at.kind != "chance":
            condition = self._is_below(at.name, at.bounds[0]) if at.kind == "propensity" else at.bounds[0]
            is_watched = owner.is_rule and _may_not_fire(at)
            return self._condition(
                with_numbers(condition, path.drawn), [], children[0], rest, owner, is_watched=is_watched
            )
        routine, slots = self._add(at.bounds, self._own_guards(at, path), owner, path.drawn)
        stream = self._routines.streams(owner.stream(at.name))
        for index in reversed(range(len(children))):
            rest = self._nodes(
                EffectNode(0 if index else routine, stream=stream, slot=slots[index], yes=children[index], no=rest)
            )
        return rest

    def _condition(
        self, condition: Quantity, guards: Sequence[Guard], yes: int, no: int, owner: Owner, *, is_watched: bool
    ) -> int:
        next_change = self._routines.lowering.next_change(condition, owner.name) if is_watched else inf
        if is_watched:
            self.watched.append(condition)
        routine, (slot, later) = self._add([condition, next_change], guards, owner, {})
        later = NO_SLOT if is_constant(next_change, inf) else later
        return self._nodes(EffectNode(routine, is_condition=True, slot=slot, yes=yes, no=no, next_change=later))

    def _is_below(self, name: str, limit: Quantity) -> Quantity:
        """Whether a propensity is. A rising curve passes it at a time of its own."""
        own = self._routines.lowering.propensity(name)
        if not (isinstance(limit, Expr) and limit.op == "curve"):
            return apply("less", own, limit)
        times, levels = limit.data
        passed: Quantity = inf
        for (start, end), (low, high) in reversed(list(zip(pairwise(times), pairwise(levels)))):
            passed = where(own < high, start + (own - low) * ((end - start) / maximum(high - low, 1e-300)), passed)
        return apply("less_equal", where(own < levels[0], -1e300, passed), CLOCK)

    def _effect_leaf(self, owner: Owner, leaf: Leaf[PathEffect], path: _Path) -> int:
        effect = leaf.result
        if effect == PathEffect():
            return NO_TREE
        child = effect.newborn
        child_numbers = self._with_hidden(child.numbers) if child else []
        guards = self._own_guards(leaf, path) + self._in_range(
            [*effect.numbers, *(child.numbers if child else ())], owner
        )
        values = [value for _, value in (*effect.tallies, *effect.numbers, *child_numbers)]
        values += [call.after for call in effect.visits]
        routine, slots = self._add(values, guards, owner, {})
        slot_of = iter(slots)
        first_tally = len(self._tallies)
        for (name, _), slot in zip(effect.tallies, slot_of):
            lookups = self._outputs.lookups_of(name, owner.route)
            self._tallies += [TallyRow(slot, lookup) for lookup in lookups]
            self.tallied += [(name, owner.route)] * len(lookups)
        row = self._leaf(effect.attributes, [(name, next(slot_of)) for name, _ in effect.numbers])
        if child:
            numbers = [(name, next(slot_of)) for name, _ in child_numbers]
            birth = self._birth(child.moves, owner)
            self._leaves.append(self._leaf(self._rows.categories_of(child.state), numbers)._replace(birth=birth))
            row = row._replace(child=len(self._leaves) - 1)
        first_call, end_call = self.groups.add_calls(list(zip(effect.visits, slot_of)), owner.name, owner.route)
        row = self._with_moves(row, effect.moves, owner.name)._replace(first_call=first_call, end_call=end_call)
        self._leaves.append(row._replace(first_tally=first_tally, end_tally=len(self._tallies), dies=effect.dies))
        return self._nodes(EffectNode(routine, leaf=len(self._leaves) - 1))

    def _with_moves(self, row: LeafRow, moves: Sequence[Move], owner: str) -> LeafRow:
        first, end = self.groups.add_moves(moves, owner)
        return row._replace(first_move=first, end_move=end)

    def _birth(self, moves: Sequence[Move], owner: Owner) -> int:
        if not moves:
            return AS_THEY_ARE
        self._leaves.append(self._with_moves(_UNCHANGED, moves, f"(child of {owner.name})"))
        return self._nodes(EffectNode(leaf=len(self._leaves) - 1))

    def _person_leaf(
        self, owner: Owner, further: Callable[[Mapping[str, Quantity]], list[Guard]], leaf: Leaf[State], path: _Path
    ) -> int:
        given = {**path.drawn, **{name: with_numbers(value, path.drawn) for name, value in leaf.numbers}}
        given = {name: given.get(name, 0.0) for name in self._rows.attributes.numbers}
        numbers = self._with_hidden(list(given.items()))
        guards = [*path.last_guards, *self._in_range(list(given.items()), owner), *further(given)]
        routine, slots = self._add([value for _, value in numbers], guards, owner, path.drawn)
        row = self._leaf(
            self._rows.categories_of(leaf.result), [(name, slot) for (name, _), slot in zip(numbers, slots)]
        )
        moves = self._reachable.traced.group_effects.moves_of_new_person(dict(leaf.groups))
        self._leaves.append(self._with_moves(row, moves, owner.name)._replace(keep_low=0, keep_high=0))
        return self._nodes(EffectNode(routine, leaf=len(self._leaves) - 1))

    def _with_hidden(self, numbers: Sequence[tuple[str, Quantity]]) -> list[tuple[str, Quantity]]:
        """A new person has -1 in the columns that only starting people need."""
        return [*numbers, *((name, -1.0) for name in self._rows.hidden)]

    def _in_range(self, numbers: Sequence[tuple[str, Quantity]], owner: Owner) -> list[Guard]:
        kinds = self._rows.attributes.kinds
        label = owner.name if owner.name.startswith("(") else f'"{owner.name}"'
        label = "an Apply stage" if label == "(apply)" else label
        return [Guard(value, kinds[n].low, kinds[n].high, f"{n}, as {label} sets it,") for n, value in numbers]

    def _leaf(self, categories: Sequence[tuple[int, object]], numbers: Sequence[tuple[str, int]]) -> LeafRow:
        rows, first = self._rows, len(self._assignments)
        self._assignments += [Assignment(rows.column[name], slot, name in rows.clocks) for name, slot in numbers]
        changed_low, changed_high = words(rows.mask(index for index, _ in categories))
        set_low, set_high = words(rows.bits(categories))
        return _UNCHANGED._replace(
            keep_low=_ALL ^ changed_low,
            keep_high=_ALL ^ changed_high,
            set_low=set_low,
            set_high=set_high,
            first_number=first,
            end_number=len(self._assignments),
        )


def _needs(at: TreeNode) -> list[Quantity]:
    """The guarded values that a node works out."""
    if isinstance(at, Fork):
        return [*at.bounds, *at.weights] if at.kind == "chance" else []
    if not isinstance(at.result, PathEffect):
        return []
    return [*(amount for _, amount in at.result.tallies), *(call.after for call in at.result.visits)]


def _may_not_fire(at: TreeNode[PathEffect]) -> bool:
    """Whether a fork of a trigger is part of its `when`, and not of its effect."""
    return any(map(_may_not_fire, at.children)) if isinstance(at, Fork) else not at.result.trigger


def _quantile(name: str, histogram: Histogram) -> Quantity:
    share = node("uniform", (), name)
    value: Quantity = histogram.edges[-1]
    bands = zip(pairwise(histogram.edges), pairwise(histogram.cumulative.tolist()))
    for (low, high), (below, up_to) in reversed([] if histogram.is_exact else list(bands)):
        if up_to > below:
            value = where(share < up_to, low + (share - below) * ((high - low) / (up_to - below)), value)
    return value
