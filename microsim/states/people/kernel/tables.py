"""The tables that the event kernel reads. They are the same in every draw.

- A **lookup** takes a person's categories to a row of some table. It reads only the attributes that decide that.
- A **slot** is a place among the draw's registers, and a **routine** works out those that depend on a person or the
  time. Routine 0 does nothing.
- A **stream** is an index into the draw's random streams. Those of the events come first.
- `reads` and `numbers` are masks of the categories and the numbers that something depends on. An effect that changes
  none of them leaves it alone.
- Each `first` and `end` bound some rows of another table.
"""

from typing import Annotated, NamedTuple, TypeAlias

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined

Integer: TypeAlias = int | np.signedinteger
"""An index or a count. Kernels convert some to a fixed width, so that numba gives a variable one type."""
Word: TypeAlias = np.uint64
Categories: TypeAlias = tuple[Word, Word]

Byte = Annotated[int, "u1"]
Short = Annotated[int, "u2"]
Index = Annotated[int, "u4"]
Signed = Annotated[int, "i4"]
Bits = Annotated[int, "u8"]

NO_TREE, AS_THEY_ARE = 0, 1
"""The first two trees: nothing happens, and someone comes to life as their record stands."""
NO_SLOT = -1
NO_COLUMN = -1
NO_LEAF = -1

RATE, CONTACT, WAIT, SCHEDULE, TRIGGER = range(5)
"""The kinds of event and of rule."""
CONSTANT, TABULATED, GENERAL = range(3)
"""The forms of a rate."""


class LookupNode(NamedTuple):
    """Some bits of the categories pick one of the `branches` from `first`: a result or, if negative, a further node."""

    is_high: bool
    shift: Byte
    mask: Index
    first: Index


class EventRow(NamedTuple):
    kind: Byte
    effect: Index
    """The lookup of its tree."""
    block: Index
    reach: Index


class Block(NamedTuple):
    """Some rates, or some sums, that read the same attributes, and so share a lookup. Its result 0 is none of them."""

    lookup: Index
    reads: Bits
    numbers: Bits


class RowRange(NamedTuple):
    first: Index
    end: Index


class ActiveRate(NamedTuple):
    """An event that can happen to some people."""

    event: Short
    bit: Short
    """Among a person's `suspects`."""
    rate: Index
    constant: Signed
    """Its slot, if the rate is constant."""


class RateRow(NamedTuple):
    """A `TABULATED` rate is a personal factor, times a level for each band of one clock, times a curve.

    Where the tables fail, and for a `GENERAL` rate, the `whole` is integrated by quadrature.
    """

    form: Byte
    numbers: Bits = 0
    personal: Index = 0
    """A routine, unless there is no such factor."""
    levels: Index = 0
    """The slot of the first band's."""
    bands: Index = 0
    """An axis."""
    banded: Signed = NO_COLUMN
    """The clock's column."""
    curve: Index = 0
    """Unless it is 0, a row of the curves: the first band's, if they differ `by_band`."""
    by_band: bool = False
    is_levels: bool = False
    """Whether it is just levels by band, which are known to be valid."""
    whole: Index = 0
    next_change: Index = 0
    """A routine that gives the next time at which the whole may jump."""
    is_stepped: bool = False
    """Whether the whole is constant between its jumps."""


class CurveRow(NamedTuple):
    """A function of the time or of one clock, for people whose `banded` clock reads `value`."""

    routine: Index
    variable: Signed
    grid: Index
    banded: Signed
    value: float
    is_check: bool
    """Whether its routine is there for its guards, and a broken one stops the run."""


class EffectNode(NamedTuple):
    """A person goes to `yes` if their number in the stream is below the slot's value, or if a condition holds."""

    routine: Index = 0
    leaf: Signed = NO_LEAF
    is_condition: bool = False
    stream: Index = 0
    slot: Index = 0
    yes: Index = 0
    no: Index = 0
    next_change: Signed = NO_SLOT
    """The slot of the next time at which the condition may change, if a rule must watch for that."""


class LeafRow(NamedTuple):
    """The categories keep some bits, and are given others. Leaf 0 does nothing."""

    keep_low: Bits
    keep_high: Bits
    set_low: Bits
    set_high: Bits
    first_tally: Index
    end_tally: Index
    first_number: Index
    end_number: Index
    child: Signed
    """The leaf that makes a newborn."""
    wait: Index
    """Where a wait's `when` holds, the routine of its length."""
    dies: bool
    first_call: Index = 0
    end_call: Index = 0
    first_move: Index = 0
    end_move: Index = 0
    birth: Index = AS_THEY_ARE
    """Of a leaf that makes a newborn: the tree that brings them to life, in their groups."""


