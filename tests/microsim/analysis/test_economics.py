import numpy as np
import pytest
from scipy import stats

from microsim import InputError, Normal, Pathway, Study, averted


def analyse(arms, **options):
    study = Study(
        Pathway(lambda person, p, chance: {"cost": p.cost, "harm": p.harm}, ["cost", "harm"]),
        parameters={"cost": 0, "harm": 0},
        arms={name: {"cost": cost, "harm": harm} for name, (cost, harm) in arms.items()},
        outcomes={"harm_averted": averted("harm")},
        economics=("cost", "harm"),
        per=1,
    )
    return study.run(engine="expected", **{"draws": 1, **options})


def test_the_frontier_marks_both_kinds_of_dominance():
    arms = {"none": (0, 10), "weak": (60, 9), "good": (100, 6), "bad": (150, 7), "best": (300, 5), "twin": (300, 5)}
    results = analyse(arms)
    frontier = results.cost_effectiveness().frontier.set_index("arm")
    assert frontier["status"].to_dict() == dict.fromkeys(arms, "frontier") | {
        "weak": "extendedly dominated",
        "bad": "dominated",
    }
    assert frontier["icer"].dropna().to_dict() == {"good": 25, "best": 200, "twin": 200}
    assert results.cost_effectiveness(effect="harm_averted", gained=True).frontier.set_index("arm").equals(frontier)


@pytest.mark.parametrize("seed", range(15))
def test_the_frontier_is_the_best_net_benefit_at_every_threshold_ties_included(seed):
    points = np.random.default_rng(seed).integers(0, 5, (9, 2)).tolist()  # small whole numbers tie often
    analysis = analyse({f"arm-{at}": point for at, point in enumerate(points)}).cost_effectiveness()
    frontier, ever_best = analysis.frontier.query("status == 'frontier'"), set()
    for threshold in np.arange(1, 121) / 24:  # every possible ratio, and a value between any two
        benefit = analysis.net_benefit(threshold).set_index("arm")["mean"]
        best = set(benefit.index[benefit > benefit.max() - 1e-9])
        affordable = frontier[~(frontier["icer"] > threshold + 1e-9)]
        assert affordable["arm"].iloc[-1] in best
        ever_best |= best
    assert ever_best == set(frontier["arm"])


def test_acceptability_and_the_value_of_information_match_their_closed_forms():
    arms = {"old": (0, 0), "new": (100, Normal(-1, 0.5))}
    analysis = analyse({**arms, "twin": arms["new"]}, draws=4_000).cost_effectiveness()
    for threshold in (60, 100, 250):
        z, sd = (threshold - 100) / (0.5 * threshold), 0.5 * threshold
        chances = analysis.acceptability([threshold]).iloc[0].tolist()
        assert chances == pytest.approx([stats.norm.sf(z), stats.norm.cdf(z) / 2, stats.norm.cdf(z) / 2], abs=1e-3)
        loss = sd * (stats.norm.pdf(z) - abs(z) * stats.norm.sf(abs(z)))
        assert analysis.value_of_information([threshold]).iloc[0] == pytest.approx(loss, rel=0.01)


def test_a_study_without_a_cost_must_be_told_one(clinic):
    with pytest.raises(InputError, match="name the outcomes"):
        clinic.run(engine="expected").cost_effectiveness()


def normal_loss(mean, sd):
    return sd * stats.norm.pdf(mean / sd) - abs(mean) * stats.norm.sf(abs(mean) / sd)


def decision(cost, harm, parameters, draws=6_000, **changes):
    def tree(person, p, chance):
        return {"cost": p.new * cost(p), "harm": p.new * harm(p)}

    study = Study(
        Pathway(tree, ["cost", "harm"]),
        parameters={"new": 0, **parameters},
        arms={"old": {}, "new": {"new": 1}},
        economics=("cost", "harm"),
        per=1,
        **changes,
    )
    return study.run(engine="expected", draws=draws).cost_effectiveness()


@pytest.mark.parametrize("threshold", [100, *(pytest.param(each, marks=pytest.mark.slow) for each in (80, 130))])
def test_the_value_of_parameters_matches_a_linear_normal_model(threshold):
    parameters = {"a": Normal(0.6, 0.4), "b": Normal(0.4, 0.3), "price": Normal(100, 25), "idle": Normal(0, 1)}
    analysis = decision(lambda p: p.price + 0 * p.idle, lambda p: -p.a - p.b, parameters)
    sds = {"a": 0.4 * threshold, "b": 0.3 * threshold, "price": 25}
    singly = analysis.value_of_parameters(threshold).set_index("parameter")
    for name, sd in sds.items():
        assert singly.loc[name, "evppi"] == pytest.approx(normal_loss(threshold - 100, sd), abs=0.8)
    assert singly.loc["idle", "evppi"] < 1 > singly["noise"].max()
    groups = analysis.value_of_parameters(threshold, {"trial": ["a", "b"], "all": list(sds)}).set_index("parameter")
    assert groups.loc["trial", "evppi"] == pytest.approx(normal_loss(threshold - 100, 0.5 * threshold), abs=0.5)
    assert groups.loc["all", "share"] == pytest.approx(1)


def test_the_value_of_parameters_sees_bends_and_interactions():
    parameters = {name: Normal(0, 1) for name in "abc"}
    analysis = decision(lambda p: p.a * p.b, lambda p: 1 - p.c**2, parameters)
    values = analysis.value_of_parameters(0, {"a": "a", "both": ["a", "b"]}).set_index("parameter")["evppi"]
    assert values.to_dict() == pytest.approx({"a": 0, "both": 1 / np.pi}, abs=0.03)
    bent = analysis.value_of_parameters(1, {"c": ["c"]})["evppi"][0]
    assert bent == pytest.approx(2 * stats.norm.pdf(1), abs=0.03)  # the mean of the positive part of c² - 1


@pytest.mark.parametrize(
    ("groups", "draws", "message"),
    [
        ({"x": ["prise"]}, 200, "prise.*price"),
        ({"x": []}, 200, "names no parameter"),
        (None, 60, "needs 100 draws or more"),
    ],
)
def test_the_value_of_what_cannot_be_estimated_is_refused(groups, draws, message):
    analysis = decision(lambda p: p.price, lambda p: -1, {"price": Normal(100, 25)}, draws)
    with pytest.raises(InputError, match=message):
        analysis.value_of_parameters(100, groups)


def test_the_range_of_a_ratio_is_fiellers():
    z = stats.norm.ppf(0.975)
    analysis = decision(lambda p: p.price, lambda p: -p.gain, {"price": Normal(100, 25), "gain": Normal(1, 0.2)})
    wanted = np.sort(np.roots([1 - (0.2 * z) ** 2, -200, 100**2 - (25 * z) ** 2]))
    assert analysis.frontier.loc[1, ["icer_lower", "icer_upper"]].tolist() == pytest.approx(wanted, rel=0.04)


def test_a_step_that_may_save_money_or_do_harm_has_no_bounds():
    analysis = decision(lambda p: p.price, lambda p: -p.gain, {"price": Normal(100, 90), "gain": Normal(1, 0.9)})
    assert str(analysis).endswith("(saving, no limit)")


def test_run_prints_the_frontier(command):
    printed = command("run", "cascade", "--engine", "expected", "--point").stdout
    assert "DALYs averted" in printed
    assert "cheapest" in printed
