"""The rising curves that propensities are compared with."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from math import inf

from microsim.errors import ModelError
from microsim.expressions.guards import Guard
from microsim.expressions.symbols import Expr
from microsim.people.attributes import Attributes, State
from microsim.tracing.chance import CURVE
from microsim.tracing.forks import Trace


def curves_in(traces: Iterable[Trace]) -> dict[str, Expr]:
    """By propensity."""
    curves: dict[str, Expr] = {}
    for trace in traces:
        for name, curve in trace.curves.items():
            if curves.setdefault(name, curve) is not curve:
                raise ModelError(f"the propensity {name} is compared with two curves. It can follow only one")
    return curves


def guards_of_rising(curves: Mapping[str, Expr]) -> list[Guard]:
    guards = []
    for name, curve in curves.items():
        label = f"the step between the values of the curve that {name} is compared with"
        guards += [Guard(later - earlier, 0, inf, label) for earlier, later in pairwise(curve.data.values)]
    return guards


def once_passed(attributes: Attributes, state: State) -> dict[str, State]:
    """For each propensity that is known to lie above its curve, the state once the curve has passed it."""
    passed = {}
    for name in attributes.propensities:
        index = attributes.index[name]
        if any(isinstance(limit, str) and not below for limit, below in state[index]):
            passed[name] = Attributes.changed(state, [(index, ((CURVE, True),))])
    return passed
