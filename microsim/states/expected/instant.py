"""Reading levels and rates off the ODE's state, without advancing it."""

from dataclasses import replace

import numpy as np

from microsim.arrays import Array
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import Quantity
from microsim.stages.batch import Batch
from microsim.states.expected.ages import BirthCohorts, Landmarks
from microsim.states.expected.equations import workspace
from microsim.states.expected.integrator import read_instant
from microsim.states.expected.phase import OdeState
from microsim.states.expected.system import Equations, OdeSystem
from microsim.states.measurements import MeasurementPlan
from microsim.states.no_ode import fixed_time
from microsim.states.state_space import StateSpace


class OdeInstant:
    def __init__(self, space: StateSpace, time: Quantity, measurements: MeasurementPlan, shift: float) -> None:
        """Rates are read at the `shift` from the time."""
        self._system = OdeSystem(Equations.of([space], measurements.outputs).for_reading())
        self._time = Evaluator([fixed_time(time) if space.traced.aged else time])
        self._measurements = measurements
        self._shift = shift
        self.age_edges = self._system.age_edges
        self.has_births = False

    def _times(self, batch: Batch) -> Array:
        return self._time.table(batch.columns, len(batch))[:, 0, 0]

    def stops(self, batch: Batch) -> Array:
        times = self._times(batch)
        return np.column_stack([times, times])

    def fastest_rate(self, batch: Batch) -> Array:
        return np.zeros(len(batch))

    def landmarks(self, batch: Batch, stops: Array, births: Array) -> list[Landmarks]:
        return self._system.age_switches.landmarks(batch.columns, stops, births)

    def __call__(self, batch: Batch, cohorts: BirthCohorts, people: Array) -> Array:
        """By draw and output."""
        system = self._system
        times = self._times(batch)
        state = OdeState(system.rows, len(batch), len(cohorts), [people])
        values = system.program.rows(batch.columns, batch.draws)

        def read(shift: float) -> Array:
            """People keep the age that they have at the time itself."""
            slopes = np.zeros((len(batch), len(system.rows.outputs)))
            work = workspace(system, replace(cohorts, born=cohorts.born + shift))
            read_instant(system.tables, work, values, state.flat, times + shift, slopes)
            return slopes

        beside = read(self._shift)
        return self._measurements.as_written(read(0.0), beside) if system.weights_can_jump else beside
