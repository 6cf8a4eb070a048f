"""The states that people can reach under one set of values, and what can happen in each. Both engines read this."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from math import inf
from typing import Any, NamedTuple

from microsim.errors import ModelError
from microsim.expressions.algebra import substitute
from microsim.expressions.evaluation import Guard
from microsim.expressions.functions import ratio
from microsim.expressions.poles import Span, has_poles, without_poles
from microsim.expressions.symbols import POPULATION, TIME, Expr, Quantity, apply, is_constant, node, varies
from microsim.expressions.timing import may_change_just_after, require_timely
from microsim.parameters.values import Scope
from microsim.people.attributes import Attributes, State
from microsim.stages.readings import Among
from microsim.states.traced_model import TracedModel
from microsim.tracing.chance import CURVE
from microsim.tracing.forks import Conditions, Fork, Leaf, Path, Trace
from microsim.tracing.tracer import Tracer

MAX_STATES = 20_000


class EntryTest(NamedTuple):
    """The test that people must meet to enter, and the share of starters who met it."""

    among: Among = ()
    share: Quantity = 1.0


class StateSpace:
    """States are numbered as they are found, starting with the given ones in their order.

    A sum to which no reachable state adds is 0, so whatever it drives never happens. That keeps a strain which has
    not emerged yet out of the state space.
    """

    def __init__(
        self,
        traced: TracedModel,
        scope: Scope,
        start: Sequence[State],
        *,
        entry: EntryTest = EntryTest(),  # noqa: B008
        applied: Tracer | None = None,
        live: frozenset[str] = frozenset(),
        curves: Mapping[str, Expr] | None = None,
        span: Span | None = None,
        transmits: bool = True,
    ) -> None:
        """With an `applied` tree, the state space sends its starting states through that once, and has no events.

        `span` is the time over which its rates are integrated, if they are. Unless it `transmits`, contacts do nothing.
        """
        self._span, self._transmits = span, transmits
        self.traced, self.scope, self.applied = traced, scope, applied
        self.states: list[State] = []
        self.index: dict[State, int] = {}
        self.traces: dict[Trace, None] = {}
        self.instant: list[Trace | None] = []
        """The tree that runs as soon as someone is in each state."""
        self.passing: list[bool] = []
        """Whether nobody stays in each state, so that no event can happen there."""
        self.rates: list[dict[int, Quantity]] = []
        self.effects: list[dict[int, Trace]] = []
        self.flips: list[dict[str, int]] = []
        """Where each state leads when a rising curve passes a propensity."""
        self.members: dict[str, dict[int, Quantity]] = {name: {} for name in traced.weights}
        self.live = set(live)
        self.starting = len(start)
        self._poles: dict[Quantity, Guard] = {}
        self._simplified: dict[Expr, Quantity] = {}
        for state in start:
            self._add(state)
        self.newborn: Trace | None = None
        self.birth_rate: Quantity | None = None
        if traced.newborn and not applied:
            self.newborn, self.birth_rate = self._births(entry)
        self._explore()
        self._require_triggers_end()
        for fork in (fork for trace in self._instant_traces if not applied for fork in trace.forks):
            require_timely(fork.bounds[0] if fork.kind == "condition" else 0.0)
        self.curves = {**(curves or {}), **self._own_curves()}

    def _add(self, state: State) -> int:
        if state not in self.index:
            if len(self.states) == MAX_STATES:
                raise ModelError(_explosion(self.traced.attributes, self.states))
            self.index[state] = len(self.states)
            self.states.append(state)
        return self.index[state]

    def _explore(self) -> None:
        """Whenever a sum comes to life, more can happen in the states already seen, so go over them again."""
        live = None
        while live != self.live:
            live = set(self.live)
            self._simplified = {node("sum", (), name): 0.0 for name in self.members if name not in live}
            for path in self.paths(self.newborn):
                self._add(path.leaf.result)
            at = 0
            while at < len(self.states):
                if at == len(self.instant):
                    self._describe(at)
                self._follow(at, live)
                at += 1

    def _describe(self, at: int) -> None:
        state, traced, scope = self.states[at], self.traced, self.scope
        tracer = (self.applied if at < self.starting else None) if self.applied else traced.triggered
        instant = self._used(tracer(state, scope)) if tracer else None
        if self.applied and instant and traced.replaces and any(leaf.result.dies for leaf in instant.leaves):
            raise ModelError("nobody can die in an Apply stage of a model whose births replace deaths")
        moving = [bool(leaf.result.trigger or leaf.learnt) for leaf in instant.leaves] if instant else [False]
        self.instant.append(instant if self.applied or any(moving) else None)
        passing = bool(self.applied) or all(moving)
        rates = {} if passing else {event: rate(state, scope, self.traces) for event, rate in enumerate(traced.rates)}
        rates = {event: rate for event, rate in rates.items() if not is_constant(rate, 0)}
        self.rates.append({event: self._bounded_rate(state, event, rate) for event, rate in rates.items()})
        self.effects.append({})
        self.flips.append({})
        for name in traced.attributes.propensities:
            index = traced.attributes.index[name]
            if not passing and any(isinstance(limit, str) and not below for limit, below in state[index]):
                self.flips[at][name] = self._add(Attributes.changed(state, [(index, ((CURVE, True),))]))
        self.passing.append(passing)
        for name in traced.weights:
            if not is_constant(weight := traced.weight(name, state, scope, self.traces), 0):
                self.members[name][at] = self._bounded(weight, name) if name in traced.infections else weight
                self.live.add(name)

    def _bounded_rate(self, state: State, event: int, rate: Quantity) -> Quantity:
        name = self.traced.events[event].name
        if not self._has_poles(rate):
            return rate
        leaves = [] if name in self.traced.infections else self.traced.effects[event](state, self.scope).leaves
        later = [self.successor(state, leaf) for leaf in leaves]
        ends = any(leaf.result.dies for leaf in leaves) or any(
            is_constant(self.traced.rates[event](each, self.scope, {}), 0) for each in later
        )
        return self._bounded(rate, name, happens_once=ends)

    def _has_poles(self, rate: Quantity) -> bool:
        return bool(self._span and varies(rate) & TIME and has_poles(rate, self._span))

    def _bounded(self, rate: Quantity, name: str, *, happens_once: bool = False) -> Quantity:
        if not self._span or not self._has_poles(rate):
            return rate
        key = (rate, self._span, happens_once)
        if key not in self.traced.bounded:
            self.traced.bounded[key] = without_poles(rate, self._span, happens_once=happens_once)
        bounded = self.traced.bounded[key]
        self._poles[bounded] = Guard(bounded, 0, inf, f'the hazard that the rate of "{name}" adds up to')
        return bounded

    def _follow(self, at: int, live: set[str]) -> None:
        state, traced = self.states[at], self.traced
        for index, event in enumerate(() if self.passing[at] else traced.events):
            if event.name in traced.infections:
                happens = event.name in live and self._transmits
            else:
                happens = not is_constant(self.simplified(self.rates[at].get(index, 0.0)), 0)
            if happens and index not in self.effects[at]:
                self.effects[at][index] = self._used(traced.effects[index](state, self.scope))
        for trace in (self.instant[at], *self.effects[at].values()):
            for path in self.paths(trace):
                if not path.leaf.result.dies:
                    self._add(self.successor(state, path.leaf))

    def _require_triggers_end(self) -> None:
        def follow(at: int, passed: tuple[int, ...], found: Conditions, newborn: bool) -> None:
            for path in self.paths(self.instant[at]):
                change = path.leaf.result
                if not change.trigger or not path.fits(found):
                    continue
                if change.dies and newborn:
                    raise ModelError(
                        f'the trigger "{change.trigger}" can kill a newborn, and births replace deaths. Use an Event'
                    )
                if not change.dies:
                    after = self.index[self.successor(self.states[at], path.leaf)]
                    if after in (*passed, at):
                        raise ModelError(
                            f'the trigger "{change.trigger}" would fire for ever: after its effect, `when` still '
                            f"holds for {self.traced.attributes.describe(self.states[after])}"
                        )
                    follow(after, (*passed, at), found | path.conditions, newborn)

        born = {path.leaf.result for path in self.paths(self.newborn)} if self.traced.replaces else ()
        for at, state in enumerate(self.states):
            follow(at, (), frozenset(), state in born)

    def _used(self, trace: Trace) -> Trace:
        self.traces[trace] = None
        return trace

    def simplified(self, value: Quantity) -> Quantity:
        return substitute(value, self._simplified, POPULATION)

    def paths(self, trace: Trace | None) -> Iterator[Path]:
        """The paths that someone can take."""
        for path in trace.paths if trace else ():
            if varies(path.weight) & POPULATION:
                path = path._replace(weight=self.simplified(path.weight))
            if not is_constant(path.weight, 0):
                yield path

    @staticmethod
    def successor(state: State, leaf: Leaf) -> State:
        changes = leaf.result.attributes + leaf.learnt
        return Attributes.changed(state, changes) if changes else state

    def _births(self, entry: EntryTest) -> tuple[Trace, Quantity | None]:
        traced = self.traced
        assert traced.newborn
        newborn = self._used(traced.newborn(traced.attributes, self.scope))
        rate = traced.birth_rate(traced.attributes.default, self.scope, self.traces) if traced.birth_rate else None
        if varies(rate) & POPULATION:
            raise ModelError("the birth rate is per starting person, and cannot read p.population")
        rate = None if rate is None else self._bounded(rate, "birth")
        if not entry.among:
            return newborn, rate
        weights: dict[State, Any] = {}
        for path in newborn.paths:
            share = apply("multiply", path.weight, traced.setup.share(entry.among, path.leaf.result, self.scope))
            if not is_constant(share, 0):
                weights[path.leaf.result] = weights.get(path.leaf.result, 0.0) + share
        if not weights and rate is None:
            raise ModelError("no newborn meets the test of Start(only=...), so none can replace a death")
        total = sum(weights.values())
        shares = [ratio(weight, total, 0.0) for weight in weights.values()]
        leaves: list[Any] = [Leaf(state) for state in weights]
        fork = Fork("chance", "entry", tuple(accumulate(shares))[:-1], tuple(shares), tuple(weights), None, leaves)
        return self._used(Trace(fork)) if weights else newborn, None if rate is None else rate * total / entry.share

    def _own_curves(self) -> dict[str, Expr]:
        curves: dict[str, Expr] = {}
        for trace in self.traces:
            for name, curve in trace.curves.items():
                if curves.setdefault(name, curve) is not curve:
                    raise ModelError(f"the propensity {name} is compared with two curves. It can follow only one")
        return curves

    @cached_property
    def guards(self) -> list[Guard]:
        guards = [*(guard for trace in self.traces for guard in trace.guards), *self._poles.values()]
        guards = [guard._replace(value=self.simplified(guard.value)) for guard in guards]
        for name, curve in self.curves.items():
            label = f"the step between the values of the curve that {name} is compared with"
            guards += [Guard(b - a, 0, inf, label) for a, b in pairwise(curve.data[1])]
        return list({guard[:3]: guard for guard in guards}.values())

    @cached_property
    def _instant_traces(self) -> list[Trace]:
        return list(dict.fromkeys(filter(None, [*self.instant, self.newborn])))

    @cached_property
    def guarded_at_instants(self) -> set[Quantity]:
        return {self.simplified(guard.value) for trace in self._instant_traces for guard in trace.guards}

    @cached_property
    def fires_just_after(self) -> bool:
        """Whether a trigger can hold just after an instant at which it does not."""
        return may_change_just_after(value for trace in self._instant_traces for value in trace.values)

    @cached_property
    def values(self) -> list[Quantity]:
        """Every rate, weight, probability and amount."""
        effects = dict.fromkeys(trace for effects in self.effects for trace in effects.values())
        found = [value for trace in (*effects, *self._instant_traces) for value in trace.values]
        found += [value for by_key in (*self.rates, *self.members.values()) for value in by_key.values()]
        return list(dict.fromkeys([*found, 0.0 if self.birth_rate is None else self.birth_rate]))

    @cached_property
    def watched(self) -> list[bool]:
        """Whether growing older, or time passing, can set off a trigger in each state."""
        return [
            bool(trace and not self.applied and any(fork.kind == "condition" for fork in trace.forks))
            for trace in self.instant
        ]


def _explosion(attributes: Attributes, states: Sequence[State]) -> str:
    counts = {name: len({state[index] for state in states}) for name, index in attributes.index.items()}
    sizes = ", ".join(f"{name} {count}" for name, count in sorted(counts.items(), key=lambda item: -item[1])[:8])
    return (
        f"the model reaches more than {MAX_STATES:,} states. The attributes with most values are: {sizes}. "
        "Merge categories, or reset an attribute once it no longer matters"
    )
