"""The ODE's derivative for several draws at once, one in each lane, in a model without ages.

It is that of `equations.py`, with the terms in another order: each row gathers its inflows in a register and is stored
once, and a rate that many terms share is worked out once.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.states.expected.equations import OdeWorkspace, add_terms, total
from microsim.states.expected.lanes import LANES, blank_lanes, lanes, larger, where
from microsim.states.expected.system import OdeSystem
from microsim.states.expected.tables import Gathering, LaneTables, OdeTables
from microsim.states.program import CODES, FIRST_SUM_SLOT, calculate

_ADD = CODES["add"]
_SUBTRACT = CODES["subtract"]
_MULTIPLY = CODES["multiply"]
_DIVIDE = CODES["divide"]
_MINIMUM = CODES["minimum"]
_MAXIMUM = CODES["maximum"]
_LESS = CODES["less"]
_LESS_EQUAL = CODES["less_equal"]
_WHERE = CODES["where"]
_CURVE = CODES["curve"]


class LaneDraws(NamedTuple):
    """The draws that are now in the lanes. The last axis of each array is the lane."""

    tables: LaneTables
    values: Array  # the program's row
    coefficients: Array
    rates: Array


def blank_draws(system: OdeSystem) -> LaneDraws:
    return LaneDraws(
        tables=system.lane_tables,
        values=blank_lanes(system.program.width),
        coefficients=blank_lanes(system.tables.coefficients),
        rates=blank_lanes(len(system.lane_tables.rates)),
    )


@called
def enter_lane(draws: LaneDraws, lane: int, work: OdeWorkspace, row: Array) -> None:
    """Put in a draw whose coefficients have been set, with its row of values."""
    coefficients = work.coefficients[0]
    to_lane(row, draws.values, lane)
    to_lane(coefficients, draws.coefficients, lane)
    rates = draws.tables.rates
    for at in range(len(rates)):
        draws.rates[at, lane] = coefficients[rates[at].coefficient] * row[rates[at].factor]


@inlined
def to_lane(source: Array, target: Array, lane: int) -> None:
    for at in range(len(source)):
        target[at, np.uint64(lane)] = source[at]


@inlined
def from_lane(source: Array, lane: int, target: Array) -> None:
    for at in range(len(target)):
        target[at] = source[at, np.uint64(lane)]


@inlined
def lane_derivative(tables: OdeTables, draws: LaneDraws, y: Array, change: Array) -> None:
    """At the times in the values. `y` and `change` are arrays of lanes. Stepwise values are as the leg began."""
    _interpret(tables.code.instructions[tables.code.stepwise : tables.code.independent], draws.values)
    take_lane_sums(tables, draws, y)
    set_lane_rates(tables, draws)
    _gather(draws.tables.flows, lanes(draws.rates), y, change)
    add_terms(tables.refills.entries, lanes(draws.coefficients), lanes(draws.values), change, change, 1)


@inlined
def take_lane_sums(tables: OdeTables, draws: LaneDraws, y: Array) -> None:
    """Set each sum to its mean over the living."""
    if tables.sums == 0:
        return
    values = lanes(draws.values)
    sums = values[FIRST_SUM_SLOT:]
    _gather(draws.tables.members, values, y, sums)
    living = total(y[: tables.living])
    for index in range(tables.sums):
        sums[index] = where(living > 0.0, larger(sums[index] / living, 0.0), 0.0)


@inlined
def set_lane_rates(tables: OdeTables, draws: LaneDraws) -> None:
    """Work out the values that follow the sums, and then the rates that change."""
    _interpret(tables.code.instructions[tables.code.independent :], draws.values)
    values, coefficients, rates = lanes(draws.values), lanes(draws.coefficients), lanes(draws.rates)
    for at in range(draws.tables.changing):
        rate = draws.tables.rates[at]
        rates[at] = coefficients[rate.coefficient] * values[rate.factor]


@inlined
def _gather(terms: Gathering, weights: Array, y: Array, result: Array) -> None:
    sources = terms.sources
    for index in range(len(terms.targets)):
        target = terms.targets[index]
        found = 0.0
        for at in range(np.uint64(target.first), np.uint64(target.end)):
            found += weights[sources[at].weight] * y[sources[at].row]
        result[target.row] = found


@called
def _interpret(instructions: Array, by_lane: Array) -> None:
    """What has no vector instruction is left to `calculate`, a lane at a time."""
    values = lanes(by_lane)
    for at in range(len(instructions)):
        instruction = instructions[at]
        code = instruction.operation
        a, b = values[instruction.first], values[instruction.second]
        if code == _MULTIPLY:
            result = a * b
        elif code == _ADD:
            result = a + b
        elif code == _SUBTRACT:
            result = a - b
        elif code == _DIVIDE:
            result = where(b, a / b, np.nan)
        elif code == _MINIMUM:
            result = where(b < a, b, where(b == b, a, b))
        elif code == _MAXIMUM:
            result = larger(a, b)
        elif code == _WHERE:
            result = where(a, b, values[instruction.third])
        elif code == _LESS:
            result = a < b
        elif code == _LESS_EQUAL:
            result = a <= b
        elif code == _CURVE:
            result = a
        else:
            for lane in range(LANES):
                by_lane[instruction.result, lane] = calculate(instruction, by_lane[:, lane])
            continue
        values[instruction.result] = result
