"""A rate's integral for one person, and the inverse of that.

Each curve is integrated once per draw, over pieces of at most 1/32 year that end at every switch, and are shorter where
it bends. Within a piece it is taken as a straight line, which is exact for steps and ramps. A curve's integral is still
right at each piece's end.
"""

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined, kernel
from microsim.compiling.references import by_reference
from microsim.expressions.guards import ROUNDING
from microsim.expressions.timing import INSTANT
from microsim.states.failures import Failure
from microsim.states.people.kernel.axes import TIME, Axes, passed, point
from microsim.states.people.kernel.interpreter import Program, Subject, alone, evaluate, report, result_of, try_routine
from microsim.states.people.kernel.quadrature import integrate
from microsim.states.people.kernel.records import Curves, Run
from microsim.states.people.kernel.tables import GENERAL, NO_COLUMN, CurveRow, Integer, RateRow

PIECES_PER_YEAR = 32
SO_FAR, LEVEL, SLOPE = range(3)
_OFFSET = 0.15**0.5
"""Where the outer points of three-point Gauss quadrature lie, as a share of a piece from its middle."""


@kernel
def tabulate(given: Program, curves: Curves, rows: Array, numbers: Array, failure: Failure) -> None:
    """A curve is valid up to the first piece in which it is missing or changes its sign."""
    program = by_reference(given)
    for row in rows:
        curve, pieces = curves.rows[row], curves.pieces[row]
        pieces[:] = np.nan
        pieces[0, SO_FAR] = sign = 0.0
        piece = 0
        while point(program.axes, curve.grid, piece + 1) < np.inf:
            start = point(program.axes, curve.grid, piece)
            width = point(program.axes, curve.grid, piece + 1) - start
            mean = slope = 0.0
            for side in (-1, 0, 1):
                value = _curve_at(program, curve, numbers, start + width * (0.5 + side * _OFFSET), failure)
                sign = sign or (np.sign(value) if abs(value) > ROUNDING * 1e-3 else 0.0)
                value *= sign or 1.0
                value = max(value, 0.0) if value > -ROUNDING else np.nan
                mean += value * (5 if side else 8) / 18
                slope += value * side / (2 * _OFFSET * width)
            if not mean < np.inf:
                break
            slope = min(2 * mean / width, max(-2 * mean / width, slope))
            pieces[piece, LEVEL] = mean - slope * width / 2
            pieces[piece, SLOPE] = slope
            pieces[piece + 1, SO_FAR] = pieces[piece, SO_FAR] + mean * width
            piece += 1
        if point(program.axes, curve.grid, piece + 1) == np.inf:
            pieces[piece, LEVEL:] = 0.0
        curves.signs[row] = sign or 1.0
        curves.valid_until[row] = point(program.axes, curve.grid, piece)


@inlined
def _curve_at(program: Program, curve: CurveRow, numbers: Array, x: float, failure: Failure) -> float:
    if curve.banded != NO_COLUMN:
        numbers[curve.banded] = x - curve.value
    report(program, try_routine(program, np.int64(curve.routine), alone(numbers, np.uint64(0)), x, 0.0), failure)
    return 0.0 if curve.is_check else result_of(program, curve.routine)


@kernel
def read_levels(given: Program, curve: CurveRow, numbers: Array, times: Array, levels: Array, failure: Failure) -> None:
    """A curve at some times, as the ODE reads it: at that very instant, unless a table ends there."""
    program = by_reference(given)
    for mark in range(len(times)):
        levels[mark] = _curve_at(program, curve, numbers, times[mark], failure)
        if not np.isfinite(levels[mark]):
            levels[mark] = _curve_at(program, curve, numbers, times[mark] + (-INSTANT if mark else INSTANT), failure)


@inlined
def integral(axes: Axes, curves: Curves, row: Integer, x: float) -> float:
    """A curve's integral from the start of its grid, without its sign."""
    grid = curves.rows[np.uint32(row)].grid
    piece = max(passed(axes, grid, x) - 1, 0)
    entry = curves.pieces[np.uint32(row), np.uint32(piece)]
    into = x - point(axes, grid, piece)
    return entry[SO_FAR] + (into * (entry[LEVEL] + into * entry[SLOPE] / 2) if into else 0.0)


