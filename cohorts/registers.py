"""How TB registers and laboratories head their columns and word their results, and what no record can hold."""

from collections.abc import Mapping

OLDEST = 120
DEATH_RATES = (0, 6)
"""Deaths per person-year. At 6 a person lives two months, which is less than any life table's age group does."""

_DRUG = ("rifampin", "rifampicin", "rif")

HEADINGS = {
    "tb": ["tuberculosis", "active tb", "tb disease", "tb confirmed", "confirmed tb", "mtb"],
    "previous_tb": [
        *("prior tb", "past tb", "tb history", "history of tb", "previous tuberculosis", "previous tb history"),
        *("previously treated", "previous treatment", "previous tb treatment", "retreatment"),
    ],
    "rifampin_resistant": [
        *(f"{drug} {word}" for drug in _DRUG for word in ("resistant", "resistance")),
        *("rr", "rr tb"),
    ],
    "hiv": ["plhiv", "hiv infection", "hiv infected", "hiv test", "living with hiv"],
}

HIV_CODES = {"infected": True, "hiv infected": True, "plhiv": True, "uninfected": False, "hiv uninfected": False}

CODES: dict[str, Mapping[str, object]] = {
    "tb": {
        "mtb detected": True,
        **{f"mtb detected {amount}": True for amount in ("very low", "low", "medium", "high")},
        "mtb not detected": False,
        "tb": True,
        "no tb": False,
        "not tb": False,
    },
    "previous_tb": {"new": False, "relapse": True, "retreatment": True, "previously treated": True},
    "rifampin_resistant": {
        **{f"{drug} resistant": True for drug in ("", *_DRUG)},
        **{f"{drug} {word}": False for drug in ("", *_DRUG) for word in ("susceptible", "sensitive")},
        **{f"{drug} resistance detected": True for drug in ("", *_DRUG)},
        **{f"{drug} resistance not detected": False for drug in ("", *_DRUG)},
        **{f"{drug} resistance indeterminate": "unknown" for drug in ("", *_DRUG)},
        "r": True,
        "s": False,
    },
    "hiv": HIV_CODES,
}
"""For the studies in which these are flags. A trace result is left to the user, since studies read it differently."""

STATE_CODES = {"uninfected": "susceptible", "ltbi": "latent", "latent tb": "latent", "active tb": "active"}
"""For the studies in which `tb` is a state."""
