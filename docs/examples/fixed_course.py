"""A course of treatment that lasts exactly six months, with losses after each month, and a relapse at a fixed delay."""

from microsim import Advance, After, Chance, Changes, Event, Person, StateModel, Study, Values

RELAPSE_AFTER = {1: 0.8, 2: 0.6, 3: 0.4, 4: 0.25, 5: 0.15, 6: 0.05}  # by months of treatment


def month_ends(person: Person, p: Values, chance: Chance) -> Changes:
    months = person.months + 1
    if months < 6 and not chance("lost", p.monthly_loss):
        return {"months": months}
    will_relapse = chance("will relapse", RELAPSE_AFTER[months])
    return {"tb": "will relapse" if will_relapse else "cured", "months": 0, "completed": months == 6}


study = Study(
    StateModel(
        [
            Event("start", "start_rate", {"tb": "treated"}, when={"tb": "ill"}),
            Event("end of a month", After(1 / 12), month_ends, when={"tb": "treated"}),
            Event("relapse", After("relapse_delay"), {"tb": "relapsed", "relapses": 1}, when={"tb": "will relapse"}),
        ],
        tallies=["completed", "relapses"],
        sums={"on_treatment": {"tb": "treated"}},
        approximate={"end of a month": 8, "relapse": 48},
    ),
    attributes={"tb": ["ill", "treated", "cured", "will relapse", "relapsed"], "months": range(6)},
    parameters={"start_rate": 1, "monthly_loss": 0.02, "relapse_delay": 1.5},
    stages=[Advance(to=3)],
    outcomes={
        "on_treatment_at_1": lambda arm, p: arm.number("on_treatment", at=1),
        "completed_by_1": lambda arm, p: arm.count("completed", end=1),
        "relapsed_by_3": lambda arm, p: arm.count("relapses"),
    },
    per=1,
)
