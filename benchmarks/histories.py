"""The examples of people with a history or a household, and what they are compared with."""

from dataclasses import replace
from pathlib import Path

from microsim import Event, StateModel, Study, load_study

EXAMPLES = Path(__file__).parents[1] / "docs" / "examples"
SINCE_INFECTION = EXAMPLES / "since_infection.py"
MANY_CONDITIONS = EXAMPLES / "many_conditions.py"
HOUSEHOLD_TRACING = EXAMPLES / "household_tracing.py"


def with_constant_rates() -> Study:
    """`since_infection.py` without its clock. About as many people fall ill."""
    events = [
        Event("infection", "infection_rate", {"tb": "infected"}, when={"tb": "uninfected"}),
        Event("disease", 0.027, {"tb": "ill", "cases": 1}, when={"tb": "infected"}),
    ]
    study = load_study(SINCE_INFECTION)
    return replace(study, model=StateModel(events, tallies=["cases"]), attributes={"tb": study.attributes["tb"]})


def events_per_person(study: Study) -> float:
    people = 20_000
    return len(study.list_people(point=True, people=people)) / people
