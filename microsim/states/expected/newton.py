"""A damped Newton search for the logarithms of a few sums. Its caller works out the residuals and their Jacobian.

A residual is by how much the logarithm of a sum, as it comes out, exceeds its guess. So its sign is also the way in
which the epidemic itself would move, which the search follows wherever Newton's step cannot be trusted.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.compiling import called, inlined

LOG_ZERO = np.log(1e-200)
"""The guess for a sum that is held at 0."""
_LOG_EXTINCT = np.log(1e-14)
"""A sum that is below this, and still falling, is held at 0 from then on."""
_LONGEST_REACH = 2.0
_SHORTEST_REACH = 1e-3


class NewtonSearch(NamedTuple):
    """Each is by sum."""

    guess: Array
    residual: Array
    nudged_residual: Array  # with one guess moved a little
    equations: Array  # minus the Jacobian, with the residual as a last column
    step: Array  # as Newton would take it
    last_move: Array  # as it was taken
    reach: Array  # the longest move that is allowed


def blank_search(sums: int, *lanes: int) -> NewtonSearch:
    """Given a number of `lanes`, it holds a search for each, which `search_in` picks out."""
    return NewtonSearch(
        guess=np.zeros((*lanes, sums)),
        residual=np.zeros((*lanes, sums)),
        nudged_residual=np.zeros((*lanes, sums)),
        equations=np.zeros((*lanes, sums, sums + 1)),
        step=np.zeros((*lanes, sums)),
        last_move=np.zeros((*lanes, sums)),
        reach=np.zeros((*lanes, sums)),
    )


@inlined
def search_in(searches: NewtonSearch, lane: int) -> NewtonSearch:
    return NewtonSearch(
        searches.guess[lane],
        searches.residual[lane],
        searches.nudged_residual[lane],
        searches.equations[lane],
        searches.step[lane],
        searches.last_move[lane],
        searches.reach[lane],
    )


@inlined
def start_from(search: NewtonSearch, sums: Array, absent: Array) -> None:
    for index in range(len(sums)):
        search.guess[index] = LOG_ZERO if absent[index] or sums[index] == 0 else np.log(sums[index])
    search.last_move[:] = 0.0
    search.reach[:] = _LONGEST_REACH


@inlined
def worst_residual(search: NewtonSearch) -> float:
    worst = 0.0
    for residual in search.residual:
        if np.isnan(residual):
            return np.nan
        worst = max(worst, abs(residual))
    return worst


@inlined
def improve_guess(search: NewtonSearch) -> None:
    """Move each guess by Newton's step, as far as its reach allows."""
    _solve_linear(search.equations, search.step)
    for index in range(len(search.guess)):
        step = search.step[index]
        if _heads_for_unstable_state(search, index):
            step = np.sign(search.residual[index]) * search.reach[index]
        reach = search.reach[index] = _next_reach(search.reach[index], step, search.last_move[index])
        _move(search, index, min(reach, max(-reach, step)))


@inlined
def improve_guesses_together(search: NewtonSearch) -> None:
    """Move all the guesses along one line, for when `improve_guess` has not settled.

    Forces that feed each other, as those of a mixing matrix do, can die out only in step. Newton's equations are then
    all but singular, so they are damped in proportion to the residual.
    """
    damping = worst_residual(search) / _LONGEST_REACH
    for index in range(len(search.guess)):
        search.equations[index, index] += damping
    _solve_linear(search.equations, search.step)
    longest = agreement = 0.0
    for index in range(len(search.guess)):
        longest = max(longest, abs(search.step[index]))
        agreement += search.step[index] * search.residual[index]
    scale = _LONGEST_REACH / max(longest, _LONGEST_REACH)
    if agreement < 0 and longest >= 1:  # It heads for an unstable state.
        scale = -scale
    for index in range(len(search.guess)):
        _move(search, index, scale * search.step[index])


@inlined
def _move(search: NewtonSearch, index: int, move: float) -> None:
    search.last_move[index] = move
    search.guess[index] += move
    if search.guess[index] < _LOG_EXTINCT and search.residual[index] <= 0:
        search.guess[index] = LOG_ZERO


@inlined
def _heads_for_unstable_state(search: NewtonSearch, index: int) -> bool:
    """Whether Newton goes against the dynamics. Among several sums, a short step may rightly do so."""
    step = search.step[index]
    with_the_dynamics = step * search.residual[index] >= 0
    short_among_several = len(search.step) > 1 and abs(step) < 1
    return not (with_the_dynamics or short_among_several)


@inlined
def _next_reach(reach: float, step: float, last_move: float) -> float:
    """Shorter if the search is swinging to and fro, and longer if the reach held the last move back."""
    if step * last_move < 0 and abs(step) > abs(last_move) / 2:
        return max(reach / 2, _SHORTEST_REACH)
    if abs(last_move) == reach:
        return min(reach * 1.2, _LONGEST_REACH)
    return reach


@inlined
def _solve_linear(equations: Array, solution: Array) -> None:
    reduce_rows(equations)
    for row in range(len(equations)):
        solution[row] = equations[row, -1]


@called
def reduce_rows(equations: Array) -> None:
    """Gauss-Jordan elimination with pivoting. The right-hand sides are the last columns, and become the solutions."""
    size, width = equations.shape
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(equations[row, column]) > abs(equations[pivot, column]):
                pivot = row
        scale = 1 / equations[pivot, column]
        for at in range(width):
            equations[pivot, at], equations[column, at] = equations[column, at], equations[pivot, at] * scale
        for row in range(size):
            share = equations[row, column] if row != column else 0.0
            for at in range(width):
                equations[row, at] -= share * equations[column, at]
