"""Which chances in the `Apply` stages of different arms are the same luck.

Each name is matched on its own, with the first arm that uses it, so adding an arm changes no earlier one. An arm that
uses it as often shares that arm's luck round for round, even at other times. Otherwise rounds at the same time share
it, and the others have their own.
"""

from collections.abc import Iterable, Sequence

from microsim.expressions.symbols import Expr
from microsim.states.legs import Leg

Uses = dict[str, list[tuple[int, str]]]
"""By the name of a chance, the index and the time of each leg that uses it."""


def name_rounds(legs: Sequence[Leg], earlier_arms: Iterable[Sequence[Leg]]) -> list[dict[str, str]]:
    """For each leg, the round that each of its applied chances belongs to. Earlier arms are traced only if needed."""
    own, first, arms = _uses(legs), Uses(), iter(earlier_arms)
    while own.keys() - first.keys() and (arm := next(arms, None)) is not None:
        first = {**_uses(arm), **first}
    rounds: list[dict[str, str]] = [{} for _ in legs]
    for name, uses in own.items():
        free = dict(enumerate(time for _, time in first.get(name, uses)))
        in_step = len(free) == len(uses)
        for count, (index, time) in enumerate(uses):
            match = count if in_step else next((place for place, other in free.items() if other == time), None)
            if match is None:
                repeats = sum(other == time for _, other in uses[:count])
                rounds[index][name] = f"(apply at {time}, {repeats})"
            else:
                rounds[index][name] = f"(apply {match})"
                del free[match]
    return rounds


def _uses(legs: Sequence[Leg]) -> Uses:
    uses = Uses()
    for index, leg in enumerate(legs):
        traces = [trace for trace in leg.machine.instant if trace and leg.machine.applied]
        time = repr(leg.start if isinstance(leg.start, Expr) else round(leg.start, 9) + 0.0)
        for name in dict.fromkeys(fork.name for trace in traces for fork in trace.forks if fork.kind == "chance"):
            uses.setdefault(name, []).append((index, time))
    return uses
