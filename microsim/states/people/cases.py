"""Dividing a set of states by just the attributes that some functions read, so that each case is traced once."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Generic, NamedTuple, TypeVar

from microsim.errors import ModelError
from microsim.expressions.symbols import Quantity, apply, is_constant
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.stages.readings import Among, Matching
from microsim.stages.setup import Setup, amount_of
from microsim.states.people.state_sets import StateSet, StateSets
from microsim.states.traced_model import TracedAmount
from microsim.tracing.forks import Result, Trace
from microsim.tracing.tracer import Tracer

Found = TypeVar("Found")
MOST_CASES = 50_000


class Amount(NamedTuple):
    """A rate or a weight, and the trace that it came from unless it is 0."""

    value: Quantity
    trace: Trace | None = None


class Witness:
    """One state of a case. It notes which categorical attributes are read of it, in order."""

    def __init__(self, setup: Setup, scope: Scope, state: State) -> None:
        self.state = state
        self.read: dict[int, None] = {}
        self._setup = setup
        self._scope = scope
        self._shares: dict[Among, Quantity] = {}

    def trace(self, tracer: Tracer[Result]) -> Trace[Result]:
        trace = tracer(self.state, self._scope)
        attributes = self._setup.attributes
        self.read |= {
            index: None for index in tracer.origins[trace].read if attributes.names[index] in attributes.levels
        }
        return trace

    def share(self, among: Among) -> Quantity:
        """As `Setup.share` gives it. Nothing is read after a condition that fails."""
        if among not in self._shares:
            share: Quantity = 1.0
            for condition in among:
                if isinstance(condition, Matching):
                    self.read[self._setup.attributes.index[condition.attribute]] = None
                elif callable(condition):
                    self.trace(self._setup.test(condition))
                share = apply("multiply", share, self._setup.share((condition,), self.state, self._scope))
                if is_constant(share, 0):
                    break
            self._shares[among] = share
        return self._shares[among]

    def amount(self, amount: TracedAmount) -> Amount:
        share = self.share(amount.among)
        if is_constant(share, 0):
            return Amount(0.0)
        trace = self.trace(amount.tracer)
        value = amount_of(trace) if is_constant(share, 1) else share * amount_of(trace)
        return Amount(value, trace)


@dataclass
class Case(Generic[Found]):
    """What was found for some states, unless that depends on a further `attribute`. `children` are by its ranks."""

    found: Found
    attribute: int | None
    children: dict[int, "Case[Found]"] = field(default_factory=dict)


class Cases(Generic[Found]):
    """A decision tree over attributes, which grows as it meets more states."""

    def __init__(self, sets: StateSets, setup: Setup, scope: Scope, find: Callable[[Witness], Found]) -> None:
        self.root: Case[Found] | None = None
        self.read: set[int] = set()
        """Every attribute that has been read in any case."""
        self._sets = sets
        self._setup = setup
        self._scope = scope
        self._find = find
        self._count = 0

    def over(self, states: StateSet) -> list[tuple[Found, StateSet]]:
        """The cases that the states fall into, each with its states."""
        if not states:
            return []
        self.root = self.root or self._new(states, ())
        return list(self._within(self.root, states, ()))

    def _within(self, case: Case[Found], states: StateSet, fixed: tuple[int, ...]) -> Iterator[tuple[Found, StateSet]]:
        if case.attribute is None:
            yield case.found, states
            return
        fixed = (*fixed, case.attribute)
        for rank, some in enumerate(self._sets.by_category(states, case.attribute)):
            if some:
                if rank not in case.children:
                    case.children[rank] = self._new(some, fixed)
                yield from self._within(case.children[rank], some, fixed)

    def _new(self, states: StateSet, fixed: tuple[int, ...]) -> Case[Found]:
        witness = Witness(self._setup, self._scope, self._sets.example(states))
        found = self._find(witness)
        self.read.update(witness.read)
        attribute = next((index for index in witness.read if index not in fixed), None)
        self._count += attribute is None
        if self._count > MOST_CASES:
            names = ", ".join(self._setup.attributes.names[index] for index in witness.read)
            raise ModelError(
                f"one function reads more than {MOST_CASES:,} combinations of {names}. "
                "Keep what it needs in a Number, such as a count that effects add to"
            )
        return Case(found, attribute)
