"""Setting a decision tree up for a run."""

from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
from math import inf
from typing import TYPE_CHECKING, NoReturn

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError, NoOdeError, require_known
from microsim.expressions.cells import Cells
from microsim.expressions.symbols import Expr, Quantity, is_constant
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.people.yes_or_no import FlagWord
from microsim.stages.batch import Batch, BatchStep, Reader
from microsim.stages.declarations import Accept, Fit, Part, Record, Solve, Stage, Weigh
from microsim.stages.engines import ArmPlan, Checkpoint, SeriesPeriod
from microsim.stages.flowchart import Flowchart
from microsim.stages.readings import Reading
from microsim.stages.setup import Setup
from microsim.tracing.forks import Trace
from microsim.tracing.replay import TracedCall
from microsim.trees.expected import expected_tallies
from microsim.trees.flowchart import flowchart_of_tree
from microsim.trees.forest import ArmName, Forest, Tallies
from microsim.trees.pathway import Pathway

if TYPE_CHECKING:
    import pandas as pd

ForestEngine = Callable[[Batch], Array]
"""Gives one forest's readings per person, by draw."""


class TreeEngine:
    """A tree has no time, so its only checkpoint is itself: a stage reads its expected tallies."""

    is_noisy = False
    approximation = ""

    def __init__(self, pathway: Pathway, setup: Setup) -> None:
        if setup.attributes.propensities:
            raise ModelError("a Pathway needs no Propensity: each named chance is already the same in every arm")
        if setup.attributes.groups:
            raise ModelError("people walk a Pathway alone, so a Group needs a StateModel")
        self.pathway = pathway
        self.setup = setup
        self.tracer = setup.tracer("the tree", pathway.tree, self._tallied)
        self._seen: dict[str, None] = {}

    def _tallied(self, returned: object, walk: TracedCall) -> Tallies:
        if returned is not None and not isinstance(returned, Mapping):
            raise ModelError(f"it must return a dict of tallies or None, but returned {returned!r}")
        amounts: dict[str, Quantity] = {}
        for name, amount in (returned or {}).items():
            if name not in self._seen:
                require_known("tally", name, self.pathway.tallies or [name], ModelError)
                self._seen[name] = None
            amount = bool(amount) if isinstance(amount, FlagWord) else amount
            if amount is True:
                amounts[name] = 1.0
            elif isinstance(amount, str) or amount is None:
                raise ModelError(f'the tally "{name}" must be a number, True or False, but is {amount!r}')
            elif amount is not False and not is_constant(amount, 0):
                amounts[name] = walk.guarded(amount, -inf, inf, f'the tally "{name}"')
        return amounts

    def cohort(self, scope: Scope) -> Trace[State] | None:
        setup = self.setup
        return setup.cohort(setup.attributes, scope) if setup.cohort and not setup.population else None

    def states(self, scope: Scope) -> list[State]:
        if self.setup.population:
            return self.setup.population.states
        cohort = self.cohort(scope)
        return list(dict.fromkeys(leaf.result for leaf in cohort.leaves)) if cohort else []

    def _traces(self, scopes: Sequence[Scope]) -> list[Trace[Tallies]]:
        return list(dict.fromkeys(self.tracer(state, scope) for scope in scopes for state in self.states(scope)))

    def symbols(self) -> Mapping[str, object]:
        return {}

    def tallies(self, scopes: Sequence[Scope]) -> Sequence[str]:
        if not self.pathway.tallies:
            self._traces(scopes)
        return self.pathway.tallies or list(self._seen)

    def checkpoint(self, engine: str, no_ode: NoOdeError | None = None) -> Checkpoint:
        if no_ode:
            raise no_ode
        return self

    def unable(self, arm_plan: ArmPlan) -> None:
        return None

    def stages(self, declared: Sequence[Stage]) -> Sequence[Stage]:
        for stage in declared:
            if not isinstance(stage, Record | Accept | Weigh | Solve | Fit):
                _refuse(stage)
        return [*declared, Part()]

    def after(self, stage: Stage, scope: Scope) -> tuple[BatchStep, Checkpoint]:
        _refuse(stage)

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        observer = TreeObserver(self, {None: scope}, readings)
        observer.ready("expected")
        return observer.expected

    def period(self, arm_plan: ArmPlan) -> None:
        return None

    def series(self, arm_plan: ArmPlan) -> Sequence[SeriesPeriod]:
        return []

    def band_edges(self, attribute: str, arm_plans: Mapping[str, ArmPlan]) -> Sequence[float]:
        traces = self._traces([arm_plan.scope for arm_plan in arm_plans.values()])
        return list(Cells(value for trace in traces for value in trace.values).edges.get(attribute, ()))

    def flowchart(self, arm_plan: ArmPlan, engine: str, tallies: Collection[str]) -> Flowchart:
        return flowchart_of_tree(self._traces([arm_plan.scope]), tallies)

    def observer(self, arm_plans: Mapping[str, ArmPlan], readings: Sequence[Expr]) -> "TreeObserver":
        return TreeObserver(self, {arm: arm_plan.scope for arm, arm_plan in arm_plans.items()}, readings)


