"""The tables that the event kernels read."""

from typing import NamedTuple, TypeAlias

import numpy as np

from microsim.arrays import Array
from microsim.states.program import Bytecode

NONE = -1
"""No tree. A tree is a node from 0 up, or the leaf -2 - n."""

STATE = np.dtype(
    [
        ("first", "u4"),  # its rates
        ("end", "u4"),
        ("instant", "i4"),  # the tree that runs at once
        ("watched", "?"),  # whether age or time can set a trigger off
        ("flips", "?"),  # whether a curve can pass one of its propensities
    ],
    align=True,
)
RATE = np.dtype([("event", "u4"), ("slot", "u4"), ("factor", "u4"), ("kind", "u4"), ("by_age", "?")], align=True)
RateRecord: TypeAlias = np.record
"""One element of an array of RATE."""
NODE = np.dtype(
    [
        ("stream", "u4"),
        ("slot", "u4"),
        ("yes", "i4"),
        ("no", "i4"),
        ("trigger", "i4"),  # the counter of its occurrences, or -1
        ("changing", "?"),
        ("propensity", "?"),
    ],
    align=True,
)
LEAF = np.dtype([("state", "i4"), ("first", "u4"), ("end", "u4"), ("trigger", "i4")], align=True)
TALLY = np.dtype([("output", "u4"), ("slot", "u4"), ("factor", "i4")], align=True)


class EventTables(NamedTuple):
    code: Bytecode
    states: Array
    rates: Array
    kinds: Array  # by state and event: equal for equal rates, and 0 for none
    effects: Array  # by state and event, the tree
    contacts: Array  # by event, whether its effect is on someone else
    flips: Array  # by state and propensity, the state when its curve passes it, or -1
    nodes: Array
    leaves: Array
    tallies: Array  # what leaves add to outputs: a constant, times a changing value unless the factor is -1
    members: Array  # sum, state, slot of the weight
    newborn: int
    replaces: bool
    sums: int
    settles: bool  # whether triggers follow a change
