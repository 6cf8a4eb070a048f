"""Births and deaths, or arrivals and deaths: cases 001-01 and 002-01 of the SBML stochastic test suite."""

from microsim import Advance, Arrival, Event, Number, StateModel, Study

STARTERS = 100

study = Study(
    StateModel(
        [
            Event("birth", "birth_rate", {"newborn": {"newcomer": False}}),
            Arrival("arrival", lambda p: p.yearly_arrivals / STARTERS, {"newcomer": True, "age": 30}),
            Event("death", "death_rate", {"alive": False}),
        ],
        sums={"counted": lambda person, p: person.newcomer or p.counted == "everyone"},
    ),
    attributes={"newcomer": bool, "age": Number(low=0)},
    people={"age": 0},
    parameters={"birth_rate": 0.1, "death_rate": 0.11, "yearly_arrivals": 0, "counted": "everyone"},
    variants={"arrivals": {"birth_rate": 0, "death_rate": 0.1, "yearly_arrivals": 1, "counted": "newcomers"}},
    stages=[Advance(to=50)],
    outcomes={"alive": lambda arm, p: arm.number("counted")},
    per=STARTERS,
    size=STARTERS,
)
