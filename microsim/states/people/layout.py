"""Laying a state space out as the tables that the event kernels read."""

from collections.abc import Mapping, Sequence
from math import inf

import numpy as np

from microsim.arrays import Array, int_table
from microsim.errors import ModelError
from microsim.expressions.algebra import extremes, factored
from microsim.expressions.cells import Cells
from microsim.expressions.functions import maximum, ratio
from microsim.expressions.guards import Guard
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import BAND, DYNAMIC, POPULATION, TIME, Quantity, is_constant, varies
from microsim.states.measurements import Output, OutputWeights
from microsim.states.people.records import DEAD
from microsim.states.people.tables import LEAF, NODE, NONE, RATE, STATE, TALLY, EventTables
from microsim.states.program import Program
from microsim.states.state_space import StateSpace
from microsim.states.timeline import Timeline
from microsim.states.traced_model import AGE
from microsim.tracing.forks import Fork, Leaf, TreeNode


class EventLayout:
    """The first streams are the events' clocks, then come the propensities, and the rest are chances.

    Rows hold values until all are known, and only then the slots that the program gives them.
    """

    def __init__(
        self, space: StateSpace, outputs: Sequence[Output], rounds: Mapping[str, str], *, contacts: bool
    ) -> None:
        """An applied tree's chances belong to `rounds`. Without `contacts` nobody makes any, as in a replay."""
        self.space, self.traced, self._rounds = space, space.traced, rounds
        traced, self._output_weights = self.traced, OutputWeights(space, outputs)
        clocks = [each.name for each in traced.events]
        self.streams = Slots(*clocks, *map(_propensity_stream, traced.attributes.propensities))
        self._values, self._factors, self._kinds = Slots(), Slots(1.0), Slots(None)
        self._guards = list(space.guards)
        self._rows: dict[np.dtype[np.void], list[tuple[int, ...]]] = {
            kind: [] for kind in (STATE, RATE, NODE, LEAF, TALLY)
        }
        self._counters = {each.name: len(traced.events) + index for index, each in enumerate(traced.triggers)}
        self._effects = np.full((len(space.states), len(traced.events)), NONE, np.int32)
        self._rate_kinds = np.zeros(self._effects.shape, np.uint32)
        names = traced.attributes.propensities
        flips = [[each.get(name, -1) if name in space.curves else -1 for name in names] for each in space.flips]
        for state, passes in enumerate(flips):
            self._add_state(state, contacts, max(passes, default=-1) >= 0)
        newborn = self._tree(space.newborn.root, DEAD, "(birth)") if space.newborn else NONE
        members, stocks = self._members(), self._stocks()
        births = factored(0.0 if space.birth_rate is None else space.birth_rate)
        birth_slot, self.birth_factor = self._values(births.constant), self._factors(births.changing)
        slots = self._compile()
        self.birth_slot, members[:, 2], stocks[:, 2] = slots[birth_slot], slots[members[:, 2]], slots[stocks[:, 2]]
        self.stocks = stocks
        table = {kind: np.array(rows, kind) for kind, rows in self._rows.items()}
        for kind, field in ((RATE, "slot"), (NODE, "slot"), (TALLY, "slot"), (TALLY, "factor")):
            table[kind][field] = slots[table[kind][field]]
        self.tables = EventTables(
            code=self.program.code,
            states=table[STATE],
            rates=table[RATE],
            kinds=self._rate_kinds,
            effects=self._effects,
            contacts=np.array([each.name in traced.infections for each in traced.events], bool),
            flips=int_table(flips, len(names)),
            nodes=table[NODE],
            leaves=table[LEAF],
            tallies=table[TALLY],
            members=members,
            newborn=newborn,
            replaces=traced.replaces and not space.applied,
            sums=len(traced.population.read),
            settles=not space.applied,
        )

    def _compile(self) -> Array:
        """The programs of all values and of the factors alone. Gives each value's slot, and -1 for -1."""
        values, factors = self._values.values, self._factors.values
        self.cells = Cells([*values, *factors, *(guard.value for guard in self._guards)])
        self.timeline = Timeline([self.space], [*values, *factors])
        sums = sorted(self.traced.population.read)
        self.program = Program(values, sums, self._guards, self.cells, self.space.guarded_at_instants)
        timed = [guard for guard in self._guards if varies(guard.value) & DYNAMIC == TIME]
        self.factors = Program(factors, (), timed if len(factors) > 1 else (), self.cells)
        self.factor_slots = np.array([self.factors.slot(each) for each in factors])
        return np.array([*map(self.program.slot, values), -1], np.int32)

    def _members(self) -> Array:
        rows = []
        for index, name in enumerate(sorted(self.traced.population.read)):
            for state, weight in self.space.members[name].items():
                if varies(weight) & BAND:
                    raise ModelError(f'the people engine cannot read p.population["{name}"], which weighs by exact age')
                rows.append((index, state, self._values(weight)))
        return int_table(rows, 3)

    def _stocks(self) -> Array:
        """Output, state, the weight's constant, and which of `weighting` is its factor."""
        stocks, weighting = self._output_weights.stocks(), Slots(0)
        rows = [(out, at, self._values(w.constant), weighting(self._factors(w.changing))) for out, at, w in stocks]
        self.weighting = np.array(weighting.values)
        self.ledger_edges = Cells(value for *_, weight in stocks for value in weight).edges.get(AGE, np.empty(0))
        return int_table(rows, 4)

    def _add_state(self, state: int, contacts: bool, flips: bool) -> None:
        space, events, rates = self.space, self.traced.events, self._rows[RATE]
        for event, effect in space.effects[state].items():
            self._effects[state, event] = self._tree(effect.root, state, events[event].name)
        first = len(rates)
        for event, rate in space.rates[state].items():
            rate = space.simplified(rate)
            if varies(rate) & POPULATION:
                rate = self._thinned(rate, state, event)
            if not is_constant(rate, 0) and (contacts or events[event].name not in self.traced.infections):
                (constant, changing), self._rate_kinds[state, event] = factored(rate), self._kinds(rate)
                by_age = bool(varies(rate) & BAND)
                rates.append((event, self._values(constant), self._factors(changing), self._kinds(rate), by_age))
        instant = space.instant[state]
        tree = self._tree(instant.root, state, "(apply)" if space.applied else None) if instant else NONE
        self._rows[STATE].append((first, len(rates), tree, space.watched[state], flips))

    def _thinned(self, rate: Quantity, state: int, event: int) -> Quantity:
        """A rate that follows the population runs at the most that it could be, and the surplus events do nothing."""
        most = {each: maximum(0.0, *weights.values()) for each, weights in self.space.members.items()}
        bound, name = extremes(rate, most)[1], self.traced.events[event].name
        self._guards.append(Guard(bound, 0, inf, f'the most that the rate of "{name}" could be in any population'))
        self._guards.append(Guard(ratio(rate, bound, 0.0), 0, 1, f'the rate of "{name}", as a share of that most,'))
        stream, share = self.streams(f"{name}: happens"), self._values(ratio(rate, bound, 0.0))
        nothing = -2 - self._add(LEAF, state, 0, 0, -1)
        self._effects[state, event] = self._add(
            NODE, stream, share, self._effects[state, event], nothing, -1, True, False
        )
        return bound

    def _add(self, kind: np.dtype[np.void], *row: int) -> int:
        self._rows[kind].append(row)
        return len(self._rows[kind]) - 1

    def _tree(self, node: TreeNode, state: int, event: str | None) -> int:
        """A trigger's tree has no `event`: its chances belong to whichever trigger they lead to."""
        if isinstance(node, Leaf):
            return -2 - self._leaf(node, state)
        children = [self._tree(child, state, event) for child in node.children]
        owner = _first_leaf(node).result.trigger if event is None else event
        trigger = self._counters.get(owner, -1) if event is None else -1
        lifelong, rest = node.kind == "propensity", children[-1]
        for bound, child in zip(reversed(node.bounds), reversed(children[:-1])):
            bound = self.space.simplified(bound)
            name = f"{self._rounds.get(node.name, owner)}/{node.name}"
            stream = self.streams(_propensity_stream(node.name) if lifelong else name)
            rest = self._add(NODE, stream, self._values(bound), child, rest, trigger, varies(bound) & DYNAMIC, lifelong)
        return rest

    def _leaf(self, leaf: Leaf, state: int) -> int:
        """A leaf that leads to no known state has a probability of 0."""
        space, change, first = self.space, leaf.result, len(self._rows[TALLY])
        if state == DEAD:
            return self._add(LEAF, space.index.get(leaf.result, DEAD), first, first, -1)
        for output, (constant, changing) in self._output_weights.events(state, change.tallies):
            self._add(TALLY, output, self._values(constant), -1 if is_constant(changing, 1) else self._values(changing))
        after = DEAD if change.dies else space.index.get(space.successor(space.states[state], leaf), state)
        return self._add(LEAF, after, first, len(self._rows[TALLY]), self._counters.get(change.trigger, -1))


def _propensity_stream(name: str) -> str:
    return f"propensity {name}"


def _first_leaf(node: TreeNode) -> Leaf:
    return _first_leaf(node.children[0]) if isinstance(node, Fork) else node
