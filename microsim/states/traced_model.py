"""Tracing a state model's declarations, and checking what they return."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, cast

from microsim.errors import ModelError, blaming, require_known
from microsim.expressions.algebra import CLOCK
from microsim.expressions.symbols import POPULATION, Expr, Quantity, is_constant, node, require, varies
from microsim.parameters.distributions import Distribution
from microsim.parameters.values import Scope, Values
from microsim.people.attributes import State
from microsim.stages.readings import Among, Matching, conditions
from microsim.stages.setup import Setup, amount_of, checked_amount
from microsim.states.contacts import LAYERS, columns_of, towards
from microsim.states.model import After, Arrival, Births, Event, Every, Infection, StateModel, Trigger
from microsim.states.path_effects import AGE, EffectReader, PathEffect
from microsim.tracing.chance import Chance, Person
from microsim.tracing.cohort import CohortTracer
from microsim.tracing.forks import Trace
from microsim.tracing.replay import TracedCall
from microsim.tracing.signatures import Changes, Condition, Effect, Rate
from microsim.tracing.tracer import Tracer

WAIT = "(wait)"
"""The name of the number that a wait draws."""


class _Fired(NamedTuple):
    """The first trigger that holds, and what its effect returned."""

    trigger: str = ""
    changes: Changes = None


@dataclass(frozen=True, eq=False)
class TracedAmount:
    """A rate or a weight: nothing outside `among`, and otherwise a traced function of (person, p)."""

    setup: Setup
    among: Among
    tracer: Tracer

    def __call__(self, state: State, scope: Scope, used: dict[Trace, None]) -> Quantity:
        """The trace that it takes is added to `used`."""
        share = self.setup.share(self.among, state, scope)
        if is_constant(share, 0):
            return 0.0
        trace = self.tracer(state, scope)
        used[trace] = None
        return amount_of(trace) if is_constant(share, 1) else share * amount_of(trace)


class Contacts(NamedTuple):
    """Whom one event of an `Infection` reaches."""

    within: str | None = None
    column: Among = ()
    """The people of one column of its mixing."""
    column_sum: str = ""
    """The name of the sum of those people."""
    susceptibility: TracedAmount | None = None
    layer: tuple[float, float] = LAYERS[0]
    first_layer: int | None = None
    """Of a further layer, which has no rate of its own and which the ODE ignores: the event that it adds to."""


class TracedArrival(NamedTuple):
    name: str
    rate: TracedAmount
    newcomer: CohortTracer


class Sums:
    """`p.population`, which remembers the names that were read."""

    def __init__(self, names: list[str]) -> None:
        self.names = names
        self.read: set[str] = set()

    def __getitem__(self, name: str) -> Expr:
        require_known("sum or infection", name, self.names, ModelError)
        self.read.add(name)
        return node("sum", (), name)


class TracedModel:
    """A tracer for each of a model's functions. Nothing is traced until a state space asks about a state."""

    def __init__(self, model: StateModel, setup: Setup) -> None:
        self.model = model
        self.setup = setup
        self.attributes = setup.attributes
        self._require_valid_attributes()
        self.aged = AGE in self.attributes.numbers
        self.clocks = [name for name in self.attributes.numbers if name in (AGE, *self.attributes.clocks)]
        """The numbers that rise with time."""
        self.entry_columns: list[str] = []
        """For each `Start(only=...)`, the column of a batch that holds the share of starters who met its test."""
        self.bounded: dict[Hashable, Quantity] = {}
        """Each rate that has a pole, as the engines integrate it. Arms share them, and so their luck."""
        self.pulsed: set[str] = set()
        """Tallies that the ODE may count a whole birth cohort at a time, and so has no rate of."""
        self._applied: dict[Hashable, Tracer] = {}

        self._read_effect = EffectReader(setup, model.tallies)
        self.group_effects = self._read_effect.group_effects

        self.events: list[Event] = []
        self.routes: list[str] = []
        """By event, the name that it was declared with."""
        self.rates: list[TracedAmount] = []
        """That of a wait or a schedule is 1 where its `when` holds."""
        self.effects: list[Tracer] = []
        self.contacts: dict[int, Contacts] = {}
        """By event, for those of an `Infection`."""
        for event in (each for each in model.events if isinstance(each, Event)):
            effect = self._effect(f'the effect of "{event.name}"', event.effect)
            if isinstance(event, Infection):
                self._add_infection(event, effect)
            else:
                self._add_event(event, event.name, self._rate(event), effect)
        self.infections = [each.name for each in self.events if isinstance(each, Infection)]
        timings = dict(enumerate(each.rate for each in self.events))
        self.waits = {at: self._wait(at, each) for at, each in timings.items() if isinstance(each, After)}
        """By event, the tracer of its length, which `amount_of` reads."""
        self.schedules = {at: each for at, each in timings.items() if isinstance(each, Every)}

        everyone: dict[str, Condition] = {"alive": {}}
        self.weights = {name: self._weight(name, each) for name, each in {**everyone, **model.sums}.items()}
        """What someone adds to each sum. A force of infection is a sum too, of the rates of contact."""
        self.weights |= {each.name: rate for each, rate in zip(self.events, self.rates) if isinstance(each, Infection)}
        in_groups = [self.events[event].name for event, each in self.contacts.items() if each.within]
        self.population = Sums(
            [name for name in self.weights if name in ("alive", *model.sums, *self.routes) and name not in in_groups]
        )
        everybody = self.weights["alive"]
        self.weights |= {x.column_sum: replace(everybody, among=x.column) for x in self.contacts.values() if x.column}
        self.symbols: dict[str, Expr | Sums] = {"time": CLOCK, "population": self.population}

        self.triggers = [each for each in model.events if isinstance(each, Trigger)]
        self.each_trigger = [self._triggered(f'the trigger "{each.name}"', [each]) for each in self.triggers]
        self.triggered = self._triggered("a trigger", self.triggers) if self.triggers else None
        """All the triggers as one tree, in which the first that holds fires."""

        births = model.births
        self.replaces = births is not None and births.rate is None
        self.newborn = self._newborn(births) if births else None
        self.birth_rate = None if not births or births.rate is None else self._inflow("the birth rate", births.rate)
        self.arrivals = [self._arrival(each) for each in model.events if isinstance(each, Arrival)]

    @property
    def names(self) -> list[str]:
        """Of the events, and then of the triggers."""
        return [each.name for each in self.events] + [each.name for each in self.triggers]

    @property
    def has_children(self) -> bool:
        """Whether any effect that has been traced gives birth."""
        return self._read_effect.has_children

    @property
    def is_open(self) -> bool:
        """Whether people may be born or arrive in another order in another arm."""
        return self.has_children or bool(self.arrivals)

    @property
    def people_interact(self) -> bool:
        """As far as has been traced."""
        return bool(self.infections or self.population.read or self.attributes.groups)

    def rate_giver(self, event: int) -> int:
        """The event itself, unless it is a further layer of an infection."""
        first = self.contacts[event].first_layer if event in self.contacts else None
        return event if first is None else first

    def _require_valid_attributes(self) -> None:
        if both := set(self.model.tallies) & set(self.attributes.names):
            raise ModelError(f'"{both.pop()}" is both an attribute and a tally')

    def _add_event(self, event: Event, route: str, rate: TracedAmount, effect: Tracer) -> int:
        self.events.append(event)
        self.routes.append(route)
        self.rates.append(rate)
        self.effects.append(effect)
        return len(self.events) - 1

    def _add_infection(self, infection: Infection, effect: Tracer) -> None:
        route, given = infection.name, infection.susceptibility
        if infection.within is not None:
            require_known(f'group for "{route}" to be within:', infection.within, self.attributes.groups, ModelError)
        susceptibility = None if given is None else self._amount(f'the susceptibility to "{route}"', given)
        for name, rate, contacts in self._columns(infection):
            first = self._add_event(replace(infection, name=name), route, rate, effect)
            self.contacts[first] = contacts = contacts._replace(susceptibility=susceptibility)
            for layer in LAYERS[1:] if susceptibility else ():
                further = Event(f"{name} (susceptibility above {layer[0]:g})", 0.0, None)
                event = self._add_event(further, route, self._rate(further), effect)
                self.contacts[event] = contacts._replace(layer=layer, first_layer=first)

    def _columns(self, infection: Infection) -> Iterator[tuple[str, TracedAmount, Contacts]]:
        mixing, declared = infection.mixing, cast(Rate, infection.rate)
        if mixing is None:
            yield infection.name, self._rate(infection), Contacts(within=infection.within)
            return
        with blaming(f'the mixing of "{infection.name}"'):
            columns = columns_of(mixing, self.attributes)
            entries = [towards(mixing, self.attributes, index) for index in range(len(columns))]
        for (label, people), entry in zip(columns, entries):
            name = f"{infection.name} to {label}"
            rate = partial(_product, _as_function(declared), entry)
            tracer = self.setup.amount(f'the rate of "{name}"', rate, [declared, mixing.matrix])
            contacts = Contacts(column=people, column_sum=f"(everyone with {label})")
            yield name, replace(self._rate(infection), tracer=tracer), contacts

    def _rate(self, event: Event) -> TracedAmount:
        rate = 1.0 if isinstance(event.rate, After | Every) else event.rate
        return self._amount(f'the rate of "{event.name}"', rate, event.when)

    def _wait(self, event: int, wait: After) -> Tracer[Quantity]:
        label = f'the wait of "{self.events[event].name}"'
        declared = wait.years

        def length(person: Person, p: Values, chance: Chance) -> object:
            years = (
                declared(person, p) if callable(declared) else p[declared] if isinstance(declared, str) else declared
            )
            if not isinstance(years, Distribution):
                return years
            check = require.get()
            naming = require.set(check and (lambda margin, what: check(margin, f"in {label}, {what}")))
            try:
                return chance.draw(WAIT, years)
            finally:
                require.reset(naming)

        return self.setup.tracer(label, length, partial(checked_amount, label), [declared])

    def _amount(self, label: str, amount: Rate, when: Condition | None = None, declared: object = None) -> TracedAmount:
        """`declared` is what the modeller wrote, if `amount` only wraps that."""
        with blaming(label):
            self.setup.require_valid(conditions(when))
        tracer = self.setup.amount(label, _as_function(amount), [amount if declared is None else declared])
        return TracedAmount(self.setup, conditions(when), tracer)

    def _weight(self, name: str, members: Condition) -> TracedAmount:
        label = f'the sum "{name}"'
        return self._amount(label, members) if callable(members) else self._amount(label, 1.0, when=members)

    def _inflow(self, label: str, declared: Quantity | str | Callable[[Values], Quantity]) -> TracedAmount:
        """A rate of new people, which reads no person."""
        rate: Rate = (lambda person, p: declared(p)) if callable(declared) else declared
        return self._amount(label, rate, declared=declared)

    def _arrival(self, arrival: Arrival) -> TracedArrival:
        label = f'the newcomer of "{arrival.name}"'
        newcomer = CohortTracer(label, arrival.newcomer, complete=False)
        self.setup.tracers[label] = newcomer.tracer
        return TracedArrival(arrival.name, self._inflow(f'the rate of "{arrival.name}"', arrival.rate), newcomer)

    def _effect(self, label: str, effect: Effect) -> Tracer:
        return self.setup.tracer(label, effect if callable(effect) else lambda *_: effect, self._read_effect, [effect])

    def with_deaths_replaced(self) -> "TracedModel":
        """The same model, but each death brings a birth, in place of any rate of births."""
        changed = copy(self)
        changed.replaces = self.newborn is not None
        changed.birth_rate = None
        return changed

    def applied(self, tree: Effect) -> Tracer:
        """One tracer for each tree, so that arms share its traces."""
        key = (
            tuple((name, id(value)) if isinstance(value, Expr) else (name, repr(value)) for name, value in tree.items())
            if isinstance(tree, Mapping)
            else tree
        )
        if key not in self._applied:
            self._applied[key] = self._effect("the tree of an Apply stage", tree)
        return self._applied[key]

    def _triggered(self, label: str, triggers: Sequence[Trigger]) -> Tracer:
        for trigger in triggers:
            with blaming(f'the trigger "{trigger.name}"'):
                self.setup.require_valid(conditions(trigger.when))
        declared = [part for each in triggers for part in (each.when, each.effect)]
        return self.setup.tracer(label, partial(_first_trigger, triggers), self._trigger_effect, declared)

    def _trigger_effect(self, fired: _Fired, walk: TracedCall) -> PathEffect:
        effect = self._read_effect(fired.changes, walk)._replace(trigger=fired.trigger)
        if self.aged:
            self.pulsed.update(name for name, _ in effect.tallies)
        return effect

    def _newborn(self, births: Births) -> CohortTracer:
        declared = births.newborn

        def of_age_0(p: Values, chance: Chance) -> Mapping[str, object]:
            values = declared(p, chance) if callable(declared) else declared
            return self._read_effect.of_age_0(values) if isinstance(values, Mapping) else values

        newborn = CohortTracer("the newborn", of_age_0, complete=False, declared=declared)
        self.setup.tracers["newborn"] = newborn.tracer
        return newborn

    def weight(self, name: str, state: State, scope: Scope, used: dict[Trace, None]) -> Quantity:
        weight = self.weights[name](state, scope, used)
        if varies(weight) & POPULATION:
            raise ModelError(f'"{name}" is itself a sum over the population, so it cannot read p.population')
        return weight


def _as_function(amount: Rate) -> Callable[[Person, Values], Quantity]:
    return amount if callable(amount) else lambda person, p: p[amount] if isinstance(amount, str) else amount


def _product(first: Callable[..., Quantity], second: Callable[..., Quantity], person: Person, p: Values) -> Quantity:
    return first(person, p) * second(person, p)


def _first_trigger(triggers: Sequence[Trigger], person: Person, p: Values, chance: Chance) -> _Fired:
    for trigger in triggers:
        if _holds(trigger.when, person, p):
            effect = trigger.effect
            return _Fired(trigger.name, effect(person, p, chance) if callable(effect) else effect)
    return _Fired()


def _holds(when: Condition, person: Person, p: Values) -> bool:
    if callable(when):
        return bool(when(person, p))
    return all(person[each.attribute] in each.levels for each in conditions(when) if isinstance(each, Matching))
