"""What the sensitivity analyses do to the test probabilities. At the default values, none of it has any effect."""

from cohorts.diagnosis import Positivity, chances_of_positive
from cohorts.tb import hiv_status
from cohorts.ultra.published_indexing import as_published
from microsim import Chance, Person, Quantity, Values, maximum, ratio


def adjusted_positivity(person: Person, p: Values, chance: Chance) -> Positivity:
    """A person's test probabilities, after the published indexing, then imperfect culture, then confirmation."""
    hiv = person.tb and person.hiv  # HIV makes no difference without TB, and an unread attribute costs no time.
    positivity = chances_of_positive(p, p.reading, tb=person.tb, hiv=hiv, previous_tb=person.previous_tb)
    if p.published_indexing and positivity.ultra:
        positivity = positivity._replace(ultra=as_published(person, p))
    if not person.tb:
        return _confirmed(_without_hidden_cases(positivity, p), 1 - p.confirmation_specificity)
    if chance("culture_negative", 1 - p.culture_sensitivity):
        positivity = Positivity(0.0, dict.fromkeys(positivity.ultra, p.ultra_sensitivity_culture_negative))
    return _confirmed(positivity, p[f"confirmation_sensitivity_{hiv_status(hiv)}"])


def _hidden_share(p: Values) -> Quantity:
    """Of the people whom culture calls negative, the share who have TB."""
    return ratio(p.tb_prevalence * (1 - p.culture_sensitivity), p.culture_sensitivity * (1 - p.tb_prevalence), 0)


def _without_hidden_cases(measured: Positivity, p: Values) -> Positivity:
    """The accuracy study counted culture-negative TB as no TB, so take it out of the false positives (Table A3.10)."""
    hidden = _hidden_share(p)
    ultra = dict(measured.ultra)
    if ultra:
        xpert_negative = 1 - measured.xpert
        only_ultra_positive = ultra[False] * xpert_negative - hidden * p.ultra_sensitivity_culture_negative
        ultra[False] = maximum(0, ratio(only_ultra_positive, xpert_negative - hidden, 0))
    return Positivity(ratio(measured.xpert, 1 - hidden, 0), ultra)


def _confirmed(positivity: Positivity, confirmed: Quantity) -> Positivity:
    """A positive Ultra result that a second test does not confirm counts as negative (Table A3.9)."""
    return positivity._replace(ultra={result: each * confirmed for result, each in positivity.ultra.items()})


CULTURE_CHECKS = {
    "culture_sensitivity must be above 0 and at least tb_prevalence, since their ratio is the share with TB": (
        lambda p: (p.culture_sensitivity > 0) & (p.culture_sensitivity >= p.tb_prevalence)
    ),
}
