"""Tracing a study's outcomes and series into the figures that each draw reports."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import pairwise, product
from math import inf
from typing import Any

from microsim.errors import InputError, ModelError, blaming, require_known
from microsim.expressions.symbols import BAND, DYNAMIC, Quantity, as_value, leaves, node, varies
from microsim.parameters.values import MissingValueError
from microsim.people.attributes import Attributes
from microsim.results.figures import Figure
from microsim.stages.engines import ArmPlan, Engine
from microsim.stages.readings import Among, Arm, Band, Matching
from microsim.studies.outcomes import Outcome, added
from microsim.studies.study import Study
from microsim.tracing.checking import Formula

MAX_GROUPS = 500


class Figures:
    """`values` holds the expression of every figure, for the arms that were asked for and those that they read."""

    def __init__(self, study: Study, engine: Engine, courses: Mapping[str, ArmPlan], asked: Sequence[str]) -> None:
        self.study, self.engine, self.courses = study, engine, courses
        self.per = study.per or study.model.per
        self.unit = f"per {self.per:,.10g} people" if self.per != 1 else "per person"
        self.comparator = next(iter(courses))
        self.tallies = engine.tallies([arm_plan.scope for arm_plan in courses.values()])
        self.outcomes = self._outcomes(self.tallies)
        for name in [*study.headline, *(study.economics or ())]:
            require_known("outcome in headline or economics", name, self.outcomes, ModelError)
        self.formulas: list[Formula] = []
        self._open: list[tuple[Any, ...]] = []
        self._known: dict[tuple[Any, ...], tuple[Quantity, set[str]]] = {}
        self._read: set[str] = set()
        self.values: dict[Figure, Quantity] = {}
        self.arms = self._needed([*dict.fromkeys([self.comparator, *(asked or courses)])])
        self.add("", ())

    def _outcomes(self, tallies: Sequence[str]) -> dict[str, Outcome]:
        declared = {n: each if isinstance(each, Outcome) else Outcome(each) for n, each in self.study.outcomes.items()}
        for name, outcome in declared.items():
            for arm in outcome.arms:
                require_known(f"arm in the outcome {name}:", arm, self.study.arms, ModelError)
        if declared and not self.study.model.walked_once:
            return declared
        plain = {name: Outcome(lambda arm, p, name=name: arm.count(name)) for name in tallies}  # type: ignore[misc]
        if not plain and not declared:
            raise ModelError("the study has nothing to report: its model tallies nothing, and it has no outcomes")
        return {**plain, **(declared or {f"{name}_added": added(name) for name in tallies})}

    def _needed(self, arms: list[str]) -> list[str]:
        for arm in arms:
            for _, _, read in self._reported(arm, ()):
                arms.extend(sorted(read - set(arms)))
        return [arm for arm in self.courses if arm in arms]

    def add(self, group: str, among: Among) -> None:
        """Every outcome and series, for one group of people."""
        for arm in self.arms:
            for name, value, read in self._reported(arm, among):
                if not among or leaves([value], "reading"):
                    unit = self.unit if self.outcomes[name].unit is None else self.outcomes[name].unit
                    self.values[Figure(arm, name, unit or "", bool(read), group)] = value
            for reading, start, end in self.engine.series(self.courses[arm]):
                kind = {"count": "events", "number": "people", "person_years": "person-years"}[reading.kind]
                figure = Figure(arm, reading.name, self.unit, False, group, kind, start, end)
                self.values[figure] = self.per * node("reading", (), reading._replace(arm=arm, among=among))

    def _reported(self, arm: str, among: Among) -> list[tuple[str, Quantity, set[str]]]:
        """An arm's outcomes, each with the arms that it is paired with."""
        found = []
        for name, outcome in self.outcomes.items():
            if arm in (outcome.arms or self.courses):
                self._read = set()
                try:
                    value = self._outcome(Arm(arm, self.per, self._outcome, self._other, among), name)
                except MissingValueError:
                    continue
                if not self._read or arm != self.comparator or outcome.arms:
                    found.append((name, value, self._read))
        return found

    def _other(self, name: str | None) -> str:
        name = self.comparator if name is None else name
        require_known("arm", name, self.study.arms, ModelError)
        if name not in self.courses:
            raise MissingValueError(f'this variant has no arm "{name}"')
        self._read.add(name)
        return name

    def _outcome(self, arm: Arm, name: str) -> Quantity:
        if name not in self.outcomes and name in self.tallies:
            return arm.count(name)
        require_known("outcome", name, [*self.outcomes, *self.tallies], ModelError)
        key = (arm._name, name, arm._among, arm._direct)
        if key in self._open:
            raise ModelError(f"the outcome {name} depends on itself")
        if key not in self._known:
            outer, self._read = self._read, set()
            self._open.append(key)
            try:
                self._known[key] = self._trace(arm, name), self._read
            finally:
                self._open.pop()
                self._read = outer
        value, read = self._known[key]
        self._read |= read
        return value

    def _trace(self, arm: Arm, name: str) -> Quantity:
        label, function, scope = f"the outcome {name}", self.outcomes[name].value, self.courses[arm._name or ""].scope
        with blaming(label):
            try:
                value = as_value(function(arm, scope.p))
                if varies(value) & (DYNAMIC | BAND):
                    raise ModelError("it must be one number in each draw. Read the population through `arm`")
                if not arm._among:
                    self.formulas.append(
                        Formula(label, function, scope, lambda p, plain: function(replace(arm, _plain=plain), p), value)
                    )
                return value
            except MissingValueError as error:
                missing = error
        raise missing


def groups(
    by: Mapping[str, Sequence[float] | None], attributes: Attributes, engine: Engine, courses: Mapping[str, ArmPlan]
) -> dict[str, Among]:
    """Every combination of the attributes' categories and bands, by label."""
    splits: list[dict[str, Any]] = []
    for name, edges in by.items():
        require_known("attribute to split by", name, [*attributes.levels, *attributes.numbers])
        if name in attributes.levels:
            if edges:
                raise InputError(f"{name} is a category, so it cannot be cut into bands")
            splits.append({f"{name}={level}": Matching(name, (level,)) for level in attributes.levels[name]})
            continue
        kind = attributes.kinds[name]
        cuts = [float(edge) for edge in edges or engine.band_edges(name, courses) if kind.low < edge <= kind.high]
        if not cuts or cuts != sorted(set(cuts)):
            raise InputError(f"to split by {name}, give rising edges within its range: --by {name}=15,50")
        bands = [Band(name, low, high) for low, high in pairwise([-inf, *cuts, inf])]
        splits.append({_band_label(band): band for band in bands})
    combined = {", ".join(labels): tuple(map(dict.get, splits, labels)) for labels in product(*splits) if labels}
    if len(combined) > MAX_GROUPS:
        raise InputError(f"splitting by {' and '.join(by)} gives {len(combined):,} groups; the limit is {MAX_GROUPS}")
    return combined


def _band_label(band: Band) -> str:
    if band.low == -inf:
        return f"{band.attribute}<{band.high:g}"
    return f"{band.attribute}>={band.low:g}" if band.high == inf else f"{band.low:g}<={band.attribute}<{band.high:g}"
