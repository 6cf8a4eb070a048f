"""Person-time, from changes alone: someone to whom nothing happens costs nothing but their birthdays."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.states.people.axis import Axis, passed
from microsim.states.people.hazards import Hazards, integral
from microsim.states.people.records import Integer


class Ledger(NamedTuple):
    marks: Axis  # Interval 0 is the first instant, and interval i ends at mark i.
    ages: Axis  # only the edges that measurements need
    cells: Array  # a model cell within each of those bands
    factors: Array  # what measurements are weighted by over time
    changes: Array  # by interval, band and state: the net arrivals, then for each factor their summed integrals
    tallies: Array  # by interval and output


@inlined
def interval(ledger: Ledger, hazards: Hazards, time: float) -> Integer:
    return min(passed(ledger.marks, time), len(ledger.changes) - 1) if time > hazards.start else 0


@inlined
def _note(
    ledger: Ledger, hazards: Hazards, at: Integer, band: Integer, state: Integer, time: float, sign: float
) -> None:
    entry = ledger.changes[np.uint64(at), np.uint64(band), np.uint64(state)]
    entry[0] += sign
    entry[1] += sign * (time - hazards.start)
    for index in range(1, len(ledger.factors)):
        entry[1 + index] += sign * integral(hazards, ledger.factors[index], ledger.cells[band], time)


@inlined
def stay(ledger: Ledger, hazards: Hazards, at: Integer, state: Integer, born: float, time: float, sign: float) -> None:
    """Enter someone as being in a state from `time`, in interval `at`, to the end. A sign of -1 takes that back."""
    band = passed(ledger.ages, time - born)
    _note(ledger, hazards, at, band, state, time, sign)
    while born + ledger.ages.points[band] < hazards.end:
        birthday = born + ledger.ages.points[band]
        at = interval(ledger, hazards, birthday)
        _note(ledger, hazards, at, band, state, birthday, -sign)
        band += 1
        _note(ledger, hazards, at, band, state, birthday, sign)


@kernel
def person_time(ledger: Ledger, hazards: Hazards, stocks: Array, levels: Array, before: Array, at: Array) -> None:
    """Each stock's total before each mark, and its level there, given each factor's `levels` by mark and cell."""
    for stock in stocks:
        output, state, slot, factor = stock[0], stock[1], stock[2], stock[3]
        for band in range(len(ledger.cells)):
            cell = ledger.cells[band]
            people = arrivals = 0.0
            for mark in range(len(before) if hazards.rows[cell, slot] else 0):
                people += ledger.changes[mark, band, state, 0]
                arrivals += ledger.changes[mark, band, state, 1 + factor]
                so_far = integral(hazards, ledger.factors[factor], cell, ledger.marks.points[mark])
                before[mark, output] += hazards.rows[cell, slot] * (people * so_far - arrivals)
                at[mark, output] += hazards.rows[cell, slot] * people * levels[mark, cell, factor]
