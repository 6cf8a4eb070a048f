"""The `chance` and the `person` that a traced function receives."""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate, pairwise
from math import inf, isfinite
from typing import Any, TypeVar

from microsim.errors import ModelError, place, unknown
from microsim.expressions.evaluation import Guard
from microsim.expressions.functions import maximum, minimum, ratio, where
from microsim.expressions.symbols import (
    BAND,
    DYNAMIC,
    NUMBER,
    Expr,
    Quantity,
    as_value,
    bare_number,
    node,
    same,
    varies,
)
from microsim.people.attributes import Attributes, State
from microsim.people.words import Stray, Word
from microsim.tracing.forks import Fork, Histogram

T = TypeVar("T")
MAX_DEPTH = 200
CURVE = "curve"
"""Stands for the rising curve in what is known about a propensity, since each arm has a curve of its own."""

ANOTHER_PATH = (
    "it took another path when called again. It must depend on its arguments alone: "
    "no cache, no memory of earlier calls, and no random numbers of its own"
)
NO_OTHERWISE: Any = object()


@dataclass
class BranchWords:
    """All the branches of a function's uses of `choose`, and the other words that it compared their results with."""

    branches: set[str] = field(default_factory=set)
    strays: dict[str, Stray] = field(default_factory=dict)


class Walk:
    """One call of a traced function. It follows a script of branches, then takes the first of every new fork."""

    def __init__(self, script: Sequence[tuple[Fork, int]], guards: list[Guard], branch_words: BranchWords) -> None:
        self.script, self.branch_words = script, branch_words
        self.steps: list[tuple[Fork, int]] = []
        self.guards = guards
        self.names: set[str] = set()
        self.decided: dict[Expr, bool] = {}
        self.learnt: dict[int, Any] = {}
        self.curves: dict[str, Expr] = {}

    def branch(self, name: str, make: Callable[[], Fork]) -> Any:
        """The label of the branch that this call takes. Only the first call to reach a fork builds it."""
        if len(self.steps) < len(self.script):
            fork, index = self.script[len(self.steps)]
            if fork.name != name:
                raise ModelError(ANOTHER_PATH)
        elif len(self.steps) >= MAX_DEPTH:
            raise ModelError(f"a path passes more than {MAX_DEPTH} chances, so the tree seems endless")
        else:
            fork, index = make(), 0
        self.steps.append((fork, index))
        return fork.labels[index]

    def claim(self, name: str) -> None:
        if not isinstance(name, str) or not name:
            raise ModelError(f"a chance needs a name as its first argument, but got {name!r}")
        if name in self.names:
            raise ModelError(f'the chance "{name}" is used twice on one path. Each use needs a name of its own')
        self.names.add(name)

    def guarded(self, given: Any, low: float, high: float, label: str) -> Quantity:
        """A value that must stay in a range for the people who reach it. For all others it is `low`, or 0."""
        value = as_value(given)
        if varies(value) & NUMBER:
            raise bare_number(value)
        if isinstance(value, Expr):
            for condition, answer in self.decided.items():
                elsewhere = low if low > -inf else 0.0
                value = where(condition, value, elsewhere) if answer else where(condition, elsewhere, value)
        guard = Guard(value, low, high, label)
        if isinstance(value, Expr):
            self.guards.append(guard)
        elif not guard.holds(value):
            raise guard.error(value)
        return value

    def require(self, value: Quantity, label: str) -> None:
        self.guarded(minimum(value, 0.0), 0, inf, label)

    def decide(self, condition: Expr) -> bool:
        """Answer an `if` on age or time, by following both ways."""
        if condition not in self.decided:
            holds = condition if condition.op in ("less", "less_equal") else where(condition, 1.0, 0.0)
            fork = Fork("condition", "", (holds,), (holds, 1 - holds), (True, False))
            self.decided[condition] = self.branch("", lambda: fork)
        return self.decided[condition]


def _fork(name: str, weights: Mapping[Any, Quantity]) -> Fork:
    """A chance without its impossible branches."""
    kept = {label: weight for label, weight in weights.items() if isinstance(weight, Expr) or weight > 1e-15}
    return Fork("chance", name, tuple(accumulate(kept.values()))[:-1], tuple(kept.values()), tuple(kept))


