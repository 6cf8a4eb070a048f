"""Contacts at home, and outside it by age."""

from functools import cache

import numpy as np

from cohorts.national.demography import FIRST_YEAR, GROUP_EDGES, PERIODS, Array, demography
from cohorts.national.households import mean_housemates
from cohorts.national.natural_history import contacted, infectiousness
from cohorts.national.states import ADULT, has_hiv
from microsim import Chance, Changes, Infection, Mixing, Person, Quantity, Values, exp, interpolate, maximum, steps

SATURATION = 0.7
"""The ODE takes housemates to be random people. In a real home the same few are met again, so fewer are infected."""
_DECADES = PERIODS[::2]
_IS_ADULT = np.array([0, *GROUP_EDGES]) >= ADULT


def _trend(p: Values) -> Quantity:
    """Transmission, over that of the last data year."""
    fall_since_2010 = (p.transmission_decline + p.recent_extra_decline) * (p.last_data_year - 2010)
    whole_fall = p.transmission_decline * (2010 - FIRST_YEAR) + fall_since_2010
    return exp(interpolate(p.time, [FIRST_YEAR, 2010, p.last_data_year], [whole_fall, fall_since_2010, 0]))


@cache
def _surveyed(name: str) -> Array | None:
    """By the groups of the source and of the person met, and by decade. The mean adult has one contact in all."""
    country, by_decade = demography(name), []
    for year in _DECADES + 5:
        if (contacts := country.group_contacts(year)) is None:
            return None
        by_decade.append(contacts / np.average(contacts.sum(axis=1), weights=country.group_sizes(year) * _IS_ADULT))
    return np.stack(by_decade, axis=-1)


def _shares_without_a_matrix(p: Values, year: float) -> list[Quantity]:
    sizes = demography(p.country).group_sizes(year).tolist()
    weights = [size * (1 if is_adult else p.child_contact_weight) for size, is_adult in zip(sizes, _IS_ADULT)]
    return [weight / sum(weights) for weight in weights]


def contacts_by_age(p: Values) -> list[list[Quantity]]:
    if (surveyed := _surveyed(p.country)) is not None:
        rows = surveyed.tolist()
    else:
        rows = [list(zip(*(_shares_without_a_matrix(p, year) for year in _DECADES + 5)))] * len(_IS_ADULT)
    edges = _DECADES[1:].tolist()
    return [[steps(p.time, edges, by_decade) for by_decade in row] for row in rows]


def _most_exposure(p: Values) -> Quantity:
    return maximum(p.hiv_exposure_ratio, 1)


def rate_outside(person: Person, p: Values) -> Quantity:
    return p.transmission_rate * _most_exposure(p) * infectiousness(person, p) * _trend(p)


def contacted_outside(person: Person, p: Values, chance: Chance) -> Changes:
    """HIV and TB gather in the same places, such as cities, prisons and clinics.

    No policy changes that, so it needs no `susceptibility`, whose layers would give each source five times the clocks.
    """
    exposure = p.hiv_exposure_ratio if has_hiv(person) else 1
    return contacted(person, p, chance) if chance("exposed", exposure / _most_exposure(p)) else None


def rate_at_home(person: Person, p: Values) -> Quantity:
    return p.household_transmission_rate * infectiousness(person, p) * _trend(p)


def random_housemates(p: Values) -> float:
    return SATURATION * mean_housemates(p.household_size)


_BY_AGE = Mixing("age", contacts_by_age, edges=GROUP_EDGES)
TRANSMISSION = [
    Infection("infection outside", rate_outside, contacted_outside, mixing=_BY_AGE),
    Infection("infection at home", rate_at_home, contacted, within="home"),
]
