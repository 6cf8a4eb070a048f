"""A study and its inputs, traced and ready to compute any chunk of draws."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, ModelError, blaming
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import leaves
from microsim.parameters.sampling import Sample
from microsim.parameters.values import Scope
from microsim.people.attributes import Attributes
from microsim.people.population import Population, infer_attributes, read_population
from microsim.results.chunks import Chunk
from microsim.stages.declarations import Stage
from microsim.stages.engines import Batch, Setup
from microsim.stages.procedure import Procedure
from microsim.studies.figures import Figures, groups
from microsim.studies.inputs import Inputs, resolve
from microsim.studies.scopes import Scopes, with_symbols
from microsim.studies.study import Study
from microsim.tracing.cohort import CohortTracer


class Plan:
    def __init__(self, study: Study, inputs: Inputs, population: Any = None) -> None:
        """`population` is a file or a DataFrame to read, or a population that has been read."""
        self.study, self.inputs = study, inputs
        self.scopes = Scopes(study, inputs)
        self.setup = self._people(population)
        self.engine = study.model._engine(self.setup)
        settable = [name for name, each in inputs.parameters.items() if not each.computed]
        self.procedure = Procedure(study.per or study.model.per, inputs.point, self.scopes.defaults, settable)
        arms = with_symbols(self.scopes.arms, self.engine.symbols())
        courses = self.procedure.plan(self.engine.ground(), arms, self._stages)
        figures = Figures(study, self.engine, courses, inputs.asked)
        self.courses = {arm: courses[arm] for arm in figures.arms}
        for label, among in groups(inputs.by, self.setup.attributes, self.engine, self.courses).items():
            figures.add(label, among)
        self.figures, self.unit = figures.values, figures.unit
        self.observer = self.engine.observer(self.courses, leaves(self.figures.values(), "reading"))
        self.observer.ready(inputs.engine)
        self._evaluator = Evaluator(self.figures.values())
        self.cluster = study.nested.draws if study.nested and not inputs.point else 1

    @classmethod
    def of(cls, study: Study, options: Mapping[str, Any]) -> "Plan":
        plan = cls(study, resolve(study, options), options.get("population"))
        plan.inputs.reading.finish()
        plan.inputs.notes.extend(plan.scopes.notes(list(plan.courses), plan.inputs.changed))
        return plan

    def _people(self, source: Any) -> Setup:
        study, inputs = self.study, self.inputs
        own_table = hasattr(study.people, "itertuples")
        cohort = None
        if study.people is not None and not own_table:
            cohort = CohortTracer("the sampling of people", study.people, complete=study.model.walked_once)
        if source is None and own_table:
            source = study.people
        if source is None and cohort is None:
            if study.attributes and study.model.walked_once:
                raise InputError("this study samples no people of its own. Give it a population")
            cohort = CohortTracer("the sampling of people", {}, complete=False)
        if study.attributes:
            attributes = Attributes(study.attributes)
        elif not study.model.walked_once:
            raise ModelError("a study with a StateModel must declare its attributes")
        elif cohort:
            attributes = cohort.infer(self.scopes.arms.values())
        else:
            attributes = infer_attributes(study.people if own_table else source)
        if source is not None and not isinstance(source, Population):
            # Where the study leaves a category at its first value, so may the user.
            sampled = (
                cohort.sets([self.scopes.defaults.unwatched()])
                if cohort and study.people is not None
                else set(attributes.names)
            )
            optional = [name for name in attributes.levels if name not in sampled]
            source = read_population(source, attributes, optional, study.impossible, inputs.reading)
        return Setup(attributes, cohort, source, len(source) if source else inputs.size, inputs.seed)

    def _stages(self, scope: Scope) -> Sequence[Stage]:
        with blaming("the stages"):
            stages = list(self.study.stages(scope.p) if callable(self.study.stages) else self.study.stages)
            for stage in stages:
                if not isinstance(stage, Stage):
                    raise ModelError(f"{stage!r} is not a stage")
        return self.engine.stages(stages)

    @cached_property
    def sample(self) -> Sample:
        return Sample(self.scopes.uncertain, self.inputs.seed, self.inputs.draws, self.inputs.point)

    @cached_property
    def chunks(self) -> range:
        """Where each chunk of draws starts. The size is the model's, so threads and workers cannot change it."""
        size = self.observer.draws_per_chunk(self.inputs.engine)
        return range(0, self.inputs.draws, -(-size // self.cluster) * self.cluster)

    def draws(self, start: int) -> Array:
        return np.arange(start, min(start + self.chunks.step, self.inputs.draws))

    def prepare(self, draws: Array, columns: dict[str, Array]) -> Batch:
        """The draws that survive the stages before the observed period."""
        self.scopes.check(columns, draws)
        return self.procedure(Batch(draws, columns, np.zeros(len(draws))))

    def compute(self, draws: Array, columns: dict[str, Array], engine: str | None = None) -> Chunk:
        batch = self.prepare(draws, columns)
        values = np.empty((0, len(self.figures)))
        if len(batch):
            observe = self.observer.people if (engine or self.inputs.engine) == "people" else self.observer.expected
            values = self._evaluator.table(batch.columns, len(batch), observe(batch))[:, 0]
        computed = np.array([batch.columns.get(name, ()) for name in self.procedure.computed], float)
        computed = computed.reshape(len(self.procedure.computed), len(batch)).T
        return Chunk.of(batch.draws, values, computed, batch.log_weight, batch.rejected)
