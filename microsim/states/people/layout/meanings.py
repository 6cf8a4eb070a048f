"""What the rows of a stage's tables do, apart from where they lie. So two arms' tables can be compared."""

from collections.abc import Hashable

from microsim.expressions.slots import Slots
from microsim.expressions.symbols import identity
from microsim.states.people.kernel.interpreter import Routine
from microsim.states.people.kernel.tables import NO_LEAF, NO_SLOT, SCHEDULE, EffectNode, LeafRow, Rule
from microsim.states.people.layout.event_layout import EventLayout

_TIMES_OF_A_SCHEDULE = 4


class Meanings:
    """Each is a number from `numbers`. Trees, or rates, that have the same one do the same to anyone."""

    def __init__(self, layout: EventLayout, numbers: Slots[Hashable]) -> None:
        self._layout = layout
        self._routines = list(map(Routine._make, layout.code.routines.tolist()))
        self._guards = layout.code.guards.tolist()
        self._streams = layout.streams.values
        self._leaves = list(map(LeafRow._make, layout.tables.trees.leaves.tolist()))
        self.trees: list[int] = []
        for node in map(EffectNode._make, layout.tables.trees.nodes.tolist()):
            action = self._fork(node) if node.leaf == NO_LEAF else self._leaf(node.leaf)
            self.trees.append(numbers((self._checks(node.routine), action)))
        self.rates = [numbers(self._result(routine)) for routine in layout.tables.rates.rates["whole"].tolist()]

    @property
    def frame(self) -> Hashable:
        """All that must be alike for everyone: their rows, their rules, and who comes when."""
        layout, tables = self._layout, self._layout.tables
        rules = [(rule.kind, rule.counter, self._times(rule)) for rule in map(Rule._make, tables.rules.tolist())]
        sources = [
            (name, self.trees[tree], self._value(level), self._result(layout.curves.rows["routine"][curve]))
            for name, _, tree, (level, curve) in layout.sources
        ]
        return tuple(layout.rows.column), tables.rates.may_fail, self.trees[tables.replacement], *rules, *sources

    def _value(self, slot: int) -> Hashable:
        return None if slot == NO_SLOT else identity(self._layout.code.values[slot])

    def _checks(self, routine: int) -> Hashable:
        rows = self._routines[routine]
        return tuple((self._value(slot), *limits) for slot, *limits in self._guards[rows.first_guard : rows.end_guard])

    def _result(self, routine: int) -> Hashable:
        return (self._value(self._routines[routine].result), self._checks(routine)) if routine else None

    def _times(self, rule: Rule) -> Hashable:
        return rule.kind == SCHEDULE and tuple(self._value(rule.times + at) for at in range(_TIMES_OF_A_SCHEDULE))

    def _fork(self, node: EffectNode) -> Hashable:
        chance = None if node.is_condition else self._streams[node.stream]
        return chance, self._value(node.slot), self._value(node.next_change), self.trees[node.yes], self.trees[node.no]

    def _leaf(self, index: int) -> Hashable:
        """Groups and children are left out, since arms that have any share nothing."""
        leaf, trees = self._leaves[index], self._layout.tables.trees
        tallies = {
            (self._layout.tallied[row], self._value(trees.tallies["amount"][row]))
            for row in range(leaf.first_tally, leaf.end_tally)
        }
        assignments = trees.assignments[leaf.first_number : leaf.end_number].tolist()
        numbers = tuple((column, self._value(slot)) for column, slot, _ in assignments)
        categories = leaf.keep_low, leaf.keep_high, leaf.set_low, leaf.set_high
        return bool(index), categories, frozenset(tallies), numbers, self._result(leaf.wait), leaf.dies
