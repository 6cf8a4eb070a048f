"""The plain cohort, declared through the public API, and its closed form."""

import numpy as np
from scipy.linalg import expm

from benchmarks.peers.task import LATENT, PEOPLE, RATES, STATES, YEARS
from microsim import Advance, Chance, Event, Outcome, StateModel, Study, Values


def newcomer(p: Values, chance: Chance) -> dict[str, str]:
    return {"tb": "latent" if chance("latent", 0.3) else "susceptible"}


model = StateModel(
    [
        Event("infection", 0.01, {"tb": "latent"}, when={"tb": "susceptible"}),
        Event("activation", 0.005, {"tb": "active"}, when={"tb": "latent"}),
        Event("recovery", 1, {"tb": "susceptible"}, when={"tb": "active"}),
        Event("TB death", 0.2, {"alive": False, "dead_of_tb": 1}, when={"tb": "active"}),
        Event("other death", 0.014, {"alive": False, "dead": 1}),
    ],
    tallies=["dead_of_tb", "dead"],
    sums={state: {"tb": state} for state in RATES},
)


def at_the_end(name: str) -> Outcome:
    return Outcome(lambda arm, p: arm.number(name) if name in RATES else arm.count(name))


study = Study(
    model,
    people=newcomer,
    attributes={"tb": list(RATES)},
    stages=[Advance(6)],
    outcomes={name: at_the_end(name) for name in STATES},
)


def closed_form() -> dict[str, float]:
    rates = np.array([[RATES.get(state, {}).get(to, 0.0) for to in STATES] for state in STATES])
    end = np.array([1 - LATENT, LATENT, 0, 0, 0]) @ expm(YEARS * (rates - np.diag(rates.sum(axis=1))))
    return dict(zip(STATES, PEOPLE * end))


def worst_miss(answer: dict[str, float], replicates: int = 1) -> float:
    """The furthest that any count is from the closed form, in standard errors."""
    exact = closed_form()
    return max(abs(answer[s] - exact[s]) / np.sqrt(exact[s] * (1 - exact[s] / PEOPLE) / replicates) for s in STATES)
