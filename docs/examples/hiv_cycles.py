"""Chancellor and others' Markov model of HIV treatment (1997), as in heemod: twenty yearly cycles, in either engine."""

from microsim import Advance, Chance, Dirichlet, Event, Every, Gamma, Outcome, Person, StateModel, Study, Values

WORSE = {"A": ["B", "C", "death"], "B": ["C", "death"], "C": ["death"]}
COSTS = {"medical_A": 1701, "community_A": 1055, "medical_B": 1774, "community_B": 1278}
COSTS |= {"medical_C": 6948, "community_C": 2059}


def cycle(person: Person, p: Values, chance: Chance) -> dict[str, object]:
    number = p.time + 1  # Each cycle is settled as it begins, and paid for as it ends.
    combined = p.combined * (number <= p.combination_years)
    risk = 1 + combined * (p.relative_risk - 1)
    moves = {state: risk * p[f"{person.state}_to_{state}"] for state in WORSE[person.state]}
    state = chance.choose("move", moves, otherwise=person.state)
    if state == "death":
        return {"alive": False}
    cost = 2278 + combined * 2086.5 + p[f"medical_{state}"] + p[f"community_{state}"]
    return {"state": state, "life_years": 1, "cost": cost / 1.06**number}


study = Study(
    StateModel([Event("cycle", Every(1), cycle)], tallies=["cost", "life_years"]),
    attributes={"state": ["A", "B", "C"]},
    parameters={
        ("A_to_A", "A_to_B", "A_to_C", "A_to_death"): Dirichlet(1251, 350, 116, 17),
        ("B_to_B", "B_to_C", "B_to_death"): Dirichlet(731, 512, 15),
        ("C_to_C", "C_to_death"): Dirichlet(1312, 437),
        **{name: Gamma(mean=cost, sd=cost) for name, cost in COSTS.items()},
        "relative_risk": 0.509,
        "combination_years": 2,
        "combined": 0,
    },
    arms={"mono": {}, "combined": {"combined": 1}},
    stages=[Advance(20)],
    outcomes={
        "cost": lambda arm, p: arm.count("cost"),
        "life_years": lambda arm, p: arm.count("life_years"),
        "icer": Outcome(
            lambda arm, p: (arm.cost - arm.comparator.cost) / (arm.life_years - arm.comparator.life_years),
            "per life-year",
        ),
    },
    per=1,
)
