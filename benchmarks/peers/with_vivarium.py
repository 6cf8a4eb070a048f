"""The plain cohort in Vivarium: a state machine, with a probability for each transition."""

import pandas as pd
from vivarium import InteractiveContext
from vivarium.framework.state_machine import Machine, State

from benchmarks.peers.task import LATENT, PEOPLE, RATES, STATES, STEPS, report, weekly


def run() -> dict[str, float]:
    weights = {"susceptible": 1 - LATENT, "latent": LATENT}
    states = {
        name: State(name, allow_self_transition=True, initialization_weights=weights.get(name, 0.0)) for name in STATES
    }
    for name in RATES:
        for to, chance in weekly(name).items():
            states[name].add_transition(
                output_state=states[to], probability_function=lambda index, chance=chance: pd.Series(chance, index)
            )
    configuration = {
        "population": {"population_size": PEOPLE},
        "time": {
            "start": {"year": 2019, "month": 1, "day": 1},
            "end": {"year": 2025, "month": 6, "day": 1},
            "step_size": 7,
        },
    }
    sim = InteractiveContext(
        components=[Machine("tb", list(states.values()))], configuration=configuration, logging_verbosity=0
    )
    sim.take_steps(STEPS, with_logging=False)
    counts = sim.get_population("tb").value_counts()
    return {state: int(counts.get(state, 0)) for state in STATES}


if __name__ == "__main__":
    report("vivarium", run, 1)
