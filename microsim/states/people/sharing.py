"""What arms have in common, once they have parted.

A stage that does just what another does to the same people is run once. Arms that are still alike at their last stage
go through it in one run with the comparator, as `kernel/twins.py` describes.
"""

from collections.abc import Hashable, Iterable, Mapping, Sequence

from microsim.expressions.slots import Slots
from microsim.expressions.symbols import POPULATION, Quantity, identity, same, varies
from microsim.states.measurements import Measured
from microsim.states.people.carrying import CarriedPeople
from microsim.states.people.draws import DrawConstants, Tabulator
from microsim.states.people.inflows import newcomers
from microsim.states.people.kernel.loop import pack, simulate
from microsim.states.people.kernel.records import own_book, parted_book
from microsim.states.people.kernel.tables import Partings
from microsim.states.people.layout.partings import Behaviour, partings
from microsim.states.people.memory import ReusedMemory
from microsim.states.people.phase import PeoplePhase, PhaseResult
from microsim.states.people.stages import PeopleStage
from microsim.states.people.workspace import Draw, Followers, Room

MOST_FOLLOWERS = 15
"""Of one run. A person's mask of arms has 16 bits."""
PEOPLE_PER_TWIN = 8
"""An arm that needs more twins than that is run on its own, which bounds the memory."""
FEW_TWINS = 1_000
"""So many twins, and so many turns of theirs, cost too little to be worth dropping an arm for."""


def originals(phases: Mapping[PeoplePhase, Sequence[Quantity]]) -> dict[PeopleStage, PeopleStage]:
    """For each stage before an arm's last, the first that gives the same. Phases are in order, each with its marks."""
    numbers: Slots[Hashable] = Slots()
    firsts: dict[Hashable, PeopleStage] = {}
    found: dict[PeopleStage, PeopleStage] = {}
    for phase, marks in phases.items():
        stage = phase.stage
        if stage.replays or stage.starters.traced.attributes.groups or not _can_share(phase):
            continue
        measures = *phase.outputs, *map(identity, [stage.end, *marks]), phase.workspace.rows_by_slot
        key = _start(stage, found), measures, Behaviour(phase.layout, phase.outputs, numbers).whole
        found[stage] = firsts.setdefault(key, stage)
    return found


def may_follow(
    comparator: PeopleStage, others: Iterable[PeopleStage], firsts: Mapping[PeopleStage, PeopleStage]
) -> list[PeopleStage]:
    """Of other arms' last stages, those that take the same people through the same time.

    Only the comparator leads. Otherwise the last digits of an arm's results would depend on which others are run.
    """
    if comparator.applied or comparator.starters.traced.attributes.groups:
        return []
    return [
        stage
        for stage in others
        if _start(stage, firsts) == _start(comparator, firsts)
        and same(stage.end, comparator.end)
        and not (stage.applied or stage.replays)
    ]


def _start(stage: PeopleStage, firsts: Mapping[PeopleStage, PeopleStage]) -> Hashable:
    """Whom it begins with, given the `originals` of the stages before it."""
    return stage.starters, stage.before and firsts.get(stage.before, stage.before)


def _can_share(phase: PeoplePhase) -> bool:
    """When a trigger looks at the population again depends on all that it reads of anyone, which may differ by arm."""
    reachable = phase.stage.reachable
    triggers = [trace for cases, states in zip(reachable.triggers, reachable.tried) for trace, _ in cases.over(states)]
    reads_sums = any(varies(value) & POPULATION for trace in triggers for value in trace.values)
    return not (reads_sums or phase.has_children or len(phase.layout.tables.stocks.accrued))


def shared_phases(comparator: PeoplePhase, others: Sequence[PeoplePhase]) -> list["SharedPhase"]:
    """The phases must all have the same outputs and marks."""
    if not (others and comparator.workspace.is_last and _can_share(comparator)):
        return []
    numbers: Slots[Hashable] = Slots()
    leader = Behaviour(comparator.layout, comparator.outputs, numbers)
    behaviours = {each: Behaviour(each.layout, each.outputs, numbers) for each in others if _can_share(each)}
    followers = [phase for phase, behaviour in behaviours.items() if behaviour.can_follow(leader)]
    parties = [followers[first : first + MOST_FOLLOWERS] for first in range(0, len(followers), MOST_FOLLOWERS)]
    return [SharedPhase([comparator, *party], partings(leader, [behaviours[x] for x in party])) for party in parties]


class SharedPhase:
    def __init__(self, phases: Sequence[PeoplePhase], differences: Partings) -> None:
        """The comparator's phase comes first."""
        self._phases = phases
        self._partings = differences
        self.followers = len(phases) - 1

    def __call__(
        self,
        constants: Mapping[PeopleStage, DrawConstants],
        carried: CarriedPeople,
        memory: ReusedMemory,
        tabulator: Tabulator,
    ) -> dict[PeopleStage, PhaseResult]:
        """The results of the arms that shared the run to its end. After any failure there are none."""
        leader, *followers = self._phases
        own = constants[leader.stage]
        curves = [phase.checked_curves(constants[phase.stage], carried, tabulator) for phase in self._phases]
        coming, _ = newcomers(leader.layout, own, curves[0], carried.expected)
        most_twins = max(len(carried.people.kind) // PEOPLE_PER_TWIN, FEW_TWINS)
        company = Followers([phase.layout for phase in followers], self._partings, most_twins, FEW_TWINS)
        first = leader.workspace.screened(Draw.of(own, curves[0], carried, coming), Room(), company, None, memory)
        runs = [first]
        for arm, phase in enumerate(followers, 1):
            program = constants[phase.stage].program
            runs.append(first._replace(tables=phase.layout.tables, program=program, curves=curves[arm], arm=arm))
        for row, run in zip(first.sharing.runs, runs):
            pack(row, run)
        simulate(first)
        if first.failure.kind:
            return {}
        stayed = [arm for arm in range(1, len(runs)) if first.progress.arms >> arm & 1]
        with_twins = [arm for arm in stayed if first.sharing.twins[arm]]
        whole, *parted = leader.totals(first, [0, *map(parted_book.py_func, with_twins)])
        totals = dict.fromkeys([0, *stayed], whole)
        for arm, gone in zip(with_twins, parted):
            (twins,) = self._phases[arm].totals(runs[arm], [own_book.py_func(arm)])
            totals[arm] = Measured(*(all_ + (new - old) for all_, new, old in zip(whole, twins, gone)))
        return {
            self._phases[arm].stage: PhaseResult(carried, own.per_starter(total), first.logs)
            for arm, total in totals.items()
        }