def _refuse(stage: Stage) -> NoReturn:
    raise ModelError(f"a Pathway's stages are Fit, Solve, Record, Accept and Weigh, not {type(stage).__name__}")


def _counter(forest: Forest) -> ForestEngine:
    from microsim.trees.counting import TreeCounter
    from microsim.trees.personal_counting import PersonalCounter

    return PersonalCounter(forest) if forest.is_personal else TreeCounter(forest)


def _expectation(forest: Forest) -> ForestEngine:
    """Quadrature needs SciPy, which is slow to import."""
    if not forest.is_personal:
        return partial(expected_tallies, forest)
    from microsim.trees.personal_expected import PersonalExpectation

    try:
        return PersonalExpectation(forest)
    except NoOdeError as refusal:  # It waits until figures are asked for, since a diagram needs none.
        return partial(_raise, refusal)


def _raise(refusal: NoOdeError, batch: Batch) -> NoReturn:
    raise refusal


class TreeObserver:
    """Arms that sample their people alike share one forest, and so one pass over the random numbers."""

    def __init__(self, engine: TreeEngine, scopes: Mapping[ArmName, Scope], readings: Sequence[Expr]) -> None:
        self.setup = engine.setup
        self._tallies = engine.tallies(list(scopes.values()))
        for each in readings:
            self._require_readable(each.data)
        by_cohort: dict[Trace[State] | None, dict[ArmName, Scope]] = {}
        for arm, scope in scopes.items():
            by_cohort.setdefault(engine.cohort(scope), {})[arm] = scope
        self.forests = [
            Forest(
                setup=self.setup,
                tracer=engine.tracer,
                cohort=cohort,
                states=engine.states(next(iter(arms.values()))),
                scopes=arms,
                readings=[each for each in readings if each.data.arm in arms],
            )
            for cohort, arms in by_cohort.items()
        ]

    def _require_readable(self, reading: Reading) -> None:
        if reading.kind != "count" or (reading.start, reading.end) != (None, None) or reading.direct or reading.event:
            raise ModelError("a Pathway has no time and no transmission, so only count(tally) can be read of it")
        if not is_constant(reading.discount, 0):
            raise ModelError("a Pathway has no time to discount over. Discount the amount that it tallies")
        require_known("tally", reading.name, self._tallies, ModelError)
        self.setup.require_valid(reading.among)

    def ready(self, engine: str) -> None:
        _ = self._counters if engine == "people" else self._expectations

    def compile_ahead(self, engine: str) -> bool:
        return False

    def has_expected(self) -> bool:
        return True

    def expected(self, batch: Batch) -> dict[Expr, Array]:
        return self._gather(batch, self._expectations)

    def people(self, batch: Batch) -> dict[Expr, Array]:
        return self._gather(batch, self._counters)

    def _gather(self, batch: Batch, engines: Sequence[ForestEngine]) -> dict[Expr, Array]:
        found: dict[Expr, Array] = {}
        for forest, engine in zip(self.forests, engines):
            forest.guards.check(batch.columns, batch.draws)
            found.update(zip(forest.readings, engine(batch).T))
        return found

    @cached_property
    def _counters(self) -> list[ForestEngine]:
        return list(map(_counter, self.forests))

    @cached_property
    def _expectations(self) -> list[ForestEngine]:
        return list(map(_expectation, self.forests))

    def listing(self, batch: Batch, tallies: Sequence[str]) -> "pd.DataFrame":
        from microsim.trees.listing import list_people

        return list_people(self.forests, tallies, batch)

    def draws_per_chunk(self, engine: str) -> int:
        if any(forest.is_personal for forest in self.forests):
            return 64 if engine == "expected" else int(np.clip(2_000_000 // self.setup.size, 1, 512))
        return 512 if engine == "expected" else int(np.clip(25_000_000 // self.setup.size, 1, 512))

    def bytes_per_thread(self, engine: str) -> int:
        return 50_000_000
