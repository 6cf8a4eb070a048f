"""The states that people can reach under one set of values, and what can happen in each. Both engines read this."""

from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from itertools import pairwise
from math import inf

from microsim.errors import ModelError, NoOdeError
from microsim.expressions.algebra import substitute
from microsim.expressions.guards import Guard
from microsim.expressions.poles import Span
from microsim.expressions.symbols import POPULATION, Expr, Quantity, is_constant, node, varies
from microsim.expressions.timing import may_change_just_after, require_timely
from microsim.parameters.values import Scope
from microsim.people.attributes import Attributes, State
from microsim.states.bounded_rates import BoundedRates
from microsim.states.newborns import EntryTest, Newborns
from microsim.states.no_ode import (
    USE_PEOPLE,
    lost_number,
    require_followed,
    require_paths_followed,
    too_many_states,
    unfollowed_wait,
)
from microsim.states.traced_model import TracedModel, successor
from microsim.tracing.chance import CURVE
from microsim.tracing.forks import Conditions, Trace, TreePath
from microsim.tracing.tracer import Tracer

MAX_STATES = 20_000
_NO_TEST = EntryTest()


class StateSpace:
    """States are numbered as they are found, starting with the given ones in their order.

    A sum to which no reachable state adds is 0, so whatever it drives never happens. That keeps a strain which has
    not emerged yet out of the state space.
    """

    successor = staticmethod(successor)

    def __init__(
        self,
        traced: TracedModel,
        scope: Scope,
        start: Sequence[State],
        *,
        entry: EntryTest = _NO_TEST,
        applied: Tracer | None = None,
        live: frozenset[str] = frozenset(),
        curves: Mapping[str, Expr] | None = None,
        span: Span | None = None,
        transmits: bool = True,
    ) -> None:
        """With an `applied` tree, the state space sends its starting states through that once, and has no events.

        `span` is the time over which its rates are integrated, if they are. Unless it `transmits`, contacts do nothing.
        """
        self.traced = traced
        self.scope = scope
        self.applied = applied
        self.states: list[State] = []
        self.index: dict[State, int] = {}
        self.traces: dict[Trace, None] = {}
        """Every trace that was used, in order."""
        self.instant: list[Trace | None] = []
        """The tree that runs as soon as someone is in each state."""
        self.passing: list[bool] = []
        """Whether nobody stays in each state, so that no event can happen there."""
        self.rates: list[dict[int, Quantity]] = []
        """By state and event, unless it is 0. That of an infection is how often someone there makes a contact."""
        self.effects: list[dict[int, Trace]] = []
        """By state and event, for those that can happen. That of an infection is on someone there who is contacted."""
        self.flips: list[dict[str, int]] = []
        """Where each state leads when a rising curve passes a propensity."""
        self.members: dict[str, dict[int, Quantity]] = {name: {} for name in traced.weights}
        """By sum and state, the weight, unless it is 0."""
        self.live = set(live)
        """The sums that can be other than 0."""
        self.starting = len(start)
        self._transmits = transmits
        self._bounded = BoundedRates(traced, scope, span)
        self._simplified: dict[Expr, Quantity] = {}
        self._checked: set[Trace] = set()
        for state in start:
            self._add(state)
        self.newborn: Trace | None = None
        self.birth_rate: Quantity | None = None
        if traced.newborn and not applied:
            self.newborn, self.birth_rate = self._newborns(entry)
        for arrival in () if applied else traced.arrivals:
            if not is_constant(arrival.rate(traced.attributes.default, scope, self.traces), 0):
                raise NoOdeError(f'the expected engine cannot follow the arrivals of "{arrival.name}", so {USE_PEOPLE}')
        self._explore()
        self._require_triggers_end()
        if not applied:
            self._require_timely_conditions()
        self.curves = {**(curves or {}), **self._own_curves()}

    def _add(self, state: State) -> int:
        if state not in self.index:
            if len(self.states) == MAX_STATES:
                raise too_many_states(self.traced.attributes, self.states)
            self.index[state] = len(self.states)
            self.states.append(state)
        return self.index[state]

    def _explore(self) -> None:
        """Whenever a sum comes to life, more can happen in the states already seen, so go over them again."""
        live = None
        while live != self.live:
            live = set(self.live)
            self._simplified = {node("sum", (), name): 0.0 for name in self.members if name not in live}
            self._checked = set()
            for path in self.paths(self.newborn):
                require_followed(self.traced, path.weight, "the newborn")
                self._add(path.leaf.result)
            at = 0
            while at < len(self.states):
                if at == len(self.instant):
                    self._describe(at)
                self._follow(at, live)
                at += 1

    def _describe(self, at: int) -> None:
        """Note all about a new state that does not depend on which sums are live."""
        state = self.states[at]
        instant = self._instant_tree(at)
        moves = [bool(leaf.result.trigger or leaf.learnt) for leaf in instant.leaves] if instant else [False]
        passing = bool(self.applied) or all(moves)
        self.instant.append(instant if self.applied or any(moves) else None)
        self.passing.append(passing)
        self.rates.append({} if passing else self._rates_in(state))
        self.effects.append({})
        self.flips.append({} if passing else self._flips_from(state))
        self._join_sums(at)

    def _instant_tree(self, at: int) -> Trace | None:
        """The applied tree, which only the starting states go through, or else the triggers."""
        if not self.applied:
            triggers = self.traced.triggered
            return self._used(triggers(self.states[at], self.scope)) if triggers else None
        if at >= self.starting:
            return None
        trace = self._used(self.applied(self.states[at], self.scope))
        if self.traced.replaces and any(leaf.result.dies for leaf in trace.leaves):
            raise ModelError("nobody can die in an Apply stage of a model whose births replace deaths")
        return trace

    def _rates_in(self, state: State) -> dict[int, Quantity]:
        rates = [rate(state, self.scope, self.traces) for rate in self.traced.rates]
        return {
            event: self._bounded.of_event(state, event, rate)
            for event, rate in enumerate(rates)
            if not is_constant(rate, 0)
        }

    def _flips_from(self, state: State) -> dict[str, int]:
        flips = {}
        for name in self.traced.attributes.propensities:
            index = self.traced.attributes.index[name]
            is_above_a_curve = any(isinstance(limit, str) and not below for limit, below in state[index])
            if is_above_a_curve:
                flips[name] = self._add(Attributes.changed(state, [(index, ((CURVE, True),))]))
        return flips

    def _join_sums(self, at: int) -> None:
        traced = self.traced
        for name in traced.weights:
            weight = traced.weight(name, self.states[at], self.scope, self.traces)
            if not is_constant(weight, 0):
                self.members[name][at] = (
                    self._bounded.of_repeated(name, weight) if name in traced.infections else weight
                )
                self.live.add(name)

    def _follow(self, at: int, live: set[str]) -> None:
        """Trace the effects of the events that can happen in a state, and add the states that they lead to."""
        state, effects = self.states[at], self.effects[at]
        for event, effect in enumerate(self.traced.effects):
            if event not in effects and self._can_happen(event, at, live):
                effects[event] = self._used(effect(state, self.scope))
        self._require_followed(at)
        for trace in (self.instant[at], *effects.values()):
            for path in self.paths(trace):
                if not path.leaf.result.dies:
                    self._add(successor(state, path.leaf))

    def _require_followed(self, at: int) -> None:
        """Refuse whatever can happen in a state that depends on more than the state and the age."""
        traced = self.traced
        for event, rate in self.rates[at].items():
            name = traced.events[event].name
            if event in self.effects[at] and event in traced.waits:
                raise unfollowed_wait(name)
            if event in self.effects[at] and event in traced.schedules:
                raise NoOdeError(f'the expected engine cannot follow the schedule of "{name}", so {USE_PEOPLE}')
            if self._transmits or name not in traced.infections:
                require_followed(traced, self.simplified(rate), f'the rate of "{name}"')
        trees: list[tuple[str, Trace | None]] = []
        trees += [(traced.effects[event].label, trace) for event, trace in self.effects[at].items()]
        trees.append((self.applied.label if self.applied else "a trigger", self.instant[at]))
        for label, trace in trees:
            if trace and trace not in self._checked:
                self._checked.add(trace)
                require_paths_followed(traced, self.paths(trace), label)
                if any(leaf.result.newborn for leaf in trace.leaves):
                    raise NoOdeError(f"the expected engine cannot follow the newborn of {label}, so {USE_PEOPLE}")

    def _can_happen(self, event: int, at: int, live: set[str]) -> bool:
        if self.passing[at]:
            return False
        name = self.traced.events[event].name
        if name in self.traced.infections:
            return name in live and self._transmits
        return not is_constant(self.simplified(self.rates[at].get(event, 0.0)), 0)

    def _require_triggers_end(self) -> None:
        def follow(at: int, passed: tuple[int, ...], known: Conditions, is_replacement: bool) -> None:
            for path in self.paths(self.instant[at]):
                effect = path.leaf.result
                if not effect.trigger or not path.fits(known):
                    continue
                if effect.dies and is_replacement:
                    raise ModelError(
                        f'the trigger "{effect.trigger}" can kill a newborn, and births replace deaths. Use an Event'
                    )
                if not effect.dies:
                    after = self.index[successor(self.states[at], path.leaf)]
                    if after in (*passed, at):
                        raise ModelError(
                            f'the trigger "{effect.trigger}" would fire for ever: after its effect, `when` still '
                            f"holds for {self.traced.attributes.describe(self.states[after])}"
                        )
                    follow(after, (*passed, at), known | path.conditions, is_replacement)

        replacements = {path.leaf.result for path in self.paths(self.newborn)} if self.traced.replaces else ()
        for at, state in enumerate(self.states):
            follow(at, passed=(), known=frozenset(), is_replacement=state in replacements)

    def _require_timely_conditions(self) -> None:
        for trace in self._instant_traces:
            for fork in trace.forks:
                if fork.kind == "condition":
                    require_timely(fork.bounds[0])

    def _used(self, trace: Trace) -> Trace:
        self.traces[trace] = None
        return trace

    def simplified(self, value: Quantity) -> Quantity:
        """With 0 for each sum that is not live."""
        return substitute(value, self._simplified, POPULATION)

    def paths(self, trace: Trace | None) -> Iterator[TreePath]:
        """The paths that someone can take."""
        for path in trace.paths if trace else ():
            if varies(path.weight) & POPULATION:
                path = path._replace(weight=self.simplified(path.weight))
            if not is_constant(path.weight, 0):
                yield path

    def _newborns(self, entry: EntryTest) -> Newborns:
        traced = self.traced
        assert traced.newborn
        tree = self._used(traced.newborn(traced.attributes, self.scope))
        rate = None
        if traced.birth_rate:
            rate = traced.birth_rate(traced.attributes.default, self.scope, self.traces)
            if varies(rate) & POPULATION:
                raise ModelError("the birth rate is per starting person, and cannot read p.population")
            rate = self._bounded.of_repeated("birth", rate)
        newborns = Newborns(tree, rate)
        if entry.among:
            newborns = newborns.who_meet(entry, traced.setup, self.scope)
            self._used(newborns.tree)
        return newborns

    def _own_curves(self) -> dict[str, Expr]:
        curves: dict[str, Expr] = {}
        for trace in self.traces:
            for name, curve in trace.curves.items():
                if curves.setdefault(name, curve) is not curve:
                    raise ModelError(f"the propensity {name} is compared with two curves. It can follow only one")
        return curves

    @cached_property
    def guards(self) -> list[Guard]:
        guards = [*(guard for trace in self.traces for guard in trace.guards), *self._bounded.guards.values()]
        guards = [guard._replace(value=self.simplified(guard.value)) for guard in guards]
        guards = [guard for guard in guards if lost_number(guard.value) is None]
        for name, curve in self.curves.items():
            label = f"the step between the values of the curve that {name} is compared with"
            _, levels = curve.data
            guards += [Guard(later - earlier, 0, inf, label) for earlier, later in pairwise(levels)]
        return list({(guard.value, guard.low, guard.high): guard for guard in guards}.values())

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
        found = [value for value in found if lost_number(value) is None]
        return list(dict.fromkeys([*found, 0.0 if self.birth_rate is None else self.birth_rate]))

    @cached_property
    def watched(self) -> list[bool]:
        """Whether growing older, or time passing, can set off a trigger in each state."""
        return [
            bool(trace and not self.applied and any(fork.kind == "condition" for fork in trace.forks))
            for trace in self.instant
        ]
