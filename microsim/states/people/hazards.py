"""Rates that change with time and age: their integrals, and the inverses of those.

A rate is a constant for each age cell times a factor that may follow the time. Each factor is integrated once per
draw, over pieces of at most 1/32 year that end at every switch, and are shorter where a curve bends. Within a piece it
is taken as a straight line, which is exact for steps and ramps; a curve's integral is still right at each piece's end.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import inlined, kernel
from microsim.expressions.timing import INSTANT
from microsim.states.failures import Failure
from microsim.states.people.axis import Axis, passed
from microsim.states.people.tables import RateRecord
from microsim.states.program import Bytecode, breaks_guard, interpret

PIECES_PER_YEAR = 32
_OFFSET = 0.15**0.5
"""Where the outer points of three-point Gauss quadrature lie, as a share of a piece from its middle."""


class Hazards(NamedTuple):
    rows: Array  # the values of the draw, by cell
    ages: Axis
    grid: Axis
    factors: Array  # by factor, cell and piece: the integral so far, the level and the slope. Factor 0 is 1.
    start: float
    end: float


@kernel
def tabulate(code: Bytecode, rows: Array, slots: Array, grid: Array, factors: Array, failure: Failure) -> None:
    for cell in range(len(rows)):
        row = rows[cell]
        for piece in range(len(grid) - 1):
            width = grid[piece + 1] - grid[piece]
            for point in (-1, 0, 1):
                row[0] = grid[piece] + width * (0.5 + point * _OFFSET)
                interpret(code.instructions, row)
                if breaks_guard(code.guards, row, failure):
                    return
                for factor in range(1, len(slots)):
                    factors[factor, cell, piece, 1] += row[slots[factor]] * (5 if point else 8) / 18
                    factors[factor, cell, piece, 2] += row[slots[factor]] * point / (2 * _OFFSET * width)
            for factor in range(1, len(slots)):
                entry = factors[factor, cell, piece]
                factors[factor, cell, piece + 1, 0] = entry[0] + entry[1] * width
                steepest = 2 * abs(entry[1]) / width
                entry[2] = min(steepest, max(-steepest, entry[2]))
                entry[1] -= entry[2] * width / 2


@kernel
def read_levels(code: Bytecode, rows: Array, slots: Array, times: Array, levels: Array) -> None:
    """Some factors by time and cell, as the ODE reads them: at that very instant, unless a table ends there."""
    for cell in range(len(rows)):
        for mark in range(len(levels)):
            for shift in (-INSTANT if mark else INSTANT, 0.0):
                rows[cell, 0] = times[mark] + shift
                interpret(code.instructions, rows[cell])
                for index in range(len(slots)):
                    if shift or np.isfinite(rows[cell, slots[index]]):
                        levels[mark, cell, index] = rows[cell, slots[index]]


@inlined
def integral(hazards: Hazards, factor: int, cell: int, time: float) -> float:
    """A factor's integral from the start."""
    if factor == 0:
        return time - hazards.start
    piece = max(passed(hazards.grid, time) - 1, 0)
    entry, into = hazards.factors[factor, cell, piece], time - hazards.grid.points[piece]
    return entry[0] + into * (entry[1] + into * entry[2] / 2)


@inlined
def _time_of(hazards: Hazards, factor: int, cell: int, total: float) -> float:
    """When a factor's integral reaches `total`."""
    if factor == 0:
        return hazards.start + total
    table, sign = hazards.factors[factor, cell], 1.0 if hazards.factors[factor, cell, -1, 0] >= 0 else -1.0
    low, high = 0, len(table) - 1
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if sign * table[middle, 0] < sign * total else (low, middle)
    left, level, slope = sign * (total - table[low, 0]), sign * table[low, 1], sign * table[low, 2]
    into = 2 * left / (level + np.sqrt(max(level * level + 2 * slope * left, 0.0))) if left > 0 else 0.0
    return min(hazards.grid.points[low] + into, hazards.grid.points[high])


@inlined
def remaining(hazards: Hazards, rate: RateRecord, born: float, time: float) -> float:
    """A rate's integral from `time` to the end."""
    slot, factor = rate.slot, rate.factor
    if not rate.by_age:
        return hazards.rows[0, slot] * (integral(hazards, factor, 0, hazards.end) - integral(hazards, factor, 0, time))
    total, cell = 0.0, passed(hazards.ages, time - born)
    while time < hazards.end:
        until = min(born + hazards.ages.points[cell], hazards.end)
        total += hazards.rows[cell, slot] * (
            integral(hazards, factor, cell, until) - integral(hazards, factor, cell, time)
        )
        time, cell = until, cell + 1
    return total


@inlined
def time_with(hazards: Hazards, rate: RateRecord, born: float, left: float) -> float:
    """The time from which a rate's integral to the end is `left`."""
    slot, factor, until = rate.slot, rate.factor, hazards.end
    cell = passed(hazards.ages, until - born) if rate.by_age else 0
    while cell > 0:
        since = born + hazards.ages.points[cell - 1]
        part = hazards.rows[cell, slot] * (
            integral(hazards, factor, cell, until) - integral(hazards, factor, cell, max(since, hazards.start))
        )
        if part >= left or since <= hazards.start:
            break
        left, until, cell = left - part, since, cell - 1
    return _time_of(hazards, factor, cell, integral(hazards, factor, cell, until) - left / hazards.rows[cell, slot])


@kernel
def birth_times(hazards: Hazards, factor: int, cell: int, totals: Array) -> None:
    """Replace each integral of a factor by the time at which it is reached."""
    for index in range(len(totals)):
        totals[index] = _time_of(hazards, factor, cell, totals[index])
