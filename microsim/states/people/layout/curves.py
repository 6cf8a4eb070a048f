"""The curves that a stage tabulates, and the grids on which it does so in each draw."""

from collections.abc import Hashable, Sequence
from functools import cached_property

import numpy as np

from microsim.arrays import Array, Columns, record_table
from microsim.expressions.curves import Curves
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.guards import Guard
from microsim.expressions.poles import Span
from microsim.expressions.symbols import BAND, DYNAMIC, Quantity, varies
from microsim.expressions.timing import during, switches
from microsim.states.measurements import SAME_TIME
from microsim.states.people.kernel.axes import TIME, grid_axis
from microsim.states.people.kernel.hazards import PIECES_PER_YEAR
from microsim.states.people.kernel.tables import NO_COLUMN, CurveRow
from microsim.states.people.layout.forms import THE_TIME
from microsim.states.people.layout.routines import Bands, Routines

OLDEST = 120
"""Curves of a clock are tabulated this far, and the length of the stage beyond. Quadrature serves anyone further on."""
_STRETCHES = ((0, 1 / PIECES_PER_YEAR), (1, 1 / PIECES_PER_YEAR), (20, 1 / 8))
"""From each reading of a clock, the longest piece. Each is refined on its own, so a steep tail hides no early pole."""


class CurveLayout:
    def __init__(self, routines: Routines, span: Span) -> None:
        self._routines = routines
        self._span = span
        self._rows = [CurveRow(0, TIME, grid_axis(TIME), NO_COLUMN, 0.0, is_check=False)]
        self.formulas: list[Hashable] = [None]
        """By row. Rows of any layouts that have the same one, and the same grid, have the same pieces in a draw."""
        self._known: dict[tuple[Quantity, str, int], int] = {}
        self._tabulated: dict[str, dict[Quantity, None]] = {}
        self._shapes: dict[str, dict[Quantity, None]] = {}
        self.has_quadrature = False

    def add(self, curve: Quantity, variable: str, bands: Bands | None) -> tuple[int, bool]:
        """The curve's first row, and whether it has one for each band. The row of a constant 1 is 0."""
        if not varies(curve):
            return 0, False
        bands = bands if varies(curve) & BAND else None
        key = (curve, variable, bands.axis if bands else 0)
        if key not in self._known:
            self._tabulated.setdefault(variable, {})[curve] = None
            self._known[key] = self._add_rows([self._in_this_stage(curve, variable)], [], variable, bands)
        return self._known[key], bands is not None

    def add_checks(self, guards: Sequence[Guard], bands: Bands | None) -> None:
        """Guards that follow the time are checked all through the stage, whether or not anyone meets them."""
        self._tabulated.setdefault(THE_TIME, {}).update(dict.fromkeys(guard.value for guard in guards))
        guards = [guard._replace(value=self._in_this_stage(guard.value, THE_TIME)) for guard in guards]
        self._add_rows([], guards, THE_TIME, bands)

    def follow(self, shape: Quantity, variable: str) -> None:
        """Have the grid follow something that may bend sharply, as a discount never does."""
        self._shapes.setdefault(variable, {})[self._in_this_stage(shape, variable)] = None

    def _in_this_stage(self, value: Quantity, variable: str) -> Quantity:
        """A table by year has many steps, of which a stage meets few. What would be left constant is kept whole."""
        shorter = during(value, *self._span) if variable == THE_TIME else value
        return shorter if varies(shorter) & DYNAMIC else value

    def _add_rows(self, curve: Sequence[Quantity], guards: Sequence[Guard], variable: str, bands: Bands | None) -> int:
        """Without a curve, the rows are there for the guards."""
        routine = self._routines.add(curve, guards, always=bool(curve)).routine
        column = self._column(variable)
        banded = self._routines.rows.column[bands.name] if bands else NO_COLUMN
        examples = bands.examples if bands else [0.0]
        self._rows += [CurveRow(routine, column, grid_axis(column), banded, value, not curve) for value in examples]
        formula = frozenset([*curve, *((guard.value, guard.low, guard.high) for guard in guards)])
        self.formulas += [(formula, column, banded, value) for value in examples]
        return len(self._rows) - len(examples)

    def _column(self, variable: str) -> int:
        return TIME if variable == THE_TIME else self._routines.rows.column[variable]

    @cached_property
    def rows(self) -> Array:
        return record_table(CurveRow, self._rows)

    @cached_property
    def _variables(self) -> dict[int, tuple[Evaluator, Curves]]:
        return {
            self._column(variable): (
                Evaluator(switches([*self._tabulated.get(variable, ()), *self._shapes.get(variable, ())])),
                Curves(self._shapes.get(variable, ())),
            )
            for variable in {**self._tabulated, **self._shapes}
        }

    @property
    def is_curved(self) -> bool:
        return self.has_quadrature or any(curves.curved for _, curves in self._variables.values())

    def stops(self, columns: Columns, span: Array) -> dict[int, tuple[Array, Array]]:
        """By variable and draw: where its grid must have points, and where quadrature must stop. Some are missing."""
        found = {}
        for variable, (evaluator, curves) in self._variables.items():
            jumps = evaluator.table(columns, len(span))[:, 0]
            points, cuts = [jumps], [np.empty((len(span), 0))]
            for stretch, piece in _stretches(variable, span):
                points.append(curves.cuts(columns, stretch, jumps, piece))
                cuts += [curves.cuts(columns, stretch, jumps)] if self.has_quadrature else []
            found[variable] = (np.hstack(points), np.hstack(cuts))
        return found


def _stretches(variable: int, span: Array) -> list[tuple[Array, float]]:
    """Each has its start and end by draw, and its longest piece."""
    if variable == TIME:
        return [(span, 1 / PIECES_PER_YEAR)]
    ends = [np.full(len(span), float(start)) for start, _ in _STRETCHES] + [OLDEST + np.ceil(np.ptp(span, axis=1))]
    return [(np.column_stack(ends[at : at + 2]), piece) for at, (_, piece) in enumerate(_STRETCHES)]


def grid_of(variable: int, span: Array, stops: Array) -> Array:
    """One draw's."""
    points = [stops]
    stretches = _stretches(variable, span[None])
    for ((start, end),), piece in stretches:
        if end > start:
            points.append(np.arange(start, end, min(piece, 2.0 ** np.floor(np.log2((end - start) / 32)))))
    start, end = stretches[0][0][0, 0], stretches[-1][0][0, 1]
    grid = np.concatenate(points)
    grid = np.unique(np.r_[start, grid[(grid > start + SAME_TIME) & (grid < end)], end])
    return grid[np.append(np.diff(grid) > SAME_TIME, True)]
