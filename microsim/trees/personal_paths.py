"""The paths of a trace, with each probability rewritten in terms of the numbers that people draw."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from microsim.arrays import Array
from microsim.expressions.by_person import PERSONAL
from microsim.expressions.guards import ROUNDING, Guard
from microsim.expressions.symbols import (
    OPERATIONS,
    Banding,
    Expr,
    Quantity,
    apply,
    is_constant,
    leaves,
    node,
    varies,
    walk,
)
from microsim.tracing.forks import Fork, Histogram, TreeNode

_MAY_BE_MISSING = ("log", "power", "divide")


class Numbers:
    """A person's numbers as expressions of what they draw. Any that is left out stays a symbol, as in a population."""

    def __init__(self, by_name: Mapping[str, Quantity]) -> None:
        self.by_name = by_name
        self._known: dict[Expr, Quantity] = {}

    def put_in(self, value: Quantity) -> Quantity:
        """The value with these numbers in place of their symbols, and with picks in place of bands."""
        if not isinstance(value, Expr) or not value.varies & PERSONAL:
            return value
        if value not in self._known:
            for each in walk([value]):
                if each.varies & PERSONAL and each not in self._known:
                    self._known[each] = self._rewritten(each)
        return self._known[value]

    def _rewritten(self, each: Expr) -> Quantity:
        args = tuple(self._known.get(arg, arg) if isinstance(arg, Expr) else arg for arg in each.args)
        if each.op == "number":
            return self.by_name.get(each.data, each)
        if each.op == "band":
            banding: Banding = each.data
            return _pick(self.by_name.get(banding.number, node("number", (), banding.number)), banding.edges, args)
        if each.op in ("less", "less_equal", "equal") and Expr in map(type, args):  # `apply` might make a band of it.
            return node(each.op, args)
        return apply(each.op, *args) if each.op in OPERATIONS else node(each.op, args, each.data)


def _pick(number: Quantity, edges: tuple[float, ...], results: tuple[Quantity, ...]) -> Quantity:
    if varies(number) & PERSONAL and edges:
        return node("pick", (number, *results), edges)
    picked = results[-1]
    for edge, result in zip(reversed(edges), reversed(results[:-1])):
        picked = apply("where", number < edge, result, picked)
    return picked


def _drawn_from(name: str, histogram: Histogram) -> Quantity:
    if histogram.is_exact:
        return histogram.edges[0]
    used = np.flatnonzero(histogram.weights)
    shares_below = histogram.cumulative[used]
    slopes = np.diff(histogram.edges)[used] / np.diff(histogram.cumulative)[used]
    share = node("uniform", (), name)

    def by_band(values: Array) -> Quantity:
        return _pick(share, tuple(shares_below[1:].tolist()), tuple(values.tolist()))

    return by_band(np.array(histogram.edges)[used]) + by_band(slopes) * (share - by_band(shares_below))


@dataclass(frozen=True)
class Route:
    """The way to one node of a trace. The product of its `factors` is the chance that someone takes it."""

    end: TreeNode
    numbers: Numbers
    factors: tuple[Quantity, ...] = ()
    decided: Mapping[Quantity, bool] = field(default_factory=dict)

    def onward(self) -> Iterator["Route"]:
        """This route, and all that continue it."""
        yield self
        if isinstance(self.end, Fork):
            for branch in range(len(self.end.children)):
                yield from self._taking(self.end, branch).onward()

    def _taking(self, fork: Fork, branch: int) -> "Route":
        route = replace(self, end=fork.children[branch])
        if fork.histogram:
            drawn = {**self.numbers.by_name, fork.name: _drawn_from(fork.name, fork.histogram)}
            return replace(route, numbers=Numbers(drawn))
        if fork.kind == "condition" and isinstance(holds := fork.bounds[0], Expr):
            condition = holds.args[0] if holds.op == "where" else holds
            route = replace(route, decided={**self.decided, condition: bool(fork.labels[branch])})
        return replace(route, factors=(*self.factors, self.value(fork.weights[branch])))

    def value(self, traced: Quantity) -> Quantity:
        """A traced value, for the people who come this way."""
        return self.numbers.put_in(self.unmasked(traced))

    def unmasked(self, value: Quantity) -> Quantity:
        """Tracing wraps a value in the conditions on its way, which would tie its numbers to theirs for nothing."""
        while isinstance(value, Expr) and value.op == "where" and value.args[0] in self.decided:
            value = value.args[1 if self.decided[value.args[0]] else 2]
        if isinstance(value, Expr) and value.op == "subtract" and is_constant(value.args[0], 1):
            return 1 - self.unmasked(value.args[1])
        return value

    def breaches(self, guard: Guard) -> list[Quantity]:
        """Values that are 1 for someone who breaks a guard, and otherwise 0."""
        value = self.value(guard.value)
        if (guard.low, guard.high) == (-inf, inf):
            return [1 - node("equal", (part, part)) for part in _doubtful_parts(value)]
        if not isinstance(value, Expr):
            return [float(not guard.holds(value))]
        above_low = node("less_equal", (guard.low - ROUNDING, value)) if guard.low > -inf else 1.0
        below_high = node("less_equal", (value, guard.high + ROUNDING)) if guard.high < inf else 1.0
        return [1 - above_low * below_high]


def _doubtful_parts(value: Quantity) -> list[Expr]:
    """The terms and factors that may be missing. Each reads fewer numbers than the whole."""
    parts = {}
    waiting = [value]
    while waiting:
        each = waiting.pop()
        if isinstance(each, Expr) and each not in parts:
            is_compound = each.op in ("add", "subtract", "multiply")
            parts[each] = not is_compound and any(leaves([each], op) for op in _MAY_BE_MISSING)
            waiting += each.args if is_compound else ()
    return [each for each, is_doubtful in parts.items() if is_doubtful]
