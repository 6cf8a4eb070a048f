"""Distributions between two limits."""

from math import exp
from typing import Any

import numpy as np

from microsim.arrays import Array
from microsim.parameters.distributions import Distribution, Interval, Links, stats


class Triangular(Distribution):
    """A triangle from `low` to `high` that peaks at `mode`, the point value."""

    family, centres = "triangular", ("mode",)

    def __init__(
        self,
        low: float,
        mode: float,
        high: float,
        *,
        point: float | None = None,
        quantile: str | None = None,
        correlation: Links | None = None,
    ) -> None:
        super().__init__(point, quantile, correlation, low=low, mode=mode, high=high)

    def _prepare(self, **given: Any) -> float:
        self.low, self.mode, self.width = given["low"], given["mode"], given["high"] - given["low"]
        self._require(self.width > 0 and self.low <= self.mode <= given["high"], "needs low <= mode <= high")
        return self.mode

    def quantiles(self, shares: Array) -> Array:
        return stats().triang.ppf(shares, (self.mode - self.low) / self.width, self.low, self.width)


class Uniform(Distribution):
    """Equally likely from `low` to `high`. The point value is the middle."""

    family = "uniform"

    def __init__(
        self,
        low: float,
        high: float,
        *,
        point: float | None = None,
        quantile: str | None = None,
        correlation: Links | None = None,
    ) -> None:
        super().__init__(point, quantile, correlation, low=low, high=high)

    def _prepare(self, **given: Any) -> float:
        self.low, self.width = given["low"], given["high"] - given["low"]
        self._require(self.width > 0, "needs low < high")
        return self.low + self.width / 2

    def quantiles(self, shares: Array) -> Array:
        return stats().uniform.ppf(shares, self.low, self.width)


class Beta(Distribution):
    """By shapes `a` and `b`, by `mean` and `sd`, by `a` and `mode`, or fitted to an `interval`.

    It spans `low` to `high`, by default 0 to 1. The point value is the mode if that was given, otherwise the mean.
    """

    family, centres = "beta", ("mean", "mode")

    def __init__(
        self,
        a: float | None = None,
        b: float | None = None,
        *,
        mean: float | None = None,
        sd: float | None = None,
        mode: float | None = None,
        interval: Interval | None = None,
        low: float | None = None,
        high: float | None = None,
        point: float | None = None,
        quantile: str | None = None,
        correlation: Links | None = None,
    ) -> None:
        super().__init__(
            point, quantile, correlation, a=a, b=b, mean=mean, sd=sd, mode=mode, interval=interval, low=low, high=high
        )

    def _prepare(self, **given: Any) -> float:
        form = self._form("a and b", "mean and sd", "a and mode", "interval", besides=("low", "high"))
        self.low = given.get("low", 0.0)
        self.width = given.get("high", 1.0) - self.low
        self._require(self.width > 0, "needs low < high")
        inside = [(x - self.low) / self.width for x in np.ravel(given.get(self._placed(form), []))]
        self._require(all(0 < x < 1 for x in inside), f"needs its {self._placed(form)} strictly inside its range")
        if form == "a and b":
            self.a, self.b = given["a"], given["b"]
        elif form == "a and mode":
            self._require(given["a"] > 1, "needs a > 1 to have a mode")
            self.a, self.b = given["a"], (given["a"] - 1) / inside[0] - given["a"] + 2
        elif form == "mean and sd":
            self._require(given["sd"] > 0, "needs sd > 0")
            size = inside[0] * (1 - inside[0]) / (given["sd"] / self.width) ** 2 - 1
            self._require(size > 0, "has an sd that is too large for its mean")
            self.a, self.b = inside[0] * size, (1 - inside[0]) * size
        else:
            self.a, self.b = self._fit(inside[0], inside[1])
        self._require(self.a > 0 and self.b > 0, "needs positive shapes")
        return given.get("mode", given.get("mean", self.low + self.width * self.a / (self.a + self.b)))

    @staticmethod
    def _placed(form: str) -> str:
        return {"mean and sd": "mean", "a and mode": "mode", "interval": "interval"}.get(form, "")

    def _fit(self, lower: float, upper: float) -> tuple[float, float]:
        from scipy.optimize import brentq
        from scipy.special import betainc, btdtrib

        def excess(log_a: float) -> float:
            return float(betainc(exp(log_a), btdtrib(exp(log_a), 0.025, lower), upper)) - 0.975

        self._require(excess(-4) * excess(18) < 0, "cannot be fitted")
        a = exp(brentq(excess, -4, 18, xtol=1e-13))
        return a, float(btdtrib(a, 0.025, lower))

    def quantiles(self, shares: Array) -> Array:
        return stats().beta.ppf(shares, self.a, self.b, self.low, self.width)
