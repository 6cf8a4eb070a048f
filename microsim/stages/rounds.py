"""Which `Apply` stages of different arms are the same round, and so share each person's luck.

Rounds at the same time are the same, however many others an arm has. Where the arms only move their rounds to other
times, the first is the same as the first, and so on.
"""

from collections.abc import Sequence

from microsim.expressions.symbols import as_value
from microsim.stages.declarations import Advance, Apply, Stage


def name_rounds(arms: Sequence[Sequence[Stage]]) -> list[list[str]]:
    """By arm, a name for each of its observed stages. That of an `Advance` is empty."""
    times = [_times_of_rounds(stages) for stages in arms]
    distinct = [list(dict.fromkeys(filter(None, each))) for each in times if any(each)]
    places = {(time, place) for each in distinct for place, time in enumerate(each)}
    only_moved = len(set(map(len, distinct))) == 1 and len(places) == len(dict(places))
    names = {time: f"(apply {place})" if only_moved else f"(apply at {time})" for time, place in places}
    return [[names.get(time, "") for time in each] for each in times]


def _times_of_rounds(stages: Sequence[Stage]) -> list[str]:
    times, now = [], "the start"
    for stage in stages:
        if isinstance(stage, Advance):
            now = repr(as_value(stage.to))
        times.append(now if isinstance(stage, Apply) else "")
    return times
