"""Distributions of uncertain parameters. SciPy supplies the quantiles, and is imported only when they are needed."""

import ast
from collections.abc import Callable
from math import exp, isfinite, log
from numbers import Real
from statistics import NormalDist
from typing import Any, ClassVar

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError, require_known

Interval = tuple[float, float]
_Z = NormalDist().inv_cdf(0.975)


class Distribution:
    """What is believed about a parameter.

    `point` is its value in a run without uncertainty. Distributions that name the same `quantile` are drawn at the
    same quantile, so they rise and fall together. An `interval` is the 2.5th and 97.5th percentiles.
    """

    family: ClassVar[str]
    centres: ClassVar[tuple[str, ...]] = ()
    """The arguments that are the point value by default."""

    def __init__(self, point: float | None, quantile: str | None, **arguments: Any) -> None:
        self.arguments = {name: value for name, value in arguments.items() if value is not None}
        self.quantile = quantile
        numbers = [each for value in self.arguments.values() for each in np.ravel(np.array(value, object))]
        self._require(all(isinstance(each, Real) and isfinite(each) for each in numbers), "needs finite numbers")
        if "interval" in self.arguments:
            interval = self.arguments["interval"] = tuple(np.ravel(self.arguments["interval"]).tolist())
            self._require(len(interval) == 2 and interval[0] < interval[1], "needs an interval of (lower, upper)")
        usual = self._prepare(**self.arguments)
        self.point = float(usual if point is None else point)

    def _prepare(self, **arguments: Any) -> float:
        """Check the arguments, work out the shape, and give the usual point value."""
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
        return f"{self.family}({', '.join(parts + ([f'quantile={self.quantile!r}'] if self.quantile else []))})"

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


def _stats() -> Any:
    from scipy import stats

    return stats


class Triangular(Distribution):
    """A triangle from `low` to `high` that peaks at `mode`, the point value."""

    family, centres = "triangular", ("mode",)

    def __init__(
        self, low: float, mode: float, high: float, *, point: float | None = None, quantile: str | None = None
    ) -> None:
        super().__init__(point, quantile, low=low, mode=mode, high=high)

    def _prepare(self, **given: Any) -> float:
        self.low, self.mode, self.width = given["low"], given["mode"], given["high"] - given["low"]
        self._require(self.width > 0 and self.low <= self.mode <= given["high"], "needs low <= mode <= high")
        return self.mode

    def quantiles(self, shares: Array) -> Array:
        return _stats().triang.ppf(shares, (self.mode - self.low) / self.width, self.low, self.width)


class Uniform(Distribution):
    """Equally likely from `low` to `high`. The point value is the middle."""

    family = "uniform"

    def __init__(self, low: float, high: float, *, point: float | None = None, quantile: str | None = None) -> None:
        super().__init__(point, quantile, low=low, high=high)

    def _prepare(self, **given: Any) -> float:
        self.low, self.width = given["low"], given["high"] - given["low"]
        self._require(self.width > 0, "needs low < high")
        return self.low + self.width / 2

    def quantiles(self, shares: Array) -> Array:
        return _stats().uniform.ppf(shares, self.low, self.width)


class Beta(Distribution):
    """By shapes `a` and `b`, by `mean` and `sd`, by `a` and `mode`, or fitted to an `interval`.

    It spans `low` to `high`, by default 0 to 1. The point value is the mode if that was given, otherwise the mean.
    """

    family, centres = "beta", ("mean", "mode")

    def __init__(
        self,
        *,
        a: float | None = None,
        b: float | None = None,
        mean: float | None = None,
        sd: float | None = None,
        mode: float | None = None,
        interval: Interval | None = None,
        low: float | None = None,
        high: float | None = None,
        point: float | None = None,
        quantile: str | None = None,
    ) -> None:
        super().__init__(point, quantile, a=a, b=b, mean=mean, sd=sd, mode=mode, interval=interval, low=low, high=high)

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
        return _stats().beta.ppf(shares, self.a, self.b, self.low, self.width)


