"""Which regimen a patient gets: rifampin testing, and the reach of the novel regimen."""

from cohorts.natural_history import by_hiv
from cohorts.regimen_profiles.states import COMPANION, NOVEL, RIFAMPIN
from microsim import Chance, Person, Quantity, Values, maximum, minimum, where

SCALE_UP_YEARS = 3


def scale_up(p: Values) -> Quantity:
    """From 0 to 1 over the novel regimen's first years, in the arms that have one."""
    return minimum(1, maximum(0, p.time / SCALE_UP_YEARS)) if p.novel_regimen else 0


def rifampin_testing(p: Values, previously_treated: bool) -> Quantity:
    """Coverage rises from 0 in year -10 to its parameter in year 0, and goes on rising after that."""
    since_start = maximum(0, 1 + p.time / 10)
    fast = scale_up(p) if p.fast_dst else 0
    if previously_treated:
        coverage = p.rifampin_dst_retreatment
        return where(
            p.time < 0, coverage * since_start, coverage + (1 - coverage) * maximum(minimum(1, p.time / 20), fast)
        )
    return minimum(1, maximum(p.rifampin_dst_new * since_start, fast * (1 - p.rifampin_dst_new)))


def choose_regimen(person: Person, p: Values, chance: Chance) -> str:
    detected = rifampin_testing(p, person.previously_treated) if RIFAMPIN in person.strain else 0
    eligible = COMPANION not in person.strain and NOVEL not in person.strain
    reach = p.novel_coverage * (1 - by_hiv(p, "excluded", person.hiv)) * scale_up(p) if eligible else 0
    novel = reach * (detected if p.novel_regimen_for == "rr" else 1 - detected)
    if p.novel_regimen_adds_detection:  # The authors' program tests again all who did not get the novel regimen.
        second_line = detected * (1 - novel)
    else:
        second_line = detected * (1 - reach) if p.novel_regimen_for == "rr" else detected
    return chance.choose("regimen", {"novel": novel, "second-line": second_line}, otherwise="first-line")
