"""A run's people: sampled by the study, or read from its own table or the user's."""

from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from os import PathLike

from microsim.errors import InputError, ModelError
from microsim.inputs.files import Source, is_frame
from microsim.inputs.lookups import matching
from microsim.inputs.reading import FileOptions, some
from microsim.people.attribute_cells import AGE
from microsim.people.attributes import Attributes
from microsim.people.inference import Inference, infer_attributes
from microsim.people.line_lists import read_population
from microsim.people.population import Population
from microsim.people.weights import Need
from microsim.stages.setup import Setup
from microsim.studies.declaration import StudyDeclaration
from microsim.studies.inputs import SIZE_OR_POPULATION, Inputs
from microsim.studies.scopes import Scopes
from microsim.tracing.cohort import CohortTracer

_SAMPLING = "the sampling of people"


class RunPeople:
    """Makes a run's `setup`. `given` is a file or a DataFrame to read, or a population that has been read."""

    def __init__(
        self, study: StudyDeclaration, inputs: Inputs, scopes: Scopes, given: "Source | Population | None"
    ) -> None:
        self._study = study
        self._inputs = inputs
        self._given = given
        self._inference = Inference({}, {})
        # The user's options for files are for the study's own table too, unless the user has given another.
        self._own_reading = (
            FileOptions(headings=study.headings, words=study.codes) if inputs.has_population else inputs.reading
        )
        cohort = self._cohort()
        attributes = self._attributes(cohort, scopes)
        own = None
        if study._own_rows is not None and (given is None or not study.model.walked_once):
            clocks = [name for name in attributes.clocks if name != AGE]
            own = self._read(study._own_rows, attributes, clocks, self._own_reading)
        if given is None:
            people = own
        elif isinstance(given, Population):
            people = given
        else:
            people = self._read(given, attributes, self._optional(cohort, attributes, scopes), inputs.reading)
            if inputs.may_resample and not people.groups and not inputs.reading.weights:
                groups = " or ".join(attributes.groups)
                raise InputError(f"{SIZE_OR_POPULATION}, unless it has a column for {groups} to resample it by")
        self.setup = Setup(
            attributes=attributes,
            cohort=cohort,
            population=people,
            size=people.size if people else inputs.size,
            seed=inputs.seed,
            own_table=own,
        )

    def _cohort(self) -> CohortTracer | None:
        study = self._study
        if isinstance(study.people, str | PathLike) or is_frame(study.people):
            return None
        if study.people is not None:
            return CohortTracer(_SAMPLING, study.people, complete=study.model.walked_once)
        if self._given is not None:
            return None
        if study.attributes and study.model.walked_once:
            raise InputError("this study samples no people of its own. Give it a population")
        return CohortTracer(_SAMPLING, {}, complete=False)

    def _attributes(self, cohort: CohortTracer | None, scopes: Scopes) -> Attributes:
        study = self._study
        given = self._given
        if study.attributes:
            return Attributes(study.attributes)
        if not study.model.walked_once:
            raise ModelError("a study with a StateModel must declare its attributes")
        if cohort:
            return cohort.infer(scopes.arms.values())
        if isinstance(given, Population):
            return Attributes(given.inferred, inferred=True)
        if study._own_rows is not None:
            self._inference = infer_attributes(study._own_rows, self._own_reading)
        else:
            self._inference = infer_attributes(given, self._inputs.reading)
        return Attributes(self._inference.kinds, inferred=True)

    def _optional(self, cohort: CohortTracer | None, attributes: Attributes, scopes: Scopes) -> list[str]:
        """Where the study leaves a category at its first value, or a clock at 0, so may the user."""
        sampled = cohort.sets([scopes.defaults.unwatched()]) if cohort else attributes.levels
        return [name for name in (*attributes.levels, *attributes.clocks) if name not in sampled]

    def _read(self, source: Source, attributes: Attributes, optional: list[str], reading: FileOptions) -> Population:
        study = self._study
        inputs = self._inputs
        need = Need(
            takes_weights=study.model.walked_once and inputs.engine == "expected",
            size=inputs.size,
            is_size_asked_for=inputs.may_resample and reading is inputs.reading,
        )
        with self.naming_bad_columns():
            people = read_population(source, attributes, optional, study.impossible, reading, need)
        return replace(people, inferred=self._inference.kinds)

    @contextmanager
    def naming_bad_columns(self) -> Iterator[None]:
        """A column that cannot be an attribute does no harm until something asks for it. Then say what is wrong."""
        try:
            yield
        except InputError as error:
            for name, problem in self._inference.problems.items():
                asked = [f'attribute "{name}"', f'attribute to split by "{name}"', f"no attribute '{name}'"]
                if any(each in str(error) for each in asked):
                    raise InputError(problem) from None
            raise


def unused_columns(setup: Setup, by: Collection[str]) -> list[str]:
    """Once everything is traced: a note on the columns of an undeclared table that the tree never asks for."""
    people = setup.population
    attributes = setup.attributes
    if not people or not people.inferred:
        return []
    read = {index for tracer in setup.tracers.values() for indices in tracer.traces for index in indices}
    unread = [name for name, index in attributes.index.items() if index not in read and name not in by]
    return [f"{people.label}: the tree does not read the columns {some(unread, 30)}."] if unread else []


def unused_rows(inputs: Inputs, attributes: Attributes) -> Iterator[str]:
    """Once everything is traced: notes on the rows of tables that nothing has looked up.

    A study's own table may hold rows for other runs, so only those whose key is no value of its attribute are named.
    """

    def is_expected(column: str, cell: str) -> bool:
        return column not in attributes.levels or any(
            matching(column, level, {cell}) for level in attributes.levels[column]
        )

    for name, lookup in inputs.tables.items():
        yield from lookup.unused(is_expected if name in inputs.own_tables else None)
