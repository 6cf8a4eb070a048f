"""Changes to parameters that are valid, but may not be what the user meant."""

from collections.abc import Mapping, Sequence

from microsim.inputs.units import parse_unit
from microsim.parameters.declaration import Parameter
from microsim.parameters.distributions import Distribution
from microsim.parameters.empirical import Given

Parameters = Mapping[str, Parameter]
_ODD_FACTOR = 100


def change_notes(defaults: Parameters, parameters: Parameters, changed: Sequence[str]) -> list[str]:
    rates = [_odd_rate(name, defaults[name], parameters[name]) for name in changed]
    return [*filter(None, rates), *_lost_ties(defaults, parameters)]


def _odd_rate(name: str, old: Parameter, new: Parameter) -> str:
    """A rate per 1,000 or in percent, given where one per person is wanted."""
    is_rate = parse_unit(old.unit).time == -1 and isinstance(old.point, float) and isinstance(new.point, float)
    if not is_rate or old.point <= 0 or new.point < max(1, _ODD_FACTOR * old.point):
        return ""
    return (
        f"{name} is {new.point:g} {old.unit}, which is {new.point / old.point:,.0f} times the study's. Check its unit."
    )


def _lost_ties(defaults: Parameters, parameters: Parameters) -> list[str]:
    """Notes on the pairs of parameters that the study draws together, and that the user's changes have parted."""
    before, after = _ties(defaults), _ties(parameters)
    is_given = {name: isinstance(each.value, Given) for name, each in parameters.items()}
    return [
        f"The study draws {first} and {second} together, but with your changes they are independent."
        for first, second in sorted(before)
        if isinstance(parameters[first].value, Distribution)
        and isinstance(parameters[second].value, Distribution)
        and not (is_given[first] and is_given[second])
        and ((first, second) not in after or is_given[first] or is_given[second])
    ]


def _ties(parameters: Parameters) -> set[tuple[str, str]]:
    drawn = {name: each.value for name, each in parameters.items() if isinstance(each.value, Distribution)}
    pairs = [(name, other) for name, each in drawn.items() for other in [*each.correlation, *each.covariance]]
    pairs += [(a, b) for a in drawn if drawn[a].quantile for b in drawn if drawn[a].quantile == drawn[b].quantile]
    return {(min(pair), max(pair)) for pair in pairs if pair[0] != pair[1] and pair[1] in parameters}
