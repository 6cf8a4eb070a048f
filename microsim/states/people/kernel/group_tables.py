"""The rows of the tables about contacts and groups. `tables` explains their words."""

from typing import NamedTuple

from microsim.states.people.kernel.tables import NO_COLUMN, Bits, Byte, Index, Signed

NO_GROUP = -1
ANYONE = 0
"""The first `Reach`."""
SIZE, IS_HEAD, COUNT, LAST_JOIN = range(4)
"""What a member can see of their group. The last changes whenever someone joins it."""


class Reach(NamedTuple):
    """Whom a contact may reach: the source's group of one `kind`, or else a column of a mixing matrix.

    That is everyone with some bits of the categories, whose number lies in a band.
    """

    kind: Signed = NO_GROUP
    aim: Index = 0
    """In a group: its row of the aims."""
    mask_low: Bits = 0
    mask_high: Bits = 0
    bits_low: Bits = 0
    bits_high: Bits = 0
    column: Signed = NO_COLUMN
    is_clock: bool = False
    low: float = 0.0
    high: float = 0.0


class GroupKind(NamedTuple):
    """The bit of each view among the numbers. It is 0 unless a rate, a rule or a sum reads that view."""

    size: Bits
    is_head: Bits
    last_join: Bits


class MoveRow(NamedTuple):
    kind: Index
    how: Byte
    test: Index
    """Of a join: the lookup of an `EffectNode` whose slot holds the weight of the person to be joined."""
    stream: Signed


class CallRow(NamedTuple):
    """Setting a visit off."""

    kind: Index
    visit: Index
    after: Index
    """A slot."""
    stream: Signed


class ViewRow(NamedTuple):
    """A column of each person's numbers that holds something about their group."""

    column: Index
    kind: Index
    what: Byte
    counted: Index


class Counted(NamedTuple):
    """A sum over each group of one kind."""

    kind: Index
    weight: Index
    """The lookup of an `EffectNode`, with the slots of someone's weight and of the time when that next changes."""
    bit: Bits
    """As in `GroupKind`."""


class OtherRow(NamedTuple):
    """A column that holds a number of a second person's, or else the rank of one of their categories."""

    column: Index
    source: Signed
    is_clock: bool = False
    is_high: bool = False
    shift: Byte = 0
    mask: Index = 0
