"""Tracing a state model's declarations, and checking what they return."""

from collections.abc import Hashable, Mapping
from dataclasses import dataclass
from math import inf
from typing import Any, NamedTuple

from microsim.errors import ModelError, blaming, require_known, unknown
from microsim.expressions.algebra import CLOCK
from microsim.expressions.symbols import POPULATION, Expr, Quantity, is_constant, node, varies
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.stages.engines import Setup, amount_of
from microsim.stages.readings import Among, Matching, conditions
from microsim.states.model import Event, Infection, StateModel, Trigger
from microsim.tracing.chance import Chance, Person, Walk
from microsim.tracing.cohort import CohortTracer
from microsim.tracing.forks import Trace
from microsim.tracing.tracer import Tracer

AGE = "age"


class Change(NamedTuple):
    """What one path of an effect does. `trigger` names the trigger that fired, if it was one."""

    attributes: tuple[tuple[int, Any], ...] = ()
    tallies: tuple[tuple[str, Quantity], ...] = ()
    dies: bool = False
    trigger: str = ""


@dataclass(frozen=True, eq=False)
class Amount:
    """A rate or a weight: nothing outside `among`, and otherwise a traced function of (person, p)."""

    setup: Setup
    among: Among
    tracer: Tracer

    def __call__(self, state: State, scope: Scope, used: dict[Trace, None]) -> Quantity:
        share = self.setup.share(self.among, state, scope)
        if is_constant(share, 0):
            return 0.0
        trace = self.tracer(state, scope)
        used[trace] = None
        return amount_of(trace) if is_constant(share, 1) else share * amount_of(trace)


class Sums:
    """`p.population`, which remembers the names that were read."""

    def __init__(self, names: list[str]) -> None:
        self.names, self.read = names, set[str]()

    def __getitem__(self, name: str) -> Expr:
        require_known("sum or infection", name, self.names, ModelError)
        self.read.add(name)
        return node("sum", (), name)


