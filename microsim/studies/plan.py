"""A study and its inputs, traced and ready to compute any chunk of draws."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from math import ceil

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, ModelError, NoOdeError, blaming
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import leaves
from microsim.garbage import rare_collections
from microsim.inputs.files import Source
from microsim.parameters.sampling import Sample
from microsim.parameters.values import Scope
from microsim.people.attribute_cells import AGE
from microsim.people.population import Population
from microsim.results.chunks import Chunk
from microsim.results.metrics import Metric
from microsim.stages.batch import Batch
from microsim.stages.declarations import Stage
from microsim.stages.engines import ArmPlan, Engine
from microsim.stages.flowchart import Flowchart
from microsim.stages.likelihood import Tried
from microsim.stages.procedure import Procedure
from microsim.stages.setup import Setup
from microsim.states.model import StateModel
from microsim.studies.accuracy import Accuracy, choose_refinement
from microsim.studies.declaration import StudyDeclaration
from microsim.studies.inputs import Inputs, resolve
from microsim.studies.metrics import Metrics, groups
from microsim.studies.options import EngineName, ResultOptions
from microsim.studies.people import RunPeople, unused_columns, unused_rows
from microsim.studies.scopes import Scopes, Validity, with_symbols
from microsim.studies.verification import verify
from microsim.tracing.checking import Formula
from microsim.trees.pathway import Pathway

TRIAL_DRAWS = 22
_LOOSENESS_OF_TRIALS = 3_000.0
"""In a fit of an approximate ODE, whose own error is far larger than the 1e-4 or so that this adds."""


def _engine_for(model: Pathway | StateModel, setup: Setup) -> Engine:
    """Only the kind of engine that a run needs is imported."""
    if isinstance(model, Pathway):
        from microsim.trees.engine import TreeEngine

        return TreeEngine(model, setup)
    from microsim.states.engine import StateEngine

    return StateEngine(model, setup)


class Plan:
    """Make one with `of`, and carry out any fit. Then `sample` gives draws' parameters, and `compute` their metrics."""

    def __init__(
        self, study: StudyDeclaration, inputs: Inputs, population: "Source | Population | None" = None
    ) -> None:
        """`population` is a file or a DataFrame to read, or a population that has been read."""
        self.study = study = replace(study, arms={**study.arms, **inputs.own_arms}) if inputs.own_arms else study
        self.inputs = inputs
        self.scopes = Scopes(study, inputs)
        self._formulas: list[Formula] = []
        self._posterior: Sample | None = None
        people = RunPeople(study, inputs, self.scopes, population)
        self.setup = people.setup
        with people.naming_bad_columns():
            self._trace(population)

    def _trace(self, population: object) -> None:
        study = self.study
        inputs = self.inputs
        self.engine = _engine_for(study.model, self.setup)
        arm_plans = self._follow_stages(with_symbols(self.scopes.arms, self.engine.symbols()))
        self._settle_people(population)
        arm_plans = self._that_can_run(arm_plans) if inputs.engine == "expected" else arm_plans
        metrics = Metrics(study, self.engine, arm_plans, inputs.asked)
        self.arm_plans = {arm: arm_plans[arm] for arm in metrics.arms}
        for label, among in groups(inputs.by, self.setup.attributes, self.engine, self.arm_plans).items():
            metrics.add(label, among)
        self.metrics = metrics.values
        self.unit = metrics.unit
        self.period = self.engine.period(next(iter(self.arm_plans.values())))
        self.benchmarks = {name: each.benchmark for name, each in metrics.outcomes.items() if each.benchmark}
        self._formulas += metrics.formulas
        self._arm_scopes = {arm: arm_plan.scope for arm, arm_plan in self.arm_plans.items()}
        self._computed_validity = self.scopes.validity_of(self._arm_scopes)
        self.observer = self.engine.observer(self.arm_plans, leaves(self.metrics.values(), "reading"))
        self.observer.ready(inputs.engine)
        self._evaluator = Evaluator(self.metrics.values())
        self.cluster_size = study.nested.draws if study.nested and not inputs.point else 1

    def _follow_stages(self, arms: Mapping[str, Scope], no_ode: NoOdeError | None = None) -> dict[str, ArmPlan]:
        """The stages before the observed period run with the ODE, and with people if there turns out to be none."""
        settable = [name for name, each in self.inputs.parameters.items() if not each.computed]
        per = self.study.per or self.study.model.per
        self.procedure = Procedure(per, self.scopes.defaults, settable, self.scopes.once_computed)
        checkpoint = self.engine.checkpoint(self.inputs.engine, no_ode)
        self._stages_use_people = checkpoint.is_noisy
        try:
            return self.procedure.plan(checkpoint, arms, self._stages)
        except NoOdeError as error:
            if checkpoint.is_noisy:
                raise
            return self._follow_stages(arms, error)

    def _that_can_run(self, arm_plans: dict[str, ArmPlan]) -> dict[str, ArmPlan]:
        """An arm that is for people only is left out, unless it is the comparator or was asked for."""
        comparator, asked = next(iter(arm_plans)), self.inputs.asked
        kept = dict(arm_plans)
        for arm in dict.fromkeys([comparator, *(asked or arm_plans)]):
            if error := self.engine.unable(arm_plans[arm]):
                if arm == comparator or asked:
                    raise error
                self.inputs.notes.append(f"The arm {arm} is for people only, and is left out: {error}.")
                del kept[arm]
        return kept

    @property
    def solves_ode(self) -> bool:
        """Or, for a tree, takes its expectation."""
        has_stages = self.procedure.moves_people or bool(self.procedure.computed) or self.procedure.filters
        has_stages |= self.procedure.likelihood is not None
        return self.inputs.engine == "expected" or (has_stages and not self._stages_use_people)

    @classmethod
    def of(cls, study: StudyDeclaration, options: ResultOptions) -> "Plan":
        with rare_collections():
            plan = cls(study, resolve(study, options), options.get("population"))
            plan.inputs.reading.finish()
            plan._add_notes()
        return plan

    def _add_notes(self) -> None:
        """What can be said only once everything is traced."""
        inputs = self.inputs
        if self.solves_ode and self.engine.approximation:
            inputs.notes.append(self.engine.approximation)
        inputs.notes.extend(unused_columns(self.setup, inputs.by))
        inputs.notes.extend(unused_rows(inputs, self.setup.attributes))
        inputs.notes.extend(self.scopes.notes(list(self.arm_plans), inputs.changed))
        inputs.notes.extend(self.scopes.idle_arms(self._arm_scopes, self.procedure.own_stages))
        inputs.notes.extend(dict.fromkeys([*self.procedure.notes, *self.setup.notes, *self._verify()]))

    def _verify(self) -> list[str]:
        formulas = [*self.scopes.formulas, *self.procedure.formulas, *self._formulas]
        stages = [*self.procedure.traced, *(stage for arm_plan in self.arm_plans.values() for stage in arm_plan.stages)]
        return verify(self.setup, formulas, stages, self._trial_draws)

    @cached_property
    def _trial_draws(self) -> dict[str, Array]:
        """The point values and a few draws, to try the model at. They depend on neither the seed nor the run's size."""
        uncertain = self.scopes.uncertain
        point = Sample(uncertain, 0, 1, True).columns(np.arange(1))
        if self.inputs.point:
            return point
        try:
            drawn = Sample(uncertain, 0, TRIAL_DRAWS, False).columns(np.arange(TRIAL_DRAWS))
        except InputError:  # A distribution strays from the valid values, which matters only if the run draws from it.
            return point
        return {name: np.r_[point[name], drawn[name]] for name in point}

    @cached_property
    def accuracy(self) -> Accuracy:
        """Only the ODE of a model with exact ages has a choice to make."""
        model = self.study.model
        has_ages = (
            isinstance(model, StateModel) and AGE in self.setup.attributes.numbers and AGE not in model.approximate
        )
        return choose_refinement(self._all_read, self._trial_draws) if has_ages and self.solves_ode else Accuracy()

    def _all_read(self, columns: dict[str, Array], refinement: int) -> Array | None:
        first = Batch(np.arange(1), columns, np.zeros(1), keeps_all=True, refinement=refinement)
        batch = self.procedure(first)
        if not len(batch):
            return None
        observed = self.observer.expected(batch) if self.observer.has_expected() else {}
        likelihood = self.procedure.likelihood
        targets = likelihood.tried(first, self._validity_of_trials.check).quantities if likelihood else np.empty((0, 0))
        return np.concatenate([[], *observed.values(), *batch.columns.values(), *targets])

    def _settle_people(self, given: object) -> None:
        """Once stages have moved the study's own table on, the observed period samples people from what it became."""
        if given is None and self.setup.own_table and self.procedure.moves_people and not self._stages_use_people:
            self.setup.population = None
            self.setup.size = self.inputs.size

    def _stages(self, scope: Scope) -> Sequence[Stage]:
        declared = self.study.stages
        with blaming("the stages"):
            stages = list(declared(scope.p) if callable(declared) else declared)
            if callable(declared):
                self._formulas.append(Formula("the stages", declared, scope, lambda p, _: list(declared(p)), stages))
            for stage in stages:
                if not isinstance(stage, Stage):
                    raise ModelError(f"{stage!r} is not a stage")
        return self.engine.stages(stages)

    @cached_property
    def prior(self) -> Sample:
        return Sample(self.scopes.uncertain, self.inputs.seed, self.inputs.draws, self.inputs.point)

    @property
    def sample(self) -> Sample:
        assert self._posterior or not self.procedure.likelihood, "a plan with a Fit stage must be fitted first"
        return self._posterior or self.prior

    def take_posterior(self, columns: Mapping[str, Array]) -> None:
        """A draw that has no fit has missing values."""
        self._posterior = self.prior.with_columns(columns, self.inputs.draws if self.inputs.point else 1)

    @cached_property
    def _validity_of_trials(self) -> Validity:
        """Only the comparator's, since what another arm can take must not shape the posterior."""
        comparator = next(iter(self.scopes.arms))
        return self.scopes.validity_of({comparator: self.scopes.arms[comparator]}, before_stages=True)

    def trial(self, draws: Array, columns: dict[str, Array]) -> Tried:
        """What the targets of the `Fit` stage read, at some values."""
        assert self.procedure.likelihood
        looseness = _LOOSENESS_OF_TRIALS if self.engine.approximation else 1.0
        batch = Batch(draws, columns, np.zeros(len(draws)), refinement=self.accuracy.refinement, looseness=looseness)
        return self.procedure.likelihood.tried(batch, self._validity_of_trials.check)

    @cached_property
    def chunks(self) -> range:
        """Where each chunk of draws starts. The size is the model's, so threads and workers cannot change it."""
        size = self.observer.draws_per_chunk(self.inputs.engine)
        return range(0, self.inputs.draws, ceil(size / self.cluster_size) * self.cluster_size)

    def draws(self, start: int) -> Array:
        return np.arange(start, min(start + self.chunks.step, self.inputs.draws))

    def prepare(self, draws: Array, columns: dict[str, Array]) -> Batch:
        """The draws that survive the stages before the observed period."""
        log_weight = np.zeros(len(draws)) if self.inputs.weights is None else np.log(self.inputs.weights[draws])
        batch = Batch(draws, columns, log_weight, keeps_all=self.inputs.point, refinement=self.accuracy.refinement)
        if self.procedure.likelihood:
            missing = np.isnan([np.zeros(len(draws)), *columns.values()])
            batch = batch.without({"no fit": missing.sum(axis=0) > 0})
        self.scopes.validity.check(batch.columns, batch.draws)
        batch = self.procedure(batch)
        if len(batch):
            self._computed_validity.check(batch.columns, batch.draws)
        return batch

    def flowchart(self) -> Flowchart | None:
        """Of the main arm, or else the first after the comparator."""
        arm = self.study.main_arm if self.study.main_arm in self.arm_plans else list(self.arm_plans)[:2][-1]
        leading = [value for each, value in self.metrics.items() if each.name in (self.study.headline or [each.name])]
        tallies = dict.fromkeys(reading.data.name for reading in leaves(leading, "reading"))
        return self.engine.flowchart(self.arm_plans[arm], self.inputs.engine, tallies)

    def comparator_in_the_ode(self, draws: Array) -> dict[Metric, Array]:
        """Its own outcomes, by accepted draw. The other arms are left out, since they may be for people only."""
        arm = next(iter(self.arm_plans))
        own = {
            metric: value
            for metric, value in self.metrics.items()
            if metric.arm == arm and not (metric.series or metric.group or metric.paired)
        }
        observer = self.engine.observer({arm: self.arm_plans[arm]}, leaves(own.values(), "reading"))
        batch = self.prepare(draws, self.sample.columns(draws))
        values = Evaluator(own.values()).table(batch.columns, len(batch), observer.expected(batch))[:, 0]
        return dict(zip(own, values.T))

    def compute(
        self, draws: Array, columns: dict[str, Array], engine: EngineName | None = None, luck: int = 0, threads: int = 1
    ) -> Chunk:
        """With some `luck`, the observed period has the random numbers of draws that many further on."""
        batch = self.prepare(draws, columns)
        values = np.empty((0, len(self.metrics)))
        if len(batch):
            observe = self.observer.people if (engine or self.inputs.engine) == "people" else self.observer.expected
            values = self._evaluator.table(
                batch.columns, len(batch), observe(replace(batch, draws=batch.draws + luck, threads=threads))
            )[:, 0]
        computed = np.array([batch.columns.get(name, ()) for name in self.procedure.computed], float)
        computed = computed.reshape(len(self.procedure.computed), len(batch)).T
        return Chunk.of(batch.draws, values, computed, batch.log_weight, batch.rejected)
