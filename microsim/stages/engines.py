"""What a kind of model must offer for a study to run on it."""

from collections.abc import Collection, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, Protocol

from microsim.arrays import Array
from microsim.errors import NoOdeError
from microsim.expressions.symbols import Expr
from microsim.parameters.values import Scope
from microsim.stages.batch import Batch, BatchStep, Reader
from microsim.stages.declarations import Stage
from microsim.stages.flowchart import Flowchart
from microsim.stages.readings import Reading

if TYPE_CHECKING:
    import pandas as pd


SeriesPeriod = tuple[Reading, float, float]
"""One figure of a series, with its start and end."""


class Checkpoint(Protocol):
    """Where the run stands between two stages."""

    @property
    def is_noisy(self) -> bool:
        """Whether what is read of it comes from simulated people."""

    def after(self, stage: Stage, scope: Scope) -> tuple[BatchStep, "Checkpoint"]:
        """The step that takes people through a stage, and where they then stand."""

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader: ...


class Period(NamedTuple):
    """The observed period. Outcomes count from `parting`."""

    start: float
    parting: float
    end: float


class ArmPlan(NamedTuple):
    """One arm at the start of the observed period, and the stages that it has left."""

    checkpoint: Checkpoint
    scope: Scope
    stages: Sequence[Stage]
    earlier: Sequence["ArmPlan"] = ()
    """The arms that were declared before this one, whether or not they are run."""
    before_parting: Scope | None = None
    """After `Part(at=...)`, the comparator's values, with which the first stage runs."""

    def scope_in(self, stage: int) -> Scope:
        """The values in force in one of the stages, by its place."""
        return self.before_parting if self.before_parting and stage == 0 else self.scope


class Observer(Protocol):
    """Runs the observed period of every arm and measures it."""

    def ready(self, engine: str) -> None:
        """Lay out an engine's tables, before threads share them."""

    def compile_ahead(self, engine: str) -> bool:
        """Have another process compile the largest kernel, if that saves time. Gives whether it does."""

    def has_expected(self) -> bool:
        """Whether the `expected` engine can run every arm."""

    def expected(self, batch: Batch) -> dict[Expr, Array]: ...

    def people(self, batch: Batch) -> dict[Expr, Array]: ...

    def listing(self, batch: Batch, tallies: Sequence[str]) -> "pd.DataFrame":
        """One draw's people, row by row."""

    def draws_per_chunk(self, engine: str) -> int: ...

    def bytes_per_thread(self, engine: str) -> int: ...


class Engine(Protocol):
    """One model, set up for one run."""

    def symbols(self) -> Mapping[str, object]:
        """What `p` holds besides parameters and tables."""

    def tallies(self, scopes: Sequence[Scope]) -> Sequence[str]: ...

    def checkpoint(self, engine: str, no_ode: NoOdeError | None = None) -> Checkpoint:
        """Where the run stands before its first stage. If those failed for want of an ODE, it is asked again."""

    def unable(self, arm_plan: ArmPlan) -> NoOdeError | None:
        """Why the `expected` engine cannot run an arm, if it cannot."""

    @property
    def approximation(self) -> str:
        """What a run that uses the `expected` engine must say of it."""

    def stages(self, declared: Sequence[Stage]) -> Sequence[Stage]:
        """The study's stages, with any that this kind of model implies."""

    def series(self, arm_plan: ArmPlan) -> Sequence[SeriesPeriod]: ...

    def period(self, arm_plan: ArmPlan) -> Period | None:
        """None if time does not pass, or if its ends differ between draws."""

    def band_edges(self, attribute: str, arm_plans: Mapping[str, ArmPlan]) -> Sequence[float]:
        """The values of a numeric attribute at which the model treats people differently."""

    def flowchart(self, arm_plan: ArmPlan, engine: str, tallies: Collection[str]) -> Flowchart | None:
        """From what that engine has traced. `tallies` are those that matter most."""

    def observer(self, arm_plans: Mapping[str, ArmPlan], readings: Sequence[Expr]) -> Observer: ...
