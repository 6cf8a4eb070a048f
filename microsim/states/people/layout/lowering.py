"""Rewriting expressions in terms of what the kernel can read of a person, and finding when they next change."""

from collections.abc import Callable, Iterable, Mapping
from math import inf
from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.expressions.algebra import CLOCK
from microsim.expressions.cells import Cells
from microsim.expressions.functions import maximum, minimum, where
from microsim.expressions.symbols import (
    BAND,
    COMPARISONS,
    DRAW,
    NUMBER,
    OPERATIONS,
    TIME,
    Banding,
    Expr,
    JustAbove,
    Quantity,
    apply,
    leaves,
    node,
    varies,
    walk,
)
from microsim.expressions.timing import SAME_INSTANT, may_change_just_after, straight_lines, switches
from microsim.states.people.rows import RowFormat

JUST_AFTER = 2 * SAME_INSTANT
"""How long after an instant a comparison such as `time > 2020` has come to hold."""
_NARROWEST = 1e-5


class PersonRead(NamedTuple):
    """The data of a `personal` leaf."""

    kind: str
    """One of "column", "clock", "table", "drawn" and "lifelong"."""
    name: str
    """Of a number or a stream."""
    table: Quantity = 0.0
    """Something that is constant within each band of that number."""


def read(kind: str, name: str, table: Quantity = 0.0) -> Expr:
    return node("personal", (), PersonRead(kind, name, table))


def rewritten(value: Quantity, rewrite: Callable[[Expr, list[Quantity]], Quantity | None]) -> Quantity:
    """From the leaves up. `rewrite` gets each part with its new arguments, and gives None to leave it as it is."""
    known: dict[Expr, Quantity] = {}
    for each in walk([value]):
        args = [known[arg] if isinstance(arg, Expr) else arg for arg in each.args]
        found = rewrite(each, args)
        if found is None and all(new is old for new, old in zip(args, each.args)):
            found = each
        elif found is None:
            is_plain = each.op in OPERATIONS and each.op != "curve"
            found = apply(each.op, *args) if is_plain else node(each.op, tuple(args), each.data)
        known[each] = found
    return known[value] if isinstance(value, Expr) else value


def with_numbers(value: Quantity, numbers: Mapping[str, Quantity]) -> Quantity:
    """The value with expressions in place of some numbers, whose bands become comparisons."""

    def rewrite(each: Expr, args: list[Quantity]) -> Quantity | None:
        if each.op == "number":
            return numbers.get(each.data)
        if each.op != "band" or each.data.number not in numbers:
            return None
        number, result = numbers[each.data.number], args[-1]
        for edge, below in zip(reversed(each.data.edges), reversed(args[:-1])):
            is_below = number <= np.nextafter(edge, -inf) if isinstance(edge, JustAbove) else number < edge
            result = where(is_below, below, result)
        return result

    return rewritten(value, rewrite) if numbers and varies(value) & (NUMBER | BAND) else value


def banded_numbers(values: Iterable[Quantity]) -> set[str]:
    return {band.data.number for band in leaves(values, "band")}


def is_table(value: Quantity) -> bool:
    """Whether it is constant in a draw within each band of one number."""
    return varies(value) & ~DRAW == BAND and len(banded_numbers([value])) == 1


def band_limits(cells: Cells, name: str, *, is_clock: bool) -> Array:
    """The values from which the kernel counts people as past each edge of a number.

    A clock is a difference of dates, and so is rounded. Someone within rounding of 5 has reached `age >= 5`, and has
    not reached `age > 5`.
    """
    edges = cells.edges.get(name, np.empty(0))
    margins = [SAME_INSTANT if (name, edge) in cells.open_edges else -SAME_INSTANT for edge in edges]
    return np.maximum.accumulate(edges + np.array(margins) * is_clock)


