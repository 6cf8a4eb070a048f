"""One `Advance` or `Apply` stage of the ODE."""

from collections.abc import Sequence

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Expr
from microsim.stages.engines import Batch
from microsim.states.expected import ages
from microsim.states.expected.equations import workspace
from microsim.states.expected.integrator import STALLED, integrate, read_instant
from microsim.states.expected.system import System
from microsim.states.legs import Leg
from microsim.states.machine import Machine
from microsim.states.outputs import Gauge, Measured


class Passage:
    """Takes people, by draw, cohort and state, through a leg. A second leg replays the first."""

    def __init__(
        self, legs: Sequence[Leg], cohorts: ages.Cohorts, gauge: Gauge | None, later: Sequence[Leg] = ()
    ) -> None:
        """The cohorts are cut to suit the `later` legs too."""
        self.leg, rules = legs[-1], legs[0].machine.rules
        self.system = system = System([leg.machine for leg in legs], gauge.outputs if gauge else ())
        self._controlled = gauge.plain if gauge else 0
        self._switches = Evaluator(system.switches)
        self.cohorts, self._sources, self._shares = cohorts, np.arange(len(cohorts)), np.ones(len(cohorts))
        self._birthdays = np.empty(0)
        if rules.aged:
            start, end = self.leg.fixed_span()
            self.leg.require_covered(system.cells, end - cohorts.first.min(), start - cohorts.last.max())
            ahead = [System([leg.machine], gauge.outputs if gauge else ()) for leg in later]
            times = [time for each in (system, *ahead) for time in each.switches] + [leg.end for leg in later]
            fixed = [time for time in (*times, *(gauge.marks if gauge else ())) if not isinstance(time, Expr)]
            last = later[-1].fixed_span()[1] if later else end
            cuts = [start, end, *(time for time in fixed if start < time <= last)]
            edges = np.concatenate([each.tables.age_edges for each in (system, *ahead)])
            births = (start, end) if any(leg.machine.birth_rate is not None for leg in legs) else None
            self.cohorts, self._sources, self._shares = ages.refine(cohorts, edges, cuts, births)
            self._birthdays = ages.birthdays(self.cohorts, system.tables.age_edges, start, end)

    def __call__(self, batch: Batch, people: Sequence[Array], marks: Array) -> tuple[list[Array], Measured]:
        system, span, size = self.system, self.leg.span(batch), len(batch)
        flat, y = _state(size, len(self.cohorts), system)
        born = self._sources >= 0
        for offset, part in zip(system.offsets, people):
            y[:, born, offset : offset + part.shape[2]] = part[:, self._sources[born]] * self._shares[born, None]
        y[:, :, system.unborn] = np.where(born, np.isinf(self.cohorts.born), self._shares)
        switches = np.nan_to_num(self._switches.table(batch.columns, size)[:, 0], nan=-np.inf)
        times = np.hstack([marks, span, switches, np.tile(self._birthdays, (size, 1))]).clip(span[:, :1], span[:, 1:])
        order = np.argsort(times, axis=1, kind="stable")
        outputs = system.size - system.unborn - 1
        before, at = np.zeros((size, times.shape[1] + 1, outputs)), np.zeros((size, times.shape[1], outputs))
        failure, rows = np.zeros(3), system.program.rows(batch.columns, batch.draws)
        work, stops = workspace(system, len(self.cohorts), self._controlled), np.take_along_axis(times, order, 1)
        failed = integrate(
            system.tables, work, rows, flat, self.cohorts.born, stops, order < marks.shape[1], before, at, failure
        )
        if failed >= 0 and failure[0] == STALLED:
            raise ModelError(
                f"the ODE cannot get past time {failure[2]:.6g} in draw {batch.draws[failed]}: "
                "a rate there is not a number, or is millions of times a year"
            )
        if failed >= 0:
            raise system.program.error(failure, batch.draws[failed])
        where = np.argsort(order, axis=1)[:, : marks.shape[1], None]
        measured = Measured(np.take_along_axis(before, where, 1), np.take_along_axis(at, where, 1), before[:, -1])
        return [y[:, :, start:end].copy() for start, end in zip(system.offsets, system.offsets[1:])], measured


def _state(draws: int, cohorts: int, system: System) -> tuple[Array, Array]:
    """An empty state as the kernels take it, and a view of it by draw, cohort and row."""
    flat = np.zeros((draws, system.size * cohorts))
    return flat, flat.reshape(draws, system.size, cohorts).transpose(0, 2, 1)


class Instant:
    """Reads levels and rates off a state, without advancing it."""

    def __init__(self, machine: Machine, cohorts: ages.Cohorts, time: float | Expr, gauge: Gauge) -> None:
        self.system, self._time = System([machine], gauge.outputs, dynamics=False), Evaluator([time])
        self.cohorts, self._sources, self._shares = cohorts, np.arange(len(cohorts)), np.ones(len(cohorts))
        if machine.rules.aged:
            edges = self.system.tables.age_edges
            self.cohorts, self._sources, self._shares = ages.refine(cohorts, edges, [float(time)], None)

    def __call__(self, batch: Batch, people: Array) -> Array:
        system = self.system
        flat, y = _state(len(batch), len(self.cohorts), system)
        y[:, :, : people.shape[2]] = people[:, self._sources] * self._shares[:, None]
        at = np.zeros((len(batch), system.size - system.unborn - 1))
        rows, times = system.program.rows(batch.columns, batch.draws), self._time.table(batch.columns, len(batch))
        read_instant(
            system.tables, workspace(system, len(self.cohorts)), rows, flat, self.cohorts.born, times.ravel(), at
        )
        return at
