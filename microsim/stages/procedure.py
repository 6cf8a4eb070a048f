"""Turning a list of stages into steps that a batch of draws passes through."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple, cast

import numpy as np

from microsim.errors import ModelError, blaming, require_known
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.functions import log, ratio, where
from microsim.expressions.symbols import BAND, DYNAMIC, Expr, Quantity, as_value, leaves, node, varies
from microsim.parameters.values import Scope, Values
from microsim.stages.declarations import (
    Accept,
    Advance,
    Apply,
    Part,
    Record,
    Solve,
    Stage,
    Start,
    Steady,
    Weigh,
)
from microsim.stages.engines import ArmPlan, Batch, Checkpoint, Step, through
from microsim.stages.readings import Arm, present
from microsim.stages.solving import Measure, Solver
from microsim.tracing.checking import Formula

Observation = Callable[[Arm, Values], object]
StagesIn = Callable[[Scope], Sequence[Stage]]
"""Some stages, as they are under the values in force. A study's `stages` may read what an earlier one computed."""
OnceComputed = Callable[[str, Mapping[str, Expr]], Mapping[str, object]]
"""Given an arm and what stages have computed, the values that change."""


class Progress(NamedTuple):
    """How far one arm has come through its stages."""

    arm: str
    checkpoint: Checkpoint
    scope: Scope
    computed: Mapping[str, Expr] = {}
    """What the stages have computed, before the arm's own changes."""
    held: Mapping[str, object] = {}
    """The values of a trial of `Solve`, which the arm does not change."""
    stale: tuple[str, ...] = ()
    """What has been solved since it helped to make these people."""
    own_columns: bool = False
    """Whether what is computed from here on is this arm's alone."""