class Chance:
    """Where a tree's randomness comes from. Each name is one uniform number per person, the same in every arm."""

    def __init__(self, walk: Walk) -> None:
        self._walk = walk

    def __call__(self, name: str, probability: Quantity) -> bool:
        """True for the share of people whose number for this name is below the probability."""
        caller = sys._getframe(1)
        self._walk.claim(name)

        def make() -> Fork:
            label = f'in {place(caller, caller.f_lineno)}, the probability of "{name}"'
            weight = self._walk.guarded(probability, 0, 1, label)
            return _fork(name, {True: weight, False: 1 - weight})

        return self._walk.branch(name, make)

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
        if not isinstance(chosen, str):
            return chosen
        words = [str(label) for label in (*branches, otherwise) if isinstance(label, str)]
        self._walk.branch_words.branches.update(words)
        return Word.of(chosen, f'"{name}"', words, self._walk.branch_words.strays)  # type: ignore[return-value]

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
            return Fork("number", name, (), (1.0,), (node("number", (), name),), histogram)

        return self._walk.branch(name, make)


class Person:
    """One person's attributes, as `person.name` or `person["name"]`."""

    __slots__ = ("_attributes", "_reads", "_state", "_walk")

    def __init__(self, attributes: Attributes, state: State, reads: set[int], walk: Walk) -> None:
        self._attributes, self._state, self._reads, self._walk = attributes, state, reads, walk

    def __getattr__(self, name: str) -> Any:
        index = self._attributes.index.get(name)
        if index is None:
            if name.startswith("_"):
                raise AttributeError(name)
            raise ModelError(unknown("attribute", name, self._attributes.names))
        self._reads.add(index)
        if name in self._attributes.shown:
            return self._attributes.shown[name][self._state[index]]
        if name in self._attributes.propensities:
            return _RevealedPropensity(name, index, self._state[index], self._walk)
        return self._state[index]

    __getitem__ = __getattr__


def propensity_range(known: Sequence[tuple[Any, bool]], curve: Any) -> tuple[Quantity, Quantity]:
    """The range in which a propensity lies, given the answers to earlier comparisons."""
    limits = [(curve if isinstance(limit, str) else limit, below) for limit, below in known]
    low = maximum(0.0, *[limit for limit, below in limits if not below])
    return low, minimum(1.0, *[limit for limit, below in limits if below])


class _RevealedPropensity:
    """A lifelong number that is revealed only as far as comparisons ask, which keeps the state space small."""

    __array_ufunc__ = None

    def __init__(self, name: str, index: int, known: tuple[tuple[Any, bool], ...], walk: Walk) -> None:
        self.name, self.index, self.walk, self.initially = name, index, walk, known

    def __lt__(self, given: Any) -> bool:
        limit = as_value(given)
        key: Any = limit
        if isinstance(limit, Expr) and limit.op == "curve":
            key = CURVE
            if self.walk.curves.setdefault(self.name, limit) is not limit:
                raise ModelError(f"the propensity {self.name} is compared with two curves. It can follow only one")
        elif varies(limit) & (DYNAMIC | BAND | NUMBER):
            raise ModelError(f"the propensity {self.name} can only be compared with a constant or an interpolate curve")
        known = self.walk.learnt.get(self.index, self.initially)
        for earlier, below in known:
            if same(earlier, key):
                return below
            if isinstance(earlier, str) or isinstance(key, str):
                raise ModelError(f"the propensity {self.name} is compared with both a curve and a constant")
        below = self.walk.branch(self.name, lambda: self._fork(limit, known))
        self.walk.learnt[self.index] = (*known, (key, below))
        return below

    def _fork(self, limit: Quantity, known: Sequence[tuple[Any, bool]]) -> Fork:
        guard = Guard(limit, 0, 1, f"what the propensity {self.name} is compared with")
        self.walk.guards.append(guard)
        low, high = propensity_range(known, None)
        share = minimum(1.0, maximum(0.0, ratio(limit - low, high - low, 0.0))) if known else limit
        if not isinstance(share, Expr) and share in (0, 1):
            return Fork("propensity", self.name, (), (1.0,), (bool(share),))
        return Fork("propensity", self.name, (limit,), (share, 1 - share), (True, False))

    def __ge__(self, limit: Any) -> bool:
        return not self < limit

    __le__, __gt__ = __lt__, __ge__

    def __bool__(self) -> bool:
        raise ModelError(f"the propensity {self.name} is a number. Compare it: person.{self.name} < coverage")