class _NormalOnAScale(Distribution):
    """A distribution that is normal after a change of scale."""

    def _on_scale(self, given: dict[str, Any], scale: Callable[[float], float], centre: str) -> None:
        self._require(given.get("sigma", 1) > 0 and given.get("sd", 1) > 0, "needs a positive spread")
        try:
            ends = [scale(end) for end in given.get("interval", ())]
            self.mu = scale(given[centre]) if centre in given else given.get("mu", sum(ends) / 2)
        except (ValueError, ZeroDivisionError):
            self._require(False, "has values outside the range of the distribution")
        self.sigma = (ends[1] - ends[0]) / (2 * _Z) if ends else given.get("sigma", given.get("sd"))

    def _median(self, fitted: float) -> float:
        # A table reads an interval as the spread around a median, so a fitted median is written down too.
        return self.arguments.setdefault("median", fitted) if "interval" in self.arguments else fitted

    def _normal(self, shares: Array) -> Array:
        return _stats().norm.ppf(shares, self.mu, self.sigma)


class Normal(_NormalOnAScale):
    """By `mean` and `sd`, or fitted to an `interval`. The point value is the mean."""

    family, centres = "normal", ("mean",)

    def __init__(
        self,
        mean: float | None = None,
        sd: float | None = None,
        *,
        interval: Interval | None = None,
        point: float | None = None,
        quantile: str | None = None,
    ) -> None:
        super().__init__(point, quantile, mean=mean, sd=sd, interval=interval)

    def _prepare(self, **given: Any) -> float:
        self._form("mean and sd", "interval")
        self._on_scale(given, float, "mean")
        return self.mu

    def quantiles(self, shares: Array) -> Array:
        return self._normal(shares)


class LogNormal(_NormalOnAScale):
    """`shift` + exp(normal), by `mu` and `sigma` or fitted to an `interval`. The point value is the median.

    Given a `median` as well as an interval, the interval sets only the spread.
    """

    family, centres = "log-normal", ("median",)

    def __init__(
        self,
        *,
        mu: float | None = None,
        sigma: float | None = None,
        median: float | None = None,
        interval: Interval | None = None,
        shift: float | None = None,
        point: float | None = None,
        quantile: str | None = None,
    ) -> None:
        super().__init__(point, quantile, mu=mu, sigma=sigma, median=median, interval=interval, shift=shift)

    def _prepare(self, **given: Any) -> float:
        self._form("mu and sigma", "median and interval", "interval", besides=("shift",))
        self.shift = given.get("shift", 0.0)
        self._on_scale(given, lambda x: log(x - self.shift), "median")
        return self._median(self.shift + exp(self.mu))

    def quantiles(self, shares: Array) -> Array:
        return self.shift + np.exp(self._normal(shares))


class LogitNormal(_NormalOnAScale):
    """A probability whose log-odds are normal. It takes the same arguments as `LogNormal`, but no shift."""

    family, centres = "logit-normal", ("median",)

    def __init__(
        self,
        *,
        mu: float | None = None,
        sigma: float | None = None,
        median: float | None = None,
        interval: Interval | None = None,
        point: float | None = None,
        quantile: str | None = None,
    ) -> None:
        super().__init__(point, quantile, mu=mu, sigma=sigma, median=median, interval=interval)

    def _prepare(self, **given: Any) -> float:
        self._form("mu and sigma", "median and interval", "interval")
        self._on_scale(given, lambda x: log(x / (1 - x)), "median")
        return self._median(1 / (1 + exp(-self.mu)))

    def quantiles(self, shares: Array) -> Array:
        return 1 / (1 + np.exp(-self._normal(shares)))


_FAMILIES: dict[str, Any] = {each.family: each for each in (Triangular, Uniform, Beta, Normal, LogNormal, LogitNormal)}


def parse_distribution(text: str, value: float | None) -> Distribution:
    """Read `Distribution.text`. `value` is the point value, and the mode, mean or median where the text has none."""
    name, _, rest = text.strip().lower().partition("(")
    family = name.strip().replace("_", "-").replace("lognormal", "log-normal").replace("logitnormal", "logit-normal")
    require_known("distribution", family, _FAMILIES)
    try:
        call: Any = ast.parse(f"f({rest}", mode="eval").body
        given = {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}
        if call.args:
            raise ValueError
        if value is not None:
            given = {**_implied_centre(family, given, value), **given, "point": value}
        return _FAMILIES[family](**given)
    except InputError:
        raise
    except (SyntaxError, ValueError, TypeError, AttributeError, OverflowError, RecursionError):
        raise InputError(f'"{text}" is not a distribution. Name its numbers: triangular(low=0.1, high=0.3)') from None


def _implied_centre(family: str, given: dict[str, Any], value: float) -> dict[str, float]:
    if family == "triangular" or (family == "beta" and "a" in given and "b" not in given):
        return {"mode": value}
    if "sd" in given:
        return {"mean": value}
    return {"median": value} if family.startswith("log") and "interval" in given else {}
