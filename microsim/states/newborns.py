"""Who is born or arrives, and at what rate, given any test that people must meet to enter."""

from itertools import accumulate
from typing import NamedTuple

from microsim.errors import ModelError, NoOdeError
from microsim.expressions.functions import ratio
from microsim.expressions.symbols import POPULATION, Quantity, apply, is_constant, varies
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.stages.readings import Among
from microsim.stages.setup import Setup
from microsim.states.bounded_rates import BoundedRates
from microsim.states.no_ode import BAND_THE_AGES, require_followed
from microsim.states.traced_model import TracedModel
from microsim.tracing.forks import Fork, Leaf, Trace


class EntryTest(NamedTuple):
    """The test that people must meet to enter, and the share of starters who met it."""

    among: Among = ()
    share: Quantity = 1.0


class Newborns(NamedTuple):
    tree: Trace  # whose leaves are states
    rate: Quantity | None  # per starting person and year, unless each replaces a death

    def who_meet(self, entry: EntryTest, setup: Setup, scope: Scope) -> "Newborns":
        weights: dict[State, Quantity] = {}
        for path in self.tree.paths:
            state = path.leaf.result
            weight = apply("multiply", path.weight, setup.share(entry.among, state, scope))
            if not is_constant(weight, 0):
                weights[state] = weights.get(state, 0.0) + weight
        if not weights and self.rate is None:
            raise ModelError("no newborn meets the test of Start(only=...), so none can replace a death")
        total = sum(weights.values())
        return Newborns(
            tree=_one_chance(weights, total) if weights else self.tree,
            rate=None if self.rate is None else self.rate * total / entry.share,
        )


class Newcomers(NamedTuple):
    """Those whom an `Arrival` brings."""

    tree: Trace  # whose leaves are states
    rate: Quantity  # per starting person and year


def newborns_of(
    traced: TracedModel, scope: Scope, entry: EntryTest, bounded: BoundedRates, used: dict[Trace, None]
) -> Newborns:
    """The traces that it takes are added to `used`."""
    assert traced.newborn
    tree = traced.newborn(traced.attributes, scope)
    used[tree] = None
    rate = None
    if traced.birth_rate:
        rate = traced.birth_rate(traced.attributes.default, scope, used)
        if varies(rate) & POPULATION:
            raise ModelError("the birth rate is per starting person, and cannot read p.population")
        rate = bounded.of_repeated("birth", rate)
    newborns = Newborns(tree, rate)
    if entry.among:
        newborns = newborns.who_meet(entry, traced.setup, scope)
        used[newborns.tree] = None
    for path in newborns.tree.paths:
        require_followed(traced, path.weight, "the newborn")
    return newborns


def newcomers_of(
    traced: TracedModel, scope: Scope, entry: EntryTest, bounded: BoundedRates, used: dict[Trace, None]
) -> list[Newcomers]:
    """For each `Arrival` whose rate is not 0. The traces that it takes are added to `used`."""
    found = []
    for name, traced_rate, newcomer in traced.arrivals:
        rate = traced_rate(traced.attributes.default, scope, used)
        if is_constant(rate, 0):
            continue
        require_no_test(entry, f'the newcomers of "{name}"')
        if traced.aged:
            raise NoOdeError(
                f'with exact ages, the expected engine cannot follow "{name}", an Arrival. {BAND_THE_AGES}'
            )
        tree = newcomer(traced.attributes, scope)
        used[tree] = None
        for path in tree.paths:
            require_followed(traced, path.weight, newcomer.label)
        found.append(Newcomers(tree, bounded.of_repeated(name, rate)))
    return found


def require_no_test(entry: EntryTest, entrants: str) -> None:
    if entry.among:
        raise ModelError(
            f"Start(only=...) follows just some people, and so cannot take in {entrants}. "
            "Start with everyone, and pick people with `among`"
        )


def _one_chance(weights: dict[State, Quantity], total: Quantity) -> Trace:
    shares = tuple(ratio(weight, total, 0.0) for weight in weights.values())
    fork = Fork(
        kind="chance",
        name="entry",
        bounds=tuple(accumulate(shares))[:-1],
        weights=shares,
        labels=tuple(weights),
        children=[Leaf(state) for state in weights],
    )
    return Trace(fork)
