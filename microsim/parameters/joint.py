"""Distributions of several parameters at once. Each stands under a tuple of names, and splits into one for each."""

from collections.abc import Mapping, Sequence
from math import isfinite
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.parameters.distributions import Distribution, Interval, stats
from microsim.parameters.normal import Normal


class Joint:
    size: int
    unit: ClassVar[str] = ""

    def members(self, names: Sequence[str]) -> Mapping[str, Distribution]:
        if len(set(names)) != len(names) or len(names) != self.size:
            raise InputError(f"{', '.join(names)}: this {type(self).__name__} needs {self.size} different names")
        return self._split(names)

    def _split(self, names: Sequence[str]) -> Mapping[str, Distribution]:
        raise NotImplementedError


class Dirichlet(Joint):
    """Shares that add up to 1 in every draw, from their counts: `("cured", "failed", "died"): Dirichlet(85, 6, 9)`.

    A share's point value is its part of the total. If some shares are fixed, the others divide what is left.
    """

    unit = "fraction"

    def __init__(self, *counts: float) -> None:
        self.counts: list[float] = np.ravel(counts).tolist()
        self.size = len(self.counts)
        is_valid = all(isinstance(each, int | float) and isfinite(each) and each >= 0 for each in self.counts)
        if self.size < 2 or not is_valid or not any(self.counts):
            raise InputError(f"Dirichlet{tuple(self.counts)} needs two or more counts, none negative and not all 0")

    def _split(self, names: Sequence[str]) -> Mapping[str, Distribution]:
        counts = dict(zip(names, self.counts))
        return {name: Share(count, "+".join(names), counts) for name, count in counts.items()}


class MultivariateNormal(Joint):
    """Normal parameters with a covariance matrix, such as a regression's: `("a", "b"): MultivariateNormal(...)`."""

    def __init__(self, means: ArrayLike, covariance: ArrayLike) -> None:
        self.means, self.covariance = np.asarray(means, float), np.asarray(covariance, float)
        self.size = self.means.size
        if self.means.ndim != 1 or self.covariance.shape != (self.size, self.size):
            raise InputError("MultivariateNormal needs a list of means, and a square matrix with a row for each")
        is_symmetric = np.allclose(self.covariance, self.covariance.T, rtol=1e-6, atol=0)
        if not is_symmetric or not (np.diag(self.covariance) > 0).all():
            raise InputError("MultivariateNormal needs a symmetric matrix with positive variances on its diagonal")

    def _split(self, names: Sequence[str]) -> Mapping[str, Distribution]:
        return {
            name: Normal(mean, row[at] ** 0.5, covariance=dict(zip(names[:at], row)))
            for at, (name, mean, row) in enumerate(zip(names, self.means.tolist(), self.covariance.tolist()))
        }


def as_joint(value: object) -> Joint | None:
    """A joint distribution, which may be a frozen one of SciPy's."""
    if type(value).__name__ == "dirichlet_frozen" and hasattr(value, "alpha"):
        return Dirichlet(value.alpha)
    if type(value).__name__ == "multivariate_normal_frozen" and hasattr(value, "mean") and hasattr(value, "cov"):
        return MultivariateNormal(value.mean, value.cov)
    return value if isinstance(value, Joint) else None


class Share(Distribution):
    """One share of a Dirichlet. The group has the `counts`. Its shares that are not `fixed` take up the `room`.

    A row of a table knows only its own count, until `with_whole_groups` has seen the other rows.
    """

    family = "dirichlet"

    def __init__(
        self,
        count: float,
        group: str,
        counts: Mapping[str, float] | None = None,
        fixed: Sequence[str] = (),
        room: float = 1.0,
    ) -> None:
        self.count, self.group, self.room = count, group, room
        self.all_counts = dict(counts or {})
        self.counts = {name: each for name, each in self.all_counts.items() if name not in fixed}
        super().__init__(point=None, quantile=None, correlation=None, count=count)

    def _prepare(self, given: Mapping[str, float], interval: Interval | None) -> float:
        self._require(self.count >= 0, "needs a count of 0 or more")
        return self.room * self.count / sum(self.counts.values()) if self.counts else 0.0

    def _ties(self) -> list[str]:
        return [f"group={self.group!r}"]

    def quantiles(self, shares: Array) -> Array:
        rest = sum(self.counts.values()) - self.count
        if not self.count or not rest:
            return np.full(np.shape(shares), self.point)
        return self.room * stats().beta.ppf(shares, self.count, rest)

    def of_gammas(self, name: str, shares: Mapping[str, Array]) -> Array:
        """Its draws, from a column of quantiles for each member. Independent gammas over their sum are Dirichlet."""
        gammas = {
            member: np.maximum(stats().gamma.ppf(shares[member], count), np.finfo(float).tiny)
            for member, count in self.counts.items()
            if count
        }
        return self.room * gammas.get(name, 0.0) / sum(gammas.values())
