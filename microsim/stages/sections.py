"""Dividing a list of stages into those that the arms share, those that each has alone, and the observed period."""

from collections.abc import Sequence
from typing import NamedTuple

from microsim.errors import ModelError
from microsim.stages.declarations import Advance, Apply, Part, Solve, Stage


class Sections(NamedTuple):
    shared: Sequence[Stage]
    own: Sequence[Stage]
    """What each arm passes through with its own values, before the observed period."""
    observed: Sequence[Stage]


def sections(stages: Sequence[Stage]) -> Sections:
    parts = [index for index, stage in enumerate(stages) if isinstance(stage, Part)]
    if len(parts) > 1:
        raise ModelError("the arms can part only once, but the stages have more than one Part()")
    shared, rest = (stages[: parts[0]], stages[parts[0] + 1 :]) if parts else ((), stages)
    observed = len(rest)
    while observed and isinstance(rest[observed - 1], Advance | Apply):
        observed -= 1
    return Sections(shared=shared, own=rest[:observed], observed=rest[observed:])


def surprises(stages: Sequence[Stage], *, several_arms: bool) -> list[str]:
    """Notes on orders of stages that seldom do what their writer meant."""
    own = sections(stages).own
    notes = []
    if any(isinstance(stage, Advance | Apply) for stage in own):
        notes.append(
            f"Outcomes count only what comes after the last {type(own[-1]).__name__} stage, and leave out the Advance "
            "or Apply before it. If that is meant, put Part() after it."
        )
    has_part = any(isinstance(stage, Part) for stage in stages)
    if several_arms and not has_part and any(isinstance(stage, Solve) for stage in own):
        notes.append(
            "Solve fits each arm anew, which undoes an arm's effect on the targets. "
            "To fit only the comparator, put Part() after it; if this is meant, before it."
        )
    return notes