class TallyRow(NamedTuple):
    amount: Index
    outputs: Index
    """The lookup of an `OutputList`."""


class OutputList(NamedTuple):
    first: Index
    end: Index
    routine: Index


class OutputShare(NamedTuple):
    """What one unit of a tally adds to an output."""

    output: Index
    slot: Index


class Assignment(NamedTuple):
    column: Index
    slot: Index
    is_clock: bool


class Rule(NamedTuple):
    """A trigger, a wait or a schedule: something to look at again when a person has changed."""

    kind: Byte
    counter: Index
    """Of its occurrences. That of a wait or a schedule is its event."""
    lookup: Index
    reads: Bits
    numbers: Bits
    is_timed: bool
    """Whether time alone can change its answer."""
    times: Index
    """Of a schedule: the slot of the time of round 0. Its period, its end and its earliest round follow."""
    is_for_all: bool = False
    """Whether it is a trigger that reads only what all the members of a group see alike."""


class StockClass(NamedTuple):
    """People who add alike to a block of sums. Each class has the counter of its own number."""

    first_weighted: Index
    end_weighted: Index
    first_accrued: Index
    end_accrued: Index
    by_age: bool
    """Whether its stocks differ by band of age."""
    is_personal: bool
    """Whether they do, or it has weighted counters."""


class WeightedCounter(NamedTuple):
    """A count in which each person has a weight of their own."""

    counter: Index
    routine: Index


class AccruedStock(NamedTuple):
    """A sum whose weight follows a clock, and so is integrated person by person."""

    output: Index
    rate: Index


class StockRow(NamedTuple):
    """What each person in a counter adds to an output in a year: a level for each band of age, times a weighting."""

    output: Index
    counter: Index
    levels: Index
    weighting: Index


class Weighting(NamedTuple):
    """A curve of time, such as a discount. The first is 1."""

    curve: Index
    by_band: bool


class Member(NamedTuple):
    """What each person in a counter adds to one of `p.population`."""

    sum: Index
    counter: Index
    slot: Index


class Lookups(NamedTuple):
    nodes: Array
    branches: Array


class RateTables(NamedTuple):
    blocks: Array
    lists: Array  # of RowRange
    active: Array
    rate_of: Array  # by list and event, or 0
    rates: Array
    may_fail: bool  # whether any can turn out to be invalid as someone's numbers change


class EffectTables(NamedTuple):
    nodes: Array
    leaves: Array
    tallies: Array
    output_lists: Array
    output_shares: Array
    assignments: Array


class StockTables(NamedTuple):
    blocks: Array
    classes: Array
    weighted: Array
    accrued: Array
    weightings: Array
    bands: int  # the axis of the ages that measurements tell apart
    members: Array
    member_weights: int  # a routine
    sums: int


class GroupTables(NamedTuple):
    kinds: Array
    moves: Array
    calls: Array
    visits: Array  # the lookup of each one's tree
    views: Array
    counted: Array
    others: Array
    is_timed: bool  # whether time alone can change what someone counts for
    personal: Word  # a mask of the views that one member may mind, and another not


class Partings(NamedTuple):
    """Where other arms' tables differ from the comparator's. Each lookup gives a mask of arms."""

    lookups: Lookups
    lists: Array  # of RowRange: for each event's effect, and last for all else
    listed: Array  # lookups


class EventTables(NamedTuple):
    lookups: Lookups
    events: Array
    reaches: Array
    groups: GroupTables
    rules: Array
    rates: RateTables
    trees: EffectTables
    stocks: StockTables
    applied: int  # the lookup of the tree that everyone goes through at the start, or -1
    replacement: int  # the tree of the newborn who replaces a death
    entries: Array  # the trees of those who come at a rate: by birth, and then by each arrival
    age: int  # its column


@inlined
def look_up(lookups: Lookups, lookup: Integer, categories: Categories) -> Integer:
    found = -1 - np.int64(lookup)
    while found < 0:
        node = lookups.nodes[np.uint32(-1 - found)]
        bits = (categories[1] if node.is_high else categories[0]) >> np.uint64(node.shift)
        found = np.int64(lookups.branches[np.uint32(node.first + (np.uint32(bits) & node.mask))])
    return found
