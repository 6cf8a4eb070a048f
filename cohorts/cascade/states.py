"""Who a person can be, and when the arms part."""

from cohorts.preventive_therapy import TPT_STATES
from microsim import Propensity

START = 2020

ATTRIBUTES = {
    "tb": [
        "susceptible",
        "latent",
        "active",
        "failing",  # on a treatment that does not work
        "treated",  # on one that will cure
        "suppressed",  # on one that will be followed by relapse
        "pending",  # well, but will relapse
    ],
    "resistant": bool,  # to rifampin; false in anyone susceptible or treated
    "regimen": ["none", "first_line", "second_line"],  # none unless treated or suppressed
    "previously_treated": bool,
    "hiv": bool,
    "tpt": list(TPT_STATES),
    "coverage_propensity": Propensity(),
    "adherence_propensity": Propensity(),
}
INFECTIOUS = ("active", "failing")
RESPONDING = ("treated", "suppressed")
WITHOUT_TB = ("susceptible", "latent", "pending")
"""Neither ill with TB nor on treatment for it."""
