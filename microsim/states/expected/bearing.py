"""What the cohorts need where births are not known in advance: replacements for deaths, and the children of effects.

Those who are born in a flow join the cohort whose dates include the present, so the size of the population is kept
exactly. They then pass the age bands as if born at the cohort's one date, with an error that falls as the square of its
width. Those who are born at one instant have a cohort of their own.
"""

from math import ceil

import numpy as np

from microsim.arrays import Array, Columns
from microsim.expressions.cells import Cells
from microsim.states.expected.age_switches import AgeSwitches
from microsim.states.expected.ages import Landmarks
from microsim.states.expected.system import OdeSystem, values_of

_LATEST = 0.3
"""The most by which someone can join a cohort after its date, as a share of a piece."""
_MOST_PIECES = 16
_AT_BIRTH = 1e-6


class Bearing:
    def __init__(self, system: OdeSystem) -> None:
        self._switches = system.age_switches
        equations = system.equations
        hubs = system.rows.hubs
        by_triggers = values_of([term for term in equations.pulses if term.target in hubs])
        by_rounds = any(term.target in hubs for each in equations.rounds for term in each.terms)
        self._at_instants = bool(by_triggers) or by_rounds
        self._birthdays = AgeSwitches(by_triggers, Cells(by_triggers))

    def added_to(self, landmarks: list[Landmarks], columns: Columns, stops: Array) -> list[Landmarks]:
        """Each is by draw."""
        birthdays = self._birthdays.edges(columns, len(stops))
        edges = self._switches.edges(columns, len(stops))
        return [
            each._replace(
                bearing_times=np.append(stops[draw], each.times) if self._at_instants else np.empty(0),
                bearing_ages=birthdays[draw][birthdays[draw] > _AT_BIRTH],
                pieces_in_a_year=_pieces_in_a_year(edges[draw]),
            )
            for draw, each in enumerate(landmarks)
        ]


def _pieces_in_a_year(edges: Array) -> int:
    """So many that nobody joins a cohort after it has left its first band."""
    return min(ceil(_LATEST / edges[edges > _AT_BIRTH].min(initial=1.0)), _MOST_PIECES)
