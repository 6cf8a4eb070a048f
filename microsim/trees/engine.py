"""Setting a decision tree up for a run."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from math import inf
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError, require_known
from microsim.expressions.evaluation import Cells
from microsim.expressions.symbols import Expr, Quantity, is_constant
from microsim.parameters.values import Scope
from microsim.people.attributes import State
from microsim.people.yes_or_no import FlagWord
from microsim.stages.declarations import Accept, Part, Record, Solve, Stage, Weigh
from microsim.stages.engines import ArmPlan, Batch, Checkpoint, Period, Reader, Setup, Step
from microsim.tracing.chance import Walk
from microsim.tracing.forks import Trace
from microsim.trees.forest import Forest
from microsim.trees.pathway import Pathway


class TreeEngine:
    """A tree has no time, so its only checkpoint is itself: a stage reads its expected tallies."""

    def __init__(self, pathway: Pathway, setup: Setup) -> None:
        if setup.attributes.propensities:
            raise ModelError("a Pathway needs no Propensity: each named chance is already the same in every arm")
        self.pathway, self.setup = pathway, setup
        self.tracer = setup.tracer("the tree", pathway.tree, self._tallied)
        self._seen: dict[str, None] = {}

    def _tallied(self, returned: Any, walk: Walk) -> dict[str, Quantity]:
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

    def cohort(self, scope: Scope) -> Trace | None:
        setup = self.setup
        return setup.cohort(setup.attributes, scope) if setup.cohort and not setup.population else None

    def states(self, scope: Scope) -> list[State]:
        if self.setup.population:
            return self.setup.population.states
        cohort = self.cohort(scope)
        return list(dict.fromkeys(leaf.result for leaf in cohort.leaves)) if cohort else []

    def _traces(self, scopes: Sequence[Scope]) -> list[Trace]:
        return list(dict.fromkeys(self.tracer(state, scope) for scope in scopes for state in self.states(scope)))

    def symbols(self) -> Mapping[str, Any]:
        return {}

    def tallies(self, scopes: Sequence[Scope]) -> Sequence[str]:
        if not self.pathway.tallies:
            self._traces(scopes)
        return self.pathway.tallies or list(self._seen)

    def checkpoint(self) -> Checkpoint:
        return self

    def stages(self, declared: Sequence[Stage]) -> Sequence[Stage]:
        for stage in declared:
            if not isinstance(stage, Record | Accept | Weigh | Solve):
                self.after(stage, Scope({}))
        return [*declared, Part()]

    def after(self, stage: Any, scope: Scope) -> tuple[Step, Checkpoint]:
        raise ModelError(f"a Pathway's stages are Solve, Record, Accept and Weigh, not {type(stage).__name__}")

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        return TreeObserver(self, {None: scope}, readings).expected

    def series(self, arm_plan: ArmPlan) -> Sequence[Period]:
        return []

    def band_edges(self, attribute: str, courses: Mapping[str, ArmPlan]) -> Sequence[float]:
        traces = self._traces([arm_plan.scope for arm_plan in courses.values()])
        return list(Cells(value for trace in traces for value in trace.values).edges.get(attribute, ()))

    def observer(self, courses: Mapping[str, ArmPlan], readings: Sequence[Expr]) -> "TreeObserver":
        return TreeObserver(self, {arm: arm_plan.scope for arm, arm_plan in courses.items()}, readings)


class TreeObserver:
    """Arms that sample their people alike share one forest, and so one pass over the random numbers."""

    def __init__(self, engine: TreeEngine, scopes: Mapping[Any, Scope], readings: Sequence[Expr]) -> None:
        self.setup, self.names = engine.setup, engine.tallies(list(scopes.values()))
        for reading in (each.data for each in readings):
            if reading.kind != "count" or (reading.start, reading.end) != (None, None) or reading.direct:
                raise ModelError("a Pathway has no time and no transmission, so only count(tally) can be read of it")
            if not is_constant(reading.discount, 0):
                raise ModelError("a Pathway has no time to discount over. Discount the amount that it tallies")
            require_known("tally", reading.name, self.names, ModelError)
            self.setup.require_valid(reading.among)
        by_cohort: dict[Trace | None, dict[Any, Scope]] = {}
        for arm, scope in scopes.items():
            by_cohort.setdefault(engine.cohort(scope), {})[arm] = scope
        self.forests = [
            Forest(
                self.setup,
                engine.tracer,
                cohort,
                engine.states(next(iter(arms.values()))),
                arms,
                [each for each in readings if each.data.arm in arms],
            )
            for cohort, arms in by_cohort.items()
        ]

    def ready(self, engine: str) -> None:
        _ = self._counters if engine == "people" else None

    def expected(self, batch: Batch) -> dict[Expr, Array]:
        from microsim.trees.expected import expected_tallies

        return self._gather(batch, [lambda batch, f=forest: expected_tallies(f, batch) for forest in self.forests])

    def people(self, batch: Batch) -> dict[Expr, Array]:
        return self._gather(batch, self._counters)

    def _gather(self, batch: Batch, engines: Sequence[Any]) -> dict[Expr, Array]:
        found: dict[Expr, Array] = {}
        for forest, engine in zip(self.forests, engines):
            forest.guards.check(batch.columns, batch.draws)
            found.update(zip(forest.readings, engine(batch).T))
        return found

    @cached_property
    def _counters(self) -> list[Any]:
        from microsim.trees.counting import TreeCounter

        return [TreeCounter(forest) for forest in self.forests]

    def listing(self, batch: Batch, tallies: Sequence[str]) -> Any:
        from microsim.trees.listing import list_people

        return list_people(self.forests, tallies, batch)

    def draws_per_chunk(self, engine: str) -> int:
        return 512 if engine == "expected" else int(np.clip(25_000_000 // self.setup.size, 1, 512))

    def bytes_per_thread(self, engine: str) -> int:
        return 50_000_000
