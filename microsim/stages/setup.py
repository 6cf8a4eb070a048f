"""What an engine is given: the people of a run, and the tracers of its functions."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError, defined_at, require_known
from microsim.expressions.functions import where
from microsim.expressions.symbols import Expr, Quantity, apply
from microsim.parameters.values import Scope, Values
from microsim.people.attributes import Attributes, State
from microsim.people.population import Population
from microsim.randomness import person_keys
from microsim.stages.readings import Among, InBand, Matching
from microsim.tracing.chance import Person
from microsim.tracing.cohort import CohortTracer
from microsim.tracing.forks import Result, Trace
from microsim.tracing.replay import TracedCall
from microsim.tracing.tracer import Finish, TracedFunction, Tracer


@dataclass
class Setup:
    """The people of a run, and everything that was traced for it."""

    attributes: Attributes
    cohort: CohortTracer | None
    population: Population | None
    size: int
    seed: int
    own_table: Population | None = None
    """The study's own people, if they are a table. The stages start from them, and a `population` takes over later."""
    notes: list[str] = field(default_factory=list)
    tracers: dict[Hashable, Tracer] = field(default_factory=dict)

    @cached_property
    def keys(self) -> Array:
        """Everyone's key, for the engines that hold all people at once."""
        return self.population.keys if self.population else person_keys(np.arange(self.size))

    def tracer(
        self, label: str, function: TracedFunction, finish: Finish[Result], declared: Sequence[object] = ()
    ) -> Tracer[Result]:
        """`declared` is what the modeller wrote, if the function only wraps that."""
        tracer = Tracer(label, function, self.attributes, finish, declared or [function])
        self.tracers[len(self.tracers)] = tracer
        return tracer

    def amount(
        self, label: str, function: Callable[[Person, Values], object], declared: Sequence[object] = ()
    ) -> Tracer[Quantity]:
        """The tracer of a function of (person, p) that gives a number. Read its traces with `amount_of`."""
        if (label, function) not in self.tracers:
            finish = partial(checked_amount, label)
            traced = Tracer(
                label, lambda person, p, _: function(person, p), self.attributes, finish, declared or [function]
            )
            self.tracers[label, function] = traced
        return self.tracers[label, function]

    def test(self, condition: Callable[[Person, Values], object]) -> Tracer[Quantity]:
        """The tracer of a function that chooses people."""
        return self.amount(f"the test of people {defined_at(condition)}", condition)

    def require_valid(self, among: Among) -> None:
        for condition in among:
            if isinstance(condition, Matching):
                require_known("attribute", condition.attribute, self.attributes.levels, ModelError)
                for level in condition.levels:
                    self.attributes.level(condition.attribute, level)

    def share(self, among: Among, state: State, scope: Scope) -> Quantity:
        """1 if someone in this state meets the conditions and 0 if not, or an expression of numbers or the time."""
        share: Quantity = 1.0
        for condition in among:
            if isinstance(condition, Matching):
                if state[self.attributes.index[condition.attribute]] not in condition.levels:
                    return 0.0
            elif isinstance(condition, InBand):
                number = state[self.attributes.index[condition.attribute]]
                share = share * (1.0 if condition.low == -np.inf else number >= condition.low)
                share = share * (1.0 if condition.high == np.inf else number < condition.high)
            else:
                assert callable(condition)
                found = amount_of(self.test(condition)(state, scope))
                share = apply("multiply", share, where(found, 1.0, 0.0) if type(found) is Expr else float(found != 0))
        return share


def checked_amount(label: str, returned: object, walk: TracedCall) -> Quantity:
    """What one path of a rate, a weight or a wait gave."""
    if walk.learnt:
        raise ModelError("it cannot read a propensity. Compare that in an effect, and set an attribute")
    if returned is None:
        raise ModelError("it returned nothing, and must return a number")
    return walk.guarded(returned, 0.0, np.inf, label)


def amount_of(trace: Trace[Quantity]) -> Quantity:
    """The one expression that a traced number stands for, whatever conditions it passed on the way."""
    if len(trace.paths) == 1:
        return trace.leaves[0].result
    return sum(path.weight * path.leaf.result for path in trace.paths)