@dataclass
class Procedure:
    """The steps before the observed period. `computed` names the columns that they add."""

    per: float
    defaults: Scope
    settable: Sequence[str]
    once_computed: OnceComputed
    steps: list[Step] = field(default_factory=list)
    computed: list[str] = field(default_factory=list)
    traced: list[Any] = field(default_factory=list)
    formulas: list[Formula] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    own_stages: dict[str, str] = field(default_factory=dict)
    """By arm, a text that differs if its stages after the parting do."""
    filters: bool = False
    moves_people: bool = False
    """Whether anything happens to people before the observed period."""

    def __call__(self, batch: Batch) -> Batch:
        return through(self.steps, batch)

    def plan(self, checkpoint: Checkpoint, scopes: Mapping[str, Scope], declared: StagesIn) -> dict[str, ArmPlan]:
        """Each arm's course. The observed period is its last run of `Advance` and `Apply` stages."""
        comparator = next(iter(scopes))
        stages = cache(lambda scope: declared(scope.watched_apart()))  # What they read may come before the parting.
        shared = self.follow(
            lambda scope: _split(stages(scope)).shared, Progress(comparator, checkpoint, scopes[comparator])
        )
        courses: dict[str, ArmPlan] = {}
        for arm, scope in scopes.items():

            def own_stages(scope: Scope, arm: str = arm) -> Sequence[Stage]:
                """Data describe the comparator, and count once."""
                own = _split(stages(scope)).own
                return [stage for stage in own if arm == comparator or not isinstance(stage, Accept | Weigh)]

            parted = self._with(
                shared._replace(arm=arm, scope=scope.watched_apart(), own_columns=arm != comparator), {}
            )
            reached = self.follow(own_stages, parted)
            observed = _split(stages(reached.scope)).observed
            courses[arm] = ArmPlan(reached.checkpoint, reached.scope, observed, list(courses.values()))
            self.own_stages[arm] = repr([*_split(stages(reached.scope)).own, *observed])
            self.notes += [
                f"A stage read {name} before it was solved. To use the solved value, begin again after Solve."
                for name in reached.stale
            ]
            self.notes += _surprises(stages(reached.scope), several_arms=len(scopes) > 1)
        return courses

    def follow(self, stages: StagesIn, progress: Progress) -> Progress:
        for index in range(len(stages(progress.scope))):
            stage = stages(progress.scope)[index]
            self.traced.append(stage)
            if isinstance(stage, Record):
                progress = self._record(stage, progress)
            elif isinstance(stage, Solve):
                progress = self._solve(stages, index, progress)
            elif isinstance(stage, Accept):
                self._accept(stage, progress.checkpoint, progress.scope)
            elif isinstance(stage, Weigh):
                self._weigh(stage, progress.checkpoint, progress.scope)
            else:
                step, checkpoint = progress.checkpoint.after(stage, with_given(progress.scope, stage))
                self.steps.append(step)
                self.moves_people |= not isinstance(stage, Start)
                progress = progress._replace(
                    checkpoint=checkpoint, stale=() if isinstance(stage, Start | Steady) else progress.stale
                )
        return progress

    def _with(self, progress: Progress, computed: Mapping[str, Expr], held: Mapping[str, object] = {}) -> Progress:
        """The same progress, with further values computed or held."""
        computed, held = {**progress.computed, **computed}, {**progress.held, **held}
        changes = {**self.once_computed(progress.arm, computed), **held} if computed else held
        return progress._replace(scope=progress.scope.changed(changes), computed=computed, held=held)

    def _call(self, label: str, function: Observation, scope: Scope) -> object:
        with blaming(label):
            returned = function(present(self.per), scope.p)
        self.formulas.append(
            Formula(label, function, scope, lambda p, plain: function(present(self.per, plain), p), returned)
        )
        return returned

    def _observe(self, label: str, function: Observation, scope: Scope, parts: int) -> dict[str, list[Quantity]]:
        return self._by_name(label, self._call(label, function, scope), parts)

    def _by_name(self, label: str, returned: object, parts: int) -> dict[str, list[Quantity]]:
        """What a stage's function returned, as `parts` values under each name."""
        with blaming(label):
            if not isinstance(returned, Mapping):
                raise ModelError(f"it must return a dict, but returned {returned!r}")
            found = {name: each if isinstance(each, tuple | list) else [each] for name, each in returned.items()}
            for name, values in found.items():
                if len(values) != parts:
                    raise ModelError(
                        f'"{name}" needs {("a value", "(value, target)", "(value, low, high)")[parts - 1]}'
                    )
                if any(varies(as_value(value)) & (DYNAMIC | BAND) for value in values):
                    raise ModelError(f'"{name}" must be one number in each draw. Read the population through `now`')
            self.traced.append(found)
            return {name: list(map(as_value, values)) for name, values in found.items()}

    @staticmethod
    def _measure(values: Sequence[Quantity], checkpoint: Checkpoint, scope: Scope) -> Measure:
        evaluator, readings = Evaluator(values), leaves(values, "reading")
        reader = checkpoint.reader(readings, scope) if readings else lambda _: {}
        return lambda batch: evaluator.table(batch.columns, len(batch), reader(batch))[:, 0]

    def _declare(self, names: Iterable[str], progress: Progress) -> dict[str, Expr]:
        """A new column for each name, as its symbol."""
        columns = {name: f"{name}[{progress.arm}]" if progress.own_columns else name for name in names}
        for name, column in columns.items():
            if name in self.settable or name in progress.scope.derived or column in self.computed:
                raise ModelError(
                    f"a stage computes {name}, which already has a value. "
                    "Leave it out of the parameters, or declare it with computed=True"
                )
            self.computed.append(column)
        return {name: node("parameter", (), column) for name, column in columns.items()}

    def _record(self, stage: Record, progress: Progress) -> Progress:
        found = self._observe("Record", stage.values, progress.scope, 1)
        measure = self._measure([value for (value,) in found.values()], progress.checkpoint, progress.scope)
        symbols = self._declare(found, progress)
        columns = [symbol.data for symbol in symbols.values()]
        self.steps.append(lambda batch: batch.with_columns(columns, measure(batch)))
        return self._with(progress, symbols)

    def _accept(self, stage: Accept, checkpoint: Checkpoint, scope: Scope) -> None:
        self.filters = True
        found = self._observe("Accept", stage.intervals, scope, 3)
        measure = self._measure(
            [(value >= low) * (value <= high) for value, low, high in found.values()], checkpoint, scope
        )
        reasons = [f"missed {name}" for name in found]

        def step(batch: Batch) -> Batch:
            return batch if batch.keeps_all else batch.without(dict(zip(reasons, measure(batch).T == 0)))

        self.steps.append(step)

    def _weigh(self, stage: Weigh, checkpoint: Checkpoint, scope: Scope) -> None:
        found = self._by_name("Weigh", {"likelihood": self._call("Weigh", stage.log_likelihood, scope)}, 1)
        measure = self._measure(found["likelihood"], checkpoint, scope)

        def step(batch: Batch) -> Batch:
            if batch.keeps_all:
                return batch
            batch = replace(batch, log_weight=batch.log_weight + measure(batch)[:, 0])
            return batch.without({"no likelihood": ~np.isfinite(batch.log_weight)})

        self.steps.append(step)

    def _solve(self, stages_in: StagesIn, index: int, progress: Progress) -> Progress:
        symbols = self._declare(cast(Solve, stages_in(progress.scope)[index]).parameters, progress)
        progress = progress._replace(stale=(*progress.stale, *filter(progress.scope.has_read, symbols)))
        trial = self._with(progress, symbols, held=symbols)
        stage = cast(Solve, stages_in(trial.scope)[index])  # Its own stages may read what it solves.
        if stage.at_defaults:
            for name in stage.keep:
                require_known("parameter to keep", name, progress.scope.given, ModelError)
            trial = self._with(trial, {}, {n: self.defaults.given[n] for n in self.settable if n not in stage.keep})
        trial = self._with(trial, {}, _given(trial.scope, stage))
        inner = replace(self, steps=[], computed=list(self.computed))
        if any(isinstance(each, Part | Accept | Weigh) for each in stage.stages):
            raise ModelError("the stages inside Solve cannot include Part, Accept or Weigh")
        trial = inner.follow(lambda _: stage.stages, trial)
        targets = self._observe("Solve", stage.targets, trial.scope, 2)
        low, high = np.array(list(stage.parameters.values()), float).reshape(-1, 2).T
        if len(targets) != len(symbols) or not np.all(np.isfinite(high - low) & (low < high)):
            raise ModelError("Solve needs as many targets as parameters, and a finite (low, high) for each parameter")
        measure = self._measure([_miss(*pair) for pair in targets.values()], trial.checkpoint, trial.scope)
        columns = [symbol.data for symbol in symbols.values()]
        self.steps.append(Solver(columns, low, high, inner.steps, measure, f"no solution for {' and '.join(targets)}"))
        solved = self._with(progress, symbols)
        changed = [name for name, symbol in symbols.items() if solved.scope.given[name] is not symbol]
        if changed and not progress.own_columns:
            self.notes.append(f"The comparator changes {changed[0]} after it is solved, and so misses the targets.")
        return solved


