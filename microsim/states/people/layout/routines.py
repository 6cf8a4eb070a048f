"""Compiling values into routines, and filling in the registers that they work on."""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array, Columns, record_table
from microsim.errors import ModelError
from microsim.expressions.algebra import CLOCK
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.guards import Guard, Guards
from microsim.expressions.slots import Slots
from microsim.expressions.symbols import DRAW, POPULATION, QUANTILES, Expr, Limits, Quantity, node, varies, walk
from microsim.expressions.timing import as_written
from microsim.states.failures import Failure
from microsim.states.path_effects import AGE
from microsim.states.people.kernel import interpreter
from microsim.states.people.kernel.axes import NO_EDGES, Axis, axis, grid_axis
from microsim.states.people.kernel.interpreter import Routine
from microsim.states.people.layout.lowering import Lowering, band_limits, banded_numbers, is_table
from microsim.states.people.rows import RowFormat
from microsim.states.program import CODES, FIRST_SUM_SLOT, GUARD, INSTRUCTION, TIME_SLOT


class Bands(NamedTuple):
    """The bands into which some values cut one number."""

    name: str
    cells: Cells
    limits: Array
    axis: int

    @property
    def examples(self) -> Array:
        """A value within each."""
        ends = np.r_[self.limits[:1] - 2, self.limits, self.limits[-1:] + 2] if len(self.limits) else np.zeros(2)
        return (ends[:-1] + ends[1:]) / 2


class Compiled(NamedTuple):
    routine: int
    slots: list[int]


