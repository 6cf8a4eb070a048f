"""What a phase needs that differs between draws: registers, streams, the times of its axes, and its curves."""

from collections.abc import Hashable
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from microsim.arrays import Array
from microsim.expressions.timing import SAME_INSTANT
from microsim.randomness import streams
from microsim.stages.batch import Batch
from microsim.stages.pieces import Piece
from microsim.states.failures import blank_failure
from microsim.states.measurements import Measured
from microsim.states.people.kernel.axes import TIME, Axes, axis, joined
from microsim.states.people.kernel.hazards import tabulate
from microsim.states.people.kernel.interpreter import Program
from microsim.states.people.kernel.records import Curves
from microsim.states.people.layout.curves import grid_of
from microsim.states.people.layout.event_layout import EventLayout
from microsim.states.people.stages import PeopleStage

_NO_POINTS = axis(np.empty(0))
_BEFORE_THE_MARK = SAME_INSTANT / 2
"""An event that rounding puts this far before a mark is at it, and so after it. A birthday there is before it."""


class PhaseTimes(NamedTuple):
    """The times of a phase, which most studies have in common between draws."""

    start: float
    end: float
    marks: Array
    mark_of: Array
    axes: Axes
    longest_grid: int
    grids: bytes
    """All their points."""


_last_times: WeakKeyDictionary[EventLayout, dict[bytes, PhaseTimes]] = WeakKeyDictionary()
"""Those of each layout's last batch, which the next most often has too."""


class DrawConstants(NamedTuple):
    draw: int
    starters: float
    """How many of the run's starting people the simulated ones stand for."""
    times: PhaseTimes
    program: Program
    source_streams: Array
    piece: Piece

    def per_starter(self, totals: Measured) -> Measured:
        """And by the marks as they were asked for."""
        asked = self.times.mark_of
        return Measured(*(each / self.starters for each in (totals.before[asked], totals.at[asked], totals.total)))


def draw_constants(
    stage: PeopleStage, layout: EventLayout, batch: Batch, marks: Array, sizes: Array, piece: Piece
) -> list[DrawConstants]:
    span = stage.span(batch)
    code = layout.code
    registers = code.registers(batch.columns, batch.draws)
    stops = layout.curves.stops(batch.columns, span)
    keys = [row.tobytes() for row in np.hstack([span, marks, *(each for pair in stops.values() for each in pair)])]
    known = _last_times.get(layout, {})
    _last_times[layout] = distinct = {
        key: known.get(key)
        or _times(stage, layout, span[row], marks[row], {name: (a[row], b[row]) for name, (a, b) in stops.items()})
        for key, row in {key: row for row, key in enumerate(keys)}.items()
    }
    seed = stage.starters.traced.setup.seed
    by_name = streams(seed, batch.draws, [*layout.streams.values, f"(stage {len(stage.so_far)})"])
    by_source = streams(seed, batch.draws, [f"({source.name})" for source in layout.sources])
    return [
        DrawConstants(
            draw=batch.draws[row],
            starters=len(stage.starters.keys) / sizes[row],
            times=distinct[key],
            program=Program(
                routines=code.routines,
                instructions=code.instructions,
                guards=code.guards,
                natives=code.natives,
                registers=registers[row],
                streams=by_name[row],
                axes=distinct[key].axes,
                own_numbers=len(stage.starters.rows.numbers),
            ),
            source_streams=by_source[row],
            piece=piece,
        )
        for row, key in enumerate(keys)
    ]


def _times(
    stage: PeopleStage, layout: EventLayout, span: Array, marks: Array, stops: dict[int, tuple[Array, Array]]
) -> PhaseTimes:
    start, end = span
    times, mark_of = np.unique(np.r_[span, marks].clip(start, end), return_inverse=True)
    axes = [_NO_POINTS, axis(times - _BEFORE_THE_MARK)]
    for variable in range(TIME, len(stage.starters.rows.numbers)):
        if variable in stops:
            points, cuts = stops[variable]
            axes += [axis(grid_of(variable, span, points)), axis(np.unique(cuts[~np.isnan(cuts)]))]
        else:
            axes += [_NO_POINTS, _NO_POINTS]
    grids = [each.points for each in axes[2::2]]
    every = joined([*axes, *layout.axes])
    return PhaseTimes(start, end, times, mark_of[2:], every, max(map(len, grids)), np.concatenate(grids).tobytes())


class Tabulator:
    """Tabulates one draw's curves. Arms have most of theirs in common, and those are worked out once."""

    def __init__(self) -> None:
        self._known: dict[bytes, dict[Hashable, tuple[Curves, int]]] = {}

    def __call__(self, layout: EventLayout, constants: DrawConstants, columns: int) -> Curves:
        rows, times = layout.curves.rows, constants.times
        curves = Curves(rows, np.empty((len(rows), times.longest_grid, 3)), np.ones(len(rows)), np.empty(len(rows)))
        known = self._known.setdefault(times.grids, {})
        new = []
        for row, formula in enumerate(layout.curves.formulas[1:], 1):
            if formula in known:
                earlier, at = known[formula]
                for own, theirs in zip(curves[1:], earlier[1:]):
                    own[row] = theirs[at]
            else:
                new.append(row)
        if new:
            failure = blank_failure()
            tabulate(constants.program, curves, np.array(new), np.empty(columns), failure)
            if failure.kind:
                raise layout.code.error(failure, constants.draw)
            known |= {layout.curves.formulas[row]: (curves, row) for row in new}
        return curves
