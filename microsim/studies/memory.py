"""Refusing a run that cannot fit, before it starts."""

from microsim.errors import InputError
from microsim.studies.limits import free_memory
from microsim.studies.plan import Plan

_BYTES_PER_LISTED_PERSON = 100
_WORKING_COLUMNS = 12
"""Arrays the length of the draws that sampling one parameter, or summarising one outcome, holds at once."""


def require_room(plan: Plan, threads: int, *, listing: bool = False) -> None:
    inputs = plan.inputs
    columns = 0 if inputs.point else sum(1 / each.repeats for each in plan.scopes.uncertain.values())
    threads = min(threads, len(plan.chunks))
    for_people = threads * plan.observer.bytes_per_thread(inputs.engine)
    if listing:
        for_people += _BYTES_PER_LISTED_PERSON * plan.setup.size * len(plan.arm_plans)
    needs = {
        f"{inputs.draws:,} draws": 8 * inputs.draws * (columns + _WORKING_COLUMNS),
        f"{plan.setup.size:,} people on {threads} {'threads' if threads > 1 else 'thread'}": for_people,
    }
    free = free_memory()
    if sum(needs.values()) > free.size:
        raise InputError(
            f"this run needs about {sum(needs.values()) / 1e9:,.1f} GB of memory, most of it for "
            f"{max(needs, key=needs.__getitem__)}, and {free.size / 1e9:,.1f} GB is free {free.where}"
        )