class Lowering:
    def __init__(self, rows: RowFormat) -> None:
        self._rows = rows
        self._known: dict[tuple[Quantity, str], Quantity] = {}

    def __call__(self, value: Quantity, owner: str = "") -> Quantity:
        """What a person draws belongs to the stream of its name under the `owner`'s."""
        if not varies(value) & (NUMBER | BAND):
            return value
        assert isinstance(value, Expr)
        if (value, owner) not in self._known:
            self._known[value, owner] = self._lowered(value, owner)
        return self._known[value, owner]

    def _lowered(self, value: Expr, owner: str) -> Quantity:
        if value.op == "personal":
            return value
        if value.op == "number":
            return read("clock" if value.data in self._rows.clocks else "column", value.data)
        if value.op == "uniform":
            return read("drawn", f"{owner}/{value.data}")
        if is_table(value):
            (name,) = banded_numbers([value])
            return read("table", name, value)
        args = [self(arg, owner) for arg in value.args]
        if value.op == "band":
            result = args[-1]
            for band in reversed(range(len(args) - 1)):
                picks = tuple(float(other == band) for other in range(len(args)))
                result = where(self(node("band", picks, value.data)), args[band], result)
            return result
        if value.op in COMPARISONS:
            args = list(map(_in_time, args))
        return node(value.op, tuple(args), value.data)

    @staticmethod
    def in_rounds(value: Quantity, rounds: Mapping[str, str]) -> Quantity:
        """What an applied tree draws belongs to a round, as its chances do."""

        def rewrite(each: Expr, _: list[Quantity]) -> Quantity | None:
            is_drawn = each.op == "uniform" and each.data in rounds
            return read("drawn", f"{rounds[each.data]}/{each.data}") if is_drawn else None

        return rewritten(value, rewrite) if rounds and varies(value) & NUMBER else value

    def propensity(self, name: str) -> Quantity:
        """A column holds it only for the starting people. Anyone else has -1 there."""
        own = read("lifelong", f"propensity {name}")
        if name not in self._rows.column:
            return own
        return where(read("column", name) < 0, own, read("column", name))

    def next_change(self, value: Quantity, owner: str = "") -> Quantity:
        """The first time after the present at which a value may jump or bend, or infinity."""
        lowered = self(value, owner)
        times = switches([lowered])
        if may_change_just_after([lowered]):
            times += [time + (JUST_AFTER + abs(time) * 4e-16) for time in times]
        later = [where(time > CLOCK, time, inf) for time in times]
        for each in leaves([lowered], "personal"):
            if each.data.kind == "table" and each.data.name in self._rows.clocks:
                later.append(read("column", each.data.name) + self(_next_edge(each.data.name, each.data.table)))
        return minimum(inf, *dict.fromkeys(later))

    def next_stop(self, rate: Quantity) -> Quantity:
        """The next change of a rate, or a time near a personal peak: where a square or a divisor is 0."""
        bases = [
            each.args[-1] if each.op == "divide" else each.args[0]
            for each in walk([_in_time(self(rate))])
            if each.varies & TIME and each.varies & NUMBER
            if each.op in ("power", "divide") or (each.op == "multiply" and each.args[0] is each.args[1])
        ]
        centres = [line.root for base in bases for line in straight_lines(base) if not line.is_flat]
        is_personal = [
            len(leaves([centre], "personal")) > 1 or _reads_a_number(centre, self._rows) for centre in centres
        ]
        near = [_next_near_peak(centre) for centre, personal in zip(centres, is_personal) if personal]
        return minimum(self.next_change(rate), *(where(time > CLOCK, time, inf) for time in near))


def _reads_a_number(value: Quantity, rows: RowFormat) -> bool:
    return any(each.data.name not in rows.clocks for each in leaves([value], "personal"))


def _next_near_peak(centre: Quantity) -> Quantity:
    """Stops that close in on a time and then draw away from it, each four times as near or as far."""
    ahead = centre - CLOCK
    return where(ahead > _NARROWEST, centre - ahead / 4, centre + 4 * maximum(-ahead, _NARROWEST))


def _in_time(value: Quantity) -> Quantity:
    """With each clock as the time since it was 0, so that a comparison shows when it switches."""

    def rewrite(each: Expr, _: list[Quantity]) -> Quantity | None:
        is_clock = each.op == "personal" and each.data.kind == "clock"
        return CLOCK - read("column", each.data.name) if is_clock else None

    return rewritten(value, rewrite)


def _next_edge(name: str, table: Quantity) -> Quantity:
    """By band of a clock, the reading at which it has come into the next."""
    cells = Cells([table])
    edges = [JustAbove(edge) if (name, edge) in cells.open_edges else float(edge) for edge in cells.edges[name]]
    readings = [edge + JUST_AFTER * isinstance(edge, JustAbove) for edge in edges]
    return node("band", (*readings, inf), Banding(name, tuple(edges)))
