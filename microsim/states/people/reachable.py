"""The combinations of categories that people can reach in one stage, and what can happen to them.

Only those are traced, since a function need make no sense for anyone else. They are never listed one by one.
"""

from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial, reduce
from itertools import compress
from typing import NamedTuple

from microsim.errors import ModelError
from microsim.expressions.algebra import substitute
from microsim.expressions.symbols import POPULATION, Expr, Quantity, is_constant, node, varies
from microsim.parameters.values import Scope
from microsim.stages.readings import Matching, conditions
from microsim.states.model import Arrival
from microsim.states.newborns import EntryTest, Newborns
from microsim.states.path_effects import PathEffect
from microsim.states.people.cases import Amount, Cases, Found, Witness
from microsim.states.people.state_sets import EMPTY, StateSet, StateSets
from microsim.states.traced_model import TracedModel
from microsim.tracing.forks import Leaf, Trace
from microsim.tracing.other import Possible
from microsim.tracing.tracer import Tracer

APPLY = "apply"
"""The route of an applied tree."""


def state_sets(traced: TracedModel) -> StateSets:
    """Attributes are ordered as the events' dicts first name them, which keeps those that go together side by side."""
    named: list[object] = []
    for event in (each for each in traced.model.events if not isinstance(each, Arrival)):
        named += [each.attribute for each in conditions(event.when) if isinstance(each, Matching)]
        named += list(event.effect) if isinstance(event.effect, Mapping) else []
    attributes = traced.attributes
    order = [name for name in dict.fromkeys([*named, *attributes.levels]) if name in attributes.levels]
    return StateSets(attributes, [attributes.index[str(name)] for name in order])


class RoutedVisit(NamedTuple):
    """A visit's tree, and the declared event that it goes back to."""

    route: str
    tree: int


