"""Distributions between two limits."""

from collections.abc import Mapping
from math import exp

from microsim.arrays import Array
from microsim.parameters.distributions import Distribution, Interval, Links, stats


class Triangular(Distribution):
    """A triangle from `low` to `high` that peaks at `mode`, the point value."""

    family = "triangular"
    centres = ("mode",)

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

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        self.low = given["low"]
        self.mode = given["mode"]
        self.width = given["high"] - given["low"]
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

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        self.low = given["low"]
        self.width = given["high"] - given["low"]
        self._require(self.width > 0, "needs low < high")
        return self.low + self.width / 2

    def quantiles(self, shares: Array) -> Array:
        return stats().uniform.ppf(shares, self.low, self.width)


class Beta(Distribution):
    """By shapes `a` and `b`, by `mean` and `sd`, by `a` and `mode`, or fitted to an `interval`.

    It spans `low` to `high`, by default 0 to 1. The point value is the mode if that was given, otherwise the mean.
    """

    family = "beta"
    centres = ("mean", "mode")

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

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        form = self._form("a and b", "mean and sd", "a and mode", "interval", besides=("low", "high"))
        self.low = given.get("low", 0.0)
        self.width = given.get("high", 1.0) - self.low
        self._require(self.width > 0, "needs low < high")
        if interval:
            lower, upper = (self._share_of_range(end, "interval") for end in interval)
            self.a, self.b = self._fit(lower, upper)
        elif form == "a and mode":
            mode = self._share_of_range(given["mode"], "mode")
            self._require(given["a"] > 1, "needs a > 1 to have a mode")
            self.a = given["a"]
            self.b = (self.a - 1) / mode - self.a + 2
        elif form == "mean and sd":
            mean = self._share_of_range(given["mean"], "mean")
            self._require(given["sd"] > 0, "needs sd > 0")
            size = mean * (1 - mean) / (given["sd"] / self.width) ** 2 - 1
            self._require(size > 0, "has an sd that is too large for its mean")
            self.a, self.b = mean * size, (1 - mean) * size
        else:
            self.a, self.b = given["a"], given["b"]
        self._require(self.a > 0 and self.b > 0, "needs positive shapes")
        return given.get("mode", given.get("mean", self.low + self.width * self.a / (self.a + self.b)))

    def _share_of_range(self, value: float, argument: str) -> float:
        share = (value - self.low) / self.width
        self._require(0 < share < 1, f"needs its {argument} strictly inside its range")
        return share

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
