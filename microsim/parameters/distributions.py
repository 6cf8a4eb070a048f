"""What all distributions of uncertain parameters share."""

from collections.abc import Mapping
from math import isfinite, nan
from numbers import Real
from types import ModuleType
from typing import ClassVar

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.expressions.symbols import Expr

Interval = tuple[float, float]
Links = Mapping[str, float]
"""A correlation or covariance with each of some other parameters."""


class Distribution:
    """What is believed about a parameter.

    `point` is its value in a run without uncertainty. Distributions that name the same `quantile` are drawn at the
    same quantile, so they rise and fall together. `correlation` gives a rank correlation with other parameters, by
    name. An `interval` is the 2.5th and 97.5th percentiles. In `chance.draw` and `After`, it is how people differ.
    """

    family: ClassVar[str]
    centres: ClassVar[tuple[str, ...]] = ()
    """The arguments that are the point value by default."""

    def __init__(
        self, point: float | None, quantile: str | None, correlation: Links | None, **arguments: float | Interval | None
    ) -> None:
        self.arguments = {name: _plain(value) for name, value in arguments.items() if value is not None}
        self.quantile = quantile
        self.correlation = self._links("correlation", correlation)
        self.covariance: dict[str, float] = {}
        self._require(all(abs(each) <= 1 for each in self.correlation.values()), "needs correlations from -1 to 1")
        numbers = [each for value in self.arguments.values() for each in np.ravel(np.array(value, object))]
        if self.holds_symbols:  # Only `chance.draw` can take it, and works out its shape.
            self.usual = self.point = nan
            return
        self._require(all(isinstance(each, Real) and isfinite(each) for each in numbers), "needs finite numbers")
        interval = self._interval()
        given = {name: value for name, value in self.arguments.items() if not isinstance(value, tuple)}
        self._require(self.arguments.keys() - given.keys() <= {"interval"}, "needs single numbers")
        try:
            usual = self._prepare(given, interval)
        except (OverflowError, ZeroDivisionError):
            usual = float("inf")
        self._require(isfinite(usual), "has numbers that are too large or too small")
        self.usual = float(usual)
        """The point value that it has unless another is given."""
        self.point = float(usual if point is None else point)

    @property
    def holds_symbols(self) -> bool:
        """Whether an argument differs between draws or people."""
        return any(
            type(each) is Expr for value in self.arguments.values() for each in np.ravel(np.array(value, object))
        )

    def _interval(self) -> Interval | None:
        """Any pair will do. It is kept as a tuple, which is how a table writes it."""
        if "interval" not in self.arguments:
            return None
        ends = self.arguments["interval"] = tuple(np.ravel(self.arguments["interval"]).tolist())
        self._require(len(ends) == 2 and ends[0] < ends[1], "needs an interval of (lower, upper)")
        return ends

    def _links(self, kind: str, links: Links | None) -> dict[str, float]:
        is_valid = isinstance(links, Mapping) and all(isinstance(x, Real) and isfinite(x) for x in links.values())
        self._require(links is None or is_valid, f"needs its {kind} by parameter: {{'other_name': 0.5}}")
        return {str(name): float(value) for name, value in (links or {}).items()}

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        """Check the numbers that were `given` and any interval, work out the shape, and give the usual point value."""
        raise NotImplementedError

    def quantiles(self, shares: Array) -> Array:
        """The value below which each share of the distribution lies."""
        raise NotImplementedError

    @property
    def centre(self) -> str | None:
        """The argument that the point value stands for, if any does."""
        return next((name for name in self.centres if self.arguments.get(name) == self.point), None)

    def text(self) -> str:
        """The distribution as a parameter table holds it: without what the `value` column already says."""
        parts = [f"{name}={value!r}" for name, value in self.arguments.items() if name != self.centre]
        return f"{self.family}({', '.join([*parts, *self._ties()])})"

    def _ties(self) -> list[str]:
        ties = {"quantile": self.quantile, "correlation": self.correlation, "covariance": self.covariance}
        return [f"{name}={tie!r}" for name, tie in ties.items() if tie]

    def __repr__(self) -> str:
        return f"{self.text()} at {self.point!r}"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Distribution) and vars(self) == vars(other) and self.family == other.family

    def __hash__(self) -> int:
        return hash((self.family, self.point))

    def _require(self, holds: bool, problem: str) -> None:
        if not holds:
            arguments = ", ".join(f"{name}={value!r}" for name, value in self.arguments.items())
            raise InputError(f"{self.family}({arguments}) {problem}")

    def _form(self, *forms: str, besides: tuple[str, ...] = ()) -> str:
        given = set(self.arguments) - set(besides)
        found = [form for form in forms if set(form.split(" and ")) == given]
        self._require(bool(found), f"needs {', or '.join(forms)}")
        return found[0]


def _plain(value: float | Interval) -> float | Interval:
    """NumPy's numbers print with their type, which a table cannot hold."""
    return value.item() if isinstance(value, np.generic) else value


def stats() -> ModuleType:
    """SciPy is slow to import, and a run at the point values does without it."""
    from scipy import stats

    return stats
