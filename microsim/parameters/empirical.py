"""Distributions that come from elsewhere: any of SciPy's, and draws that a user gives."""

from collections.abc import Mapping
from hashlib import sha256
from math import isfinite
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.parameters.distributions import Distribution, Interval, Links, stats


def is_from_scipy(value: object) -> bool:
    return hasattr(value, "ppf") or hasattr(value, "icdf")


def _digest(*columns: Array) -> str:
    return sha256(b"".join(np.ascontiguousarray(each, float).tobytes() for each in columns)).hexdigest()[:16]


class _KnownByText(Distribution):
    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    __hash__ = Distribution.__hash__


class SciPy(_KnownByText):
    """A frozen SciPy distribution, such as `scipy.stats.t(5, 10, 2)`, which may also be given without this wrapper.

    The point value is the mean, or the median if the distribution is discrete or has no mean.
    """

    family = "scipy"

    def __init__(
        self, frozen: Any, *, point: float | None = None, quantile: str | None = None, correlation: Links | None = None
    ) -> None:
        self.frozen = frozen
        super().__init__(point, quantile, correlation)

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        try:
            median = self.quantiles(np.array(0.5))
            mean = self.frozen.mean()
        except (TypeError, AttributeError):
            raise InputError("a SciPy distribution needs its numbers, as in scipy.stats.gamma(4, scale=2.5)") from None
        if np.ndim(median) or not isfinite(median):
            raise InputError("a SciPy distribution needs valid numbers, and one of each")
        is_discrete = isinstance(getattr(self.frozen, "dist", self.frozen), stats().rv_discrete)
        is_discrete |= "Discrete" in "".join(kind.__name__ for kind in type(self.frozen).__mro__)
        return float(median if is_discrete or not isfinite(mean) else mean)

    def quantiles(self, shares: Array) -> Array:
        inverse = self.frozen.ppf if hasattr(self.frozen, "ppf") else self.frozen.icdf
        return np.asarray(inverse(shares), float)

    def text(self) -> str:
        """One that has no name in SciPy, such as a histogram, is known by a digest of its quantiles."""
        kind = getattr(self.frozen, "dist", None)
        name = getattr(kind, "name", "")
        if kind is None or type(getattr(stats(), name, None)) is not type(kind):
            digest = _digest(self.quantiles(np.linspace(0.0005, 0.9995, 1000)).astype(np.float32))
            return f"scipy({', '.join([repr(digest), *self._ties()])})"
        parts = [repr(np.asarray(each).item()) for each in self.frozen.args]
        parts += [f"{keyword}={np.asarray(each).item()!r}" for keyword, each in self.frozen.kwds.items()]
        return f"scipy.{name}({', '.join([*parts, *self._ties()])})"


class Given(_KnownByText):
    """One column of a user's draws. The point value is its mean."""

    family = "given"

    def __init__(self, values: Array, weights: Array | None) -> None:
        self.values, self.weights = values, weights
        super().__init__(point=None, quantile=None, correlation=None)

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        mean = np.average(self.values, weights=self.weights)
        return float(np.clip(mean, self.values.min(), self.values.max()))

    def quantiles(self, shares: Array) -> Array:
        return np.quantile(self.values, shares, weights=self.weights, method="inverted_cdf")

    def text(self) -> str:
        digest = _digest(self.values, *([] if self.weights is None else [self.weights]))
        return f"given({len(self.values)} draws, {digest})"
