"""Distributions of positive amounts, such as costs and waits."""

from collections.abc import Callable, Mapping
from math import exp, gamma, lgamma, log, log1p

from microsim.arrays import Array
from microsim.parameters.distributions import Distribution, Interval, Links, stats


class _ShapeAndScale(Distribution):
    centres = ("mean",)

    def _require_positive(self, given: Mapping[str, float], interval: Interval | None) -> None:
        self._require(min([*given.values(), *(interval or ())]) > 0, "needs positive numbers")

    def _shape_at_which(self, excess: Callable[[float], float], least: float, most: float) -> float:
        from scipy.optimize import brentq

        self._require(excess(least) * excess(most) < 0, "cannot be fitted")
        return exp(brentq(lambda log_shape: excess(exp(log_shape)), log(least), log(most), xtol=1e-13))


class Gamma(_ShapeAndScale):
    """By `mean` and `sd`, by `shape` and its `scale`, `rate` or `mean`, or fitted to an `interval`.

    The point value is the mean.
    """

    family = "gamma"

    def __init__(
        self,
        *,
        mean: float | None = None,
        sd: float | None = None,
        shape: float | None = None,
        scale: float | None = None,
        rate: float | None = None,
        interval: Interval | None = None,
        point: float | None = None,
        quantile: str | None = None,
        correlation: Links | None = None,
    ) -> None:
        super().__init__(
            point, quantile, correlation, mean=mean, sd=sd, shape=shape, scale=scale, rate=rate, interval=interval
        )

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        self._form("mean and sd", "shape and scale", "shape and rate", "shape and mean", "interval")
        self._require_positive(given, interval)
        if interval:
            self.shape, self.scale = self._fit(*interval)
        else:
            self.shape = given["shape"] if "shape" in given else (given["mean"] / given["sd"]) ** 2
            self.scale = given["mean"] / self.shape if "mean" in given else given.get("scale") or 1 / given["rate"]
        return given.get("mean", self.shape * self.scale)

    def _fit(self, lower: float, upper: float) -> tuple[float, float]:
        from scipy.special import gammaincinv

        def excess(shape: float) -> float:
            return log(gammaincinv(shape, 0.975) / gammaincinv(shape, 0.025)) - log(upper / lower)

        shape = self._shape_at_which(excess, 0.01, 1e12)
        return shape, upper / float(gammaincinv(shape, 0.975))

    def quantiles(self, shares: Array) -> Array:
        return stats().gamma.ppf(shares, self.shape, scale=self.scale)


class Weibull(_ShapeAndScale):
    """The share above x is exp(-(x / `scale`) ** `shape`). Also by `mean` and its `sd` or `shape`, or an `interval`.

    The point value is the mean.
    """

    family = "weibull"

    def __init__(
        self,
        *,
        shape: float | None = None,
        scale: float | None = None,
        mean: float | None = None,
        sd: float | None = None,
        interval: Interval | None = None,
        point: float | None = None,
        quantile: str | None = None,
        correlation: Links | None = None,
    ) -> None:
        super().__init__(point, quantile, correlation, shape=shape, scale=scale, mean=mean, sd=sd, interval=interval)

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        self._form("shape and scale", "mean and sd", "shape and mean", "interval")
        self._require_positive(given, interval)
        if interval:
            lower, upper = interval
            self.shape = log(log(0.025) / log(0.975)) / log(upper / lower)
            self.scale = upper / (-log(0.025)) ** (1 / self.shape)
        else:
            self.shape = given["shape"] if "shape" in given else self._shape_for(given["sd"] / given["mean"])
            self.scale = given["scale"] if "scale" in given else given["mean"] / gamma(1 + 1 / self.shape)
        return given["mean"] if "mean" in given else self.scale * gamma(1 + 1 / self.shape)

    def _shape_for(self, relative_sd: float) -> float:
        def excess(shape: float) -> float:
            return lgamma(1 + 2 / shape) - 2 * lgamma(1 + 1 / shape) - log1p(relative_sd**2)

        return self._shape_at_which(excess, 0.02, 1e5)

    def quantiles(self, shares: Array) -> Array:
        return stats().weibull_min.ppf(shares, self.shape, scale=self.scale)
