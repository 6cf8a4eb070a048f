"""Small studies for tests of groups."""

from pathlib import Path

import pandas as pd

from microsim import Advance, After, Apply, Clock, Event, Group, Infection, Number, StateModel, Study, load_study

WELL, ILL, CURED = ({"state": state} for state in ("well", "ill", "cured"))
DIES = {"alive": False}
CAUGHT = {"state": "ill", "since": 0, "n": 1}
SEED_HEADS = Apply(lambda person, p, chance: ILL if person.home.is_head else None)
ROLES = ["a", "b", "c", "d"]


def example(name):
    return load_study(Path(__file__).parents[3] / "docs" / "examples" / f"{name}.py")


def catch(person, p, chance):
    return CAUGHT if person.state == "well" else None


def at_home(rate, effect=catch, **options):
    return Infection("at home", rate, effect, when=ILL, within="home", **options)


def study(*events, home_size=4, years=3, sums=None, births=None, outcomes=None, attributes=None, **changes):
    """Its outcomes include the counts of the tallies `n` and `m`."""
    declared = {
        "attributes": {
            "state": ["well", "ill", "cured"],
            "role": ROLES,
            "x": Number(),
            "since": Clock(),
            "home": Group(home_size),
            **(attributes or {}),
        },
        "people": {"x": 0, **({"age": 0} if "age" in (attributes or {}) else {})},
        "stages": [Advance(years)],
        "outcomes": {"n": lambda arm, p: arm.count("n"), "m": lambda arm, p: arm.count("m"), **(outcomes or {})},
        **changes,
    }
    return Study(StateModel(events, tallies=["n", "m"], sums=sums or {}, births=births), per=1, **declared)


def homes(*members, copies=1, **columns):
    """A table with a home for each string of roles, whose first is its head. A capital letter is someone ill."""
    letters = "".join(members) * copies
    return pd.DataFrame(
        {
            "id": range(len(letters)),
            "home": [home for home, roles in enumerate(members * copies) for _ in roles],
            "role": list(letters.lower()),
            "state": ["ill" if letter.isupper() else "well" for letter in letters],
            "x": 0.0,
            **{name: list(values) * copies for name, values in columns.items()},
        }
    )


def once(time, role, effect, name=None):
    """An event for everyone with a role, at one time."""
    return Event(
        name or f"{role} at {time}",
        After(time),
        effect,
        when=lambda person, p: person.role == role and p.time < time + 1e-3,
    )


def listed(declared, population, **options):
    return declared.list_people(point=True, population=population, **options)


def tallied(declared, population, tally="n"):
    """Each (id, time, amount) of a tally."""
    events = listed(declared, population)
    events = events[events[tally] != 0]
    return [(int(who), time, amount) for who, time, amount in zip(events["id"], events["time"], events[tally])]
