"""Which rounds share their luck, in arms that have different numbers of them."""

import pytest

from microsim import Advance, Apply, StateModel, Study


def survey(person, p, chance):
    return {"found": chance("test", 0.5)}


def other_survey(person, p, chance):
    return {"others": chance("test", 0.5)}


def found(**arms):
    """By draw and arm, how many the survey finds. Each arm has its rounds, by year."""
    study = Study(
        StateModel([], tallies=["found", "others"]),
        attributes={"anyone": bool},
        parameters={"plan": "none"},
        arms={arm: {"plan": arm} for arm in arms},
        stages=lambda p: [*(s for year, tree in arms[p.plan] for s in (Advance(year), Apply(tree))), Advance(9)],
        per=1_000,
    )
    return study.run(point=True, draws=5, people=1_000).outcome("found").round(6)


@pytest.mark.parametrize(
    "rounds",
    [[(0.3, other_survey), (0.3, survey)], [(0.1, other_survey), (0.1 + 0.2, survey)]],
    ids=["the same tree has the best claim", "times are equal but for rounding"],
)
def test_a_round_has_the_luck_of_the_comparators_at_that_time(rounds):
    counts = found(usual=[(0.3, survey)], new=rounds)
    assert counts["new"].equals(counts["usual"]) and counts["usual"].nunique() > 1


def test_two_extra_rounds_at_one_time_have_their_own_luck():
    counts = found(usual=[(1, other_survey)], twice=[(1, other_survey), (2, survey), (2, survey)])
    assert (counts["twice"] % 2 == 1).any()  # The same luck twice would find an even number.
