"""Correlated parameters, by a normal copula in which each is regressed on those that it names.

A parameter's draws therefore depend on no other's, and one that is added anywhere leaves the rest alone. The price is
that two which name the same third are correlated through it, unless one names the other too.
"""

from collections.abc import Iterator, Mapping
from itertools import combinations
from math import asin, pi, sin, sqrt
from typing import NamedTuple

import numpy as np

from microsim.errors import InputError, unknown
from microsim.inputs.reading import some
from microsim.parameters.declaration import parameter_of
from microsim.parameters.distributions import Distribution
from microsim.parameters.joint import Share
from microsim.parameters.normal import Normal


class Keyed(NamedTuple):
    """A distribution, and the key of its column of the hypercube."""

    key: str
    distribution: Distribution


KeyedColumns = Mapping[str, Keyed]
"""By column of draws."""
NormalLinks = dict[tuple[str, str], float]
"""The correlation on the normal scale of a key and one that it names."""
Mixture = dict[str, float]
"""By key, the weight of its independent normal score."""


def links_of(columns: KeyedColumns) -> NormalLinks:
    """In an arm, a name means any that it has itself. Of two that name each other, the later follows the earlier."""
    links: NormalLinks = {}
    for column, (key, own) in columns.items():
        arm = column.removeprefix(parameter_of(column))
        for name in [*own.correlation, *own.covariance]:
            if name + arm not in columns and name not in columns:
                raise InputError(f"{column} is correlated with an {unknown('uncertain parameter', name, columns)}")
            other_key, other = columns.get(name + arm) or columns[name]
            if isinstance(other, Share) or other_key == key:
                raise InputError(f"{column} cannot be correlated with {name}, which is a share or has its quantile")
            correlation = _on_normal_scale(column, own, name, other)
            reverse = links.pop((other_key, key), correlation)
            earlier = links.setdefault((key, other_key), reverse)
            if abs(earlier - correlation) > 1e-9:
                raise InputError(f"the correlation of {column} and {name} is given twice, and differently")
    return links


def _on_normal_scale(column: str, own: Distribution, name: str, other: Distribution) -> float:
    if name in own.correlation and name in own.covariance:
        raise InputError(f"{column} has both a correlation and a covariance with {name}")
    if name in own.correlation:
        return 2 * sin(pi * own.correlation[name] / 6)  # Two normals so correlated have that rank correlation.
    if not isinstance(own, Normal) or not isinstance(other, Normal):
        raise InputError(f"{column} has a covariance with {name}, so both must be normal. Give a correlation instead")
    return own.covariance[name] / (own.sigma * other.sigma)


def mixtures_of(links: NormalLinks) -> dict[str, Mixture]:
    """Each linked key's normal score, as a sum of independent ones."""
    both_ways = links | {(other, key): each for (key, other), each in links.items()}
    mixtures: dict[str, Mixture] = {}
    seen: set[str] = set()
    for key in [each for start, _ in links for each in _named_first(start, links, seen)]:
        targets = {other: both_ways[key, other] for other in sorted(mixtures) if (key, other) in both_ways}
        mixtures[key] = _regressed(key, targets, mixtures)
    return mixtures


def _named_first(key: str, links: NormalLinks, seen: set[str]) -> Iterator[str]:
    if key not in seen:
        seen.add(key)
        for other in [other for naming, other in links if naming == key]:
            yield from _named_first(other, links, seen)
        yield key


def _regressed(key: str, targets: Mapping[str, float], mixtures: Mapping[str, Mixture]) -> Mixture:
    """The mixture that has the target correlation with each of some others, and its own score for the rest."""
    if not targets:
        return {key: 1.0}
    sources = sorted({source for other in targets for source in mixtures[other]})
    others = np.array([[mixtures[other].get(source, 0.0) for source in sources] for other in targets])
    wanted = np.array(list(targets.values()))
    weights = np.linalg.lstsq(others, wanted, rcond=1e-7)[0]
    left = 1 - weights @ weights
    if left < -1e-9 or not np.allclose(others @ weights, wanted, rtol=0, atol=1e-6):
        raise InputError(f"the correlations among {', '.join([*targets, key])} cannot all hold at once")
    return {**dict(zip(sources, weights.tolist())), key: sqrt(left) if left > 1e-12 else 0.0}


def implied_correlations(columns: KeyedColumns) -> list[str]:
    """A note on the pairs that are correlated though neither names the other."""
    if any({*each.correlation, *each.covariance} - columns.keys() for _, each in columns.values()):
        return []  # Some name an arm's own parameter.
    links = links_of(columns)
    mixtures = mixtures_of(links)
    pairs = []
    for first, second in combinations(mixtures, 2):
        correlation = sum(weight * mixtures[second].get(source, 0.0) for source, weight in mixtures[first].items())
        if (first, second) not in links and (second, first) not in links and abs(correlation) > 0.005:
            pairs.append(f"{first} and {second} ({6 / pi * asin(correlation / 2):.2f})")
    note = f"These are correlated through others: {some(pairs)}. Give a pair a correlation, such as 0, to change that."
    return [note] if pairs else []
