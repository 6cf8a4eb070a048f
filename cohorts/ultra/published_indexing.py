"""An emulation of the indexing error behind the printed figures, used only when `published_indexing` is 1.

The authors' program keeps its cohort sorted by group. It draws Ultra results for the people who have one Xpert result,
but takes their probabilities from the top of the list for the whole cohort. So the n-th such person gets the
probability of the cohort's n-th person, who may differ in HIV status or history.

Lay the groups end to end twice: by their shares of the cohort, and by the shares with that Xpert result. A group's
weight is the part of its stretch of the second line that lies over the marked groups in the first. Marked means
HIV-positive among people with TB, and previously treated among people without.
"""

from functools import partial
from itertools import accumulate, pairwise, product
from typing import NamedTuple

from cohorts.diagnosis import XPERT_RESULTS, accuracy_name, chances_of_positive, reading_for
from microsim import Person, Quantity, Values, maximum, minimum, ratio


class PatientGroup(NamedTuple):
    tb: bool
    resistant: bool
    previous_tb: bool
    hiv: bool

    @property
    def marked(self) -> bool:
        return self.hiv if self.tb else self.previous_tb


class Stretch(NamedTuple):
    """Where a group lies on a line."""

    start: Quantity
    end: Quantity

    def overlap(self, other: "Stretch") -> Quantity:
        return maximum(0, minimum(self.end, other.end) - maximum(self.start, other.start))


# In the order of the authors' lists.
CASES = [
    PatientGroup(tb=True, resistant=resistant, previous_tb=previous_tb, hiv=hiv)
    for resistant, previous_tb, hiv in product((False, True), (False, True), (True, False))
]
NON_CASES = [PatientGroup(tb=False, resistant=False, previous_tb=flag, hiv=False) for flag in (False, True)]


def as_published(person: Person, p: Values) -> dict[bool, Quantity]:
    """Ultra's probabilities by Xpert result, as a mix of two groups' values. The reading follows the true history."""
    tb = person.tb
    reading = reading_for(p.reading, person.previous_tb)
    group = PatientGroup(
        tb=tb, resistant=tb and person.rifampin_resistant, previous_tb=person.previous_tb, hiv=tb and person.hiv
    )
    marked, other = (chances_of_positive(p, reading, tb=tb, hiv=flag, previous_tb=flag).ultra for flag in (True, False))
    weights = {result: p[weight_name(group, result)] for result in XPERT_RESULTS}
    return {result: weight * marked[result] + (1 - weight) * other[result] for result, weight in weights.items()}


def weight_name(group: PatientGroup, xpert_positive: bool) -> str:
    traits = [name for name, flag in group._asdict().items() if flag]
    return "_".join(["indexing_weight", *traits, XPERT_RESULTS[xpert_positive]])


def weight(group: PatientGroup, xpert_positive: bool, p: Values) -> Quantity:
    """The share of a group's people with this Xpert result who get a marked group's probability."""
    groups = CASES if group.tb else NON_CASES
    cohort = _end_to_end({each: _share(each, p) for each in groups})
    own = _end_to_end({each: _share(each, p) * _result(each, xpert_positive, p) for each in groups})[group]
    over_marked = sum(own.overlap(stretch) for each, stretch in cohort.items() if each.marked)
    return minimum(1, ratio(over_marked, own.end - own.start, 0))


def _end_to_end(lengths: dict[PatientGroup, Quantity]) -> dict[PatientGroup, Stretch]:
    edges = accumulate(lengths.values(), initial=0.0)
    return {group: Stretch(start, end) for group, (start, end) in zip(lengths, pairwise(edges))}


def _share(group: PatientGroup, p: Values) -> Quantity:
    """A group's share of the people with TB, or of those without."""
    if not group.tb:
        return _either(group.previous_tb, p.previous_tb_in_non_cases)
    resistance = p.resistance_in_previous_cases if group.previous_tb else p.resistance_in_new_cases
    return (
        _either(group.previous_tb, p.previous_tb_in_cases)
        * _either(group.resistant, resistance)
        * _either(group.hiv, p.hiv_prevalence)
    )


def _result(group: PatientGroup, xpert_positive: bool, p: Values) -> Quantity:
    accuracy = accuracy_name(tb=group.tb, hiv=group.hiv, previous_tb=group.previous_tb)
    return _either(xpert_positive, p[f"xpert_{accuracy}"])


def _either(happens: bool, probability: Quantity) -> Quantity:
    return probability if happens else 1 - probability


WEIGHTS = {
    weight_name(group, result): partial(weight, group, result)
    for group in CASES + NON_CASES
    for result in XPERT_RESULTS
}
