"""The steady state of a model with exact ages.

The search is that of `steady.py`, over the population's sums, with a life table in the Markov chain's place. A batch
keeps only the sums and the oldest age. Whatever reads the people later shares the table out among its own cohorts.
"""

from collections.abc import Hashable

import numpy as np

from microsim.arrays import Array
from microsim.compiling import kernel
from microsim.errors import ModelError
from microsim.expressions.timing import INSTANT
from microsim.stages.batch import Batch
from microsim.states.expected.ages import BirthCohorts, BirthDates
from microsim.states.expected.life_table import LifeTable
from microsim.states.expected.newton import (
    LOG_ZERO,
    NewtonSearch,
    blank_search,
    improve_guess,
    improve_guesses_together,
    start_from,
)
from microsim.states.expected.steady import no_steady_state
from microsim.states.phases import Phase
from microsim.states.state_space import StateSpace

_MAX_GUESSES = 200
"""For each of the two ways to improve a guess."""
_TOLERANCE = 1e-10
_NOISE = 1e-6
"""A residual below this that has stopped falling is the integrator's own error."""
_NUDGE = 1e-4
_RIDGE = 1e-7
_EXTINCT = 1e-9
"""A sum that is still falling at this share of its first guess is 0. The table could not tell it from its error."""
_NO_MARKS = np.empty(0)


class SteadyAges:
    """It is its own key among a batch's `states`."""

    def __init__(self, space: StateSpace, time: float) -> None:
        if not space.traced.replaces:
            raise ModelError("with exact ages, a steady state needs deaths, and Births() that replace them")
        self._time = time
        self._phase = Phase(space, time, time, {})
        self._table = LifeTable(space, time - INSTANT)
        self.infections = np.array([name in space.traced.infections for name in self._table.sums], bool)

    def solve(self, batch: Batch) -> Array:
        """By draw, the sums and then the oldest age."""
        return np.array([self._solve(batch.take(slice(row, row + 1))) for row in range(len(batch))])

    def is_endemic(self, solved: Array) -> Array:
        return solved[:, :-1] @ self.infections > 0

    def _solve(self, draw: Batch) -> Array:
        """Peaks can be looked for only up to some age, so the search is repeated if later ages hold any."""
        table = self._table
        searched = 1.0
        ages = table.ages(draw, searched)
        while True:
            sums = self._search(draw, ages)
            (oldest,) = table(draw, sums[None], ages, _NO_MARKS).oldest
            further = table.ages(draw, oldest) if oldest > searched else ages
            if np.isin(further, ages).all():
                self._phase.require_covered(table.system.cells, oldest, 0.0)
                return np.append(sums, oldest)
            searched = oldest
            ages = np.union1d(ages, further)

    def _search(self, draw: Batch, ages: Array) -> Array:
        count = len(self._table.sums)
        if not count:
            return np.empty(0)
        search = blank_search(count)
        _start(search, self._table.high_sums(draw), np.zeros(count, bool))
        extinct = search.guess + np.log(_EXTINCT)
        nudges = np.vstack([np.zeros(count), _NUDGE * np.eye(count)])
        last = np.inf
        for tried in range(2 * _MAX_GUESSES):
            residuals = self._residuals(draw, search.guess + nudges, ages)
            worst = np.abs(residuals[0]).max()
            if worst <= _TOLERANCE or last / 2 <= worst <= _NOISE:
                return _sums(search.guess)
            if np.isnan(worst):
                break
            last = worst
            search.residual[:] = residuals[0]
            search.equations[:, :count] = (residuals[0] - residuals[1:]).T / _NUDGE + _RIDGE * np.eye(count)
            search.equations[:, count] = residuals[0]
            _improve(search, tried >= _MAX_GUESSES)
            search.guess[(search.guess < extinct) & (search.residual <= 0)] = LOG_ZERO
        raise no_steady_state(draw.draws[0])

    def _residuals(self, draw: Batch, guesses: Array, ages: Array) -> Array:
        """By how much the logarithms of the sums exceed each of the `guesses`."""
        try:
            found = self._table(draw, _sums(guesses), ages, _NO_MARKS, is_trial=True).sums
        except ModelError:  # If an invalid rate is the cause, that is the better message.
            self._table(draw, _sums(guesses), ages, _NO_MARKS)
            raise
        return np.where(_sums(guesses[0]) > 0, np.log(found.clip(1e-300)) - guesses, 0.0)

    def birth_dates(self, batch: Batch) -> list[BirthDates]:
        known: dict[Hashable, BirthDates] = {}
        dates = []
        for row, oldest in enumerate(batch.states[self][:, -1]):
            cuts = self._time - self._table.ages(batch.take(slice(row, row + 1)), oldest)
            first, last = np.array([[self._time - oldest], [self._time]])
            own = BirthDates(self._time, first=first, last=last, cuts=cuts, is_open=True)
            dates.append(known.setdefault((oldest, cuts.tobytes()), own))
        return dates

    def people(self, batch: Batch, cohorts: BirthCohorts) -> Array:
        if self not in cohorts.known:
            draws = [batch.take(slice(row, row + 1)) for row in range(len(batch))]
            cohorts.known[self] = np.array([self._people(draw, cohorts) for draw in draws])
        return cohorts.known[self]

    def _people(self, draw: Batch, cohorts: BirthCohorts) -> Array:
        solved = draw.states[self]
        oldest = solved[0, -1]
        limits = (self._time - np.append(cohorts.last, cohorts.first)).clip(0, oldest)
        marks, mark_of = np.unique(limits, return_inverse=True)
        (years,) = self._table(draw, solved[:, :-1], self._table.ages(draw, oldest), marks).years
        younger, older = np.split(years[mark_of], 2)
        return (older - younger) / years[-1].sum()


def _sums(guesses: Array) -> Array:
    return np.where(guesses > LOG_ZERO + 1, np.exp(guesses), 0.0)


@kernel
def _start(search: NewtonSearch, sums: Array, absent: Array) -> None:
    start_from(search, sums, absent)


@kernel
def _improve(search: NewtonSearch, together: bool) -> None:
    if together:
        improve_guesses_together(search)
    else:
        improve_guess(search)
