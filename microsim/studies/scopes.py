"""Each arm's values as its model sees them: fixed ones as numbers, uncertain ones as symbols."""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import InputError, ModelError, blaming
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.guards import Guard, Guards
from microsim.expressions.symbols import DRAW, Expr, Quantity, as_value, is_constant, node, varies
from microsim.parameters.declaration import Nested, Parameter
from microsim.parameters.dependence import key_of, tied
from microsim.parameters.distributions import Distribution
from microsim.parameters.joint import Share
from microsim.parameters.sampling import Uncertain
from microsim.parameters.values import MissingValueError, Scope, Values
from microsim.studies.declaration import StudyDeclaration
from microsim.studies.inputs import Inputs
from microsim.tracing.checking import Formula


class Scopes:
    def __init__(self, study: StudyDeclaration, inputs: Inputs) -> None:
        self.study = study
        self.inputs = inputs
        self.uncertain: dict[str, Uncertain] = {}
        self._points: dict[str, float] = {}
        self.formulas: list[Formula] = []
        self._waiting: set[tuple[str, str]] = set()
        """By arm and name, the changes that read a value which a stage may yet compute, and so are judged later."""
        given = {name: self._symbol(name, name, each) for name, each in inputs.parameters.items()}
        self._base = base = Scope({**given, **inputs.tables}, study.derived, self._points)
        self.arms = {arm: base.changed(self._changes(arm, study.arms[arm], base)) for arm in inputs.arms}
        self._tie()
        self.defaults = base.changed({name: each.point for name, each in inputs.defaults.items()})
        self.validity = self.validity_of(self.arms, before_stages=True)

    def _tie(self) -> None:
        nested = self.study.nested or Nested((), 1)
        self.uncertain.update(tied(self.uncertain, self.inputs.believed, nested))
        for column, each in self.uncertain.items():
            if each.repeats > 1 and column.partition("[")[0] not in nested.outer and not self.inputs.point:
                self.inputs.reading.note(f"{column} is drawn together with an outer parameter, so it is outer too.")

    def once_computed(self, arm: str, computed: Mapping[str, Expr]) -> dict[str, object]:
        """What changes in an arm when stages have computed some values. Its own changes read them, and come last."""
        changes = {n: change for n, change in self.study.arms[arm].items() if callable(change) or n in computed}
        values = self._changes(arm, changes, self._base.changed(computed))
        self._tie()
        return {**computed, **values}

    def validity_of(self, arms: Mapping[str, Scope], *, before_stages: bool = False) -> "Validity":
        """Before the stages, whatever reads a value that they may compute is left for later."""
        guards = []
        conditions = {}
        for arm, scope in arms.items():
            for name, change in self.study.arms[arm].items():
                value = scope.given[name]
                label = f'{name} in the arm "{arm}"'
                is_due = not before_stages if (arm, name) in self._waiting else isinstance(value, Expr)
                if callable(change) and is_due:
                    guards.append(Guard(value, *self.inputs.parameters[name].limits, label))
            for problem, check in self.study.checks.items():
                watched = scope.unwatched()
                condition = self._condition(problem, check, watched)
                if before_stages and self._reads_computed(watched):
                    continue
                if is_constant(condition, 0):
                    raise InputError(problem)
                if isinstance(condition, Expr):
                    conditions[condition] = problem
        return Validity(Guards.of(guards, Cells()), Evaluator(conditions), list(conditions.values()))

    def notes(self, arms: list[str], changed: Sequence[str]) -> list[str]:
        """Once everything is traced: which of the user's values an arm overrides, and which nothing reads."""
        notes = []
        for name in changed:
            share = self.inputs.believed.get(name)
            group = [other for other, each in self.inputs.believed.items() if _in_one_group(share, each)]
            if self.defaults.read.isdisjoint([name.partition("[")[0], *group]):
                notes.append(f"Nothing in this run reads {name}, so your value has no effect.")
            elif found := [arm for arm in arms if name in self.study.arms[arm]]:
                notes.append(f"Your value of {name} is overridden in {', '.join(found)}.")
        return notes

    def idle_arms(self, arms: Mapping[str, Scope], stages: Mapping[str, str]) -> list[str]:
        """Once everything is traced: notes on the arms that differ in nothing that counts once the arms have parted."""
        comparator, *others = arms
        notes = []
        for arm in others:
            changed = [*self.study.arms[arm], *self.study.arms[comparator]]
            if self.study.arms[arm] and stages[arm] == stages[comparator] and not any(map(arms[arm].has_read, changed)):
                names = " or ".join(self.study.arms[arm])
                notes.append(f"The arm {arm} has no effect: once the arms have parted, nothing reads its {names}.")
        return notes

    def _symbol(self, name: str, column: str, parameter: Parameter) -> object:
        if not isinstance(parameter.value, Distribution):
            return parameter.value
        distribution = parameter.value
        # An arm's own distribution is independent of the others, unless it is the same distribution.
        key = key_of(name, distribution, in_arm=column != name)
        for known, each in self.uncertain.items():
            if known.partition("[")[0] == name and each.distribution == distribution:
                return node("parameter", (), known)
        self.uncertain[column] = Uncertain(parameter, distribution, key)
        self._points[column] = distribution.point
        return node("parameter", (), column)

    def _changes(self, arm: str, changes: Mapping[str, object], base: Scope) -> dict[str, object]:
        values = {}
        label = f'the arm "{arm}"'
        for name, change in changes.items():
            with blaming(label):
                watched = base.watched_apart()
                value = self._traced(label, change, watched) if callable(change) else change
                if isinstance(value, float) and self._reads_computed(watched):
                    self._waiting.add((arm, name))
                elif not isinstance(value, Expr):
                    column = f"{name}[{arm}]"
                    own = self.inputs.parameters[name].with_value(name, value)
                    value = self._symbol(name, column, self.inputs.in_arms.get(column, own))
                values[name] = value
        return values

    def _reads_computed(self, scope: Scope) -> bool:
        return any(each.computed and scope.has_read(name) for name, each in self.inputs.parameters.items())

    def _traced(self, label: str, function: Callable[[Values], object], scope: Scope) -> object:
        returned = function(scope.p)
        self.formulas.append(Formula(label, function, scope, lambda p, _: function(p), returned))
        return returned

    def _condition(self, problem: str, check: Callable[[Values], object], scope: Scope) -> Quantity:
        """A check that needs a value which the study lacks holds."""
        label = f'the check "{problem}"'
        with blaming(label):
            try:
                condition = as_value(self._traced(label, check, scope))
            except MissingValueError:
                return 1.0
            if varies(condition) & ~DRAW:
                raise ModelError("a check can only read parameters")
        return condition


def _in_one_group(first: Distribution | None, second: Distribution) -> bool:
    return isinstance(first, Share) and isinstance(second, Share) and first.group == second.group


class Validity(NamedTuple):
    """What the draws must meet: the ranges of the values that arms compute, and the study's checks."""

    ranges: Guards
    conditions: Evaluator
    problems: Sequence[str]

    def check(self, columns: Columns, draws: Array) -> None:
        self.ranges.check(columns, draws)
        for problem, holds in zip(self.problems, self.conditions(columns)):
            if not np.all(holds):
                raise InputError(f"{problem} (in draw {draws[np.argmin(holds)]})")


def with_symbols(scopes: Mapping[str, Scope], symbols: Mapping[str, object]) -> dict[str, Scope]:
    for name in symbols:
        if any(name in scope.given or name in scope.derived for scope in scopes.values()):
            raise ModelError(f'"{name}" is already taken in a state model, so a parameter cannot have that name')
    return {arm: scope.changed(symbols) for arm, scope in scopes.items()}
