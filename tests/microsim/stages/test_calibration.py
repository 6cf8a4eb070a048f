import numpy as np
import pytest

from microsim import (
    Accept,
    Advance,
    Births,
    Event,
    Infection,
    InputError,
    Nested,
    Normal,
    Outcome,
    Part,
    Pathway,
    Record,
    Solve,
    StateModel,
    Steady,
    Study,
    Uniform,
    Weigh,
)
from microsim.stages import roots


def epidemic(stages, **parameters):
    def infect(person, p, chance):
        return {"state": "latent"} if person.state == "well" else None

    events = [
        Infection("contact", "transmission", infect, when={"state": "ill"}),
        Event("onset", "onset_rate", {"state": "ill", "cases": 1}, when={"state": "latent"}),
        Event("cure", "cure_rate", {"state": "well"}, when={"state": "ill"}),
        Event("death", 0.02, {"alive": False}),
    ]
    return Study(
        StateModel(events, births=Births(), tallies=["cases"], sums={"latent": {"state": "latent"}}),
        attributes={"state": ["well", "latent", "ill"]},
        people={"state": "ill"},
        parameters={"cure_rate": Uniform(0.5, 1.5), **parameters},
        stages=[*stages, Steady(), Part(), Advance(1)],
        outcomes={"cases": lambda arm, p: arm.count("cases"), "latent": lambda arm, p: arm.number("latent")},
    )


def test_known_parameters_are_recovered_from_synthetic_targets():
    truth = epidemic([], transmission=7.0, onset_rate=0.005).run(point=True, engine="expected").summary["mean"]

    def targets(now, p):
        return {"incidence": (now.rate("cases"), truth[0]), "latent": (now.number("latent"), truth[1])}

    study = epidemic([Solve({"transmission": (0.5, 100), "onset_rate": (1e-4, 1)}, targets, [Steady()])])
    found = study.run(point=True, engine="expected").parameters
    assert found.loc[0, ["transmission", "onset_rate"]].tolist() == pytest.approx([7.0, 0.005], rel=1e-6)
    drawn = study.run(draws=20, engine="expected")
    assert drawn.outcome("cases")["baseline"].tolist() == pytest.approx([truth[0]] * 20, rel=1e-6)
    assert drawn.parameters["transmission"].nunique() == 20


def to_incidence(bounds, **options):
    return Solve(
        {"transmission": bounds}, lambda now, p: {"incidence": (now.rate("cases"), 200)}, [Steady()], **options
    )


def test_draws_without_a_solution_are_rejected_with_the_reason():
    results = epidemic([to_incidence((1, 8))], onset_rate=0.005).run(draws=30, engine="expected")
    lost = results.status.query("not accepted")
    assert 0 < len(lost) < 30 and set(lost["reason"]) == {"no solution for incidence"}
    assert (
        results.parameters.loc[lost.index, "cure_rate"].min() > results.parameters.drop(lost.index)["cure_rate"].max()
    )


def test_nested_draws_are_solved_once_for_each_outer_set(monkeypatch):
    solve, sizes = roots.solve, []
    monkeypatch.setattr(roots, "solve", lambda *args: sizes.append(args[-2]) or solve(*args))
    study = epidemic([to_incidence((1, 50))], onset_rate=0.005, other=Uniform(0, 1))
    results = study.extend(nested=Nested(["cure_rate"], 10)).run(draws=40, engine="expected")
    assert sizes == [4] and results.status["cluster"].tolist() == [draw // 10 for draw in range(40)]


def test_a_solution_at_the_defaults_ignores_the_users_values():
    study = epidemic([to_incidence((1, 50), at_defaults=True)], onset_rate=0.005)
    found = [study.run(point=True, engine="expected", set=values) for values in ({}, {"cure_rate": 0.8})]
    assert found[0].parameters["transmission"].equals(found[1].parameters["transmission"])
    assert found[0].summary["mean"][0] == pytest.approx(200) and found[1].summary["mean"][0] > 250


def test_a_stage_can_count_over_the_advance_before_it():
    stages = [Steady(), Advance(2), Record(lambda now, p: {"past": now.count("cases"), "now": now.rate("cases")})]
    found = epidemic(stages, transmission=20.0, onset_rate=0.005).run(draws=3, engine="expected").parameters
    assert found["past"].tolist() == pytest.approx((2 * found["now"]).tolist(), rel=1e-6)


def coin(stages, prior):
    tree = Pathway(lambda person, p, chance: {"heads": chance("toss", p.risk)})
    return Study(
        tree, parameters={"risk": prior}, stages=stages, outcomes={"risk": Outcome(lambda arm, p: p.risk)}, per=1
    )


def test_a_tree_can_be_solved_too():
    tree = Pathway(lambda person, p, chance: {"both": chance("a", p.first) and chance("b", p.second)})
    stages = [Solve({"second": (0, 1)}, lambda now, p: {"both": (now.count("both"), 300)})]
    found = Study(tree, parameters={"first": Uniform(0.5, 1)}, stages=stages).run(draws=10, people=100).parameters
    assert (found["first"] * found["second"]).tolist() == pytest.approx([0.3] * 10)


def test_acceptance_says_how_many_were_kept_and_why_the_rest_were_not():
    stages = [Accept(lambda now, p: {"low": (now.count("heads"), 0.2, 1), "high": (now.count("heads"), 0, 0.5)})]
    results = coin(stages, Uniform(0, 1, point=0.9)).run(draws=1_000, engine="expected")
    assert results.record["rejected"] == {"missed high": 500, "missed low": 200}
    assert results.notes[0].startswith("Kept 300 of 1,000 draws (30.0%)")
    assert results.summary.set_index("outcome").loc["accepted_pct", "mean"] == 30
    assert results.posterior().loc[0, ["prior_median", "posterior_median"]].tolist() == pytest.approx(
        [0.5, 0.35], abs=0.002
    )
    assert coin(stages, Uniform(0, 1, point=0.9)).run(point=True, engine="expected").record["accepted"] == 1


def test_if_no_draw_is_kept_the_target_missed_most_is_named(tmp_path):
    stages = [Accept(lambda now, p: {"easy": (p.risk, 0.1, 1), "hard": (p.risk, 0, 0.05)})]
    with pytest.raises(InputError, match=r"none of the 100 draws was kept.* in 95 of them: missed hard"):
        coin(stages, Uniform(0, 1)).run(draws=100, engine="expected", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_weights_give_the_conjugate_posterior():
    stages = [Weigh(lambda now, p: -0.5 * ((now.count("heads") - 0.6) / 0.05) ** 2)]
    results = coin(stages, Normal(0.5, 0.05)).run(draws=20_000, engine="expected")
    row, sd = results.summary.set_index("outcome").loc["risk"], 0.05 / np.sqrt(2)
    assert row[["mean", "median", "lower"]].tolist() == pytest.approx([0.55, 0.55, 0.55 - 1.96 * sd], abs=5e-4)
    assert results.record["effective_sample_size"] == pytest.approx(20_000 * np.sqrt(3) / 2 * np.exp(-2 / 3), rel=0.01)


def test_a_grid_leaves_a_cell_without_a_solution_empty():
    study = epidemic([to_incidence((1, 8))], onset_rate=0.005)
    cells = study.grid({"cure_rate": [0.5, 5]}, point=True, engine="expected").query("outcome == 'cases'")
    assert cells["mean"].tolist() == pytest.approx([200, np.nan], nan_ok=True) and list(cells["draws_used"]) == [1, 0]
