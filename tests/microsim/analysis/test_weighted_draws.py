"""Every analysis counts a draw by its weight, and a cluster of draws once."""

import numpy as np
import pingouin
import pytest
from scipy import stats

from microsim import Nested, Normal, Pathway, Study, Uniform, Weigh, log, where

POSTERIOR = stats.norm(0.5, np.sqrt(0.5))
"""Of x, from a standard normal prior and one observation of 1 with a standard error of 1."""


@pytest.fixture(scope="module")
def weighted():
    def visit(person, p, chance):
        return {"cost": p.on * (100 + 20 * p.x), "harm": -p.on * (1 + p.x)}

    study = Study(
        Pathway(visit),
        parameters={"x": Normal(0, 1), "idle": Uniform(0, 1), "on": 0},
        arms={"old": {}, "new": {"on": 1}},
        stages=[Weigh(lambda now, p: -0.5 * (p.x - 1) ** 2)],
        economics=("cost", "harm"),
        per=1,
    )
    return study.run(engine="expected", draws=10_000)


def net_benefit(threshold):
    """It is linear in x, and so normal."""
    slope = threshold - 20
    return stats.norm(threshold - 100 + slope * POSTERIOR.mean(), abs(slope) * POSTERIOR.std())


def test_the_frontier_is_of_the_posterior_means(weighted):
    new = weighted.cost_effectiveness().frontier.set_index("arm").loc["new"]
    assert [new["extra_cost"], new["gain"], new["icer"]] == pytest.approx([110, 1.5, 110 / 1.5], rel=1e-3)


@pytest.mark.parametrize("threshold", [50, 90, 200])
def test_net_benefit_has_the_posterior_mean_and_95_percent_range(weighted, threshold):
    new, right = weighted.cost_effectiveness().net_benefit(threshold).iloc[1], net_benefit(threshold)
    assert [new["mean"], new["lower"], new["upper"]] == pytest.approx(
        [right.mean(), *right.interval(0.95)], abs=0.01 * right.std()
    )


@pytest.mark.parametrize("threshold", [50, 90, 200])
def test_acceptability_and_the_value_of_information_are_the_posteriors(weighted, threshold):
    """At 90 the prior favours the old arm, and the posterior the new."""
    analysis, right = weighted.cost_effectiveness(), net_benefit(threshold)
    z = abs(right.mean()) / right.std()
    loss = right.std() * (stats.norm.pdf(z) - z * stats.norm.sf(z))
    assert analysis.acceptability([threshold])["new"].iloc[0] == pytest.approx(right.sf(0), abs=1e-3)
    assert analysis.value_of_information([threshold]).iloc[0] == pytest.approx(loss, rel=0.01)


def test_the_posterior_table_is_the_conjugate_one(weighted):
    table = weighted.posterior().set_index("parameter")
    shares, grid = [0.5, 0.025, 0.975], np.linspace(-4, 4, 8001)
    shift = np.abs(stats.norm.cdf(grid) - POSTERIOR.cdf(grid)).max()
    assert table.loc["x"].tolist() == pytest.approx([*stats.norm.ppf(shares), *POSTERIOR.ppf(shares), shift], abs=5e-3)
    assert list(table.index) == ["x", "idle"] and table.loc["idle", "shift"] < 0.02


def test_a_weight_in_the_rank_correlations_counts_as_that_many_copies():
    study = Study(
        Pathway(lambda person, p, chance: {"harm": (p.a - 0.4) ** 2 + 0.2 * p.b * p.c}),
        parameters=dict.fromkeys("abc", Uniform(0, 1)),
        stages=[Weigh(lambda now, p: log(where(p.a < 0.4, 9, 1)))],
    )
    results = study.run(engine="expected", draws=200)
    data = results.parameters[["a", "b", "c"]].assign(harm=results.outcome("harm")["baseline"])
    copies = np.where(data["a"] < 0.4, 9, 1)
    copied = data.loc[data.index.repeat(copies)].reset_index(drop=True)
    reach = stats.norm.ppf(0.975) / np.sqrt(copies.sum() ** 2 / (copies**2).sum() - 2 - 3)  # Kish's size, in Fisher's z
    ours = results.sensitivity().set_index("parameter")
    for name in "abc":
        right = pingouin.partial_corr(copied, name, "harm", sorted(set("abc") - {name}), method="spearman")["r"].iloc[0]
        interval = np.tanh(np.arctanh(right) + np.array([-reach, reach]))
        assert ours.loc[name, ["prcc", "lower", "upper"]].tolist() == pytest.approx([right, *interval], abs=1e-9)


def test_the_error_of_a_nested_run_is_that_of_its_clusters_means():
    study = Study(
        Pathway(lambda person, p, chance: {"harm": p.outer + 0.1 * p.inner}),
        parameters={"outer": Normal(0, 1), "inner": Normal(0, 1)},
        nested=Nested(["outer"], 25),
    )
    results = study.run(engine="expected", draws=1_000)
    means = results.outcome("harm")["baseline"].to_numpy().reshape(40, 25).mean(axis=1)
    assert results.summary["mc_error"][0] == pytest.approx(stats.sem(means))


def test_the_error_of_a_weighted_mean_is_that_of_importance_sampling(weighted):
    variance = stats.norm.expect(lambda x: (POSTERIOR.pdf(x) / stats.norm.pdf(x) * (x - 0.5)) ** 2, lb=-9, ub=9)
    harm = weighted.summary.set_index(["arm", "outcome"]).loc["new", "harm"]
    assert harm["mc_error"] == pytest.approx(np.sqrt(variance / 10_000), rel=0.01)
