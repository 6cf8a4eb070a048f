"""The `chance` and the `person` that a traced function receives."""

import sys
from collections.abc import Mapping, Sequence
from itertools import accumulate, pairwise
from math import inf, isfinite
from typing import Any, TypeVar, cast

from microsim.errors import ModelError, place, unknown
from microsim.expressions.functions import maximum, minimum, ratio
from microsim.expressions.guards import Guard
from microsim.expressions.symbols import (
    BAND,
    DYNAMIC,
    NUMBER,
    Expr,
    Quantity,
    as_value,
    node,
    same,
    varies,
)
from microsim.parameters.distributions import Distribution
from microsim.parameters.personal import drawn
from microsim.people.attributes import Attributes, State
from microsim.people.groups import OwnGroup
from microsim.people.words import Word
from microsim.tracing.forks import Fork, Histogram, Revealed
from microsim.tracing.replay import TracedCall

T = TypeVar("T")
CURVE = "curve"
"""Stands for the rising curve in what is known about a propensity, since each arm has a curve of its own."""

IMPOSSIBLE = 1e-15
"""A fixed probability of no more than this is what rounding leaves of 0."""
NO_OTHERWISE: Any = object()


def _fork(name: str, weights: Mapping[T, Quantity]) -> Fork:
    """A chance without its impossible branches."""
    kept = {label: weight for label, weight in weights.items() if isinstance(weight, Expr) or weight > IMPOSSIBLE}
    bounds = tuple(accumulate(kept.values()))[:-1]
    return Fork(kind="chance", name=name, bounds=bounds, weights=tuple(kept.values()), labels=tuple(kept))


class Chance:
    """Where a tree's randomness comes from. Each name is one uniform number per person, the same in every arm."""

    def __init__(self, walk: TracedCall) -> None:
        self._walk = walk

    def __call__(self, name: str, probability: Quantity) -> bool:
        """True for the share of people whose number for this name is below the probability."""
        caller = sys._getframe(1)
        self._walk.claim(name)

        def make() -> Fork:
            label = f'in {place(caller, caller.f_lineno)}, the probability of "{name}"'
            weight = self._walk.guarded(probability, 0, 1, label)
            return _fork(name, {True: weight, False: 1 - weight})

        return bool(self._walk.branch(name, make))

    def choose(self, name: str, branches: Mapping[T, Quantity], otherwise: T = NO_OTHERWISE) -> T:
        """One of several branches, laid in order along one number. Without `otherwise` they must add up to 1."""
        caller = sys._getframe(1)
        self._walk.claim(name)

        def make() -> Fork:
            here = f"in {place(caller, caller.f_lineno)}"
            weights = {
                label: self._walk.guarded(weight, 0, 1, f'{here}, the probability of "{label}" in "{name}"')
                for label, weight in branches.items()
            }
            label = f'{here}, the total probability of "{name}"'
            total = self._walk.guarded(sum(weights.values()), 1 if otherwise is NO_OTHERWISE else 0, 1, label)
            if otherwise in weights:
                raise ModelError(f'"{otherwise}" is both a branch of "{name}" and its `otherwise`')
            return _fork(name, weights if otherwise is NO_OTHERWISE else {**weights, otherwise: 1 - total})

        chosen = self._walk.branch(name, make)
        if isinstance(chosen, str):
            words = [str(label) for label in (*branches, otherwise) if isinstance(label, str)]
            branch_words = self._walk.findings.branch_words
            branch_words.branches.update(words)
            chosen = Word.of(chosen, f'"{name}"', words, branch_words.strays)
        return cast(T, chosen)

    def number(self, name: str, edges: Sequence[float], weights: Sequence[float] = (1.0,)) -> Quantity:
        """A new person's numeric attribute `name`: a band in proportion to its weight, then uniform within it."""
        self._walk.claim(name)

        def make() -> Fork:
            histogram = Histogram.of(edges, weights)
            if (
                len(edges) != len(weights) + 1
                or not all(map(isfinite, edges))
                or any(b <= a for a, b in pairwise(edges))
            ):
                raise ModelError(f'"{name}" needs finite, rising edges, and one more of them than weights')
            if not (all(0 <= weight < inf for weight in weights) and sum(weights) > 0):
                raise ModelError(f'the weights of "{name}" must be 0 or more, and not all 0')
            return Fork.of_number(name, histogram, label=node("number", (), name))

        self._walk.branch(name, make)
        return node("number", (), name)

    def draw(self, name: str, distribution: Distribution) -> Quantity:
        """This person's own value from a distribution, whose arguments may be uncertain or read the person."""
        self._walk.claim(name)
        return drawn(distribution, node("uniform", (), name))