class Routines:
    def __init__(self, rows: RowFormat, streams: Slots[str], sums: Sequence[str]) -> None:
        self.rows = rows
        self.streams = streams
        self.lowering = Lowering(rows)
        self.age_limits: set[Limits] = set()
        """The ages that the tables which are read cover."""
        self.axes: list[Axis] = []
        self._first_axis = grid_axis(len(rows.numbers))
        self._bands: dict[tuple[str, bytes], Bands] = {}
        self._slots: dict[Quantity, int] = {CLOCK: TIME_SLOT}
        self._slots.update((node("sum", (), name), slot) for slot, name in enumerate(sums, FIRST_SUM_SLOT))
        self._width = len(self._slots)
        self._constants: list[tuple[Quantity, int]] = []
        self._tables: dict[tuple[str, bytes], dict[Quantity, int]] = {}
        self._routines = [Routine(0, 0, 0, 0, result=0, reads_sums=False)]
        self._instructions: list[tuple[int, ...]] = []
        self._guards: list[tuple[Guard, int]] = []
        self._constant_guards: dict[tuple[Quantity, float, float], Guard] = {}
        self._rewritten: dict[Expr, Quantity] = {}
        self._known: dict[tuple[object, ...], Compiled] = {}

    def add(
        self, values: Sequence[Quantity], guards: Iterable[Guard] = (), owner: str = "", *, always: bool = False
    ) -> Compiled:
        """A routine that works the values out and checks the guards. If none is needed it is 0, unless `always`."""
        guards = [guard for guard in guards if not self.check_each_draw(guard)]
        guards += self._table_guards(values)
        lowered = [self._lowered(value, owner) for value in (*values, *(guard.value for guard in guards))]
        key = (
            always,
            len(values),
            *((id(each) if isinstance(each, Expr) else each) for each in lowered),
            *(guard[1:] for guard in guards),
        )
        if key not in self._known:
            self._known[key] = self._compiled(lowered, len(values), guards, always)
        return self._known[key]

    def _lowered(self, value: Quantity, owner: str) -> Quantity:
        return as_written(self.lowering(value, owner), self._rewritten)

    def _compiled(self, lowered: Sequence[Quantity], count: int, guards: Sequence[Guard], always: bool) -> Compiled:
        first, first_guard = len(self._instructions), len(self._guards)
        changing = [value for value in lowered if varies(value) & ~DRAW]
        for each in walk(changing):
            if each.varies & ~DRAW and each.op not in ("time", "sum"):
                self._instructions.append(self._instruction(each))
        slots = list(map(self.slot, lowered))
        self._guards += zip(guards, slots[count:])
        if not changing and not always:
            return Compiled(0, slots[:count])
        reads_sums = any(varies(value) & POPULATION for value in changing)
        result = slots[0] if slots else 0
        self._routines.append(
            Routine(first, len(self._instructions), first_guard, len(self._guards), result, reads_sums)
        )
        return Compiled(len(self._routines) - 1, slots[:count])

    def _instruction(self, each: Expr) -> tuple[int, ...]:
        if each.op != "personal":
            arguments = [self.slot(arg) for arg in each.args]
            return CODES[each.op], *(arguments * 3)[:3], self.slot(each)
        kind, name, table = each.data
        is_clock = name in self.rows.clocks
        if kind == "table":
            bands = self.bands(name, [table])
            code = interpreter.CLOCK_TABLE if is_clock else interpreter.TABLE
            return code, self.rows.column[name], bands.axis, self.table(table, bands), self.slot(each)
        codes = {
            "column": interpreter.NUMBER,
            "clock": interpreter.CLOCK,
            "drawn": interpreter.DRAWN,
            "lifelong": interpreter.LIFELONG,
        }
        source = self.rows.column[name] if kind in ("column", "clock") else self.streams(name)
        return codes[kind], source, 0, 0, self.slot(each)

    def slot(self, value: Quantity) -> int:
        """Of a constant, or of an instruction's result."""
        if value not in self._slots:
            self._slots[value] = self._allot(1) if varies(value) & ~DRAW else self.side_by_side([value])
        return self._slots[value]

    def side_by_side(self, constants: Sequence[Quantity]) -> int:
        """The first of some new slots."""
        first = self._allot(len(constants))
        self._constants += [(value, slot) for slot, value in enumerate(constants, first)]
        return first

    def _allot(self, count: int) -> int:
        self._width += count
        return self._width - count

    def bands(self, name: str, values: Iterable[Quantity]) -> Bands:
        found = Cells(values)
        self.age_limits |= {limits for number, limits in found.limits if number == AGE}
        limits = band_limits(found, name, is_clock=name in self.rows.clocks)
        key = (name, limits.tobytes())
        if key not in self._bands:
            cells = Cells(edges={name: found.edges.get(name, ())})
            self._bands[key] = Bands(
                name, cells, limits, self._first_axis + len(self.axes) if len(limits) else NO_EDGES
            )
            self.axes += [axis(limits)] * bool(len(limits))
        return self._bands[key]

    def edges_of(self, name: str) -> Array:
        """All that any table has."""
        edges = [bands.cells.edges[name] for bands in self._bands.values() if bands.name == name]
        return np.unique(np.concatenate([[], *edges]))

    def table(self, value: Quantity, bands: Bands) -> int:
        """The first slot of a value's level in each band."""
        tables = self._tables.setdefault((bands.name, bands.limits.tobytes()), {})
        if value not in tables:
            tables[value] = self._allot(bands.cells.count)
        return tables[value]

    def check_each_draw(self, guard: Guard) -> bool:
        """Take a guard that can be checked before anything happens. Gives whether it is one."""
        if varies(guard.value) & ~DRAW and not (is_table(guard.value) and self._has_only_real_bands(guard.value)):
            return False
        self._constant_guards.setdefault((guard.value, guard.low, guard.high), guard)
        return True

    def _has_only_real_bands(self, table: Quantity) -> bool:
        """Whether someone could be in each. Otherwise it need not be valid in all."""
        ((name, edges),) = Cells([table]).edges.items()
        kind = self.rows.attributes.kinds.get(name)
        return name in self.rows.clocks or (kind is not None and kind.low < min(edges) and max(edges) < kind.high)

    def _table_guards(self, values: Sequence[Quantity]) -> list[Guard]:
        """Ages are checked for everyone at once, and any other number whenever it is looked up."""
        limits = sorted((name, each) for name, each in Cells(values).limits if name != AGE)
        return [
            Guard(node("number", (), name), low, high, f"{name}, which is looked up in {table},")
            for name, (low, high, table) in limits
        ]

    def finished(self) -> "Code":
        guards_by_number: dict[frozenset[str], list[Guard]] = {}
        for guard in self._constant_guards.values():
            guards_by_number.setdefault(frozenset(banded_numbers([guard.value])), []).append(guard)
        used = {instruction[0] for instruction in self._instructions}
        fills = [_Fill(Evaluator(value for value, _ in self._constants), [slot for _, slot in self._constants])]
        fills += [
            _Fill(Evaluator(each, self._bands[key].cells), list(each.values())) for key, each in self._tables.items()
        ]
        return Code(
            routines=record_table(Routine, self._routines),
            instructions=np.array(self._instructions, INSTRUCTION),
            guards=np.array([(slot, guard.low, guard.high) for guard, slot in self._guards], GUARD),
            natives=np.array([_address(name) if CODES[op] in used else 0 for op, name in QUANTILES.items()], np.int64),
            values={slot: value for value, slot in (*self._slots.items(), *self._constants)},
            width=self._width,
            fills=fills,
            changing_guards=[guard for guard, _ in self._guards],
            constant_guards=[Guards.of(each, Cells(g.value for g in each)) for each in guards_by_number.values()],
        )


class _Fill(NamedTuple):
    evaluator: Evaluator
    slots: list[int]


class Code(NamedTuple):
    routines: Array
    instructions: Array
    guards: Array
    natives: Array
    values: dict[int, Quantity]
    """By slot, apart from the tables."""
    width: int
    fills: list[_Fill]
    changing_guards: list[Guard]
    constant_guards: list[Guards]

    def registers(self, columns: Columns, draws: Array) -> Array:
        """By draw, with their constants and tables filled in."""
        for guards in self.constant_guards:
            guards.check(columns, draws)
        registers = np.zeros((len(draws), self.width))
        for evaluator, slots in self.fills:
            for slot, value in zip(slots, evaluator(columns)):
                registers[:, slot : slot + evaluator.cells.count] = value
        return registers

    def error(self, failure: Failure, draw: int) -> ModelError:
        return self.changing_guards[failure.guard].error(failure.value, f" at time {failure.time:.6g} in draw {draw}")


@cache
def _address(name: str) -> int:
    """Of the version for doubles of one of SciPy's special functions."""
    from numba.extending import get_cython_function_address
    from scipy.special import cython_special

    exported = [
        each for each in (name, f"__pyx_fuse_0{name}", f"__pyx_fuse_1{name}") if each in cython_special.__pyx_capi__
    ]
    (for_doubles,) = (each for each in exported if '"double (' in repr(cython_special.__pyx_capi__[each]))
    return get_cython_function_address(cython_special.__name__, for_doubles)