@inlined
def _reaching(axes: Axes, curves: Curves, row: Integer, total: float, before: float) -> float:
    """Where a curve's integral reaches `total`, which it does `before` some point."""
    grid, pieces = curves.rows[np.uint32(row)].grid, curves.pieces[np.uint32(row)]
    low, high = 0, passed(axes, grid, before)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if pieces[middle, SO_FAR] < total else (low, middle)
    left, level, slope = total - pieces[low, SO_FAR], pieces[low, LEVEL], pieces[low, SLOPE]
    into = 2 * left / (level + np.sqrt(max(level * level + 2 * slope * left, 0.0))) if left > 0 else 0.0
    return min(point(axes, grid, low) + into, point(axes, grid, high), before)


@kernel
def times_of(axes: Axes, curves: Curves, row: int, end: float, totals: Array) -> None:
    """Replace each integral of a curve of time by the time at which it is reached."""
    for index in range(len(totals)):
        totals[index] = _reaching(axes, curves, row, totals[index], end)


@inlined
def _from_tables(
    axes: Axes,
    curves: Curves,
    registers: Array,
    rate: RateRow,
    numbers: Array,
    personal: float,
    start: float,
    end: float,
    threshold: float,
) -> tuple[float, float]:
    """As `use_up`, one band of the clock at a time. The hazard is missing if the tables do not serve."""
    origin = numbers[np.uint32(rate.banded)] if rate.banded != NO_COLUMN else 0.0
    band = passed(axes, rate.bands, start - origin)
    used = 0.0
    while start < end:
        until = min(origin + point(axes, rate.bands, band), end)
        level = personal * registers[np.uint32(rate.levels + band)]
        row = rate.curve + band * rate.by_band
        if rate.curve and level:
            level *= curves.signs[row]
        if not -ROUNDING <= level < np.inf:
            return end, np.nan
        if level > 0 and rate.curve:
            variable = curves.rows[row].variable
            zero = 0.0 if variable == TIME else numbers[variable]
            last = min(until - zero, curves.valid_until[row])
            if not point(axes, curves.rows[row].grid, 0) <= start - zero <= last:
                return end, np.nan
            so_far = integral(axes, curves, row, start - zero)
            part = level * (integral(axes, curves, row, last) - so_far)
            if used + part > threshold:
                return max(
                    zero + _reaching(axes, curves, row, so_far + (threshold - used) / level, last), start
                ), threshold
            if last < until - zero - INSTANT:
                return end, np.nan
            used += part
        elif level > 0:
            if used + level * (until - start) > threshold:
                return start + (threshold - used) / level, threshold
            used += level * (until - start)
        start = max(start, until)
        band += 1
    return end, used


@called
def _by_any_means(
    program: Program,
    curves: Curves,
    rate: RateRow,
    subject: Subject,
    start: float,
    end: float,
    threshold: float,
    progress: np.record,
    failure: Failure,
) -> tuple[float, float]:
    if rate.form != GENERAL:
        personal = evaluate(program, rate.personal, subject, start, failure) if rate.personal else 1.0
        time, used = _from_tables(
            program.axes, curves, program.registers, rate, subject.numbers, personal, start, end, threshold
        )
        if not np.isnan(used):
            return time, used
    time, used, invalid_from = integrate(program, rate, subject, start, end, threshold)
    progress.invalid_from = min(progress.invalid_from, invalid_from)
    return time, used


@inlined
def most_hazard(run: Run, index: Integer, numbers: Array, start: float) -> float:
    """The hazard from `start` to the end if the rate is only levels by band. Otherwise it could be anything."""
    rate = run.tables.rates.rates[np.uint32(index)]
    return _from_levels(run.program, rate, numbers, start, run.end, np.inf)[1] if rate.is_levels else np.inf


@inlined
def _from_levels(
    program: Program, rate: RateRow, numbers: Array, start: float, end: float, threshold: float
) -> tuple[float, float]:
    """`_from_tables` for the commonest rates, and small enough to inline."""
    origin = numbers[np.uint32(rate.banded)]
    band = passed(program.axes, rate.bands, start - origin)
    used = 0.0
    while start < end:
        until = min(origin + point(program.axes, rate.bands, band), end)
        level = program.registers[np.uint32(rate.levels + band)]
        if used + level * (until - start) > threshold:
            return start + (threshold - used) / level, threshold
        used += level * (until - start)
        start = until
        band += 1
    return end, used


@inlined
def use_up(
    run: Run, index: Integer, subject: Subject, start: float, end: float, threshold: float
) -> tuple[float, float]:
    """When a rate's hazard from `start` passes the threshold, or else `end`; and the hazard until then."""
    rate, program = run.tables.rates.rates[np.uint32(index)], run.program
    if rate.is_levels:
        return _from_levels(program, rate, subject.numbers, start, end, threshold)
    return _by_any_means(program, run.curves, rate, subject, start, end, threshold, run.progress, run.failure)
