"""The mean over people of a product, as sums and products of integrals that each cover as few variables as they can.

What people draw is independent, so the mean of `f(x) * g(y)` is a product of two means, and that of `x + y` a sum.
Only what cannot be parted, such as `x < y`, needs one integral inside another.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from microsim.arrays import Array, Columns
from microsim.errors import NoOdeError
from microsim.expressions.by_person import PERSONAL, Constants
from microsim.expressions.quadrature import Estimate, Quadrature
from microsim.expressions.symbols import QUANTILES, Expr, Quantity, apply, is_constant, leaves, node, varies, walk

MOST_VARIABLES = 3
_MOST_SUMS_PARTED = 4
_DEEPEST_PARTING = 30
_ROWS_AT_ONCE = 2**14
_ROW = node("row")
"""Stands among the variables for all the numbers of a given person."""


@dataclass(frozen=True, eq=False)
class Rows:
    """Some given people's numbers, and the share of them that each row stands for."""

    numbers: Mapping[str, Array]
    shares: Array


class _Reads(dict[Expr, frozenset[Expr]]):
    """The variables that each expression depends on."""

    def __missing__(self, value: Expr) -> frozenset[Expr]:
        waiting = [value]
        while waiting:
            each = waiting[-1]
            args = each.args[:-1] if each.op in QUANTILES else each.args
            personal = [arg for arg in args if isinstance(arg, Expr) and arg.varies & PERSONAL]
            if unknown := [arg for arg in personal if arg not in self]:
                waiting += unknown
            else:
                self[waiting.pop()] = _own_variable(each).union(*(self[arg] for arg in personal))
        return self[value]

    def of(self, value: Quantity) -> frozenset[Expr]:
        return self[value] if isinstance(value, Expr) else frozenset()


def _own_variable(each: Expr) -> frozenset[Expr]:
    if each.op == "number":
        return frozenset([_ROW])
    return frozenset([each] if each.op == "uniform" or each.op in QUANTILES else [])


def _name(variable: Expr) -> str:
    return leaves(variable.args[-1:] or [variable], "uniform")[0].data


@dataclass
class _Part:
    """Factors that share variables with each other, and with no others."""

    variables: frozenset[Expr]
    factors: list[Expr] = field(default_factory=list)


class Means:
    """Call it for each mean that is needed. That gives an expression with `mean` leaves, which `integrals` evaluate."""

    def __init__(self) -> None:
        self._reads = _Reads()
        self._leaves: dict[tuple[frozenset[Expr], Rows | None], dict[Quantity, Expr]] = {}
        self._count = 0
        self._known: dict[tuple[tuple[Expr, ...], Rows | None], Quantity] = {}
        self._widths: dict[Expr, int] = {}

    def __call__(self, factors: Sequence[Quantity], rows: Rows | None = None, depth: int = 0) -> Quantity:
        """The factors hold no bands, and read numbers only of `rows`. Where one is 0, those after it may be missing."""
        flat = [each for factor in factors for each in _factors_of(factor)]
        if any(is_constant(each, 0) for each in flat):
            return 0.0
        parts = self._parted(flat)
        return _product([self._mean(each, rows, depth) if isinstance(each, _Part) else each for each in parts])

    def integrals(self) -> list["Integrals"]:
        return [Integrals(found, variables, rows, self._reads) for (variables, rows), found in self._leaves.items()]

    def _parted(self, factors: Sequence[Quantity]) -> list[Quantity | _Part]:
        """In the order of their first factors."""
        joined: list[frozenset[Expr]] = []
        for variables in filter(None, map(self._reads.of, factors)):
            linked = [each for each in joined if each & variables]
            joined = [*(each for each in joined if each not in linked), variables.union(*linked)]
        part_of = {variable: part for part in map(_Part, joined) for variable in part.variables}
        found: list[Quantity | _Part] = []
        for factor in factors:
            if not isinstance(factor, Expr) or not self._reads[factor]:
                found.append(factor)
                continue
            part = part_of[next(iter(self._reads[factor]))]
            if not part.factors:
                found.append(part)
            part.factors.append(factor)
        return found

    def _mean(self, part: _Part, rows: Rows | None, depth: int) -> Quantity:
        key = tuple(part.factors), rows
        if key not in self._known:
            sums = [at for at, each in enumerate(part.factors) if self._width(each) < len(self._reads[each])]
            if 0 < len(sums) <= _MOST_SUMS_PARTED and depth < _DEEPEST_PARTING:
                self._known[key] = self._by_terms(part.factors, sums[0], rows, depth)
            else:
                self._known[key] = self._integral(part, rows)
        return self._known[key]

    def _by_terms(self, factors: Sequence[Expr], at: int, rows: Rows | None, depth: int) -> Quantity:
        before, after = factors[:at], factors[at + 1 :]
        return sum(sign * self([*before, term, *after], rows, depth + 1) for sign, term in _terms_of(factors[at]))

    def _integral(self, part: _Part, rows: Rows | None) -> Expr:
        if len(part.variables - {_ROW}) > MOST_VARIABLES:
            names = ", ".join(sorted(f'"{_name(each)}"' for each in part.variables - {_ROW}))
            raise NoOdeError(
                f"the expected engine can integrate over {MOST_VARIABLES} of a person's numbers at once, "
                f"but {names} all bear on each other. Use the people engine, or give a population"
            )
        found = self._leaves.setdefault((part.variables, rows if _ROW in part.variables else None), {})
        value = _product(part.factors)
        if value not in found:
            found[value] = node("mean", (), self._count)
            self._count += 1
        return found[value]

    def _width(self, value: Expr) -> int:
        """The most variables that would stay together if the value were parted into terms and factors."""
        for each in () if value in self._widths else walk([value]):
            if each.op in ("add", "subtract") or _is_product(each):
                self._widths[each] = max(self._widths[arg] for arg in each.args if isinstance(arg, Expr))
            else:
                self._widths[each] = len(self._reads[each])
        return self._widths[value]


