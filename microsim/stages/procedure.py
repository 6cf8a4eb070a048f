"""Turning a list of stages into steps that a batch of draws passes through."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError, blaming, require_known
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.functions import log, ratio, where
from microsim.expressions.symbols import BAND, DYNAMIC, Value, as_value, leaves, node, varies
from microsim.parameters.values import Scope
from microsim.stages import roots
from microsim.stages.declarations import Accept, Advance, Apply, Observation, Part, Record, Solve, Stage, Steady, Weigh
from microsim.stages.engines import Batch, Course, Ground, Step
from microsim.stages.readings import present

Measure = Callable[[Batch], Array]


@dataclass
class Procedure:
    """The steps before the observed period. `computed` names the columns that they add."""

    per: float
    point: bool
    defaults: Scope
    settable: Sequence[str]
    steps: list[Step] = field(default_factory=list)
    computed: list[str] = field(default_factory=list)
    traced: list[Any] = field(default_factory=list)
    filters: bool = False

    def __call__(self, batch: Batch) -> Batch:
        for step in self.steps:
            batch = step(batch) if len(batch) else batch
        return batch

    def plan(
        self, ground: Ground, scopes: Mapping[str, Scope], stages: Callable[[Scope], Sequence[Stage]]
    ) -> dict[str, Course]:
        """Each arm's course. The observed period is its last run of `Advance` and `Apply` stages."""
        first = next(iter(scopes.values()))
        shared, _ = _split(stages(first))
        ground, reached = self.follow(shared, ground, first, "")
        courses, shared_names = {}, list(self.computed)
        for arm, scope in scopes.items():
            before = list(_split(stages(scope))[1])
            observed: list[Stage] = []
            while before and isinstance(before[-1], Advance | Apply):
                observed.insert(0, before.pop())
            if scope is not first:  # Data describe the comparator, and count once.
                before = [stage for stage in before if not isinstance(stage, Accept | Weigh)]
            carried = {name: reached.given[name] for name in shared_names}
            courses[arm] = Course(
                *self.follow(before, ground, scope.changed(carried), "" if scope is first else arm), observed
            )
        return courses

    def follow(self, stages: Iterable[Stage], ground: Ground, scope: Scope, arm: str) -> tuple[Ground, Scope]:
        for stage in stages:
            self.traced.append(stage)
            if isinstance(stage, Record):
                scope = self._record(stage, ground, scope, arm)
            elif isinstance(stage, Solve):
                scope = self._solve(stage, ground, scope, arm)
            elif isinstance(stage, Accept):
                self._accept(stage, ground, scope)
            elif isinstance(stage, Weigh):
                self._weigh(stage, ground, scope)
            else:
                step, ground = ground.after(stage, with_given(scope, stage))
                self.steps.append(step)
        return ground, scope

    def _observe(self, label: str, function: Observation, scope: Scope, parts: int) -> dict[str, list[Value]]:
        """What a stage's function returns, as `parts` values under each name."""
        with blaming(label):
            returned = function(present(self.per), scope.p)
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
    def _measure(values: Sequence[Value], ground: Ground, scope: Scope) -> Measure:
        evaluator, readings = Evaluator(values), leaves(values, "reading")
        reader = ground.reader(readings, scope) if readings else lambda _: {}
        return lambda batch: evaluator.table(batch.columns, len(batch), reader(batch))[:, 0]

    def _declare(self, names: Iterable[str], scope: Scope, arm: str) -> tuple[list[str], Scope]:
        columns = {name: f"{name}[{arm}]" if arm else name for name in names}
        for name, column in columns.items():
            if name in self.settable or name in scope.derived or column in self.computed:
                raise ModelError(
                    f"a stage computes {name}, which already has a value. "
                    "Leave it out of the parameters, or declare it with computed=True"
                )
            self.computed.append(column)
        return list(columns.values()), scope.changed({n: node("parameter", (), c) for n, c in columns.items()})

    def _record(self, stage: Record, ground: Ground, scope: Scope, arm: str) -> Scope:
        found = self._observe("Record", stage.values, scope, 1)
        measure = self._measure([value for (value,) in found.values()], ground, scope)
        columns, scope = self._declare(found, scope, arm)
        self.steps.append(lambda batch: _with_columns(batch, columns, measure(batch)))
        return scope

    def _accept(self, stage: Accept, ground: Ground, scope: Scope) -> None:
        self.filters = True
        found = self._observe("Accept", stage.intervals, scope, 3)
        measure = self._measure(
            [(value >= low) * (value <= high) for value, low, high in found.values()], ground, scope
        )
        if not self.point:
            reasons = [f"missed {name}" for name in found]
            self.steps.append(lambda batch: batch.without(dict(zip(reasons, measure(batch).T == 0))))

    def _weigh(self, stage: Weigh, ground: Ground, scope: Scope) -> None:
        found = self._observe("Weigh", lambda now, p: {"likelihood": stage.log_likelihood(now, p)}, scope, 1)
        measure = self._measure(found["likelihood"], ground, scope)

        def step(batch: Batch) -> Batch:
            batch = replace(batch, log_weight=batch.log_weight + measure(batch)[:, 0])
            return batch.without({"no likelihood": ~np.isfinite(batch.log_weight)})

        if not self.point:
            self.steps.append(step)

    def _solve(self, stage: Solve, ground: Ground, scope: Scope, arm: str) -> Scope:
        columns, after = self._declare(stage.parameters, scope, arm)
        trial = after
        if stage.at_defaults:
            for name in stage.keep:
                require_known("parameter to keep", name, scope.given, ModelError)
            trial = after.changed({n: self.defaults.given[n] for n in self.settable if n not in stage.keep})
        inner = replace(self, steps=[], computed=list(self.computed))
        stages = [replace(each, endemic=False) if isinstance(each, Steady) else each for each in stage.stages]
        if any(isinstance(each, Part | Accept | Weigh) for each in stages):
            raise ModelError("the stages inside Solve cannot include Part, Accept or Weigh")
        ground, trial = inner.follow(stages, ground, with_given(trial, stage), arm)
        targets = self._observe("Solve", stage.targets, trial, 2)
        low, high = np.array(list(stage.parameters.values()), float).reshape(-1, 2).T
        if len(targets) != len(columns) or not np.all(np.isfinite(high - low) & (low < high)):
            raise ModelError("Solve needs as many targets as parameters, and a finite (low, high) for each parameter")
        measure = self._measure([_miss(*pair) for pair in targets.values()], ground, trial)
        self.steps.append(_Solver(columns, low, high, inner, measure, f"no solution for {' and '.join(targets)}"))
        return after


