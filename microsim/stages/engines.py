"""What a kind of model must offer for a study to run on it, and what it is given."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError, defined_at, require_known
from microsim.expressions.functions import where
from microsim.expressions.symbols import Expr, Quantity, apply
from microsim.parameters.values import Scope, Values
from microsim.people.attributes import Attributes, State
from microsim.people.population import Population
from microsim.randomness import person_keys
from microsim.stages.declarations import Stage
from microsim.stages.readings import Among, Band, Matching, Reading
from microsim.tracing.chance import Person
from microsim.tracing.cohort import CohortTracer
from microsim.tracing.forks import Result, Trace
from microsim.tracing.replay import Walk
from microsim.tracing.tracer import Finish, TracedFunction, Tracer

if TYPE_CHECKING:
    import pandas as pd


@dataclass
class Batch:
    """Some draws on their way through the stages. `states` holds what each stage left, by draw."""

    draws: Array
    columns: dict[str, Array]
    log_weight: Array
    states: dict[Hashable, Array] = field(default_factory=dict)
    rejected: list[tuple[str, Array]] = field(default_factory=list)
    keeps_all: bool = False
    """Whether `Accept` and `Weigh` are passed over, as at the point values."""
    is_trial: bool = False
    """Whether `Solve` is trying values, at which transmission may die out."""
    refinement: int = 0
    """How many steps finer than its coarsest an engine is to work, where it has such a choice."""

    def __len__(self) -> int:
        return len(self.draws)

    def take(self, rows: Array | slice) -> "Batch":
        return replace(
            self,
            draws=self.draws[rows],
            columns={name: column[rows] for name, column in self.columns.items()},
            log_weight=self.log_weight[rows],
            states={key: state[rows] for key, state in self.states.items()},
        )

    def with_columns(self, names: Sequence[str], table: Array) -> "Batch":
        return replace(self, columns=dict(self.columns.items()) | dict(zip(names, table.T)))

    def without(self, failures: Mapping[str, Array]) -> "Batch":
        """The draws that have none of the failures, each of which is noted under its reason."""
        failed = {reason: rows for reason, rows in failures.items() if rows.any()}
        self.rejected.extend((reason, self.draws[rows]) for reason, rows in failed.items())
        return self.take(~np.logical_or.reduce(list(failed.values()))) if failed else self


Period = tuple[Reading, float, float]
"""One figure of a series, with its start and end."""
Step = Callable[[Batch], Batch]
"""What a stage becomes. It may add columns or states to a batch, and drop draws."""
Reader = Callable[[Batch], dict[Expr, Array]]
"""Gives the value of some readings, by draw."""


def through(steps: Sequence[Step], batch: Batch) -> Batch:
    """The draws that survive all the steps."""
    for step in steps:
        batch = step(batch) if len(batch) else batch
    return batch


class Checkpoint(Protocol):
    """Where the expected run stands between two stages."""

    def after(self, stage: Stage, scope: Scope) -> tuple[Step, "Checkpoint"]:
        """The step that takes people through a stage, and where they then stand."""

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader: ...


class ArmPlan(NamedTuple):
    """One arm at the start of the observed period, and the stages that it has left."""

    checkpoint: Checkpoint
    scope: Scope
    stages: Sequence[Stage]
    earlier: Sequence["ArmPlan"] = ()
    """The arms that were declared before this one, whether or not they are run."""


class Observer(Protocol):
    """Runs the observed period of every arm and measures it."""

    def ready(self, engine: str) -> None:
        """Lay out an engine's tables, before threads share them."""

    def expected(self, batch: Batch) -> dict[Expr, Array]: ...

    def people(self, batch: Batch) -> dict[Expr, Array]: ...

    def listing(self, batch: Batch, tallies: Sequence[str]) -> "pd.DataFrame":
        """One draw's people, row by row."""

    def draws_per_chunk(self, engine: str) -> int: ...

    def bytes_per_thread(self, engine: str) -> int: ...


class Engine(Protocol):
    """One model, set up for one run."""

    def symbols(self) -> Mapping[str, object]:
        """What `p` holds besides parameters and tables."""

    def tallies(self, scopes: Sequence[Scope]) -> Sequence[str]: ...

    def checkpoint(self) -> Checkpoint:
        """Where the run stands before its first stage."""

    def stages(self, declared: Sequence[Stage]) -> Sequence[Stage]:
        """The study's stages, with any that this kind of model implies."""

    def series(self, arm_plan: ArmPlan) -> Sequence[Period]: ...

    def band_edges(self, attribute: str, courses: Mapping[str, ArmPlan]) -> Sequence[float]:
        """The values of a numeric attribute at which the model treats people differently."""

    def observer(self, courses: Mapping[str, ArmPlan], readings: Sequence[Expr]) -> Observer: ...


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

            def finish(returned: object, walk: Walk) -> Quantity:
                if walk.learnt:
                    raise ModelError("it cannot read a propensity. Compare that in an effect, and set an attribute")
                if returned is None:
                    raise ModelError("it returned nothing, and must return a number")
                return walk.guarded(returned, 0.0, np.inf, label)

            traced = Tracer(
                label, lambda person, p, _: function(person, p), self.attributes, finish, declared or [function]
            )
            self.tracers[label, function] = traced
        return self.tracers[label, function]

    def require_valid(self, among: Among) -> None:
        for condition in among:
            if isinstance(condition, Matching):
                require_known("attribute", condition.attribute, self.attributes.levels, ModelError)
                for level in condition.levels:
                    self.attributes.level(condition.attribute, level)

    def share(self, among: Among, state: State, scope: Scope) -> Quantity:
        """1 if a person in this state meets the conditions and 0 if not, or an expression of their age or the time."""
        share: Quantity = 1.0
        for condition in among:
            if isinstance(condition, Matching):
                if state[self.attributes.index[condition.attribute]] not in condition.levels:
                    return 0.0
            elif isinstance(condition, Band):
                number = state[self.attributes.index[condition.attribute]]
                share = share * (1.0 if condition.low == -np.inf else number >= condition.low)
                share = share * (1.0 if condition.high == np.inf else number < condition.high)
            else:
                assert callable(condition)
                tracer = self.amount(f"the test of people {defined_at(condition)}", condition)
                found = amount_of(tracer(state, scope))
                share = apply("multiply", share, where(found, 1.0, 0.0) if type(found) is Expr else float(found != 0))
        return share


def amount_of(trace: Trace[Quantity]) -> Quantity:
    """The one expression that a traced number stands for, whatever conditions it passed on the way."""
    if len(trace.paths) == 1:
        return trace.leaves[0].result
    return sum(path.weight * path.leaf.result for path in trace.paths)
