"""The 28 states of the model, and how ill people are in each."""

from microsim import Person, Quantity, Values

ATTRIBUTES = {
    "tb": [
        "uninfected",
        "latent",
        "early",  # no symptoms yet, so never diagnosed
        "active",
        "responding",  # on first-line therapy that works
        "failing",  # on first-line therapy that does not
        "relapsing",  # well after first-line therapy, but will relapse
        "intensive",  # in the first six months of an MDR regimen that works
        "continuation",  # in the rest of it
        "mdr-failing",  # on an MDR regimen that does not work
        "mdr-relapsing",  # well after an MDR regimen, but will relapse
        "chronic",  # MDR-TB that will get no further treatment
    ],
    "mdr": bool,
    "previously_treated": bool,
    "regimen": ["none", "longer", "short"],
}
PREVALENT = ("early", "active", "failing", "mdr-failing", "chronic")
CURED = {"tb": "uninfected", "mdr": False, "previously_treated": True, "regimen": "none"}


def severity(person: Person, p: Values) -> Quantity:
    """Infectiousness and TB mortality, relative to those of active TB."""
    if person.tb == "early":
        return p.early_severity
    if person.tb == "failing":
        return p.failing_severity
    return 1 if person.tb in PREVALENT else 0


def incident(mdr: bool) -> dict[str, object]:
    """The tallies of a new case."""
    return {"tb_cases": 1, "mdr_cases": mdr}
