import numpy as np
import pytest

from microsim import Advance, Event, ModelError, Part, Pathway, Record, Solve, StateModel, Study, Uniform, exp


def tree(stages, **parameters):
    return Study(Pathway(lambda person, p, chance: {"visits": 1}), parameters=parameters, stages=stages)


def test_draws_that_differ_only_in_their_people_are_solved_apart():
    """The trial reads no uncertain parameter: only who is left after the first year."""
    solve = Solve({"effort": (0, 100)}, lambda now, p: {"visits": (p.effort * now.number(), 2)})
    study = Study(
        StateModel([Event("death", "death_rate", {"alive": False, "deaths": 1})], tallies=["deaths"]),
        attributes={"female": bool},
        people=lambda p, chance: {"female": chance("sex", 0.5)},
        parameters={"death_rate": Uniform(0, 1)},
        stages=[Advance(1), solve, Part(), Advance(2)],
        per=1,
    )
    found = study.run(engine="expected", draws=4).parameters
    assert found["effort"].tolist() == pytest.approx((2 * np.exp(found["death_rate"])).tolist(), rel=1e-5)


def test_several_unknowns_are_found_anywhere_in_their_ranges_whatever_the_other_draws():
    def targets(now, p):
        return {"first": (exp(4 * p.x), exp(4 * p.truth)), "second": (1 + p.x * p.y, 1 + p.truth * p.truth)}

    study = tree([Solve({"x": (0, 1), "y": (0, 1)}, targets)], truth=Uniform(0.1, 1))
    found = study.run(engine="expected", draws=20).parameters[["truth", "x", "y"]]
    assert found[["x", "y"]].to_numpy() == pytest.approx(found[["truth", "truth"]].to_numpy(), rel=1e-6)
    middle = found[found["truth"].between(0.4, 0.7)]
    alone = study.run(engine="expected", draws_from=middle[["truth"]]).parameters
    assert alone["y"].tolist() == middle["y"].tolist()


def test_a_stage_cannot_replace_a_value_that_users_may_set():
    with pytest.raises(ModelError, match="already has a value"):
        tree([Record(lambda now, p: {"cost": 2})], cost=1).run(engine="expected", point=True)
