"""Groups and their pending visits between phases, and each run's own copy of them."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.states.people.kernel.group_records import AIM, GROUP, GROUP_NAME, MEMBER, PENDING, SUPPLY, Groups, Visits
from microsim.states.people.kernel.group_tables import NO_GROUP
from microsim.states.people.kernel.moves import link_members
from microsim.states.people.kernel.records import Run
from microsim.states.people.layout.event_layout import EventLayout
from microsim.states.people.memory import ReusedMemory


class Membership(NamedTuple):
    """As in `Groups` and `Visits`. Arms share it, so it is never changed."""

    members: Array = np.empty((0, 0), MEMBER)
    rows: Array = np.empty((0, 0), GROUP)
    supply: Array = np.empty(0, SUPPLY)
    aims: Array = np.empty((0, 0), AIM)
    pending: Array = np.empty(0, PENDING)
    """In the order of a heap."""
    callers: Array = np.empty((0, 0))


def first_membership(group_of: Array, is_head: Array, keys: Array, memory: ReusedMemory) -> Membership:
    """From each starter's group, by kind. It lasts until the memory is next used for that."""
    supply = np.zeros(len(group_of), SUPPLY)
    supply["used"] = group_of.max(axis=1, initial=NO_GROUP) + 1
    supply["ended"] = NO_GROUP
    members = memory("first members", MEMBER, *group_of.shape)
    rows = memory("first groups", GROUP, len(group_of), supply["used"].max())
    for kind in range(len(group_of)):
        link_members(group_of[kind], is_head[kind], keys, members[kind], rows[kind])
    return Membership(members, rows, supply)


def groups_for(before: Membership, layout: EventLayout, slots: int, children: int, memory: ReusedMemory) -> Groups:
    kinds, counted = len(layout.tables.groups.kinds), len(layout.tables.groups.counted)
    if not kinds:
        return _NO_GROUPS
    members = _copied(before.members, memory("members", MEMBER, kinds, slots))
    members["group"][:, before.members.shape[1] :] = NO_GROUP
    aims = memory("aims", AIM, layout.aims, slots)
    _plain(aims).fill(0)
    return Groups(
        members=members,
        rows=_copied(before.rows, memory("groups", GROUP, kinds, slots + 1)),
        supply=before.supply.copy(),
        weights=np.zeros((counted, slots)),
        totals=np.zeros((counted, slots + 1)),
        aims=_copied(before.aims[: layout.aims], aims),
        inherited=memory("inherited", GROUP_NAME, children, kinds),
        candidate=np.zeros(len(layout.rows.column)),
    )


def visits_for(before: Membership, layout: EventLayout, slots: int, room: int, memory: ReusedMemory) -> Visits:
    if not room:
        return _NO_VISITS
    pending = memory("pending", PENDING, room + 1)
    pending[: len(before.pending)] = before.pending
    callers = _copied(before.callers, memory("callers", float, room + 1, len(layout.rows.numbers)))
    return Visits(pending, callers, np.arange(room, dtype=np.int32), memory("listed", np.int32, slots + 1))


def membership_after(run: Run, before: Membership) -> Membership:
    if not len(before.supply):
        return before
    groups, slots = run.groups, run.progress.slots
    waiting = run.visits.order[: run.progress.pending]
    return Membership(
        members=_plain(groups.members[:, :slots]).copy().view(MEMBER),
        rows=_plain(groups.rows[:, : groups.supply["used"].max(initial=0)]).copy().view(GROUP),
        supply=groups.supply,
        aims=before.aims if run.tables.applied >= 0 else _plain(groups.aims[:, :slots]).copy().view(AIM),
        pending=run.visits.pending[waiting],
        callers=run.visits.callers[waiting],
    )


def _plain(table: Array) -> Array:
    """NumPy copies records field by field, which takes several times as long as their bytes."""
    return table.view(np.uint64)


def _copied(table: Array, into: Array) -> Array:
    if table.size:
        _plain(into[: len(table), : table.shape[1]])[:] = _plain(table)
    return into


_NO_GROUPS = Groups(
    *Membership()[:3],
    np.empty((0, 0)),
    np.empty((0, 0)),
    np.empty((0, 0), AIM),
    np.empty((0, 0), GROUP_NAME),
    np.empty(0),
)
_NO_VISITS = Visits(np.empty(0, PENDING), np.empty((0, 0)), np.empty(0, np.int32), np.empty(0, np.int32))
