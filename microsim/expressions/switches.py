"""Finding where some expressions jump or bend as one variable runs along its scale, so that quadrature can stop there.

Each comparison, band, `minimum` and `maximum` is a **switch**: a value, and the edges at which passing it changes the
formula. The values are looked at on a grid. A step of the grid in which one passes an edge is halved until only
rounding is left. Where one turns back close to an edge, the turn is found first, since it may have passed unseen.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple
from zlib import crc32

import numpy as np

from microsim.arrays import Array
from microsim.expressions.by_person import PERSONAL, ByPerson
from microsim.expressions.densities import Lines
from microsim.expressions.symbols import Expr, Quantity, apply, node, varies, walk

_GRID_STEPS = 8
_INNER_GRID_STEPS = 4
_HALVINGS = 45
_MOST_CUTS_IN_A_STEP = 64
_NARROWINGS = 14
_CLOSE = 10.0
"""A turn is close to an edge if it is within this many of its own rises."""
_ROUNDING = 1e-12

Reads = Mapping[Expr, frozenset[Expr]]
"""The variables that each expression depends on."""


class Switch(NamedTuple):
    value: Expr
    edges: tuple[float, ...] = (0.0,)
    is_sharp: bool = True
    """If not, the formula stays smooth, but may have a narrow peak or a steep step there."""


def switches_in(values: Iterable[Quantity]) -> list[Switch]:
    found = [_switch(each) for each in walk(values) if each.varies & PERSONAL]
    return list(dict.fromkeys(each for each in found if each and varies(each.value) & PERSONAL))


def _switch(each: Expr) -> Switch | None:
    if not each.args:
        return None
    first, last = each.args[0], each.args[-1]
    if each.op == "less":
        return Switch(_difference(first, last))
    if each.op == "less_equal":
        return Switch(_difference(last, first))
    if each.op in ("minimum", "maximum"):  # Two sides that are equal but for rounding must not pass back and forth.
        return Switch(_difference(first, last + _ROUNDING * abs(last)))
    if not isinstance(first, Expr):
        return None
    if each.op == "pick":
        return Switch(first, each.data)
    if each.op in ("exp", "expm1", "power") or (each.op == "multiply" and first is last):
        return Switch(first, is_sharp=False)
    return None


def _difference(a: Quantity, b: Quantity) -> Expr:
    difference = apply("subtract", a, b)
    assert isinstance(difference, Expr), "one side differs between people"
    return difference


def corner_marks(switches: Sequence[Switch], variables: Sequence[Expr], reads: Reads) -> list[Quantity]:
    """A value whose integral bends wherever two switches cross, and so draws panels to the corners of a small region.

    It is the square of a sum of their sides, so it holds the product of every pair. With equal weights the bends at a
    triangle's three corners would cancel.
    """
    sharp = [each for each in switches if each.is_sharp]
    if len(sharp) < 2 or all(len(reads[each.value].intersection(variables)) < 2 for each in sharp):
        return []
    total: Quantity = 0.0
    for weight, (value, edges, _) in enumerate(sorted(sharp, key=lambda each: (_digest(each.value), each.edges)), 1):
        side = node("pick", (value, *np.linspace(0, weight**0.5, len(edges) + 1).tolist()), edges)
        total += node("where", (node("equal", (side, side)), side, 0.0))
    return [total * total]


def _digest(value: Expr) -> int:
    """It gives expressions an order that does not depend on that of the arms."""
    found: dict[Quantity, int] = {}
    for each in walk([value]):
        name = each.data if isinstance(each.data, str) else ""
        found[each] = crc32(repr([each.op, name, *(found.get(arg, arg) for arg in each.args)]).encode())
    return found[value]


class Cuts(NamedTuple):
    """Places on the scales of some problems, each as the points just before and just after it."""

    problem: Array
    before: Array
    after: Array

    @classmethod
    def joined(cls, parts: Iterable["Cuts"]) -> "Cuts":
        return cls(*map(np.concatenate, zip(*parts)))


class CutFinder:
    """The switches along the first of some variables. The others are integrated inside it.

    If a switch reads those too, its least and greatest values over them stand for it, and tell where a region ends.
    """

    def __init__(self, switches: Sequence[Switch], variables: Sequence[Expr], reads: Reads) -> None:
        variable, *self._inner = variables
        along = [each for each in switches if variable in reads[each.value]]
        self._own = [each for each in along if reads[each.value].isdisjoint(self._inner)]
        self._shared = [each for each in along if each.is_sharp and not reads[each.value].isdisjoint(self._inner)]
        self._edges = [np.array(each.edges) for each in (*self._own, *self._shared, *self._shared)]

    def __call__(self, lines: Lines) -> Iterator[Cuts]:
        if not self._edges:
            return
        grid = lines.grid(_GRID_STEPS)
        values = self._values(lines, grid)
        sides = self._sides(values)
        step, problem = np.nonzero((sides[:, 1:] != sides[:, :-1]).any(axis=0))
        stretches = [Cuts(problem, grid[step, problem], grid[step + 1, problem])]
        for switch, (found, edges) in enumerate(zip(values, self._edges)):
            step, problem = np.nonzero(_turns_close_to(found, edges))
            if len(step):
                around = Cuts(problem, grid[step, problem], grid[step + 2, problem])
                rising = np.sign(found[step + 1, problem] - found[step, problem])
                turn = self._turn(lines.take(problem), around, switch, rising)
                yield Cuts(problem, turn, turn)
                stretches += [around._replace(after=turn), around._replace(before=turn)]
        yield from self._cuts_within(lines, Cuts.joined(stretches))

    def _values(self, lines: Lines, points: Array) -> Array:
        """By switch, and then as the points are."""
        given = lines.at(points)
        by_person = ByPerson(given.get)
        values = [np.broadcast_to(by_person(each.value), points.shape) for each in self._own]
        if self._shared:
            shape = points.shape
            for variable in self._inner:
                inner = Lines.through(variable, given, shape)
                grid = inner.grid(_INNER_GRID_STEPS)
                given = inner.at(grid)
                shape = grid.shape
            by_person = ByPerson(given.get)
            spans = [np.broadcast_to(by_person(each.value), shape).reshape(-1, *points.shape) for each in self._shared]
            values += [*map(np.fmin.reduce, spans), *map(np.fmax.reduce, spans)]
        return np.array(values)

    def _sides(self, values: Array) -> Array:
        """How many of its edges each value has passed."""
        return np.array([_side(found, edges) for found, edges in zip(values, self._edges)])

    def _cuts_within(self, lines: Lines, stretches: Cuts) -> Iterator[Cuts]:
        """Find a cut in each stretch whose ends differ, and then look in what is left after it."""
        problem, start, end = stretches
        for _ in range(_MOST_CUTS_IN_A_STEP):
            if not len(problem):
                return
            sides = self._sides(self._values(lines.take(problem), np.array([start, end])))
            differs = (sides[:, 0] != sides[:, 1]).any(axis=0)
            problem, start, end = problem[differs], start[differs], end[differs]
            if len(problem):
                before, start = self._halved(lines.take(problem), start, end, sides[:, 0, differs])
                gap = start - before  # Just at the edge, a formula may be 0 / 0.
                yield Cuts(problem, before - gap, start + gap)

    def _halved(self, lines: Lines, before: Array, after: Array, sides_before: Array) -> tuple[Array, Array]:
        for _ in range(_HALVINGS):
            middle = (before + after) / 2
            has_passed = (self._sides(self._values(lines, middle)) != sides_before).any(axis=0)
            before = np.where(has_passed, before, middle)
            after = np.where(has_passed, middle, after)
        return before, after

    def _turn(self, lines: Lines, around: Cuts, switch: int, rising: Array) -> Array:
        """The best of seven points has the turn between its neighbours."""
        low, high = around.before, around.after
        for _ in range(_NARROWINGS):
            step = (high - low) / 8
            points = low + step * np.arange(1, 8)[:, None]
            heights = np.nan_to_num(rising * self._values(lines, points)[switch], nan=-np.inf)
            best = points[heights.argmax(axis=0), np.arange(lines.count)]
            low, high = best - step, best + step
        return (low + high) / 2


def _side(values: Array, edges: Array) -> Array:
    return values >= edges[0] if len(edges) == 1 else np.searchsorted(edges, values, "right")


def _turns_close_to(values: Array, edges: Array) -> Array:
    """For each point of a grid but the first and last, whether the values turn there just short of an edge."""
    rise = values[1:-1] - values[:-2]
    fall = values[1:-1] - values[2:]
    turns = ((rise > 0) & (fall >= 0)) | ((rise < 0) & (fall <= 0))
    further = values[1:-1] + _CLOSE * (rise + fall)
    return turns & (_side(further, edges) != _side(values[1:-1], edges))
