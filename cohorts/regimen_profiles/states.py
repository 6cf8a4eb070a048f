"""Stages of TB, and the eight strains."""

from microsim import Quantity, Values

RESISTANCES = COMPANION, NOVEL, RIFAMPIN = "C", "N", "R"
SENSITIVE = "sensitive"
ALL_STRAINS = (SENSITIVE, "C", "N", "CN", "R", "CR", "NR", "CNR")
"""Each is named by the letters of the drugs that it resists."""
RR_STRAINS = tuple(strain for strain in ALL_STRAINS if RIFAMPIN in strain)

PERIOD_MONTHS = (1, 1, 1, 1, 2, 3, 3, 8)
"""The mean length of each period of treatment. A course uses the first periods that add up to its duration."""

ATTRIBUTES = {
    "tb": [
        "susceptible",
        "latent",
        "active",
        "failing",  # on a treatment that does not work
        "treated",  # on one that does
        "pending",  # well, but will relapse
    ],
    "strain": list(ALL_STRAINS),
    "hiv": bool,
    "previously_treated": bool,
    "regimen": ["none", "first-line", "second-line", "novel"],
    "period": list(range(len(PERIOD_MONTHS) + 1)),  # 0 unless treated
    "high_risk": bool,  # nobody, unless mixing is uneven
}
INFECTIOUS = ("active", "failing")
PREVALENT = ("active", "failing", "treated")
CURED = {"tb": "susceptible", "strain": SENSITIVE}


def gaining(strain: str, *drugs: str) -> str:
    """The strain that also resists these drugs."""
    return "".join(drug for drug in RESISTANCES if drug in strain or drug in drugs) or SENSITIVE


def fitness(p: Values, strain: str) -> Quantity:
    rifampin = p.rifampin_resistant_fitness if RIFAMPIN in strain else 1
    return rifampin * (p.novel_resistant_fitness if NOVEL in strain else 1)
