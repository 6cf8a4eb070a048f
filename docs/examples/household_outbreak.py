"""One case in each home, and everyone who catches it is infectious for exactly half a year."""

from microsim import Advance, After, Apply, Event, Group, Infection, StateModel, Study

CAUGHT = {"tb": "infectious", "ever_infected": 1}

study = Study(
    StateModel(
        [
            Infection(
                "at home",
                "pair_rate",
                lambda person, p, chance: CAUGHT if person.tb == "susceptible" else None,
                when={"tb": "infectious"},
                within="home",
            ),
            Event("recovery", After(0.5), {"tb": "recovered"}, when={"tb": "infectious"}),
        ],
        tallies=["ever_infected"],
    ),
    attributes={"tb": ["susceptible", "infectious", "recovered"], "home": Group("household_size")},
    parameters={"household_size": 5, "pair_rate": 0.8},
    stages=[Apply(lambda person, p, chance: CAUGHT if person.home.is_head else None), Advance(to=10)],
    outcomes={"ever_infected": lambda arm, p: arm.count("ever_infected")},
    per=1,
)