def _miss(value: Value, target: Value) -> Value:
    """Near the target the relative miss, and far from it a logarithm, which models follow more nearly in a line."""
    share = ratio(value, target, 1 + value)
    return where(share > 1e-9, log(share), log(1e-9) + share)


@dataclass(frozen=True)
class _Solver:
    columns: Sequence[str]
    low: Array
    high: Array
    trial: Procedure
    measure: Measure
    reason: str

    def __call__(self, batch: Batch) -> Batch:
        """Draws that agree on all that a trial reads, as in nested sampling, are solved once."""
        probe = _with_columns(batch.take(slice(1)), self.columns, ((self.low + self.high) / 2)[None])
        probe = replace(probe, rejected=[])
        columns, states = self._inputs(probe)
        inputs = [np.zeros(len(batch)), *(batch.columns[n] for n in columns if n in batch.columns)]
        inputs += [batch.states[key].reshape(len(batch), -1) for key in states if key in batch.states]
        _, first, which = np.unique(np.column_stack(inputs), axis=0, return_index=True, return_inverse=True)
        distinct = batch.take(first)
        found = roots.solve(lambda x, rows: self._misses(distinct.take(rows), x), self.low, self.high, len(first))
        found = found[which.ravel()]
        return _with_columns(batch, self.columns, found).without({self.reason: np.isnan(found).any(axis=1)})

    def _inputs(self, probe: Batch) -> tuple[list[str], list[Any]]:
        """The columns and states that a trial reads, found by watching one. With inner solvers, all of them."""
        if any(isinstance(step, _Solver) for step in self.trial.steps):
            return list(probe.columns), list(probe.states)
        columns, states = _Watched(probe.columns), _Watched(probe.states)
        for step in [*self.trial.steps, self.measure]:
            done = step(replace(probe, columns=columns, states=states))
            if isinstance(done, Batch):
                columns.update(done.columns)
                states.update(done.states)
        return sorted(columns.read), list(states.read)

    def _misses(self, batch: Batch, values: Array) -> Array:
        rows = np.arange(len(batch))
        done = self.trial(_with_columns(replace(batch, rejected=[]), [*self.columns, ""], np.c_[values, rows]))
        misses = np.full(values.shape, np.nan)
        if len(done):
            misses[done.columns[""].astype(int)] = self.measure(done)
        return misses


class _Watched(dict[Any, Array]):
    def __init__(self, items: Mapping[Any, Array]) -> None:
        super().__init__(items)
        self.read: set[Any] = set()

    def __getitem__(self, key: Any) -> Array:
        self.read.add(key)
        return super().__getitem__(key)


def _with_columns(batch: Batch, names: Sequence[str], table: Array) -> Batch:
    return replace(batch, columns=dict(batch.columns.items()) | dict(zip(names, table.T)))


def with_given(scope: Scope, stage: Stage) -> Scope:
    given = getattr(stage, "given", {})
    for name in given:
        require_known("parameter in `given`", name, scope.given, ModelError)
    return scope.changed({name: value if isinstance(value, str) else as_value(value) for name, value in given.items()})


def _split(stages: Sequence[Stage]) -> tuple[Sequence[Stage], Sequence[Stage]]:
    parts = [index for index, stage in enumerate(stages) if isinstance(stage, Part)]
    if len(parts) > 1:
        raise ModelError("the arms can part only once, but the stages have more than one Part()")
    return (stages[: parts[0]], stages[parts[0] + 1 :]) if parts else ((), stages)
