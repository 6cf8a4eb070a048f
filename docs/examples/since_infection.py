"""The hazard of disease falls with the time since infection, in yearly steps or as a Weibull's does."""

from microsim import Advance, Clock, Event, Person, Quantity, StateModel, Study, Values, log, steps

RATIOS = [1, 0.41, 0.13, 0.086, 0.028]  # of the hazards in years 1 to 5


def hazard(person: Person, p: Values) -> Quantity:
    if p.hazard == "weibull":
        return 0.1 * p.shape * person.infected_for ** (p.shape - 1)
    first_year = -log(1 - p.five_year_risk) / sum(RATIOS)
    return steps(person.infected_for, [1, 2, 3, 4, 5], [*(first_year * ratio for ratio in RATIOS), 3e-4])


study = Study(
    StateModel(
        [
            Event("infection", "infection_rate", {"tb": "infected", "infected_for": 0}, when={"tb": "uninfected"}),
            Event("reinfection", "reinfection_rate", {"infected_for": 0}, when={"tb": "infected"}),
            Event("disease", hazard, {"tb": "ill", "cases": 1}, when={"tb": "infected"}),
        ],
        tallies=["cases"],
        approximate={"infected_for": [eighths / 8 for eighths in range(1, 81)]},
    ),
    attributes={"tb": ["uninfected", "infected", "ill"], "infected_for": Clock()},
    parameters={"infection_rate": 0.05, "reinfection_rate": 0, "five_year_risk": 0.14, "hazard": "steps", "shape": 0.3},
    variants={"weibull": {"hazard": "weibull"}},
    stages=[Advance(to=10)],
    outcomes={"ill_by_3": lambda arm, p: arm.count("cases", end=3), "ill_by_10": lambda arm, p: arm.count("cases")},
    per=1,
)
