"""Contacts within a group, at a rate for each pair.

Each pair has a Poisson process of its own, on the scale of the source's hazard for one pair, and the source's clock is
set for the first point of any. So the contacts of two people never depend on who else is in the group.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called
from microsim.randomness import GAMMA, mixed, uniform
from microsim.states.people.kernel.group_tables import NO_GROUP, Reach
from microsim.states.people.kernel.records import NOBODY, PersonRecord, Run
from microsim.states.people.kernel.tables import Integer, Word

_WINDOW = 0.5
"""The process begins afresh this often, so that its next point can be found without going through the earlier ones."""
_ALONE = 64.0
"""The hazard after which the clock of someone with no company rings, for nobody."""


@called
def take_aim(members: Array, groups: Array, aim: np.record, stream: Word, slot: int, left: float) -> float:
    """The threshold for a source's next contact, given what was `left` of the last."""
    aim.reached = max(aim.reached, aim.point - left)
    aim.point = aim.reached + _ALONE
    aim.slot = NOBODY
    source = members[slot]
    if source.group != NO_GROUP:
        groups[source.group].has_source = True
    window = np.int64(aim.reached / _WINDOW)
    while aim.slot == NOBODY and source.group != NO_GROUP and groups[source.group].headcount > 1:
        own = mixed(mixed(stream + source.key) + np.uint64(window) * GAMMA)
        other, limit = groups[source.group].first, (window + 1) * _WINDOW
        while other != NOBODY:
            luck, point = mixed(own + members[other].key), window * _WINDOW
            while other != slot and point + uniform(GAMMA, luck) < limit:  # A gap is at least its uniform number.
                point -= np.log1p(-uniform(GAMMA, luck))
                luck = mixed(luck)
                if aim.reached < point < limit:
                    aim.point = limit = point
                    aim.luck = luck
                    aim.key = members[other].key
                    aim.slot = other
            other = members[other].next
        window += 1
    return aim.point - aim.reached


@called
def strike(run: Run, reach: Reach, source: PersonRecord) -> tuple[Integer, Word]:
    """The slot of whom a source's clock has rung for, unless they have gone since; and the luck of that contact."""
    aim, members = run.groups.aims[reach.aim, source.slot], run.groups.members[reach.kind]
    aim.reached = aim.point
    group = members[source.slot].group
    is_there = aim.slot != NOBODY and members[aim.slot].key == aim.key and members[aim.slot].group == group != NO_GROUP
    return aim.slot if is_there else NOBODY, aim.luck
