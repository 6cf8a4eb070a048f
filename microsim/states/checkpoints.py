"""A state model as the stages of a run see it: each stage leads to a checkpoint, at which `now` can be read."""

from collections.abc import Sequence
from dataclasses import dataclass

from microsim.expressions.symbols import Expr
from microsim.parameters.values import Scope
from microsim.stages.batch import BatchStep, Reader
from microsim.stages.declarations import Advance, Apply, Stage, Start, Steady
from microsim.states.positions import Position
from microsim.states.readers import reader_at
from microsim.states.starts import start
from microsim.states.traced_model import TracedModel


@dataclass(frozen=True)
class BeforeStart:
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
        return step, AfterStage(reached)


@dataclass(frozen=True)
class AfterStage:
    reached: Position

    def position(self, scope: Scope) -> Position:
        return self.reached

    def reader(self, readings: Sequence[Expr], scope: Scope) -> Reader:
        return reader_at(self.reached, readings, scope)

    def after(self, stage: Stage, scope: Scope) -> tuple[BatchStep, "AfterStage"]:
        if not isinstance(stage, Advance | Apply):  # Start and Steady begin afresh, from the study's people.
            return BeforeStart(self.reached.traced).after(stage, scope)
        step, reached = self.reached.after(stage, scope)
        return step, AfterStage(reached)