class TracedModel:
    def __init__(self, model: StateModel, setup: Setup) -> None:
        self.model, self.setup, self.attributes = model, setup, setup.attributes
        if set(self.attributes.numbers) - {AGE}:
            raise ModelError(
                f"the only number that a state model's people can have is age, not {self.attributes.numbers}"
            )
        if both := set(model.tallies) & set(self.attributes.names):
            raise ModelError(f'"{both.pop()}" is both an attribute and a tally')
        self._applied: dict[Any, Tracer] = {}
        self.entries: list[str] = []
        self.bounded: dict[Hashable, Quantity] = {}
        """Each rate that has a pole, as the engines integrate it. Arms share them, and so their luck."""
        self.pulsed: set[str] = set()
        """Tallies that the ODE may count a whole birth cohort at a time, and so has no rate of."""
        self.aged = bool(self.attributes.numbers)
        self.events = [each for each in model.events if isinstance(each, Event)]
        self.triggers = [each for each in model.events if isinstance(each, Trigger)]
        self.infections = [each.name for each in self.events if isinstance(each, Infection)]
        self.rates = [self._amount(f'the rate of "{each.name}"', each.rate, each.when) for each in self.events]
        self.effects = [self.effect(f'the effect of "{each.name}"', each.effect) for each in self.events]
        self.weights = {
            name: self._amount(f'the sum "{name}"', each if callable(each) else 1.0, None if callable(each) else each)
            for name, each in {"alive": {}, **model.sums}.items()
        }
        self.weights |= {each.name: rate for each, rate in zip(self.events, self.rates) if isinstance(each, Infection)}
        self.population = Sums(list(self.weights))
        self.symbols = {"time": CLOCK, "population": self.population}
        for trigger in self.triggers:
            with blaming(f'the trigger "{trigger.name}"'):
                setup.require_valid(conditions(trigger.when))
        declared = [part for each in self.triggers for part in (each.when, each.effect)]
        self.triggered = setup.tracer("a trigger", self._first_trigger, self._fired, declared) if declared else None
        births = model.births
        self.replaces = bool(births) and births.rate is None  # type: ignore[union-attr]
        self.newborn = None
        if births:
            self.newborn = CohortTracer("the newborn", self._newborn, complete=False, declared=births.newborn)
        self.birth_rate = None
        if births and self.newborn:
            setup.tracers["newborn"] = self.newborn.tracer
            declared_rate = births.rate
            rate = (lambda person, p: declared_rate(p)) if callable(declared_rate) else declared_rate
            self.birth_rate = None if self.replaces else self._amount("the birth rate", rate, None, births.rate)

    def _amount(self, label: str, amount: Any, when: Any, declared: object = None) -> Amount:
        with blaming(label):
            self.setup.require_valid(conditions(when))
        function = amount if callable(amount) else lambda person, p: p[amount] if isinstance(amount, str) else amount
        return Amount(
            self.setup, conditions(when), self.setup.amount(label, function, [amount if declared is None else declared])
        )

    def effect(self, label: str, effect: Any) -> Tracer:
        return self.setup.tracer(label, effect if callable(effect) else lambda *_: effect, self._change, [effect])

    def applied(self, tree: Any) -> Tracer:
        """One tracer for each tree, so that arms share its traces."""
        key = (
            tuple((name, id(value)) if isinstance(value, Expr) else (name, repr(value)) for name, value in tree.items())
            if isinstance(tree, Mapping)
            else tree
        )
        if key not in self._applied:
            self._applied[key] = self.effect("the tree of an Apply stage", tree)
        return self._applied[key]

    def _change(self, returned: Any, walk: Walk) -> Change:
        if returned is not None and not isinstance(returned, Mapping):
            raise ModelError(f"it must return a dict of attributes and tallies, or None, but returned {returned!r}")
        attributes, tallies, dies = [], [], False
        for name, value in (returned or {}).items():
            if name in self.attributes.levels:
                attributes.append((self.attributes.index[name], self.attributes.level(name, value)))
            elif name in self.model.tallies:
                tallies.append((name, walk.guarded(value, -inf, inf, f'the tally "{name}"')))
            elif name == "alive":
                if not isinstance(value, bool):
                    raise ModelError(f'"alive" must be True or False, not {value!r}')
                dies = not value
            elif name in self.attributes.names:
                raise ModelError(f"an effect cannot change {name}")
            else:
                raise ModelError(
                    unknown("attribute or tally", name, [*self.attributes.levels, *self.model.tallies, "alive"])
                )
        return Change(tuple(attributes), tuple(each for each in tallies if not is_constant(each[1], 0)), dies)

    def _first_trigger(self, person: Person, p: Any, chance: Chance) -> tuple[str, Any]:
        for trigger in self.triggers:
            tests: Any = conditions(trigger.when)
            if all(person[t.attribute] in t.levels if isinstance(t, Matching) else t(person, p) for t in tests):
                return trigger.name, trigger.effect(person, p, chance) if callable(trigger.effect) else trigger.effect
        return "", None

    def _fired(self, returned: tuple[str, Any], walk: Walk) -> Change:
        change = self._change(returned[1], walk)._replace(trigger=returned[0])
        self.pulsed.update(name for name, _ in change.tallies if self.aged)
        return change

    def _newborn(self, p: Any, chance: Chance) -> Any:
        declared = self.model.births.newborn  # type: ignore[union-attr]
        values = declared(p, chance) if callable(declared) else declared
        if not isinstance(values, Mapping) or not self.aged:
            return values
        if not is_constant(values.get(AGE, 0), 0):
            raise ModelError("newborns are of age 0")
        return {**values, AGE: 0.0}

    def weight(self, name: str, state: State, scope: Scope, used: dict[Trace, None]) -> Quantity:
        weight = self.weights[name](state, scope, used)
        if varies(weight) & POPULATION:
            raise ModelError(f'"{name}" is itself a sum over the population, so it cannot read p.population')
        return weight
