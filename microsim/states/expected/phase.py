"""One `Advance` or `Apply` stage of the ODE: where the integrator must stop, and what it measured there."""

from collections.abc import Sequence
from functools import cached_property
from itertools import pairwise

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.expressions.algebra import CLOCK
from microsim.expressions.cells import Cells
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Expr, Quantity, leaves
from microsim.stages.batch import Batch
from microsim.states.expected.ages import BirthCohorts, Origin
from microsim.states.expected.equations import workspace
from microsim.states.expected.integrator import Stops, integrate
from microsim.states.expected.system import OdeSystem
from microsim.states.expected.terms import OdeRows
from microsim.states.failures import NO_FAILURE, STALLED, Failure, blank_failure
from microsim.states.measurements import Measured, MeasurementPlan
from microsim.states.no_ode import fixed_time
from microsim.states.phases import Phase
from microsim.states.timeline import Timeline

_TYPICAL_SUM = 0.1


class OdeState:
    """The ODE's state in each draw, made from each state space's people by draw, cohort and state."""

    def __init__(self, rows: OdeRows, draws: int, cohorts: int, people: Sequence[Array]) -> None:
        self._rows = rows
        self.flat = np.zeros((draws, rows.count * cohorts))
        """As the kernels take it."""
        self.by_cohort = self.flat.reshape(draws, rows.count, cohorts).transpose(0, 2, 1)
        """A view of it by draw, cohort and row."""
        for states, shares in zip(rows.states, people):
            self.by_cohort[:, :, states.start : states.start + shares.shape[2]] = shares

    def people(self) -> list[Array]:
        return [self.by_cohort[:, :, states.start : states.stop].copy() for states in self._rows.states]


class OdePhase:
    """Takes people, by draw, cohort and state, through a phase. A second phase replays the first."""

    def __init__(self, phases: Sequence[Phase], measurements: MeasurementPlan | None, origin: Origin | None) -> None:
        self.phase = phases[-1]
        self._spaces = [phase.space for phase in phases]
        self._measurements = measurements
        self.system = OdeSystem(
            self._spaces,
            measurements.outputs if measurements else (),
            unread=measurements.unread if measurements else (),
        )
        self.age_edges = self.system.age_edges
        self._timeline = Timeline(self._spaces, self.system.values)
        if origin:
            start, end = fixed_time(self.phase.start), fixed_time(self.phase.end)
            self.phase.require_covered(self.system.cells, end - origin.dates.earliest, start - origin.dates.latest)

    def __call__(
        self, batch: Batch, cohorts: BirthCohorts, people: Sequence[Array], marks: Array
    ) -> tuple[list[Array], Measured]:
        """Each state space's people at the end, and the outputs at the `marks`, which are times by draw."""
        system = self.system
        own_stops = self.stops(batch)
        span = own_stops[:, :2]
        times = np.hstack([marks, own_stops])
        state = OdeState(system.rows, len(batch), len(cohorts), people)
        if self.phase.space.traced.aged:
            state.by_cohort[:, :, system.rows.unborn] = cohorts.born_between(*span[0])
            times = np.hstack([times, np.tile(cohorts.birthdays(self.age_edges, *span[0]), (len(batch), 1))])
        else:
            state.by_cohort[:, :, system.rows.unborn] = 1.0
        times = times.clip(span[:, :1], span[:, 1:])
        order = np.argsort(times, axis=1, kind="stable")
        stops = self._blank_stops(np.take_along_axis(times, order, 1), measured=order < marks.shape[1])
        self._integrate(batch, cohorts, state, stops)
        stop_of_mark = np.argsort(order, axis=1)[:, : marks.shape[1], None]
        return state.people(), self._measured(stops, stop_of_mark)

    def after(self, batch: Batch, cohorts: BirthCohorts, people: Array) -> Array:
        """The people at the end, where nothing is measured or replayed."""
        (later,), _ = self(batch, cohorts, [people], marks=np.empty((len(batch), 0)))
        return later

    def _blank_stops(self, times: Array, measured: Array) -> Stops:
        draws, stops = times.shape
        outputs = len(self.system.rows.outputs)
        return Stops(
            times=times,
            measured=measured,
            before=np.zeros((draws, stops + 1, outputs)),
            just_before=np.zeros((draws, stops, outputs)),
            at_the_instant=np.zeros((draws if self.system.weights_can_jump else 0, stops, outputs)),
        )

    def _integrate(self, batch: Batch, cohorts: BirthCohorts, state: OdeState, stops: Stops) -> None:
        values = self.system.program.rows(batch.columns, batch.draws)
        work = workspace(self.system, len(cohorts), self._measurements.plain if self._measurements else 0)
        failure = blank_failure()
        integrate(self.system.tables, work, values, state.flat, cohorts.born, stops, failure)
        if failure.kind != NO_FAILURE:
            raise self._error(failure, batch.draws[failure.draw])

    def _measured(self, stops: Stops, stop_of_mark: Array) -> Measured:
        slopes = stops.just_before
        if self._measurements and len(stops.at_the_instant):
            slopes = self._measurements.as_written(stops.at_the_instant, stops.just_before)
        return Measured(
            before=np.take_along_axis(stops.before, stop_of_mark, 1),
            at=np.take_along_axis(slopes, stop_of_mark, 1),
            total=stops.before[:, -1],
        )

    def _error(self, failure: Failure, draw: int) -> ModelError:
        if failure.kind != STALLED:
            return self.system.program.error(failure, draw)
        return ModelError(
            f"the ODE cannot get past time {failure.time:.6g} in draw {draw}: "
            "a rate there is not a number, or is millions of times a year"
        )

    def stops(self, batch: Batch) -> Array:
        """By draw: the start, the end, and the times between at which something switches."""
        span = self.phase.span(batch)
        return np.hstack([span, self._timeline.stops(batch.columns, span)])

    def fastest_rate(self, batch: Batch) -> Array:
        """By draw, roughly the highest rate at which anyone changes state. One that lasts under a year counts less."""
        stops = np.sort(self.stops(batch), axis=1)
        rates = self._rates_of_change
        fastest = np.zeros(len(batch))
        sums: dict[Expr, float | Array] = dict.fromkeys(leaves(rates.values, "sum"), _TYPICAL_SUM)
        for start, end in pairwise(stops.T):
            if not (end > start).any():
                continue
            for share in (0.05, 0.95):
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
