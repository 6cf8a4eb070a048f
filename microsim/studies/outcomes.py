"""Declaring what a study reports."""

from collections.abc import Callable
from dataclasses import dataclass

from microsim.expressions.symbols import Quantity
from microsim.parameters.values import Values
from microsim.stages.readings import Arm

OutcomeFunction = Callable[[Arm, Values], Quantity]


@dataclass(frozen=True)
class Outcome:
    """A figure for each arm and draw: a function of (arm, p). Dividing by 0 gives a missing value.

    An outcome that reads another arm is paired, and is not reported for the comparator. `arms` limits it further.
    The `unit` is the study's "per N people" unless it is given.
    """

    value: OutcomeFunction
    unit: str | None = None
    arms: tuple[str, ...] = ()


def averted(outcome: str, unit: str | None = None) -> Outcome:
    """The comparator's outcome minus the arm's."""
    return Outcome(lambda arm, p: arm.comparator[outcome] - arm[outcome], unit)


def added(outcome: str, unit: str | None = None) -> Outcome:
    """The arm's outcome minus the comparator's."""
    return Outcome(lambda arm, p: arm[outcome] - arm.comparator[outcome], unit)


def reduction_pct(outcome: str) -> Outcome:
    """By how many percent the arm's outcome lies below the comparator's."""
    return Outcome(lambda arm, p: 100 * (1 - arm[outcome] / arm.comparator[outcome]), "percent")
