"""The plain cohort, which every tool runs, and how a peer reports back."""

import json
import os
from collections.abc import Callable
from importlib.metadata import version
from math import exp
from typing import TypedDict

from benchmarks.yardstick import in_yardsticks

PEOPLE = 100_000
YEARS = 6
LATENT = 0.3
STATES = ("susceptible", "latent", "active", "dead_of_tb", "dead")
RATES = {
    "susceptible": {"latent": 0.01, "dead": 0.014},
    "latent": {"active": 0.005, "dead": 0.014},
    "active": {"susceptible": 1.0, "dead_of_tb": 0.2, "dead": 0.014},
}
STEPS = 313
"""Weeks in six years."""
ONCE = "PEERS_RUN_ONCE"
"""With this in its environment a peer runs once and reports nothing, so that its whole process can be timed."""


class Report(TypedDict):
    version: str
    yardsticks: float
    answer: dict[str, float]


def weekly(state: str) -> dict[str, float]:
    """The chance of each move within one step, as competing risks."""
    total = sum(RATES[state].values())
    return {to: rate / total * (1 - exp(-total * YEARS / STEPS)) for to, rate in RATES[state].items()}


def report(package: str, run: Callable[[], dict[str, float]], repeats: int) -> None:
    """Time a run, after one to warm up unless there is to be only one, and print the time with its last answer."""
    if os.environ.get(ONCE):
        run()
        return
    answers = [run()] if repeats > 1 else []
    time = in_yardsticks(lambda: answers.append(run()), repeats)
    print("\n" + json.dumps(Report(version=version(package), yardsticks=time, answer=answers[-1])))
