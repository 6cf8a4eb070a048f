"""A state model as the stages of a run see it: each stage leads to a checkpoint, at which `now` can be read."""

from collections.abc import Sequence
from dataclasses import dataclass

from microsim.expressions.symbols import Expr, Quantity
from microsim.parameters.values import Scope
from microsim.stages.batch import BatchStep, Reader
from microsim.stages.declarations import Advance, Apply, Stage, Start, Steady
from microsim.states.positions import Position
from microsim.states.readers import reader_at
from microsim.states.starts import start
from microsim.states.traced_model import TracedModel
from microsim.tracing.forks import Trace


class StateCheckpoint:
    is_noisy = False

    @property
    def time(self) -> Quantity:
        return 0.0


@dataclass(frozen=True)
class BeforeStart(StateCheckpoint):
    """Before any stage. Whatever needs people first starts them at time 0."""

    traced: TracedModel

    def position(self, scope: Scope) -> Position:
        _, started = start(self.traced, Start(), scope)
        return started

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        return reader_at(self.position(scope), readings, scope)

    def after(self, stage: Stage, scope: Scope) -> tuple[BatchStep, "AfterStage"]:
        assert isinstance(stage, Start | Steady | Advance | Apply)
        if isinstance(stage, Start):
            step, reached = start(self.traced, stage, scope)
        else:
            step, reached = self.position(scope).after(stage, scope)
        return step, AfterStage(reached, scope if isinstance(reached.source, Trace) else None)


@dataclass(frozen=True)
class AfterStage(StateCheckpoint):
    reached: Position
    sampled_under: Scope | None = None
    """If the people are just as the study's tree sampled them, the values that it read."""

    @property
    def time(self) -> Quantity:
        return self.reached.time

    def position(self, scope: Scope) -> Position:
        return self.reached

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        return reader_at(self.reached, readings, scope)

    def after(self, stage: Stage, scope: Scope) -> tuple[BatchStep, "AfterStage"]:
        if not isinstance(stage, Advance | Apply):  # Start and Steady begin afresh, from the study's people.
            return BeforeStart(self.reached.traced).after(stage, scope)
        step, reached = self.reached.after(stage, scope)
        return step, AfterStage(reached)
