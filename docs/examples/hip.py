"""Briggs's hip replacement in continuous time, as in hesim: a standard prosthesis against a new one."""

from microsim import Advance, After, Event, Person, Quantity, StateModel, Study, Values, exp, log, steps

UTILITY = {"primary": 0, "well": 0.85, "revision": 0.30, "revised": 0.75}


def failure_rate(person: Person, p: Values) -> Quantity:
    shape = exp(0.3740968)
    scale = exp(-5.490935 - 0.0367022 * 60 + p.log_hazard_ratio)
    return scale * shape * p.time ** (shape - 1)


def death_rate(person: Person, p: Values) -> Quantity:
    usual = steps(p.time, [5, 15, 25], [0.0067, 0.0193, 0.0535, 0.1548])
    operative = -log(0.98)
    return {"primary": operative, "revision": usual + operative}.get(person.hip, usual)


study = Study(
    StateModel(
        [
            Event("recovery", 2, {"hip": "well"}, when={"hip": "primary"}),
            Event("failure", failure_rate, {"hip": "revision"}, when={"hip": "well"}),
            Event("end of revision", After(1), {"hip": "revised"}, when={"hip": "revision"}),
            Event("second failure", -log(0.96), {"hip": "revision"}, when={"hip": "revised"}),
            Event("death", death_rate, {"alive": False}),
        ],
        sums={"utility": lambda person, p: UTILITY[person.hip], "in_revision": {"hip": "revision"}},
    ),
    attributes={"hip": list(UTILITY)},
    parameters={"log_hazard_ratio": 0},
    arms={"standard": {}, "new": {"log_hazard_ratio": -1.344474}},
    stages=[Advance(to=60)],
    outcomes={
        "qalys": lambda arm, p: arm.person_years("utility", discount=0.015),
        "revision_cost": lambda arm, p: 5_294 * arm.person_years("in_revision", discount=0.06),
    },
    per=1,
)
