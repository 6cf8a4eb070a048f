"""Evaluating expressions that differ between people, with NumPy, for many people at once.

Besides those of `symbols.py` there is one more `op`. A `pick` is a band of any value: its `data` holds the edges, and
its `args` the value and then a result for each band.
"""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from microsim.arrays import Array, Columns
from microsim.expressions.evaluation import Evaluator
from microsim.expressions.symbols import BAND, NUMBER, OPERATIONS, Banding, Expr, Quantity, node, varies, walk

PERSONAL = BAND | NUMBER


class Constants:
    """The largest parts of some expressions that are the same for everyone in a draw."""

    def __init__(self, values: Iterable[Quantity]) -> None:
        values = list(values)
        inside = [arg for each in walk(values) if each.varies & PERSONAL for arg in each.args]
        parts = [each for each in (*values, *inside) if isinstance(each, Expr) and not varies(each) & PERSONAL]
        self._parts = list(dict.fromkeys(parts))
        self._evaluator = Evaluator(self._parts)

    def __call__(self, columns: Columns, draws: int) -> dict[Expr, Array]:
        """Each part's value by draw."""
        return dict(zip(self._parts, self._evaluator.table(columns, draws)[:, 0].T))


class ByPerson:
    """The values of expressions for some people, each worked out when it is first asked for.

    `given` has the value of every leaf and constant part, and gives None for what is to be worked out.
    """

    def __init__(self, given: Callable[[Expr], Array | float | None]) -> None:
        self._given = given
        self._found: dict[Expr, Any] = {}

    def __call__(self, value: Quantity) -> Any:
        """A number, or an array that broadcasts to the people."""
        if not isinstance(value, Expr):
            return value
        waiting = [(value, False)]
        with np.errstate(all="ignore"):
            while waiting:
                each, args_are_done = waiting.pop()
                if args_are_done:
                    self._found[each] = self._worked_out(each)
                elif each in self._found:
                    continue
                elif (given := self._given(each)) is not None:
                    self._found[each] = given
                else:
                    waiting.append((each, True))
                    waiting.extend((arg, False) for arg in each.args if isinstance(arg, Expr))
        return self._found[value]

    def _worked_out(self, each: Expr) -> Array:
        args: list[Any] = [self._found[arg] if isinstance(arg, Expr) else arg for arg in each.args]
        if each.op == "band":
            banding: Banding = each.data
            return _picked(self(node("number", (), banding.number)), banding.edges, args)
        if each.op == "pick":
            return _picked(args[0], each.data, args[1:])
        return each.data(*args) if each.op == "call" else OPERATIONS[each.op](*args)


def _picked(number: Array, edges: Sequence[float], results: Sequence[Array | float]) -> Array:
    """A missing number is in no band."""
    band = np.searchsorted(edges, number, "right")
    if any(np.ndim(each) for each in results):
        picked = np.select([band == index for index in range(len(results))], results)
    else:
        picked = np.array(results)[band]
    return np.where(np.isnan(number), np.nan, picked)
