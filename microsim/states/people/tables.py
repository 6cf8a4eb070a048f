"""Laying a machine out as the tables that the event kernel reads."""

from collections.abc import Sequence
from math import inf
from typing import Any, NamedTuple

import numpy as np

from microsim.arrays import Array, int_table
from microsim.errors import ModelError
from microsim.expressions.algebra import Product, extremes, factored, switches
from microsim.expressions.evaluation import Cells, Guard, Slots
from microsim.expressions.functions import maximum, ratio
from microsim.expressions.symbols import BAND, DYNAMIC, POPULATION, Value, is_constant, varies
from microsim.states.machine import Machine
from microsim.states.outputs import Meter, Output
from microsim.states.program import Code, Program
from microsim.states.rules import AGE
from microsim.tracing.forks import Fork, Leaf, Node

NONE = -1
"""No tree. A tree is a node from 0 up, or the leaf -2 - n."""
DEAD = -1
CHANGING, PROPENSITY = 1, 2
"""The bits of a node's kind."""


class Tables(NamedTuple):
    code: Code
    rates: Array  # by state and event: slot or -1, factor, whether it changes with age, an id for the three
    running: Array  # by state: how many events have a rate there, then those events
    effects: Array  # by state and event, the tree
    contacts: Array  # by event, whether its effect is on someone else
    instant: Array  # by state, the tree that runs at once
    watched: Array  # by state, whether age or time can set a trigger off
    flips: Array  # by state and propensity, the state when its curve passes it, or -1
    nodes: Array  # kind, stream, slot, yes, no, the counter of its occurrences or -1
    leaves: Array  # state, first term, end of terms, the trigger's counter or -1
    terms: Array  # output, slot of a constant, slot of a changing factor or -1
    members: Array  # sum, state, slot of the weight
    newborn: int
    replaces: bool
    sums: int
    settles: bool  # whether triggers follow a change


