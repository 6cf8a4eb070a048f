"""Which chances in the `Apply` stages of different arms are the same luck.

Each name is matched on its own, with the first arm that uses it, so adding an arm changes no earlier one. An arm that
uses it as often shares that arm's luck round for round, even at other times. Otherwise rounds at the same time share
it, and the others have their own.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from microsim.expressions.symbols import Expr, leaves
from microsim.states.people.stages import PeopleStage
from microsim.tracing.tracer import Tracer


class ChanceUse(NamedTuple):
    """A round in which a chance is used."""

    stage: int
    time: str
    tree: Tracer


def name_rounds(stages: Sequence[PeopleStage], earlier_arms: Iterable[Sequence[PeopleStage]]) -> list[dict[str, str]]:
    """For each stage, the round that each of its applied chances belongs to. Earlier arms are traced only if needed."""
    own = _uses(stages)
    arms = iter(earlier_arms)
    first: dict[str, list[ChanceUse]] = {}
    while own.keys() - first.keys() and (arm := next(arms, None)) is not None:
        first = {**_uses(arm), **first}
    rounds: list[dict[str, str]] = [{} for _ in stages]
    for name, uses in own.items():
        matches = _matches(uses, first.get(name, uses))
        for count, use in enumerate(uses):
            repeats = sum(other.time == use.time for other in uses[:count])
            rounds[use.stage][name] = (
                f"(apply {matches[use]})" if use in matches else f"(apply at {use.time}, {repeats})"
            )
    return rounds


def _matches(uses: Sequence[ChanceUse], others: Sequence[ChanceUse]) -> dict[ChanceUse, int]:
    """The place among the others of each use that has one. Of several at one time, the same tree has the best claim."""
    if len(uses) == len(others):
        return {use: place for place, use in enumerate(uses)}
    matches: dict[ChanceUse, int] = {}
    pairs = [(use, place) for use in uses for place, other in enumerate(others) if use.time == other.time]
    with_the_same_tree = [(use, place) for use, place in pairs if use.tree is others[place].tree]
    for use, place in [*with_the_same_tree, *pairs]:
        if use not in matches and place not in matches.values():
            matches[use] = place
    return matches


def earlier_rounds(stage: PeopleStage) -> dict[str, str]:
    """Before the observed period, each Apply has luck of its own."""
    return dict.fromkeys(_chances(stage), f"(earlier apply {len(stage.so_far)})")


def _uses(stages: Sequence[PeopleStage]) -> dict[str, list[ChanceUse]]:
    uses: dict[str, list[ChanceUse]] = {}
    for index, stage in enumerate(stages):
        if stage.applied:
            time = repr(stage.start if isinstance(stage.start, Expr) else round(stage.start, 9) + 0.0)
            for name in _chances(stage):
                uses.setdefault(name, []).append(ChanceUse(index, time, stage.applied))
    return uses


def _chances(stage: PeopleStage) -> list[str]:
    """The names of an applied tree's chances, and of the numbers that it draws."""
    traces = [trace for _, trace, _ in stage.reachable.effect_cases()] if stage.applied else []
    values = [value for trace in traces for value in trace.values]
    values += [value for trace in traces for leaf in trace.leaves for value in leaf.result.values]
    forks = [fork.name for trace in traces for fork in trace.forks if fork.kind == "chance"]
    return list(dict.fromkeys([*forks, *(each.data for each in leaves(values, "uniform"))]))
