"""Putting the times at which the integrator stops in order, and running it through them."""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import ModelError
from microsim.states.expected.equations import OdeWorkspace
from microsim.states.expected.integrator import NO_MARK, Stops, integrate
from microsim.states.expected.pulses import TRIGGERS
from microsim.states.expected.system import OdeSystem
from microsim.states.expected.tables import OdeTables
from microsim.states.failures import NO_FAILURE, STALLED, blank_failure


class Rounds(NamedTuple):
    """By draw and round, its time and its group of pulses. Rows are filled up with that of the triggers."""

    times: Array
    groups: Array


def blank_stops(system: OdeSystem, marks: Array, others: Array, rounds: Rounds | None = None) -> Stops:
    """Each is by draw. Outputs are measured at the `marks`. The `others` begin with the start and the end."""
    draws, count = marks.shape
    times = np.hstack([marks, others, *([rounds.times] if rounds else [])]).clip(others[:, :1], others[:, 1:2])
    order = np.argsort(times, axis=1, kind="stable")
    groups = np.full(times.shape, TRIGGERS)
    if rounds:
        groups[:, count + others.shape[1] :] = rounds.groups
        groups = np.take_along_axis(groups, order, 1)
    outputs = len(system.rows.outputs)
    return Stops(
        times=np.take_along_axis(times, order, 1),
        marks=np.where(order < count, order, NO_MARK),
        rounds=groups,
        before=np.zeros((draws, count + 1, outputs)),
        just_before=np.zeros((draws, count, outputs)),
        at_the_instant=np.zeros((draws if system.weights_can_jump else 0, count, outputs)),
        fewest=0.0,
        reached=np.zeros(draws),
    )


class Run(NamedTuple):
    """All that the integrator takes, apart from the stops. It changes the `states` in place."""

    tables: OdeTables
    work: OdeWorkspace
    values: Array
    states: Array

    def through(self, stops: Stops, system: OdeSystem, draws: Array, axis: str = "time") -> None:
        """`axis` is what a message calls the times of the stops."""
        failure = blank_failure()
        integrate(self.tables, self.work, self.values, self.states, stops, failure)
        if failure.kind == STALLED:
            raise ModelError(
                f"the ODE cannot get past {axis} {failure.time:.6g} in draw {draws[failure.draw]}: "
                "a rate there is not a number, or is millions of times a year"
            )
        if failure.kind != NO_FAILURE:
            raise system.program.error(failure, draws[failure.draw], axis)
