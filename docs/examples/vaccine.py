"""A vaccine whose protection ends after a fixed time, against one whose protection fades."""

from microsim import Advance, Clock, Event, Person, Quantity, StateModel, Study, Values, averted, exp


def protection(person: Person, p: Values) -> Quantity:
    if not person.vaccinated or p.vaccine == "none":
        return 0
    if p.vaccine == "fixed":
        return 0.5 if person.since_dose < p.duration else 0
    return 0.5 * exp(-person.since_dose / p.duration)


study = Study(
    StateModel(
        [
            Event("vaccination", "vaccination_rate", {"vaccinated": True, "since_dose": 0}, when={"vaccinated": False}),
            Event("illness", lambda person, p: 0.01 * (1 - protection(person, p)), {"cases": 1}),
        ],
        tallies=["cases"],
    ),
    attributes={"vaccinated": bool, "since_dose": Clock()},
    parameters={"vaccination_rate": 0.2, "duration": 10, "vaccine": "none"},
    arms={"none": {}, "fixed": {"vaccine": "fixed"}, "fading": {"vaccine": "fading"}},
    stages=[Advance(to=20)],
    outcomes={"cases_averted": averted("cases")},
    per=1,
)
