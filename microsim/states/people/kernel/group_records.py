"""What the event kernel knows of groups, and of the visits that are to come."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array

MEMBER = np.dtype([("key", "u8"), ("group", "i4"), ("next", "i4"), ("previous", "i4")], align=True)
"""Someone's place in a group. Its members are linked by their slots, in the order in which they joined."""
GROUP = np.dtype(
    [
        ("label", "i8"),  # the same in every arm. It is 0 once the group has ended.
        ("last_join", "i8"),  # the number of that join, among all of this kind
        ("first", "i4"),  # of one that has ended: the next such
        ("last", "i4"),
        ("headcount", "i4"),
        ("has_news", "?"),  # whether a notice to its members is pending
        ("has_source", "?"),  # whether a member has taken aim since anyone last joined
    ],
    align=True,
)
SUPPLY = np.dtype([("used", "i8"), ("ended", "i8"), ("joins", "i8")])
"""Of one kind: how many rows of groups have been used, the first that is free again, and how many have joined any."""
GROUP_NAME = np.dtype([("group", "i8"), ("label", "i8")])
AIM = np.dtype([("reached", "f8"), ("point", "f8"), ("luck", "u8"), ("key", "u8"), ("slot", "i8")])
"""A source's hazard for each pair so far, that at which their next contact comes, its luck, and whom it is for."""
PENDING = np.dtype(
    [
        ("time", "f8"),
        ("luck", "u8"),
        ("depth", "i8"),  # how many have set each other off in no time, to lead to this one
        ("visit", "i8"),  # or NOTICE
        ("kind", "i8"),
        ("group", "i8"),
        ("label", "i8"),
        ("called", "f8"),  # when it was set off. The rest is about who did that.
        ("source", "u8"),
        ("source_slot", "i8"),
        ("source_generation", "i8"),
        ("low", "u8"),
        ("high", "u8"),
    ]
)
"""A visit to a group, or a notice to its members."""


class Groups(NamedTuple):
    members: Array  # by kind and slot
    rows: Array  # of GROUP, by kind
    supply: Array  # by kind
    weights: Array  # by counted sum and slot
    totals: Array  # by counted sum and group
    aims: Array  # by event within a group, and slot
    inherited: Array  # of GROUP_NAME, by child on the stack and kind: the parent's
    candidate: Array  # the numbers of someone who might be joined


class Visits(NamedTuple):
    """The last row of `pending` and of `callers` is that of the one at hand."""

    pending: Array
    callers: Array  # the numbers of whoever set each off
    order: Array  # a heap of the rows in use, and then the others
    listed: Array  # the slots of the members who are yet to have their turn
