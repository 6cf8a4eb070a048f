"""The declaration of a study, and the ways to run it."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, fields, replace
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any, Unpack

import cloudpickle

from microsim.errors import ModelError, require_known, require_names
from microsim.inputs.tables import Table
from microsim.parameters.declaration import Nested, Parameter, as_parameter, one_by_one
from microsim.parameters.dependence import with_whole_groups
from microsim.parameters.files import Declared, read_declarations
from microsim.stages.declarations import Stage
from microsim.states.model import StateModel
from microsim.studies.options import Choices, Options, RunOptions
from microsim.studies.outcomes import Outcome
from microsim.trees.pathway import Pathway

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure

    from microsim.results.results import Results

Changes = Mapping[str, Mapping[Any, Any]]


@dataclass(frozen=True, eq=False, repr=False)
class Study:
    """A model, with the people, parameters, arms and outcomes that make it answer a question.

    Values apply in this order, later over earlier: `parameters`, setting, variant, the user's table, draws and
    `set`, the arm. `derived` values come last.

    Args:
        model: a `Pathway` or a `StateModel`.
        people: a function of (p, chance) that returns one new person's attributes, or a dict of them, in which a
            category may be a dict of shares. Or a table of people: a DataFrame, or a file's path.
        attributes: by name, `bool`, a list of categories, a `Number` or a `Propensity`. A `Pathway` can infer them.
        impossible: by message, a test that finds impossible rows among the columns of a given population.
        headings: by attribute, parameter or table column, the other names that users' files have for it.
        codes: by attribute or table column, the words that users' files have for its values: {"resistant": True}.
        parameters: by name, a number, distribution or `Parameter`; or the path of a table of them; or a list of these.
            A `Dirichlet` or a `MultivariateNormal` stands under a tuple of names.
        arms: each arm's changes to the parameters: values, or functions of `p`. The first arm is the comparator.
        settings: each setting's values. The first is the default.
        variants: each variant's values. `primary` always exists, and is the default.
        variant_arms: the only arms that a variant has.
        derived: by name, a NumPy function of `p`, whose uncertain parameters are arrays over draws.
        checks: by message, a condition on `p` that valid values meet.
        tables: by name, a `Table` for the model to look up.
        stages: the stages of a run, or a function of `p` that returns them.
        nested: nested sampling of the parameters.
        outcomes: by name, an `Outcome` or its function. Without any: each tally, and what an arm adds to it.
        headline: the outcomes that the command line prints and a report leads with, the main one first.
        main_arm: the arm that a report's answer is about; by default, the second.
        labels: plain words for outcomes and arms, or for single words of their names, for plots and pages.
        economics: the outcomes that are the cost and the health lost, such as ("cost", "dalys").
        per: outcomes are per this many starting people: by default 1,000 in a tree and 100,000 in a state model.
        draws: the default number of draws.
        size: the default number of people.
        name: what the command line calls the study.
        question: what the study asks, in a sentence.
        note: one line that every run prints.
        limits: what a reader of the results must know, for the report.
        published: the path of a table of published figures, for `reproduce`.
    """

    model: Pathway | StateModel
    _: KW_ONLY
    people: Any = None
    attributes: Mapping[str, Any] = field(default_factory=dict)
    impossible: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    headings: Mapping[str, Sequence[str]] = field(default_factory=dict)
    codes: Mapping[str, Mapping[Any, object]] = field(default_factory=dict)
    parameters: Any = field(default_factory=dict)
    arms: Changes = field(default_factory=lambda: {"baseline": {}})
    settings: Changes = field(default_factory=dict)
    variants: Changes = field(default_factory=dict)
    variant_arms: Mapping[str, Sequence[str]] = field(default_factory=dict)
    derived: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    checks: Mapping[str, Callable[[Any], Any]] = field(default_factory=dict)
    tables: Mapping[str, Table] = field(default_factory=dict)
    stages: Sequence[Stage] | Callable[[Any], Sequence[Stage]] = ()
    nested: Nested | None = None
    outcomes: Mapping[str, Outcome | Callable[[Any, Any], Any]] = field(default_factory=dict)
    headline: Sequence[str] = ()
    main_arm: str | None = None
    labels: Mapping[str, str] = field(default_factory=dict)
    economics: tuple[str, str] | None = None
    per: float | None = None
    draws: int = 1_000
    size: int = 100_000
    name: str = "study"
    question: str = ""
    note: str = ""
    limits: Sequence[str] = ()
    published: str | PathLike[str] | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.model, Pathway | StateModel):
            raise ModelError("a study's model must be Pathway(function) or a StateModel")
        if not self.arms:
            raise ModelError("a study needs at least one arm")
        require_names(headline=self.headline, limits=self.limits)
        require_names(**{f"the headings of {name}": others for name, others in self.headings.items()})
        for kind in ("arms", "settings", "variants"):
            given = getattr(self, kind)
            if not isinstance(given, Mapping) or not all(isinstance(each, Mapping) for each in given.values()):
                raise ModelError(
                    f'{kind} must be a dict of dicts, each with its changes: {{"first": {{}}, "second": {{...}}}}'
                )
        declared = self._declared
        object.__setattr__(self, "arms", {arm: one_by_one(changes) for arm, changes in self.arms.items()})
        object.__setattr__(self, "parameters", declared.parameters)
        object.__setattr__(self, "settings", declared.settings)
        object.__setattr__(self, "variants", declared.variants)
        for kind, changes in (("setting", self.settings), ("variant", self.variants), ("arm", self.arms)):
            for label, values in changes.items():
                if not re.fullmatch(r"[^\[\]]+", label):
                    raise ModelError(f'the {kind} "{label}" needs a name without square brackets')
                for name in values:
                    require_known(f'parameter in the {kind} "{label}":', name, declared.parameters, ModelError)
        if self.main_arm:
            require_known("main_arm", self.main_arm, self.arms, ModelError)
        for variant, arms in self.variant_arms.items():
            require_known("variant in variant_arms", variant, self.variants, ModelError)
            for arm in arms:
                require_known("arm in variant_arms", arm, self.arms, ModelError)
        for name in self.nested.outer if self.nested else ():
            require_known("parameter in nested", name, declared.parameters, ModelError)
        for name in [*self.derived, *self.tables, "draw"]:
            if name in declared.parameters:
                raise ModelError(f'"{name}" is already taken, so a parameter cannot have that name')

    @cached_property
    def _declared(self) -> Declared:
        found = Declared()
        for part in self.parameters if isinstance(self.parameters, list | tuple) else [self.parameters]:
            if isinstance(part, Mapping):
                found.parameters.update({name: as_parameter(name, each) for name, each in one_by_one(part).items()})
            else:
                read_declarations(part, found)
        variants = _merged({"primary": {}, **self.variants}, found.variants)
        parameters = with_whole_groups([found.parameters], [])
        return Declared(parameters, _merged(self.settings, found.settings), variants, found.notes)

    def run(self, **options: Unpack[RunOptions]) -> "Results":
        """Run every arm on the same people and draws. The options are those of `microsim run`."""
        from microsim.studies.running import run

        return run(self, options)

    def list_people(self, draw: int = 0, tallies: Sequence[str] = (), **options: Unpack[Options]) -> "pd.DataFrame":
        """One draw's people (in a tree) or events (in a state model), arm beside arm, with all or some tallies.

        The column `differs` marks the people whose fate is not the same in every arm.
        """
        from microsim.studies.running import list_people

        return list_people(self, draw, tallies, options, [])

    def values(self, **choices: Unpack[Choices]) -> dict[str, Parameter]:
        """The parameters as they stand in a setting and variant, after any changes."""
        from microsim.studies.inputs import resolve

        return dict(resolve(self, choices).parameters)

    def extend(self, **changes: Any) -> "Study":
        """A new study, with entries added to this one's dicts (such as `arms`) and other fields replaced."""
        for name, change in changes.items():
            require_known("field of Study", name, [each.name for each in fields(self)], ModelError)
            if name != "people" and isinstance(change, Mapping):
                changes[name] = {**getattr(self, name), **change}
        changes.setdefault("published", None)
        return replace(self, **changes)

    def grid(self, axes: Mapping[Any, Sequence[Any]], **options: Unpack[RunOptions]) -> "pd.DataFrame":
        """The summary at every combination of some values, all on the same people and draws.

        An axis is a name with its values, or a tuple of names that move together with a tuple for each step. Here and
        in `one_way`, the table's `attrs["notes"]` holds what the runs had to say.
        """
        from microsim.studies.sweeps import grid

        return grid(self, axes, options)

    def one_way(
        self, ranges: Mapping[str, Sequence[float]] | None = None, **options: Unpack[Options]
    ) -> "pd.DataFrame":
        """The outcomes with one parameter at each end of its range, and the others at their point values.

        By default the ranges are the uncertain parameters' 95% ranges, and the engine is `expected`.
        """
        from microsim.studies.sweeps import one_way

        return one_way(self, ranges, options)

    def diagram(self, arm: str | None = None, show: Any = None, **choices: Unpack[Choices]) -> "Figure":
        """One arm's model. `show` is a dict of the person's attributes for a tree, or a state model's attribute."""
        from microsim.plots.diagrams import draw_study

        return draw_study(self, arm, show, choices)

    def __repr__(self) -> str:
        return f"<Study {self.name}: {', '.join(self.arms)}>"

    def __reduce__(self) -> tuple[Any, ...]:
        """Plain pickle cannot hold the lambdas that studies are made of."""
        return _unpickle, (cloudpickle.dumps({each.name: getattr(self, each.name) for each in fields(self)}),)


def _unpickle(content: bytes) -> Study:
    return Study(**cloudpickle.loads(content))


def _merged(first: Changes, second: Changes) -> dict[str, dict[str, Any]]:
    return {name: {**second.get(name, {}), **one_by_one(first.get(name, {}))} for name in [*first, *second]}