def _terms_of(value: Quantity) -> Iterator[tuple[float, Quantity]]:
    """The terms of a sum, each with its sign."""
    waiting = [(1.0, value)]
    while waiting:
        sign, each = waiting.pop()
        if isinstance(each, Expr) and each.op in ("add", "subtract") and each.varies & PERSONAL:
            waiting += [(sign if each.op == "add" else -sign, each.args[1]), (sign, each.args[0])]
        else:
            yield sign, each


def _is_product(each: Expr) -> bool:
    if each.op == "divide":
        return not varies(each.args[1]) & PERSONAL
    return each.op == "multiply" and each.args[0] is not each.args[1]


def _factors_of(value: Quantity) -> Iterator[Quantity]:
    waiting = [value]
    while waiting:
        each = waiting.pop()
        if isinstance(each, Expr) and each.varies & PERSONAL and _is_product(each):
            first, second = each.args
            waiting += [apply("divide", 1.0, second) if each.op == "divide" else second, first]
        else:
            yield each


def _product(factors: Sequence[Quantity]) -> Quantity:
    """Once it is 0 it stays so, even if a later factor is missing."""
    product: Quantity = 1.0
    for factor in factors:
        product = apply("where", product, apply("multiply", product, factor), 0.0)
    return product


class Integrals:
    """The means of some expressions of the same variables, which share their points."""

    def __init__(
        self, found: Mapping[Quantity, Expr], variables: frozenset[Expr], rows: Rows | None, reads: _Reads
    ) -> None:
        self._leaves = list(found.values())
        # A variable reads itself, and those that its shapes read, which must lie further out.
        drawn = sorted(variables - {_ROW}, key=lambda each: (len(reads[each]), _name(each)))
        self._quadrature = Quadrature(list(found), drawn, reads)
        self._constants = Constants(self._quadrature.needs)
        self._rows = list(_distinct(rows, leaves(found, "number"))) if rows else []

    def __call__(self, columns: Columns, draws: int) -> dict[Expr, Array]:
        """Each `mean` leaf by draw. It is missing where it cannot be found to the tolerance."""
        constants = self._constants(columns, draws)
        if self._rows:
            by_draw = [{part: found[row] for part, found in constants.items()} for row in range(draws)]
            estimate = Estimate(*np.stack(list(map(self._over_rows, by_draw)), axis=2))
        else:
            estimate = self._quadrature(constants, draws)
        return dict(zip(self._leaves, estimate.trusted()))

    def _over_rows(self, constants: Mapping[Expr, Array]) -> Array:
        parts = [
            (np.array(self._quadrature({**constants, **numbers}, len(shares))) * shares).sum(axis=2)
            for numbers, shares in self._rows
        ]
        return np.sum(parts, axis=0)


def _distinct(rows: Rows, numbers: Sequence[Expr]) -> Iterator[tuple[dict[Expr, Array], Array]]:
    """Rows that agree on these numbers as one, in blocks."""
    numbers = sorted(numbers, key=lambda each: each.data)
    table, index = np.unique([rows.numbers[each.data] for each in numbers], axis=1, return_inverse=True)
    shares = np.bincount(index.ravel(), rows.shares)
    for start in range(0, len(shares), _ROWS_AT_ONCE):
        block = slice(start, start + _ROWS_AT_ONCE)
        yield dict(zip(numbers, table[:, block])), shares[block]
