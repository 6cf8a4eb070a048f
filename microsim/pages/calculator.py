"""What the calculator page shows, apart from how it is drawn."""

from collections.abc import Mapping
from functools import cache
from math import floor, inf, log10
from threading import Lock
from typing import NamedTuple

import numpy as np

from microsim.errors import InputError
from microsim.parameters.declaration import Parameter
from microsim.parameters.distributions import Distribution
from microsim.results.stored import StoredResults
from microsim.studies.declaration import StudyDeclaration
from microsim.studies.inputs import resolve
from microsim.studies.options import RunOptions
from microsim.studies.running import run
from microsim.studies.settings import setting_names


class Slider(NamedTuple):
    name: str
    parameter: Parameter
    low: float
    high: float
    step: float


class Calculator:
    """A tree study at its point values, by the expected engine."""

    def __init__(self, study: StudyDeclaration) -> None:
        if not study.model.walked_once:
            raise InputError(f"the calculator is for decision trees, and {study.name} is a state model")
        self.study = study
        self.settings = setting_names(study)
        self._lock = Lock()
        self.usual = cache(lambda setting: self.run(setting, {}))
        self.usual(next(iter(self.settings), None))

    def sliders(self, setting: str | None) -> list[Slider]:
        """One for each number that a user can set, the uncertain ones first."""
        numbers = {n: each for n, each in self._parameters(setting).items() if isinstance(each.point, float)}
        order = sorted(numbers, key=lambda name: not isinstance(numbers[name].value, Distribution))
        return [_slider(name, numbers[name]) for name in order if not numbers[name].computed]

    def run(self, setting: str | None, values: Mapping[str, float | None]) -> StoredResults:
        """Only the sliders that have moved count as set."""
        usual = self._parameters(setting)
        moved = {name: value for name, value in values.items() if name not in usual or value != usual[name].point}
        options = RunOptions(setting=setting, set=moved, engine="expected", point=True, threads=1)
        with self._lock:
            return StoredResults._of(run(self.study, options))

    def _parameters(self, setting: str | None) -> Mapping[str, Parameter]:
        return resolve(self.study, {"setting": setting}).parameters


def _slider(name: str, parameter: Parameter) -> Slider:
    """All that is valid if that has ends; otherwise well past the point value and its uncertainty."""
    if parameter.choices:
        choices = sorted(map(float, parameter.choices))
        return Slider(name, parameter, choices[0], choices[-1], float(np.diff(choices).min(initial=inf)))
    ends = [parameter.point]
    if isinstance(parameter.value, Distribution):
        ends += parameter.value.quantiles(np.array([0.025, 0.975])).tolist()
    reach = float(f"{2 * max(map(abs, ends)) or 1.0:.1g}")
    low, high = parameter.limits
    if low == -inf:
        low = -reach if min(ends) < 0 else 0.0
    if high == inf:
        high = reach
    return Slider(name, parameter, low, high, 10.0 ** (floor(log10(high - low or 1.0)) - 3))
