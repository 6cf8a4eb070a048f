"""Each arm's observed period: where it starts, and its phases."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

from microsim.errors import ModelError
from microsim.expressions.symbols import Quantity, same
from microsim.parameters.values import Scope
from microsim.people.population import Population
from microsim.stages.declarations import Advance, Apply
from microsim.stages.engines import ArmPlan
from microsim.stages.procedure import with_given
from microsim.states.checkpoints import AfterStage, BeforeStart
from microsim.states.phases import Phase
from microsim.states.positions import Position
from microsim.states.rounds import name_rounds
from microsim.states.starts import given_start
from microsim.states.traced_model import TracedModel


@dataclass(frozen=True, eq=False)
class ArmPhases:
    """One arm's observed period. If it `replays` another arm, it feels that one's transmission and not its own."""

    start: Position
    phases: Sequence[Phase]
    rounds: Sequence[Mapping[str, str]]
    replays: "ArmPhases | None" = None

    @property
    def span(self) -> tuple[Quantity, Quantity]:
        return self.phases[0].start, self.phases[-1].end

    @property
    def side_by_side(self) -> list["ArmPhases"]:
        """What the ODE integrates together: the arm that this replays, if any, and then this."""
        return [self.replays, self] if self.replays else [self]


class ArmBuilder:
    """Makes each arm's phases, once."""

    def __init__(self, traced: TracedModel) -> None:
        self._traced = traced
        self._built: dict[tuple[Scope, bool], ArmPhases] = {}
        self._given_starts: dict[Quantity, Position] = {}

    def __call__(self, arm_plan: ArmPlan, replays: ArmPhases | None = None) -> ArmPhases:
        key = (arm_plan.scope, replays is not None)
        if key not in self._built:
            start = self._start(arm_plan)
            phases = self._phases(arm_plan, start, replays)
            rounds = name_rounds(phases, (self(earlier).phases for earlier in arm_plan.earlier))
            self._built[key] = ArmPhases(start=start, phases=phases, rounds=rounds, replays=replays)
        return self._built[key]

    def _start(self, arm_plan: ArmPlan) -> Position:
        """A given population takes over from whoever the earlier stages left."""
        assert isinstance(arm_plan.checkpoint, BeforeStart | AfterStage)
        reached = arm_plan.checkpoint.position(arm_plan.scope)
        if population := self._traced.setup.population:
            if reached.time not in self._given_starts:
                self._given_starts[reached.time] = given_start(self._traced, population, reached.time)
            return self._given_starts[reached.time]
        if isinstance(reached.source, Population):  # Another arm's stages moved the study's own table on.
            return replace(reached, source=None)
        return reached

    def _phases(self, arm_plan: ArmPlan, start: Position, replays: ArmPhases | None) -> list[Phase]:
        # Triggers fire when an Advance begins, so one of no length follows a last Apply.
        needs_settling = isinstance(arm_plan.stages[-1], Apply) and bool(self._traced.triggers)
        count = len(arm_plan.stages) + 1 if needs_settling else len(arm_plan.stages)
        if replays and len(replays.phases) != count:
            raise ModelError("an arm can replay the comparator only if they have the same stages")
        phases: list[Phase] = []
        handover = start.handover
        for index in range(count):
            stage = arm_plan.stages[index] if index < len(arm_plan.stages) else Advance(handover.time)
            assert isinstance(stage, Advance | Apply)
            replayed = replays.phases[index] if replays else None
            live = frozenset(replayed.space.live if replayed else ())
            phase = Phase.of(self._traced, stage, with_given(arm_plan.scope, stage), handover, live=live)
            if replayed and not (same(phase.start, replayed.start) and same(phase.end, replayed.end)):
                raise ModelError("an arm can replay the comparator only if their stages have the same times")
            phases.append(phase)
            handover = handover._replace(states=phase.space.states, time=phase.end, curves=phase.space.curves)
        return phases