class Person:
    """One person's attributes, as `person.name` or `person["name"]`."""

    __slots__ = ("_attributes", "_state", "_walk")

    def __init__(self, attributes: Attributes, state: State, walk: TracedCall) -> None:
        self._attributes = attributes
        self._state = state
        self._walk = walk

    def __getattr__(self, name: str) -> Any:
        index = self._attributes.index.get(name)
        if index is None:
            if name.startswith("_"):
                raise AttributeError(name)
            raise ModelError(unknown("attribute", name, self._attributes.names))
        self._walk.findings.attributes_read[index] = None
        if name in self._attributes.shown:
            return self._attributes.shown[name][self._state[index]]
        if name in self._attributes.groups:
            return OwnGroup(name, self._attributes.read_view)
        if name in self._attributes.propensities:
            return _RevealedPropensity(name, index, self._state[index], self._walk)
        return self._state[index]

    __getitem__ = __getattr__

    def _other_number(self, name: str) -> Quantity:
        return node("number", (), name)


def propensity_range(known: Revealed, curve: Quantity | None) -> tuple[Quantity, Quantity]:
    """The range in which a propensity lies, given the answers to earlier comparisons, and its curve if it has one."""

    def resolved(limit: Quantity | str) -> Quantity:
        return as_value(curve) if isinstance(limit, str) else limit

    limits = [(resolved(limit), below) for limit, below in known]
    low = maximum(0.0, *[limit for limit, below in limits if not below])
    return low, minimum(1.0, *[limit for limit, below in limits if below])


class _RevealedPropensity:
    """A lifelong number that is revealed only as far as comparisons ask, which keeps the state space small."""

    __array_ufunc__ = None

    def __init__(self, name: str, index: int, known: Revealed, walk: TracedCall) -> None:
        self.name = name
        self.index = index
        self.initially = known
        self.walk = walk

    def __lt__(self, given: Quantity) -> bool:
        limit = as_value(given)
        key = self._key(limit)
        known = self.walk.learnt.get(self.index, self.initially)
        for earlier, below in known:
            if same(earlier, key):
                return below
            if isinstance(earlier, str) or isinstance(key, str):
                raise ModelError(f"the propensity {self.name} is compared with both a curve and a constant")
        below = bool(self.walk.branch(self.name, lambda: self._fork(limit, known)))
        self.walk.learnt[self.index] = (*known, (key, below))
        return below

    def _key(self, limit: Quantity) -> Quantity | str:
        """What stands for a limit in the person's state."""
        if isinstance(limit, Expr) and limit.op == "curve":
            if self.walk.findings.curves.setdefault(self.name, limit) is not limit:
                raise ModelError(f"the propensity {self.name} is compared with two curves. It can follow only one")
            return CURVE
        if varies(limit) & (DYNAMIC | BAND | NUMBER):
            raise ModelError(f"the propensity {self.name} can only be compared with a constant or an interpolate curve")
        return limit

    def _fork(self, limit: Quantity, known: Revealed) -> Fork:
        guard = Guard(limit, 0, 1, f"what the propensity {self.name} is compared with")
        self.walk.findings.guards.append(guard)
        low, high = propensity_range(known, None)
        share = minimum(1.0, maximum(0.0, ratio(limit - low, high - low, 0.0))) if known else limit
        if not isinstance(share, Expr) and share in (0, 1):
            return Fork(kind="propensity", name=self.name, bounds=(), weights=(1.0,), labels=(bool(share),))
        return Fork(
            kind="propensity", name=self.name, bounds=(limit,), weights=(share, 1 - share), labels=(True, False)
        )

    def __ge__(self, limit: Quantity) -> bool:
        return not self < limit

    __le__, __gt__ = __lt__, __ge__

    def __bool__(self) -> bool:
        raise ModelError(f"the propensity {self.name} is a number. Compare it: person.{self.name} < coverage")
