"""A small study for tests of one feature of people's histories at a time."""

from microsim import Advance, Clock, Number, Start, StateModel, Study

WELL, ILL, CURED = ({"state": state} for state in ("well", "ill", "cured"))
ATTRIBUTES = {"state": ["well", "ill", "cured"], "x": Number(), "since": Clock()}


def study(*events, start=0, years=3, sums=None, births=None, outcomes=None, **changes):
    """Its outcomes include the counts of the tallies `n` and `m`."""
    declared = {
        "attributes": ATTRIBUTES,
        "people": {"x": 0},
        "stages": [Start(start), Advance(start + years)],
        "outcomes": {"n": lambda arm, p: arm.count("n"), "m": lambda arm, p: arm.count("m"), **(outcomes or {})},
        **changes,
    }
    return Study(StateModel(events, tallies=["n", "m"], sums=sums or {}, births=births), per=1, **declared)


def with_x(distribution, **others):
    return lambda p, chance: {"x": chance.draw("x", distribution), **others}
