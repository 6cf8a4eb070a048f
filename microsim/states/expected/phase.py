"""One `Advance` or `Apply` stage of the ODE."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.algebra import CLOCK
from microsim.expressions.evaluation import Cells, Evaluator
from microsim.expressions.symbols import Expr, Quantity, leaves
from microsim.stages.engines import Batch
from microsim.states.expected.ages import BirthDates, Cohorts
from microsim.states.expected.equations import workspace
from microsim.states.expected.integrator import STALLED, integrate, read_instant
from microsim.states.expected.system import System
from microsim.states.measurements import Measured, MeasurementPlan
from microsim.states.phases import Phase
from microsim.states.state_space import StateSpace
from microsim.states.timeline import Timeline

_TYPICAL_SUM = 0.1


class OdePhase:
    """Takes people, by draw, cohort and state, through a phase. A second phase replays the first."""

    def __init__(
        self, phases: Sequence[Phase], measurements: MeasurementPlan | None, origin: BirthDates | None
    ) -> None:
        self.phase, self._spaces, self._measurements = phases[-1], [phase.space for phase in phases], measurements
        self.system = System(self._spaces, measurements.outputs if measurements else ())
        self.age_edges = self.system.age_edges
        self._timeline = Timeline(self._spaces, self.system.values)
        if origin:
            start, end = self.phase.fixed_span()
            self.phase.require_covered(self.system.cells, end - origin.earliest, start - origin.latest)

    def stops(self, batch: Batch) -> Array:
        span = self.phase.span(batch)
        return np.hstack([span, self._timeline.stops(batch.columns, span)])

    def fastest_rate(self, batch: Batch) -> Array:
        """By draw, roughly the highest rate at which anyone changes state. One that lasts under a year counts less."""
        stops, rates, fastest = np.sort(self.stops(batch), axis=1), self._rates_of_change, np.zeros(len(batch))
        sums: dict[Expr, float | Array] = dict.fromkeys(leaves(rates.values, "sum"), _TYPICAL_SUM)
        for start, end in pairwise(stops.T):
            for share in (0.05, 0.95) if (end > start).any() else ():
                table = rates.table(batch.columns, len(batch), {**sums, CLOCK: start + share * (end - start)})
                highest = np.nan_to_num(table, posinf=0).max(axis=(1, 2), initial=0.0)
                fastest = np.maximum(fastest, highest * np.minimum(end - start, 1))
        return fastest

    @cached_property
    def _rates_of_change(self) -> Evaluator:
        """A state that fills only by degrees is far easier than one that birthdays fill, so its rates count half."""
        rates: dict[Quantity, None] = {}
        for space in self._spaces:
            sudden = {path.leaf.result for path in space.paths(space.newborn)}
            for state, instant in zip(space.states, space.instant):
                sudden |= {space.successor(state, path.leaf) for path in space.paths(instant)} - {state}
            for at, state in enumerate(space.states):
                for event, effect in space.effects[at].items():
                    if any(leaf.result.dies or space.successor(state, leaf) != state for leaf in effect.leaves):
                        rates.setdefault(space.rates[at].get(event, 0.0) * (1.0 if state in sudden else 0.5))
        return Evaluator(rates, Cells(rates))

    def __call__(
        self, batch: Batch, cohorts: Cohorts, people: Sequence[Array], marks: Array
    ) -> tuple[list[Array], Measured]:
        system, times, size = self.system, np.hstack([marks, self.stops(batch)]), len(batch)
        span = times[:, marks.shape[1] :][:, :2]
        flat, y = _state(size, len(cohorts), system, people)
        if self.phase.space.traced.aged:
            y[:, :, system.unborn] = cohorts.born_between(*span[0])
            times = np.hstack([times, np.tile(cohorts.birthdays(self.age_edges, *span[0]), (size, 1))])
        else:
            y[:, :, system.unborn] = 1.0
        times = times.clip(span[:, :1], span[:, 1:])
        order = np.argsort(times, axis=1, kind="stable")
        outputs = system.size - system.unborn - 1
        before, at = np.zeros((size, times.shape[1] + 1, outputs)), np.zeros((size, times.shape[1], outputs))
        levels = np.zeros_like(at if system.weights_can_jump else at[:0])
        failure, rows = np.zeros(3), system.program.rows(batch.columns, batch.draws)
        work = workspace(system, len(cohorts), self._measurements.plain if self._measurements else 0)
        stops, is_mark = np.take_along_axis(times, order, 1), order < marks.shape[1]
        failed = integrate(system.tables, work, rows, flat, cohorts.born, stops, is_mark, before, at, levels, failure)
        if failed >= 0:
            raise self._error(failure, batch.draws[failed])
        if self._measurements and len(levels):
            at = _as_written(self._measurements, levels, at)
        where = np.argsort(order, axis=1)[:, : marks.shape[1], None]
        measured = Measured(np.take_along_axis(before, where, 1), np.take_along_axis(at, where, 1), before[:, -1])
        return [y[:, :, start:end].copy() for start, end in zip(system.offsets, system.offsets[1:])], measured

    def _error(self, failure: Array, draw: int) -> ModelError:
        if failure[0] != STALLED:
            return self.system.program.error(failure, draw)
        return ModelError(
            f"the ODE cannot get past time {failure[2]:.6g} in draw {draw}: "
            "a rate there is not a number, or is millions of times a year"
        )


def _state(draws: int, cohorts: int, system: System, people: Sequence[Array]) -> tuple[Array, Array]:
    """Each state space's people as the kernels take them, and a view of that by draw, cohort and row."""
    flat = np.zeros((draws, system.size * cohorts))
    y = flat.reshape(draws, system.size, cohorts).transpose(0, 2, 1)
    for offset, part in zip(system.offsets, people):
        y[:, :, offset : offset + part.shape[2]] = part
    return flat, y


def _as_written(measurements: MeasurementPlan, at_the_instant: Array, just_before: Array) -> Array:
    """A number of people is that of the instant itself, unless a table ends there. A rate is that of just before."""
    return np.where(measurements.stocks & np.isfinite(at_the_instant), at_the_instant, just_before)


class Instant:
    """Reads levels and rates off a state, without advancing it."""

    def __init__(self, space: StateSpace, time: Quantity, measurements: MeasurementPlan, shift: float) -> None:
        """Rates are read at the `shift` from the time."""
        self._shift = shift
        self.system, self._time, self._measurements = (
            System([space], measurements.outputs, dynamics=False),
            Evaluator([time]),
            measurements,
        )
        self.age_edges = self.system.age_edges

    def stops(self, batch: Batch) -> Array:
        return self._time.table(batch.columns, len(batch))[:, 0, [0, 0]]

    def fastest_rate(self, batch: Batch) -> Array:
        return np.zeros(len(batch))

    def __call__(self, batch: Batch, cohorts: Cohorts, people: Array) -> Array:
        system, times = self.system, self.stops(batch)[:, 0]
        flat, _ = _state(len(batch), len(cohorts), system, [people])
        rows, work = system.program.rows(batch.columns, batch.draws), workspace(system, len(cohorts))

        def read(shift: float) -> Array:
            """People keep the age that they have at the time itself."""
            at = np.zeros((len(batch), system.size - system.unborn - 1))
            read_instant(system.tables, work, rows, flat, cohorts.born + shift, times + shift, at)
            return at

        beside = read(self._shift)
        return _as_written(self._measurements, read(0.0), beside) if system.weights_can_jump else beside
