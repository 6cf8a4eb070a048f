"""Refusing a run that cannot fit, before it starts."""

from pathlib import Path

import psutil

from microsim.errors import InputError
from microsim.studies.plan import Plan

_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_WORKING_COLUMNS = 12
"""Arrays the length of the draws that sampling one parameter, or summarising one outcome, holds at once."""


def available_bytes() -> int:
    limits = [Path(name).read_text().strip() for name in _CONTAINER_LIMITS if Path(name).is_file()]
    return min([psutil.virtual_memory().available, *(int(limit) for limit in limits if limit.isdigit())])


def require_room(plan: Plan, threads: int, *, listing: bool = False) -> None:
    inputs = plan.inputs
    columns = 0 if inputs.point else sum(1 / each.repeats for each in plan.scopes.uncertain.values())
    threads = min(threads, len(plan.chunks))
    needs = {
        f"{inputs.draws:,} draws": 8 * inputs.draws * (columns + _WORKING_COLUMNS),
        f"{plan.setup.size:,} people on {threads} thread{'s' * (threads > 1)}": (
            threads * plan.observer.bytes_per_thread(inputs.engine)
            + listing * plan.setup.size * 100 * len(plan.courses)
        ),
    }
    if sum(needs.values()) > (room := available_bytes()):
        raise InputError(
            f"this run needs about {sum(needs.values()) / 1e9:,.1f} GB of memory, most of it for "
            f"{max(needs, key=needs.__getitem__)}, and {room / 1e9:,.1f} GB is free"
        )