class Reachable:
    """A sum to which no reachable state adds is 0, so whatever it drives never happens."""

    def __init__(
        self,
        traced: TracedModel,
        sets: StateSets,
        scope: Scope,
        starting: StateSet,
        *,
        applied: Tracer | None,
        entry: EntryTest,
        live: frozenset[str] = frozenset(),
        before: "Reachable | None" = None,
    ) -> None:
        """With an `applied` tree, the starting states go through that once, and only its visits follow."""
        self.traced = traced
        self.sets = sets
        self.scope = scope
        self.applied = applied
        self.starting = starting
        self.states = starting
        self.resting = EMPTY
        """The states in which someone can stay, since no trigger is sure to fire there."""
        self.live = set(live)
        """The sums that can be other than 0."""
        self.affected = [EMPTY] * len(traced.events)
        """By event, the states in which its effect can happen."""
        self.tried = [EMPTY] * len(traced.triggers)
        """By trigger, the states in which no earlier one is sure to fire."""
        self.delayed: dict[RoutedVisit, None] = dict(before.delayed) if before else {}
        """The visits that may be left for a later stage."""
        self.visits: dict[RoutedVisit, None] = {} if applied else dict(self.delayed)
        """Those that may be made in this one."""
        self._callers: dict[int, StateSet] = {x.tree: before._callers[x.tree] for x in self.delayed} if before else {}
        self._traces: dict[Tracer, Cases[Trace]] = {}
        self.rates = [self.cases(partial(Witness.amount, amount=rate)) for rate in traced.rates]
        self.weights = {name: self.cases(partial(Witness.amount, amount=each)) for name, each in traced.weights.items()}
        self.effects = [self.traces_of(effect) for effect in traced.effects]
        self.triggers = [self.traces_of(trigger) for trigger in traced.each_trigger]
        self.newborns = self._newborns(entry) if traced.newborn and not applied else None
        self.newcomers = [] if applied else [each.newcomer(traced.attributes, scope) for each in traced.arrivals]
        self._dead_sums: dict[Expr, Quantity] = {}
        self._explore()
        if entry.among and traced.attributes.groups:
            raise ModelError("Start(only=...) would leave out members of the groups")
        if entry.among and traced.is_open:
            raise ModelError("Start(only=...) cannot tell how many children or newcomers the people left out would add")

    def cases(self, find: Callable[[Witness], Found]) -> Cases[Found]:
        return Cases(self.sets, self.traced.setup, self.scope, find)

    def traces_of(self, tracer: Tracer) -> Cases[Trace]:
        if tracer not in self._traces:
            self._traces[tracer] = self.cases(lambda witness: witness.trace(tracer))
        return self._traces[tracer]

    @property
    def visited(self) -> StateSet:
        return self.states if self.applied else self.resting

    def visit_cases(self, tree: int) -> Cases[Trace]:
        return self.traces_of(self.traced.group_effects.tree_tracer(tree, self.possible(self._callers[tree])))

    def possible(self, states: StateSet) -> Possible:
        attributes = self.traced.attributes
        return {
            name: tuple(compress(levels, self.sets.by_category(states, attributes.index[name])))
            for name, levels in attributes.levels.items()
        }

    def simplified(self, value: Quantity) -> Quantity:
        """With 0 for each sum that is not live."""
        return substitute(value, self._dead_sums, POPULATION)

    def leaves(self, trace: Trace) -> Iterator[Leaf]:
        """Those that someone can reach."""
        return (path.leaf for path in trace.paths if not is_constant(self.simplified(path.weight), 0))

    def effect_cases(self) -> Iterator[tuple[str, Trace[PathEffect], StateSet]]:
        """Each trace of an event, a trigger, the applied tree or a visit, with its route and the states it serves."""
        if self.applied:
            yield from ((APPLY, *case) for case in self.traces_of(self.applied).over(self.starting))
        else:
            routes = [*self.traced.routes, *(each.name for each in self.traced.triggers)]
            for route, cases, states in zip(routes, [*self.effects, *self.triggers], [*self.affected, *self.tried]):
                yield from ((route, *case) for case in cases.over(states))
        yield from self._visit_cases()

    def _visit_cases(self) -> Iterator[tuple[str, Trace[PathEffect], StateSet]]:
        for route, tree in list(self.visits):
            yield from ((route, *case) for case in self.visit_cases(tree).over(self.visited))

    def traces(self) -> list[Trace]:
        """Of every function that is called for anyone."""
        amounts = [each for cases in self.rates for each, _ in cases.over(self.resting)]
        amounts += [each for cases in self.weights.values() for each, _ in cases.over(self.states)]
        effects = [trace for _, trace, _ in self.effect_cases()]
        return list(dict.fromkeys([*(each.trace for each in amounts if each.trace), *effects, *self.entry_trees()]))

    def entry_trees(self) -> list[Trace]:
        """Those that make newborns and newcomers."""
        return [*([self.newborns.tree] if self.newborns else []), *self.newcomers]

    def _newborns(self, entry: EntryTest) -> Newborns:
        traced = self.traced
        assert traced.newborn
        rate = traced.birth_rate(traced.attributes.default, self.scope, {}) if traced.birth_rate else None
        newborns = Newborns(traced.newborn(traced.attributes, self.scope), rate)
        return newborns.who_meet(entry, traced.setup, self.scope) if entry.among else newborns

    def _explore(self) -> None:
        known = None
        while known != (self.states, self.live, self.visits, self._callers):
            known = (self.states, set(self.live), dict(self.visits), dict(self._callers))
            self._dead_sums = {node("sum", (), name): 0.0 for name in self.weights if name not in self.live}
            for tree in self.entry_trees():
                self._reach(self.sets.of(leaf.result for leaf in self.leaves(tree)))
            if self.applied:
                self._apply()
            else:
                self._follow_events()
            self._find_live_sums()

    def _apply(self) -> None:
        for route, trace, states in self.effect_cases():
            if self.traced.replaces and any(leaf.result.dies for leaf in trace.leaves):
                raise ModelError("nobody can die in an Apply stage of a model whose births replace deaths")
            self._follow(route, trace, states)

    def _follow_events(self) -> None:
        self._follow_triggers()
        for event, effect in enumerate(self.effects):
            known = self.states
            self.affected[event] = self._where_it_can_happen(event)
            for trace, states in effect.over(self.affected[event]):
                self._follow(self.traced.routes[event], trace, states)
            if self.states != known:
                self._follow_triggers()
        for case in self._visit_cases():
            self._follow(*case)

    def _where_it_can_happen(self, event: int) -> StateSet:
        rates = self.rates[event].over(self.resting)
        name = self.traced.events[self.traced.rate_giver(event)].name
        if name in self.traced.infections:
            return self.resting if name in self.live else EMPTY
        return self._joined(states for rate, states in rates if not is_constant(self.simplified(rate.value), 0))

    def _follow_triggers(self) -> None:
        left = self.states
        for index, trigger in enumerate(self.triggers):
            self.tried[index] = left
            cases = trigger.over(left)
            for trace, states in cases:
                self._follow(self.traced.triggers[index].name, trace, states)
            left = self._joined(states for trace, states in cases if not all(x.result.trigger for x in trace.leaves))
        self.resting = left

    def _follow(self, route: str, trace: Trace[PathEffect], states: StateSet) -> None:
        effects: list[PathEffect] = [leaf.result for leaf in self.leaves(trace)]
        for changes in dict.fromkeys(effect.attributes for effect in effects if effect.attributes and not effect.dies):
            self._reach(self.sets.changed(states, changes))
        if children := [effect.newborn.state for effect in effects if effect.newborn]:
            self._reach(self.sets.of(children))
        for call in (call for effect in effects for call in effect.visits):
            self._callers[call.tree] = self.sets.union(self._callers.get(call.tree, EMPTY), states)
            if not is_constant(call.after, 0):
                self.delayed[RoutedVisit(route, call.tree)] = None
            if not self.applied or isinstance(call.after, Expr) or not call.after:
                self.visits[RoutedVisit(route, call.tree)] = None

    def _find_live_sums(self) -> None:
        for name, cases in self.weights.items():
            weights: list[Amount] = [weight for weight, _ in cases.over(self.states)]
            if any(varies(weight.value) & POPULATION for weight in weights):
                raise ModelError(f'"{name}" is itself a sum over the population, so it cannot read p.population')
            if not all(is_constant(weight.value, 0) for weight in weights):
                self.live.add(name)

    def _reach(self, states: StateSet) -> None:
        self.states = self.sets.union(self.states, states)

    def _joined(self, parts: Iterable[StateSet]) -> StateSet:
        return reduce(self.sets.union, parts, EMPTY)
