"""Twelve pairs of flags, which make 16.8 million combinations. With people, the model costs what its events cost."""

from microsim import Advance, Event, Person, Quantity, StateModel, Study, Values

PAIRS = {f"exposed_{number}": f"condition_{number}" for number in range(1, 13)}


def events_of(exposed: str, condition: str) -> list[Event]:
    def onset_rate(person: Person, p: Values) -> Quantity:
        return p.onset_rate * (3 if person[exposed] else 1)

    return [
        Event(f"start of {exposed}", "exposure_rate", {exposed: True}, when={exposed: False}),
        Event(f"end of {exposed}", 0.3, {exposed: False}, when={exposed: True}),
        Event(f"onset of {condition}", onset_rate, {condition: True}, when={condition: False}),
    ]


study = Study(
    StateModel([event for pair in PAIRS.items() for event in events_of(*pair)]),
    attributes={flag: bool for pair in PAIRS.items() for flag in pair},
    parameters={"exposure_rate": 0.1, "onset_rate": 0.005},
    stages=[Advance(10)],
    outcomes={
        "with_first_condition": lambda arm, p: arm.number(among={"condition_1": True}),
        "with_no_condition": lambda arm, p: arm.number(among=dict.fromkeys(PAIRS.values(), False)),
    },
    per=1,
)
