"""Parameters that are drawn together: by a shared quantile, a correlation or a Dirichlet.

Every parameter has a column of the hypercube that only its name decides. Those that are tied to others read those
others' columns too, so a parameter that is added, or fixed, leaves the draws of all unrelated ones alone.
"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace

import numpy as np

from microsim.errors import InputError
from microsim.parameters.correlation import Keyed, implied_correlations, links_of, mixtures_of
from microsim.parameters.declaration import Nested, Parameter, parameter_of
from microsim.parameters.distributions import Distribution
from microsim.parameters.empirical import Given
from microsim.parameters.joint import Share
from microsim.parameters.sampling import Uncertain

ROUNDING = 0.005
"""How far from 1 some shares that were rounded for print may add up to."""


def last_distributions(layers: Sequence[Mapping[str, Parameter]]) -> dict[str, Distribution]:
    """The distribution that each parameter has, or had until a later layer fixed it or gave its draws."""
    values = [(name, each.value) for layer in layers for name, each in layer.items()]
    found = {name: each for name, each in values if isinstance(each, Distribution) and not isinstance(each, Given)}
    return {name: found[name] for name, _ in values if name in found}


def with_whole_groups(layers: Sequence[Mapping[str, Parameter]], notes: list[str]) -> dict[str, Parameter]:
    """Later layers over earlier ones, with every Dirichlet's shares knowing each other and adding up to 1."""
    parameters = {name: each for layer in layers for name, each in layer.items()}
    layers = [_as_declared(layers[0], parameters), *layers]
    last = last_distributions(layers)
    for layer in layers:
        for names in _groups({name: each.value for name, each in layer.items()}):
            now = {each.group if isinstance(each := last[name], Share) else None for name in names}
            if len(now) > 1:
                raise InputError(
                    f"{', '.join(names)} are one Dirichlet's shares. Change all their distributions, or none"
                )
    for names in _groups(last):
        counts = {name: share.count for name in names if isinstance(share := last[name], Share)}
        values = _whole_group({name: parameters[name].value for name in names}, counts, notes)
        parameters.update({name: replace(parameters[name], value=value) for name, value in values.items()})
    notes.extend(implied_correlations({name: Keyed(key_of(name, each), each) for name, each in last.items()}))
    return parameters


def _as_declared(layer: Mapping[str, Parameter], parameters: Collection[str]) -> dict[str, Parameter]:
    """All the shares of each Dirichlet, of which a study that extends another may have replaced some."""
    shares = [each.value for each in layer.values() if isinstance(each.value, Share)]
    found = {name: Parameter(Share(count, each.group)) for each in shares for name, count in each.all_counts.items()}
    if missing := [name for name in found if name not in parameters]:
        raise InputError(f"a Dirichlet needs all its shares, and the study lacks {', '.join(missing)}")
    return found


def _groups(values: Mapping[str, object]) -> list[list[str]]:
    groups: dict[str, list[str]] = {}
    for name, value in values.items():
        if isinstance(value, Share):
            groups.setdefault(value.group, []).append(name)
    return list(groups.values())


def _whole_group(
    values: Mapping[str, object], counts: Mapping[str, float], notes: list[str]
) -> Mapping[str, Share | float]:
    """The shares that are still drawn. They divide what the fixed ones leave."""
    names = ", ".join(values)
    free = {name: each for name, each in values.items() if isinstance(each, Share)}
    others = [each.values if isinstance(each, Given) else each for name, each in values.items() if name not in free]
    if len(values) < 2:
        raise InputError(f"{names} is the only share of its Dirichlet. Give the others the same group")
    if free and not all(isinstance(each, float) for each in others):
        raise InputError(f"{names} are shares that add up to 1, so give draws of all of them or of none")
    room = 1 - sum(each for each in others if isinstance(each, float | np.ndarray))
    is_filled = any(counts[name] for name in free)
    misfits = room < -1e-12 if is_filled else np.abs(room) > ROUNDING
    if np.any(misfits):
        total = 1 - np.ravel(room)[np.abs(room).argmax()]
        raise InputError(f"{names} are shares that must add up to 1, but the given ones add up to {total:.4g}")
    if not is_filled:
        return dict.fromkeys(free, 0.0)
    if others:
        notes.append(f"{names} add up to 1, so the {room:.4g} that is not fixed goes to {', '.join(free)}.")
    fixed = [name for name in values if name not in free]
    left = max(float(room), 0.0)
    return {name: Share(each.count, each.group, counts=counts, fixed=fixed, room=left) for name, each in free.items()}


def key_of(name: str, distribution: Distribution, *, in_arm: bool = False) -> str:
    """A parameter's column of the hypercube. An arm's own distribution is independent of the others."""
    if isinstance(distribution, Share) and in_arm:
        return f"{name} {distribution.counts!r}"
    return distribution.quantile or (f"{name} {distribution!r}" if in_arm else name)


def tied(
    uncertain: Mapping[str, Uncertain],
    believed: Mapping[str, Distribution],
    nested: Nested,
) -> dict[str, Uncertain]:
    """Each column with the hypercube's columns that it mixes, and repeated if any that it is tied to is outer.

    `believed` includes the parameters that a user has fixed, whose columns the others go on reading.
    """
    columns = {name: Keyed(key_of(name, each), each) for name, each in believed.items()}
    columns |= {
        column: Keyed(each.key, each.distribution) for column, each in uncertain.items() if column not in columns
    }
    links = links_of(columns)
    groups = _connected([set(pair) for pair in links])
    mixtures = {key: tuple(each.items()) for key, each in mixtures_of(links).items() if each.get(key) != 1}
    shares = [set(_share_keys(column, each.key, each.distribution).values()) for column, each in columns.items()]
    repeated = {each.key for column, each in columns.items() if parameter_of(column) in nested.outer}
    repeated |= {key for group in _connected([*groups, *shares]) if group & repeated for key in group}
    found = {}
    for column, each in uncertain.items():
        is_outer = each.key in repeated and not isinstance(each.distribution, Given)
        found[column] = each._replace(
            repeats=nested.draws if is_outer else 1,
            mixture=mixtures.get(each.key, ()),
            members=tuple(_share_keys(column, each.key, each.distribution).items()),
        )
    return found


def _share_keys(column: str, key: str, distribution: Distribution) -> dict[str, str]:
    if not isinstance(distribution, Share):
        return {}
    ending = key.removeprefix(parameter_of(column))
    return {member: member + ending for member in distribution.counts}


def _connected(sets: Sequence[set[str]]) -> list[set[str]]:
    groups: list[set[str]] = []
    for each in filter(None, sets):
        touching = [group for group in groups if group & each]
        groups = [*(group for group in groups if not group & each), each.union(*touching)]
    return groups
