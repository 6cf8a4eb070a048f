"""Running each draw's people through every arm."""

import threading
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial

import numpy as np

from microsim.arrays import Array
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import Expr, Quantity
from microsim.stages.batch import Batch
from microsim.stages.pieces import Piece, by_piece
from microsim.states.measurements import Measured, MeasuredPhase, MeasurementPlan, Output
from microsim.states.people.carrying import CarriedPeople
from microsim.states.people.draws import DrawConstants, Tabulator, draw_constants
from microsim.states.people.forming import Forming
from microsim.states.people.membership import first_membership
from microsim.states.people.memory import ReusedMemory
from microsim.states.people.phase import PeoplePhase, PhaseResult
from microsim.states.people.rounds import earlier_rounds
from microsim.states.people.sharing import SharedPhase, may_follow, originals, shared_phases
from microsim.states.people.stages import PeopleArm, PeopleStage
from microsim.states.people.starters import ObservedPeriod, Starters, StartSampler
from microsim.states.people.workspace import History

_Marks = Mapping[PeopleArm, Array]
_Samplers = Mapping[Starters, StartSampler]
_Result = tuple[PeopleArm, PeopleStage, PhaseResult]
"""Of one of an arm's observed stages."""


class _Measuring:
    """What a stage measures for some arms. That is one, unless they have yet to part or may share a run."""

    def __init__(self, plans: Mapping[PeopleArm, MeasurementPlan]) -> None:
        outputs: Slots[Output] = Slots()
        marks: Slots[Quantity] = Slots()
        self._outputs_of = {arm: [outputs(each) for each in plan.outputs] for arm, plan in plans.items()}
        self._marks_of = {arm: [marks(each) for each in plan.marks] for arm, plan in plans.items()}
        self.times = marks.values
        self.outputs = outputs.values

    def marks(self, by_arm: Mapping[PeopleArm, Array], draws: int) -> Array:
        times = np.empty((draws, len(self.times)))
        for arm, places in self._marks_of.items():
            times[:, places] = by_arm[arm]
        return times

    def of(self, arm: PeopleArm, measured: Measured) -> Measured:
        if len(self._outputs_of) == 1:
            return measured
        own = np.ix_(self._marks_of[arm], self._outputs_of[arm])
        return Measured(measured.before[own], measured.at[own], measured.total[self._outputs_of[arm]])


