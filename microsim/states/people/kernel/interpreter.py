"""Working out values that depend on a person or the time, by running a routine's instructions on the registers.

The registers hold the time, the population's sums, the draw's constants and tables, and each instruction's result.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined
from microsim.expressions.guards import ROUNDING
from microsim.randomness import recurrence, uniform
from microsim.states.failures import GUARD_BROKEN, Failure
from microsim.states.people.kernel.axes import Axes, passed
from microsim.states.people.kernel.tables import EffectNode, Index, Integer, Word
from microsim.states.program import CODES, TIME_SLOT, calculate
from microsim.vectors import call_native

NORMAL_QUANTILE = CODES["normal_quantile"]
_BETA_QUANTILE = CODES["beta_quantile"]
NUMBER, CLOCK, TABLE, CLOCK_TABLE, DRAWN, LIFELONG = range(len(CODES), len(CODES) + 6)
"""The operations that read a person. Their `first` is a column or a stream. A table's axis and slot come next."""
VALID = -1


class Routine(NamedTuple):
    first: Index
    end: Index
    first_guard: Index
    end_guard: Index
    result: Index
    """The slot of its first value."""
    reads_sums: bool


class Program(NamedTuple):
    routines: Array
    instructions: Array
    guards: Array
    natives: Array  # the addresses of SciPy's quantile functions, where they are needed
    registers: Array
    streams: Array
    axes: Axes
    own_numbers: int  # how many columns are the person's own. Each has a pair of axes.


class Subject(NamedTuple):
    """Whom a routine is run for. What it draws is keyed by `luck` and `occurrence`."""

    numbers: Array
    key: Word
    luck: Word
    occurrence: Integer


@inlined
def run_routine(program: Program, index: Integer, subject: Subject, time: float, ahead: float) -> Integer:
    """Gives the guard that is broken at `time + ahead`, or `VALID`.

    The two are kept apart so that a clock which has just been reset can read far less than the rounding of a date.
    """
    routine = program.routines[np.uint32(index)]
    registers = program.registers
    registers[TIME_SLOT] = time + ahead
    for at in range(routine.first, routine.end):
        instruction = program.instructions[at]
        if instruction.operation < NORMAL_QUANTILE:
            registers[instruction.result] = calculate(instruction, registers)
        else:
            registers[instruction.result] = _personal(program, instruction, subject, time, ahead)
    for at in range(routine.first_guard, routine.end_guard):
        guard = program.guards[at]
        value = registers[guard.slot]
        if not (guard.low - ROUNDING <= value <= guard.high + ROUNDING and abs(value) < np.inf):
            return np.int64(at)
    return VALID


@inlined
def _personal(program: Program, instruction: np.record, subject: Subject, time: float, ahead: float) -> float:
    code, first = instruction.operation, instruction.first
    if code == LIFELONG:
        return uniform(program.streams[first], subject.key)
    if code == DRAWN:
        return uniform(recurrence(program.streams[first], subject.occurrence), subject.luck)
    registers = program.registers
    if code < NUMBER:
        count = 1 + (code != NORMAL_QUANTILE) + (code == _BETA_QUANTILE)
        arguments = (registers[first], registers[instruction.second], registers[instruction.third])
        return call_native(program.natives[code - NORMAL_QUANTILE], count, *arguments)
    value = subject.numbers[first]
    if code in (CLOCK, CLOCK_TABLE):
        value = (time - value) + ahead
    if code >= TABLE:
        return registers[np.uint32(instruction.third + passed(program.axes, instruction.second, value))]
    return value


@called
def try_routine(program: Program, index: int, subject: Subject, time: float, ahead: float) -> Integer:
    """`run_routine`, not inlined."""
    return run_routine(program, index, subject, time, ahead)


@inlined
def result_of(program: Program, index: Integer) -> float:
    return program.registers[program.routines[np.uint32(index)].result]


@inlined
def evaluate(program: Program, index: Integer, subject: Subject, time: float, failure: Failure) -> float:
    """A routine's first value. A broken guard is a failure."""
    report(program, try_routine(program, np.int64(index), subject, time, 0.0), failure)
    return result_of(program, index)


@inlined
def report(program: Program, guard: Integer, failure: Failure) -> None:
    if guard != VALID and not failure.kind:
        failure.kind = GUARD_BROKEN
        failure.guard = guard
        failure.value = program.registers[program.guards[guard].slot]
        failure.time = program.registers[TIME_SLOT]


@inlined
def branch_taken(program: Program, node: EffectNode, subject: Subject) -> Integer:
    """At a fork whose routine has been run."""
    value = program.registers[node.slot]
    if node.is_condition:
        passes = value != 0
    else:
        passes = uniform(recurrence(program.streams[node.stream], subject.occurrence), subject.luck) < value
    return np.int64(node.yes if passes else node.no)


@inlined
def alone(numbers: Array, key: Word) -> Subject:
    """A subject who draws nothing."""
    return Subject(numbers, key, key, np.int64(0))
