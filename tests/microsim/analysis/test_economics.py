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
