"""Packing terms into the record arrays that the kernels read."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from microsim.arrays import Array
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import BAND, NUMBER, Quantity, varies
from microsim.states.expected.tables import ADDEND, ENTRY, PULSE_GROUP, TermTable
from microsim.states.expected.terms import Term
from microsim.states.program import Program

Merged = dict[tuple[int, int, Quantity], list[tuple[int, int]]]
"""By target, source and changing factor, the slot and the sign of each constant."""


def packed(terms: Sequence[Term], program: Program) -> TermTable:
    return _table([_merged(terms, program)], program)


def packed_in_groups(
    groups: Sequence[Sequence[Term]], guards: Sequence[int], program: Program
) -> tuple[TermTable, Array]:
    """One table for all the groups, and where the entries and the `guards`, which are counted, of each lie."""
    merged = [_merged(terms, program) for terms in groups]
    entry_ends = [0, *accumulate(map(len, merged))]
    guard_ends = [0, *accumulate(guards)]
    places = list(zip(entry_ends, entry_ends[1:], guard_ends, guard_ends[1:]))
    return _table(merged, program), np.array(places, PULSE_GROUP)


def _merged(terms: Sequence[Term], program: Program) -> Merged:
    """Terms that differ only in their constant are one entry. Going by source keeps additions independent."""
    merged: Merged = {}
    for term in sorted(terms, key=lambda term: term.source):
        addend = (program.slot(term.value.constant), term.sign)
        merged.setdefault((term.target, term.source, term.value.changing), []).append(addend)
    return merged


def _table(groups: Sequence[Merged], program: Program) -> TermTable:
    coefficients = Slots()
    entries = [
        (target, source, program.slot(factor), coefficients(tuple(addends)))
        for merged in groups
        for (target, source, factor), addends in merged.items()
    ]
    addends = [(index, slot, sign) for index, each in enumerate(coefficients.values) for slot, sign in each]
    return TermTable(
        entries=np.array(entries, ENTRY),
        addends=np.array(addends, ADDEND),
        coefficients=len(coefficients),
        by_age=np.array([varies(factor) & (BAND | NUMBER) for merged in groups for _, _, factor in merged], bool),
    )
