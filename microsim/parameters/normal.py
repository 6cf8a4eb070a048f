"""Distributions that are normal on some scale."""

from collections.abc import Callable, Mapping
from math import exp, log, log1p, sqrt
from statistics import NormalDist

import numpy as np

from microsim.arrays import Array
from microsim.parameters.distributions import Distribution, Interval, Links, stats

_Z = NormalDist().inv_cdf(0.975)


class _NormalOnAScale(Distribution):
    """A distribution that is normal after a change of scale."""

    mu: float
    sigma: float

    def _on_scale(
        self, given: Mapping[str, float], interval: Interval | None, scale: Callable[[float], float], centre: str
    ) -> None:
        self._require(given.get("sigma", 1) > 0 and given.get("sd", 1) > 0, "needs a positive spread")
        try:
            ends = [scale(end) for end in interval or ()]
            self.mu = scale(given[centre]) if centre in given else given.get("mu", sum(ends) / 2)
        except (ValueError, ZeroDivisionError):
            self._require(False, "has values outside the range of the distribution")
        self.sigma = (ends[1] - ends[0]) / (2 * _Z) if ends else given.get("sigma") or given["sd"]

    def _median(self, given: Mapping[str, float], fitted: float) -> float:
        # A table reads an interval as the spread around a median, so a fitted median is written down too.
        median = given.get("median", fitted)
        if "interval" in self.arguments:
            self.arguments["median"] = median
        return median

    def _normal(self, shares: Array) -> Array:
        return stats().norm.ppf(shares, self.mu, self.sigma)


class Normal(_NormalOnAScale):
    """By `mean` and `sd`, or fitted to an `interval`. The point value is the mean.

    `covariance` gives its covariance with other normal parameters, by name.
    """

    family = "normal"
    centres = ("mean",)

    def __init__(
        self,
        mean: float | None = None,
        sd: float | None = None,
        *,
        interval: Interval | None = None,
        point: float | None = None,
        quantile: str | None = None,
        correlation: Links | None = None,
        covariance: Links | None = None,
    ) -> None:
        super().__init__(point, quantile, correlation, mean=mean, sd=sd, interval=interval)
        self.covariance = self._links("covariance", covariance)

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        self._form("mean and sd", "interval")
        self._on_scale(given, interval, float, "mean")
        return self.mu

    def quantiles(self, shares: Array) -> Array:
        return self._normal(shares)


class LogNormal(_NormalOnAScale):
    """`shift` + exp(normal), by `mu` and `sigma` or fitted to an `interval`. The point value is the median.

    Given a `median` as well as an interval or `sigma`, those set only the spread. Given the `mean` and `sd` of the
    values themselves, the point value is the mean.
    """

    family = "log-normal"
    centres = ("median", "mean")

    def __init__(
        self,
        *,
        mu: float | None = None,
        sigma: float | None = None,
        median: float | None = None,
        interval: Interval | None = None,
        mean: float | None = None,
        sd: float | None = None,
        shift: float | None = None,
        point: float | None = None,
        quantile: str | None = None,
        correlation: Links | None = None,
    ) -> None:
        super().__init__(
            point,
            quantile,
            correlation,
            mu=mu,
            sigma=sigma,
            median=median,
            interval=interval,
            mean=mean,
            sd=sd,
            shift=shift,
        )

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        forms = ("mu and sigma", "mean and sd", "median and sigma", "median and interval", "interval")
        form = self._form(*forms, besides=("shift",))
        self.shift = given.get("shift", 0.0)
        if form == "mean and sd":
            excess = given["mean"] - self.shift
            self._require(excess > 0 and given["sd"] > 0, "needs a positive mean and sd")
            self.sigma = sqrt(log1p((given["sd"] / excess) ** 2))
            self.mu = log(excess) - self.sigma**2 / 2
            return given["mean"]
        self._on_scale(given, interval, lambda x: log(x - self.shift), "median")
        return self._median(given, self.shift + exp(self.mu))

    def quantiles(self, shares: Array) -> Array:
        return self.shift + np.exp(self._normal(shares))


class LogitNormal(_NormalOnAScale):
    """A probability whose log-odds are normal. It takes `mu` and `sigma`, or an `interval` and any `median`."""

    family = "logit-normal"
    centres = ("median",)

    def __init__(
        self,
        *,
        mu: float | None = None,
        sigma: float | None = None,
        median: float | None = None,
        interval: Interval | None = None,
        point: float | None = None,
        quantile: str | None = None,
        correlation: Links | None = None,
    ) -> None:
        super().__init__(point, quantile, correlation, mu=mu, sigma=sigma, median=median, interval=interval)

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        self._form("mu and sigma", "median and interval", "interval")
        self._on_scale(given, interval, lambda x: log(x / (1 - x)), "median")
        return self._median(given, 1 / (1 + exp(-self.mu)))

    def quantiles(self, shares: Array) -> Array:
        return 1 / (1 + np.exp(-self._normal(shares)))
