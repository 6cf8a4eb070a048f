"""Integrating any rate for one person, where no table serves: from jump to jump, by Gauss-Kronrod steps.

Distances are measured from the start and not as dates, so that steps can close in on a pole there.
"""

import numpy as np

from microsim.compiling import called, inlined
from microsim.states.people.kernel.axes import TIME, cuts_axis, passed, point
from microsim.states.people.kernel.interpreter import VALID, Program, Subject, result_of, try_routine
from microsim.states.people.kernel.tables import RateRow

RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-6, 1e-9
LONGEST_STEP = 1.0
"""Samples can miss a peak. One whose place is the same for everyone has cuts around it, and any other has this."""
INVALID_WITHIN = 1e-9
"""How closely the start of a stretch is found in which the rate is negative or missing."""

# The three-point Gauss rule and its seven-point Kronrod extension, on 0 to 1.
_NODES = (1 + np.array([-0.9604912687080203, -0.7745966692414834, -0.4342437493468026, 0.0])) / 2
_NODES = np.concatenate([_NODES, 1 - _NODES[2::-1]])
_KRONROD = np.array([0.1046562260264673, 0.2684880898683334, 0.4013974147759622, 0.4509165386584741]) / 2
_KRONROD = np.concatenate([_KRONROD, _KRONROD[2::-1]])
_GAUSS = np.array([0, 5, 0, 8, 0, 5, 0]) / 18


@called
def integrate(
    program: Program, rate: RateRow, subject: Subject, start: float, end: float, threshold: float
) -> tuple[float, float, float]:
    """When the hazard from `start` reaches the threshold, or else `end`; the hazard until then; and from when the
    rate is not valid, or infinity. From that time on it counts as 0."""
    ahead = used = 0.0
    step = LONGEST_STEP
    stop = 0.0
    while ahead < end - start:
        if ahead >= stop:
            stop = min(_next_stop(program, rate, subject, start, ahead), end - start)
        width = stop - ahead if rate.is_stepped else min(step, stop - ahead)
        hazard, error = _step(program, rate, subject, start, ahead, width)
        shortest = max(ahead * 1e-15, 1e-300)
        if np.isnan(hazard) and (rate.is_stepped or width < INVALID_WITHIN):
            return end, used, start + ahead
        if not error <= ABSOLUTE_ERROR + RELATIVE_ERROR * hazard and (width > shortest or np.isnan(hazard)):
            step = width / 8
        elif width <= shortest and not ahead and _is_endless(program, rate, subject, start, width, hazard):
            return start, threshold, np.inf
        elif used + hazard > threshold:
            return (
                start + ahead + _reach(program, rate, subject, start, ahead, width, hazard, threshold - used),
                threshold,
                np.inf,
            )
        else:
            used += hazard
            step = min(2 * max(step, width), LONGEST_STEP)
            ahead = stop if width == stop - ahead else ahead + max(width, shortest)
    return end, used, np.inf


@inlined
def _is_endless(program: Program, rate: RateRow, subject: Subject, start: float, width: float, hazard: float) -> bool:
    """Whether the hazard of the shortest first step is no less than that of a far longer one, as that of 1 / clock."""
    return hazard > ABSOLUTE_ERROR and hazard * 1.000001 >= _step(program, rate, subject, start, 0.0, width * 1e10)[0]


@inlined
def _next_stop(program: Program, rate: RateRow, subject: Subject, start: float, ahead: float) -> float:
    """The next jump in the rate, or cut around a curve of the time or of a clock."""
    least = ahead + (1e-13 + abs(start + ahead) * 4e-16)
    try_routine(program, np.int64(rate.next_change), subject, start, least)
    stop = result_of(program, rate.next_change) - start
    for variable in range(TIME, TIME if rate.is_stepped else program.own_numbers):
        at_start = start if variable == TIME else start - subject.numbers[variable]
        cuts = cuts_axis(variable)
        stop = min(stop, point(program.axes, cuts, passed(program.axes, cuts, at_start + least)) - at_start)
    return max(stop, least)


@called
def _step(
    program: Program, rate: RateRow, subject: Subject, start: float, ahead: float, width: float
) -> tuple[float, float]:
    """The hazard over one step, and its error. Both are missing if the rate is not valid there."""
    hazard = rough = 0.0
    for at in range(3, 4) if rate.is_stepped else range(len(_NODES)):
        if try_routine(program, np.int64(rate.whole), subject, start, ahead + width * _NODES[at]) != VALID:
            return np.nan, np.nan
        value = max(result_of(program, rate.whole), 0.0)
        if rate.is_stepped:
            return value * width, 0.0
        hazard += _KRONROD[at] * value
        rough += _GAUSS[at] * value
    return hazard * width, abs(hazard - rough) * width


@inlined
def _reach(
    program: Program,
    rate: RateRow,
    subject: Subject,
    start: float,
    ahead: float,
    width: float,
    hazard: float,
    wanted: float,
) -> float:
    """How far into a step its hazard reaches what is wanted. Halving helps the secant, in case that crawls."""
    low, high = 0.0, width
    at_low, at_high = 0.0, hazard
    guess = width * wanted / hazard
    for attempt in range(0 if rate.is_stepped else 60):
        reached, _ = _step(program, rate, subject, start, ahead, guess)
        if not abs(reached - wanted) > 1e-9 * hazard:
            break
        if reached < wanted:
            low, at_low = guess, reached
        else:
            high, at_high = guess, reached
        share = 0.5 if attempt % 4 == 3 else (wanted - at_low) / (at_high - at_low)
        guess = low + (high - low) * share
    return guess