class Layout:
    """Streams 0 up are the events' clocks and then the propensities; the rest are chances."""

    def __init__(self, machine: Machine, outputs: Sequence[Output], stage: int) -> None:
        self.machine, self.rules, self._stage = machine, machine.rules, f"{stage}/" if stage else ""
        rules, self._meter = self.rules, Meter(machine, outputs)
        self.streams = Slots(
            *(self._stage + each.name for each in rules.events), *map(propensity_stream, rules.attributes.propensities)
        )
        self._values, self._factors, self._guards = Slots(), Slots(1.0), list(machine.guards)
        self._nodes: list[tuple[int, ...]] = []
        self._leaves: list[tuple[int, ...]] = []
        self._terms: list[tuple[int, ...]] = []
        self._counters = {each.name: len(rules.events) + index for index, each in enumerate(rules.triggers)}
        rates, effects = self._events()
        instant = [
            self._tree(t.root, at, "apply" if machine.applied else None) if t else NONE
            for at, t in enumerate(machine.instant)
        ]
        newborn = self._tree(machine.newborn.root, DEAD, "birth") if machine.newborn else NONE
        self.sums = sorted(rules.population.read)
        members = [
            (at, state, self._weight(name, weight))
            for at, name in enumerate(self.sums)
            for state, weight in machine.members[name].items()
        ]
        stocks = self._meter.stocks()
        weighting = Slots(0)
        stock_rows = [
            (out, state, self._values(w.constant), weighting(self._factors(w.changing))) for out, state, w in stocks
        ]
        births = factored(0.0 if machine.birth_rate is None else machine.birth_rate)
        births_at = self._values(births.constant), self._factors(births.changing)
        values, factors = self._values.values, self._factors.values
        self.cells = Cells([*values, *factors, *(guard.value for guard in self._guards)])
        self.ledger_edges = Cells(value for *_, weight in stocks for value in weight).edges.get(AGE, np.empty(0))
        self.switches = switches([*values, *factors])
        self.program = Program(values, self.sums, self._guards, self.cells)
        timed = [
            guard for guard in self._guards if varies(guard.value) & DYNAMIC and not varies(guard.value) & POPULATION
        ]
        self.factors = Program(factors, (), timed, self.cells)
        self.factor_slots = np.array([self.factors.slot(each) for each in factors])
        self.weighting = np.array(weighting.values)
        slots = np.array([*map(self.program.slot, values), -1], np.int32)

        def table(rows: Any, width: int, *columns: int) -> Array:
            found = int_table(rows, width)
            found[:, columns] = slots[found[:, columns]]
            return found

        rates[:, :, 0] = slots[rates[:, :, 0]]
        self.stocks, self.births = table(stock_rows, 4, 2), (slots[births_at[0]], births_at[1])
        names = rules.attributes.propensities
        flips = [[each.get(name, -1) if name in machine.curves else -1 for name in names] for each in machine.flips]
        self.tables = Tables(
            self.program.code,
            rates,
            running_events(rates),
            effects,
            np.array([each.name in rules.infections for each in rules.events], bool),
            np.array(instant, np.int32),
            np.array(machine.watched, bool),
            int_table(flips, len(names)),
            table(self._nodes, 6, 2),
            int_table(self._leaves, 4),
            table(self._terms, 3, 1, 2),
            table(members, 3, 2),
            newborn,
            rules.replaces and not machine.applied,
            len(self.sums),
            not machine.applied,
        )

    def _weight(self, name: str, weight: Value) -> int:
        if varies(weight) & BAND:
            raise ModelError(
                f'the people engine cannot read p.population["{name}"], whose weights change with exact age'
            )
        return self._values(weight)

    def _events(self) -> tuple[Array, Array]:
        machine, events = self.machine, self.rules.events
        rates = np.zeros((len(machine.states), len(events), 4), np.int32)
        rates[:, :, 0] = -1
        effects, kinds = np.full(rates.shape[:2], NONE, np.int32), Slots(None)
        for state, by_event in enumerate(machine.effects):
            for event, effect in by_event.items():
                effects[state, event] = self._tree(effect.root, state, events[event].name)
            for event, rate in machine.rates[state].items():
                rate = machine.simplified(rate)
                if varies(rate) & POPULATION:
                    rate, effects[state, event] = self._thinned(rate, events[event].name, effects[state, event], state)
                if not is_constant(rate, 0):
                    constant, changing = factored(rate)
                    by_age = bool(varies(rate) & BAND)
                    rates[state, event] = self._values(constant), self._factors(changing), by_age, kinds(rate)
        return rates, effects

    def _thinned(self, rate: Value, name: str, effect: int, state: int) -> tuple[Value, int]:
        """A rate that follows the population runs at the most that it could be, and the surplus events do nothing."""
        most = {each: maximum(0.0, *weights.values()) for each, weights in self.machine.members.items()}
        bound = extremes(rate, most)[1]
        self._guards.append(Guard(bound, 0, inf, f'the most that the rate of "{name}" could be in any population'))
        self._leaves.append((state, 0, 0, -1))
        stream, share = self.streams(f"{self._stage}{name}/happens"), self._values(ratio(rate, bound, 0.0))
        self._nodes.append((CHANGING, stream, share, effect, -1 - len(self._leaves), -1))
        return bound, len(self._nodes) - 1

    def _tree(self, node: Node, state: int, event: str | None) -> int:
        """A trigger's tree has no `event`: its chances belong to whichever trigger they lead to."""
        if isinstance(node, Leaf):
            return self._leaf(node, state)
        children = [self._tree(child, state, event) for child in node.children]
        owner = _first_leaf(node).result.trigger if event is None else event
        rest = children[-1]
        for bound, child in zip(reversed(node.bounds), reversed(children[:-1])):
            bound = self.machine.simplified(bound)
            kind, stream = CHANGING if varies(bound) & DYNAMIC else 0, f"{self._stage}{owner}/{node.name}"
            if node.kind == "propensity":
                kind, stream = kind | PROPENSITY, propensity_stream(node.name)
            counter = self._counters.get(owner, -1) if event is None else -1
            self._nodes.append((kind, self.streams(stream), self._values(bound), child, rest, counter))
            rest = len(self._nodes) - 1
        return rest

    def _leaf(self, leaf: Leaf, state: int) -> int:
        """A leaf that leads to no known state has a probability of 0."""
        machine, first = self.machine, len(self._terms)
        if state == DEAD:
            self._leaves.append((machine.index.get(leaf.result, DEAD), first, first, -1))
            return -1 - len(self._leaves)
        change = leaf.result
        amounts: list[tuple[int, Product]] = self._meter.events(state, change.tallies)
        for output, (constant, changing) in amounts:
            self._terms.append(
                (output, self._values(constant), -1 if is_constant(changing, 1) else self._values(changing))
            )
        after = DEAD if change.dies else machine.index.get(machine.successor(machine.states[state], leaf), state)
        self._leaves.append((after, first, len(self._terms), self._counters.get(change.trigger, -1)))
        return -1 - len(self._leaves)


def running_events(rates: Array) -> Array:
    active = rates[:, :, 0] >= 0
    return np.ascontiguousarray(np.c_[active.sum(axis=1), np.argsort(~active, axis=1, kind="stable")], np.int32)


def propensity_stream(name: str) -> str:
    return f"propensity {name}"


def _first_leaf(node: Node) -> Leaf:
    return _first_leaf(node.children[0]) if isinstance(node, Fork) else node