class Simulation:
    """The people engine for some arms. They share their starting people and their first stages where they can."""

    def __init__(self, plans: Mapping[PeopleArm, MeasurementPlan]) -> None:
        self.plans = plans
        self._local = threading.local()
        for arm in plans:  # All must know which of the population's sums any of them reads.
            _ = arm.stages[-1].reachable
        self._observed = list(dict.fromkeys(stage for arm in plans for stage in arm.stages))
        self._leader = next(iter(plans)).stages[-1]
        self._replayed = {stage.replays for stage in self._observed}
        self._common = {stage for stage in self._observed if sum(stage in arm.stages for arm in plans) > 1}
        self._common.update(stage for arm in plans for stage in arm.earlier)
        self.phases: dict[PeopleStage, PeoplePhase] = {}
        self._measuring: dict[PeopleStage, _Measuring] = {}
        self._originals = self._lay_out_early_stages()
        self._common.update(first for stage, first in self._originals.items() if stage is not first)
        self._shared = self._lay_out_last_stages()
        self.formings = {arm: Forming(arm.starters, arm.stages[0].so_far[0].scope) for arm in plans}

    def _lay_out_early_stages(self) -> dict[PeopleStage, PeopleStage]:
        """Gives the original of each that comes after the arms have parted."""
        for arm in self.plans:
            for stage in arm.earlier:
                if stage not in self.phases:
                    self._measuring[stage] = _Measuring({})
                    self.phases[stage] = PeoplePhase(stage, (), earlier_rounds(stage), later=None)
            for stage in arm.stages:
                if stage not in self.phases and (stage is not arm.stages[-1] or stage in self._common):
                    self._lay_out([stage])
        parted = [stage for stage in self.phases if stage not in self._common and stage not in self._replayed]
        parted = parted if len(self.plans) > 1 else []
        return originals({self.phases[stage]: self._measuring[stage].times for stage in parted})

    def _lay_out_last_stages(self) -> list[SharedPhase]:
        last = [stage for stage in self._observed if stage not in self.phases]
        can_lead = self._leader in last and self._leader not in self._replayed
        followers = may_follow(self._leader, last[1:], self._originals) if can_lead else []
        for stage in last:
            if stage not in followers:
                self._lay_out([stage, *followers] if stage is self._leader else [stage])
        return shared_phases(self.phases[self._leader], [self.phases[stage] for stage in followers])

    def _lay_out(self, stages: Sequence[PeopleStage]) -> None:
        """Observed stages, each of which is to measure all that any of them needs."""
        plans = {arm: plan for arm, plan in self.plans.items() if not set(stages).isdisjoint(arm.stages)}
        measuring = _Measuring(plans)
        for stage in stages:
            arm = next(arm for arm in plans if stage in arm.stages)
            at = arm.stages.index(stage)
            exposed = [each for each in self._observed if (each.replays or each) is (stage.replays or stage)]
            later = None if stage in self._common else arm.stages[at + 1 :]
            self._measuring[stage] = measuring
            self.phases[stage] = PeoplePhase(stage, measuring.outputs, arm.rounds[at], later, exposed)

    @property
    def most_followers(self) -> int:
        """Of the comparator, in one run."""
        return max((each.followers for each in self._shared), default=0)

    def compile_ahead(self) -> bool:
        return self.phases[self._leader].workspace.compile_ahead(is_shared=bool(self._shared))

    def __call__(self, batch: Batch) -> dict[Expr, Array]:
        marks = {arm: plan.times(batch.columns, len(batch)) for arm, plan in self.plans.items()}
        traced, people = self._leader.starters.traced, max(len(arm.starters.keys) for arm in self.plans)
        measure = partial(self._measured, batch, marks, self._samplers(batch, marks))
        pieces = [measure(Piece())] if traced.people_interact else by_piece(measure, people, batch.threads)
        found: dict[Expr, Array] = {}
        for arm, plan in self.plans.items():
            phases = [
                MeasuredPhase(stage.span(batch), _added([each[arm, stage] for each in pieces]), not stage.applied)
                for stage in arm.stages
            ]
            found.update(zip(plan.readings, plan.answer(marks[arm], phases).T))
        return found

    def logged(self, batch: Batch, marks: _Marks) -> Iterator[_Result]:
        """With every event. No arm then follows the comparator."""
        return self._results(batch, marks, self._samplers(batch, marks), Piece(), log=True)

    def _measured(
        self, batch: Batch, marks: _Marks, samplers: _Samplers, piece: Piece
    ) -> dict[tuple[PeopleArm, PeopleStage], Measured]:
        by_draw: dict[tuple[PeopleArm, PeopleStage], list[Measured]] = defaultdict(list)
        for arm, stage, result in self._results(batch, marks, samplers, piece, log=False):
            by_draw[arm, stage].append(self._measuring[stage].of(arm, result.measured))
        return {key: Measured(*map(np.array, zip(*each))) for key, each in by_draw.items()}

    def _results(
        self, batch: Batch, marks: _Marks, samplers: _Samplers, piece: Piece, *, log: bool
    ) -> Iterator[_Result]:
        """Draw by draw."""
        memory = vars(self._local).setdefault("memory", ReusedMemory())
        constants = {
            stage: draw_constants(
                stage,
                phase.layout,
                batch,
                self._measuring[stage].marks(marks, len(batch)),
                samplers[stage.starters].sizes,
                piece,
            )
            for stage, phase in self.phases.items()
        }
        formers = {each.key: each.for_draws(batch) for each in self.formings.values() if each.has_groups}

        def start(row: int, arm: PeopleArm) -> CarriedPeople:
            people = samplers[arm.starters].people(row, piece, memory)
            if not formers:
                return CarriedPeople(people)
            groups = formers[self.formings[arm].key](row, people, memory)
            return CarriedPeople(people, membership=first_membership(*groups, people.keys, memory))

        for row in range(len(batch)):
            own = {stage: by_draw[row] for stage, by_draw in constants.items()}
            yield from self._through_the_arms(partial(start, row), own, memory, log=log)

    def _through_the_arms(
        self,
        start: Callable[[PeopleArm], CarriedPeople],
        constants: Mapping[PeopleStage, DrawConstants],
        memory: ReusedMemory,
        *,
        log: bool,
    ) -> Iterator[_Result]:
        """One draw. The memory holds only the starting people who were sampled last."""
        histories: dict[PeopleStage | None, History] = {}
        started: dict[Hashable, CarriedPeople] = {}
        common: dict[PeopleStage, PhaseResult] = {}
        finished: dict[PeopleStage, PhaseResult] = {}
        tabulator = Tabulator()
        for arm in self.plans:
            key = self.formings[arm].key
            if key not in started:
                started, common = {key: start(arm)}, {}
            carried = started[key]
            for stage in arm.stages[-1].so_far:
                for shared in self._shared if stage is self._leader and not log else ():
                    finished |= shared(constants, carried, memory, tabulator)
                result = (finished.get(stage) or common.get(self._originals.get(stage, stage))) or self.phases[stage](
                    constants[stage],
                    carried,
                    memory,
                    tabulator,
                    log=log and stage in arm.stages,
                    record=stage in self._replayed,
                    replay=histories.get(stage.replays),
                )
                carried = result.carried
                if stage in self._common:
                    common[stage] = result
                if stage in self._replayed:
                    histories[stage] = (result.logs.history, result.logs.sums)
                if stage in arm.stages:
                    yield arm, stage, result

    def _samplers(self, batch: Batch, marks: _Marks) -> _Samplers:
        return {each: self._sampler(each, batch, marks) for each in dict.fromkeys(arm.starters for arm in self.plans)}

    def _sampler(self, starters: Starters, batch: Batch, marks: _Marks) -> StartSampler:
        edges = [phase.layout.age_edges for stage, phase in self.phases.items() if stage.starters is starters]
        times = np.hstack([marks[arm] for arm in self.plans if arm.starters is starters])
        return starters.sampler(batch, ObservedPeriod(np.unique(np.concatenate(edges)), times))


def _added(pieces: Sequence[Measured]) -> Measured:
    return Measured(*(np.sum(parts, axis=0) for parts in zip(*pieces)))
