"""Each arm's values as its model sees them: fixed ones as numbers, uncertain ones as symbols."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import InputError, ModelError, blaming
from microsim.expressions.evaluation import Cells, Evaluator, Guard, Guards
from microsim.expressions.symbols import DRAW, Expr, Value, as_value, node, varies
from microsim.parameters.declaration import Parameter
from microsim.parameters.distributions import Distribution
from microsim.parameters.sampling import Uncertain
from microsim.parameters.values import MissingValueError, Scope
from microsim.studies.inputs import Inputs
from microsim.studies.study import Study


class Scopes:
    def __init__(self, study: Study, inputs: Inputs) -> None:
        self.study, self.inputs = study, inputs
        self.uncertain: dict[str, Uncertain] = {}
        self._points: dict[str, float] = {}
        self._guards: list[Guard] = []
        given = {name: self._symbol(name, name, each) for name, each in inputs.parameters.items()}
        base = Scope({**given, **inputs.tables}, study.derived, self._points)
        self.arms = {arm: base.changed(self._arm(arm, base)) for arm in inputs.arms}
        self.defaults = base.changed({name: each.point for name, each in inputs.defaults.items()})
        self._conditions = {
            condition: problem
            for scope in self.arms.values()
            for problem, check in study.checks.items()
            if (condition := _condition(problem, check, scope.unwatched())) is not None
        }
        self._valid, self._checked = Guards.of(self._guards, Cells()), Evaluator(self._conditions)

    def check(self, columns: Columns, draws: Array) -> None:
        """Refuse draws that break the study's checks, or in which an arm computes an invalid value."""
        self._valid.check(columns, draws)
        for problem, holds in zip(self._conditions.values(), self._checked(columns)):
            if not np.all(holds):
                raise InputError(f"{problem} (in draw {draws[np.argmin(holds)]})")

    def notes(self, arms: list[str], changed: Sequence[str]) -> list[str]:
        """Once everything is traced: which of the user's values an arm overrides, and which nothing reads."""
        notes = []
        for name in changed:
            if name.partition("[")[0] not in self.defaults.read:
                notes.append(f"Nothing in this run reads {name}, so your value has no effect.")
            elif found := [arm for arm in arms if name in self.study.arms[arm]]:
                notes.append(f"Your value of {name} is overridden in {', '.join(found)}.")
        return notes

    def _symbol(self, name: str, column: str, parameter: Parameter) -> Any:
        if not isinstance(parameter.value, Distribution):
            return parameter.value
        distribution, nested = parameter.value, self.study.nested
        # An arm's own distribution is independent of the others, unless it is the same distribution.
        key = distribution.quantile or (name if column == name else f"{name} {distribution!r}")
        for known, each in self.uncertain.items():
            if known.partition("[")[0] == name and each.distribution == distribution:
                return node("parameter", (), known)
        repeats = nested.draws if nested and name in nested.outer else 1
        self.uncertain[column] = Uncertain(parameter, distribution, key, repeats)
        self._points[column] = distribution.point
        return node("parameter", (), column)

    def _arm(self, arm: str, base: Scope) -> dict[str, Any]:
        values = {}
        for name, change in self.study.arms[arm].items():
            parameter = self.inputs.parameters[name]
            with blaming(f'the arm "{arm}"'):
                value = change(base.p) if callable(change) else change
                if isinstance(value, Expr):
                    self._guards.append(Guard(value, *parameter.limits, f'{name} in the arm "{arm}"'))
                    values[name] = value
                else:
                    values[name] = self._symbol(name, f"{name}[{arm}]", parameter.with_value(name, value))
        return values


def _condition(problem: str, check: Any, scope: Scope) -> Value | None:
    """A check that remains to be made draw by draw. One on fixed values is made here, before anything is traced."""
    with blaming(f'the check "{problem}"'):
        try:
            condition = as_value(check(scope.p))
        except MissingValueError:
            return None
        if varies(condition) & ~DRAW:
            raise ModelError("a check can only read parameters")
    if isinstance(condition, Expr):
        return condition
    if not condition:
        raise InputError(problem)
    return None


def with_symbols(scopes: Mapping[str, Scope], symbols: Mapping[str, Any]) -> dict[str, Scope]:
    for name in symbols:
        if any(name in scope.given or name in scope.derived for scope in scopes.values()):
            raise ModelError(f'"{name}" is already taken in a state model, so a parameter cannot have that name')
    return {arm: scope.changed(symbols) for arm, scope in scopes.items()}
