"""A user's study in a file of its own."""

from microsim import Beta, Pathway, Study, averted


def visit(person, p, chance):
    return {"deaths": person.tb and not chance("test", p.sensitivity) and chance("death", 0.3), "tests": 1}


study = Study(
    Pathway(visit),
    people=lambda p, chance: {"tb": chance("tb", 0.2)},
    parameters={"sensitivity": Beta(mean=0.8, sd=0.05)},
    arms={"old": {}, "new": {"sensitivity": Beta(mean=0.9, sd=0.03)}},
    outcomes={"deaths_averted": averted("deaths")},
    draws=30,
    size=2_000,
)