def _miss(value: Quantity, target: Quantity) -> Quantity:
    """Near the target the relative miss, and far from it a logarithm, which models follow more nearly in a line."""
    share = ratio(value, target, 1 + value)
    return where(share > 1e-9, log(share), log(1e-9) + share)


def _given(scope: Scope, stage: Stage) -> dict[str, Quantity | str]:
    given = getattr(stage, "given", {})
    for name in given:
        require_known("parameter in `given`", name, scope.given, ModelError)
    return {name: value if isinstance(value, str) else as_value(value) for name, value in given.items()}


def with_given(scope: Scope, stage: Stage) -> Scope:
    return scope.changed(_given(scope, stage))


class _Sections(NamedTuple):
    shared: Sequence[Stage]
    own: Sequence[Stage]
    """What each arm passes through with its own values, before the observed period."""
    observed: Sequence[Stage]


def _split(stages: Sequence[Stage]) -> _Sections:
    parts = [index for index, stage in enumerate(stages) if isinstance(stage, Part)]
    if len(parts) > 1:
        raise ModelError("the arms can part only once, but the stages have more than one Part()")
    shared, rest = (stages[: parts[0]], stages[parts[0] + 1 :]) if parts else ((), stages)
    observed = len(rest)
    while observed and isinstance(rest[observed - 1], Advance | Apply):
        observed -= 1
    return _Sections(shared, rest[:observed], rest[observed:])


def _surprises(stages: Sequence[Stage], *, several_arms: bool) -> list[str]:
    """Notes on orders of stages that seldom do what their writer meant."""
    own, notes = _split(stages).own, []
    if any(isinstance(stage, Advance | Apply) for stage in own):
        notes.append(
            f"Outcomes count only what comes after the last {type(own[-1]).__name__} stage, and leave out the Advance "
            "or Apply before it. If that is meant, put Part() after it."
        )
    has_part = any(isinstance(stage, Part) for stage in stages)
    if several_arms and not has_part and any(isinstance(stage, Solve) for stage in own):
        notes.append(
            "Solve fits each arm anew, which undoes an arm's effect on the targets. "
            "To fit only the comparator, put Part() after it; if this is meant, before it."
        )
    return notes
