"""Posteriors that are known by a formula or on a grid."""

import numpy as np
import pytest
from scipy import stats

from microsim import (
    Accept,
    Beta,
    Count,
    Dirichlet,
    Gamma,
    LogitNormal,
    LogNormal,
    MultivariateNormal,
    Normal,
    Record,
    Uniform,
    Weigh,
    exp,
    log,
)
from tests.microsim.fitting.fitted import assert_follows, on_a_grid, run, study_of

CONJUGATE = {
    "binomial": (Beta(a=2, b=5), lambda p: (p.x, Count(30, of=40)), stats.beta(32, 15)),
    "binomial with none": (Beta(a=1, b=1), lambda p: (p.x, Count(0, of=200)), stats.beta(1, 201)),
    "poisson": (Gamma(shape=3, rate=2), lambda p: (50 * p.x, Count(120)), stats.gamma(123, scale=1 / 52)),
    "poisson with none": (Gamma(shape=3, rate=2), lambda p: (50 * p.x, Count(0)), stats.gamma(3, scale=1 / 52)),
    "normal": (Normal(0, 2), lambda p: (p.x, Normal(3, 1)), stats.norm(2.4, 0.8**0.5)),
    "a narrow interval": (
        Normal(0, 1_000),
        lambda p: (p.x, Normal(interval=(6.998040036, 7.001959964))),
        stats.norm(7, 0.001),
    ),
    "log-normal": (
        LogNormal(mu=0, sigma=0.3),
        lambda p: (p.x, LogNormal(median=np.e, sigma=0.4)),
        stats.lognorm(0.24, scale=np.exp(0.36)),
    ),
    "log-likelihood": (Gamma(shape=2, rate=1), lambda p: 20 * log(p.x) - 8 * p.x, stats.gamma(22, scale=1 / 9)),
    "negative binomial": (
        Beta(a=2, b=2),
        lambda p: (10 * (1 - p.x) / p.x, Count(25, dispersion=10)),
        stats.beta(12, 27),
    ),
}


@pytest.mark.parametrize("name", CONJUGATE)
def test_a_conjugate_posterior_is_recovered(name):
    prior, target, posterior = CONJUGATE[name]
    results = run(study_of({"x": prior}, ["x"], lambda now, p: {"data": target(p)}), draws=2_000)
    assert_follows(results.parameters["x"], posterior.cdf)
    assert results.posterior().loc[0, "effective_draws"] > 1_600


def test_an_estimate_of_a_share_is_normal_in_its_log_odds():
    study = study_of({"x": LogitNormal(mu=0, sigma=1)}, ["x"], lambda now, p: {"a": (p.x, LogitNormal(mu=2, sigma=1))})
    share = run(study).parameters["x"]
    assert_follows(np.log(share / (1 - share)), stats.norm(1, 0.5**0.5).cdf)


def test_the_spread_of_the_data_can_be_fitted_too():
    """The precision of normal data around a known mean has a gamma posterior."""
    data = [-3.0, 1.0, 2.5, 0.5, -1.5, 4.0]

    def targets(now, p):
        return {f"point {at}": (0, Normal(each, p.precision**-0.5)) for at, each in enumerate(data)}

    results = run(study_of({"precision": Gamma(shape=2, rate=2)}, ["precision"], targets))
    assert_follows(results.parameters["precision"], stats.gamma(5, scale=1 / (2 + np.sum(np.square(data)) / 2)).cdf)


def test_shares_of_a_dirichlet_have_its_posterior_and_still_add_up_to_1():
    counts = {"a": 5, "b": 40, "c": 15}

    def targets(now, p):
        return {"counts": sum(count * log(p[name]) for name, count in counts.items())}

    drawn = run(study_of({("a", "b", "c"): Dirichlet(4, 2, 2)}, ["a"], targets)).parameters
    assert np.allclose(drawn[["a", "b", "c"]].sum(axis=1), 1)
    for name, total in {"a": 9, "b": 42, "c": 17}.items():
        assert_follows(drawn[name], stats.beta(total, 68 - total).cdf)


def test_correlated_priors_pass_the_data_on():
    prior = {("a", "b"): MultivariateNormal([0, 0], [[1, 0.8], [0.8, 1]])}
    drawn = run(study_of(prior, ["a", "b"], lambda now, p: {"b": (p.b, Normal(2, 0.5))})).parameters
    assert_follows(drawn["a"], stats.norm(0.8 * 2 / 1.25, (1 - 0.64 / 1.25) ** 0.5).cdf)


def test_a_fitted_parameter_has_its_prior_given_an_unfitted_one_that_it_is_correlated_with():
    prior = {("a", "b"): MultivariateNormal([0, 0], [[1, 0.8], [0.8, 1]])}
    drawn = run(study_of(prior, ["b"], lambda now, p: {"b": (p.b, Normal(2, 0.6))})).parameters
    assert_follows(drawn["a"], stats.norm.cdf)
    assert_follows(drawn["b"] - (0.8 * drawn["a"] + 2) / 2, stats.norm(0, 0.18**0.5).cdf)


def test_a_parameter_with_the_same_quantile_follows_a_fitted_one():
    prior = {"a": Normal(0, 1, quantile="both"), "b": Uniform(0, 1, quantile="both")}
    drawn = run(study_of(prior, ["a"], lambda now, p: {"a": (p.a, Normal(1, 0.1))}), draws=50).parameters
    assert np.allclose(drawn["b"], stats.norm.cdf(drawn["a"]))
    assert drawn["a"].min() > 0.5


@pytest.mark.parametrize("as_log_likelihood", [False, True])
def test_unfitted_parameters_keep_their_draws_and_each_draw_is_fitted_given_its_own(as_log_likelihood):
    def targets(now, p):
        total = p.a + p.b
        return {"sum": -0.5 * ((total - 1) / 0.1) ** 2 if as_log_likelihood else (total, Normal(1, 0.1))}

    study = study_of({name: Normal(0, 1) for name in "abc"}, ["a"], targets)
    drawn = run(study).parameters
    unfitted = study.extend(stages=[]).run(engine="expected", draws=1_000).parameters
    assert drawn[["b", "c"]].equals(unfitted[["b", "c"]])
    assert_follows(drawn["a"] - (1 - drawn["b"]) / 1.01, stats.norm(0, (0.01 / 1.01) ** 0.5).cdf)


@pytest.mark.parametrize("as_log_likelihood", [False, True])
def test_both_of_two_peaks_are_found_with_their_shares(as_log_likelihood):
    """They are 140 of their standard deviations apart, and three further parameters are held to a ridge."""

    def targets(now, p):
        square = (p.x - 0.3) ** 2
        peaks = -0.5 * ((square - 1.69) / 0.05) ** 2 if as_log_likelihood else (square, Normal(1.69, 0.05))
        return {"square": peaks, "ridge": (p.a + p.b + p.c, Normal(1, 0.05))}

    results = run(study_of({name: Normal(0, 1) for name in "xabc"}, list("xabc"), targets), draws=2_000)
    grid = np.linspace(-4, 4, 80_001)
    cdf = on_a_grid(grid, stats.norm.pdf(grid) * stats.norm.pdf((grid - 0.3) ** 2, 1.69, 0.05))
    assert_follows(results.parameters["x"], cdf)
    assert (results.parameters["x"] < 0).mean() == pytest.approx(cdf(0), abs=4 * 0.0104)


def test_a_log_likelihood_from_scipy_reads_what_a_stage_recorded():
    record = Record(lambda now, p: {"twice": 2 * p.x})
    derived = {"fit": lambda p: stats.t.logpdf(p.twice, 3, loc=1, scale=0.2)}
    study = study_of({"x": Normal(0, 1)}, ["x"], lambda now, p: {"t": p.fit}, [record], derived=derived)
    grid = np.linspace(-5, 5, 20_001)
    assert_follows(run(study).parameters["x"], on_a_grid(grid, stats.norm.pdf(grid) * stats.t.pdf(2 * grid, 3, 1, 0.2)))


def test_a_narrow_and_a_wide_peak_get_their_shares():
    def targets(now, p):
        narrow, wide = (exp(-0.5 * ((p.x - at) / sd) ** 2) / sd for at, sd in ((2, 0.02), (-2, 0.4)))
        return {"peaks": log(0.3 * narrow + 0.7 * wide)}

    drawn = run(study_of({"x": Uniform(-5, 5)}, ["x"], targets)).parameters
    assert_follows(drawn["x"], lambda x: 0.3 * stats.norm.cdf(x, 2, 0.02) + 0.7 * stats.norm.cdf(x, -2, 0.4))


def test_bent_ridges_are_followed_to_their_ends():
    """Two uniform numbers with a known product have uniform logarithms. Proposals that narrow a posterior fail here."""

    def targets(now, p):
        return {pair: (p[pair[0]] * p[pair[1]], LogNormal(median=0.2, sigma=0.03)) for pair in ("ab", "cd")}

    drawn = run(study_of({name: Uniform(0, 1) for name in "abcd"}, list("abcd"), targets), draws=500).parameters
    grid = np.linspace(-2, 0, 4_001)
    assert_follows(
        np.log(drawn[["a", "c"]]).to_numpy().ravel(), on_a_grid(grid, stats.norm.cdf(grid, np.log(0.2), 0.03))
    )


def test_ridges_that_an_unfitted_parameter_moves_are_sampled_in_few_trials():
    """Given u, log a is uniform from log u to 0. Without the emulator this takes over 25,000 trials."""

    def targets(now, p):
        return {pair: (p[pair[0]] * p[pair[1]] / p.u, LogNormal(median=1, sigma=0.03)) for pair in ("ab", "cd")}

    priors = {name: Uniform(0, 1) for name in "abcd"} | {"u": Uniform(0.1, 0.4)}
    results = run(study_of(priors, list("abcd"), targets), draws=256)
    drawn = results.parameters
    assert_follows((np.log(drawn[["a", "c"]].T) / np.log(drawn["u"])).to_numpy().ravel(), stats.uniform().cdf)
    assert_follows(np.log(np.r_[drawn.eval("a * b / u"), drawn.eval("c * d / u")]), stats.norm(0, 0.03).cdf)
    assert results.record["fit"]["trials"] < 16_000


@pytest.mark.slow
def test_90_percent_intervals_cover_the_truth_90_percent_of_the_time():
    """Each fit holds ten separate problems, whose truths come from the prior and whose data come from the truths.

    An unfitted parameter adds to each one's noise, so a fit that held it at its point value would cover too few.
    """
    random = np.random.default_rng(1)
    covered = []
    names = [f"x{at}" for at in range(10)]
    for seed in range(15):
        truths = random.lognormal(0, 1, len(names))
        counts = random.poisson(60 * truths * random.lognormal(0, 0.15, len(names)))

        def targets(now, p, counts=counts):
            return {name: (60 * p[name] * p[f"bias_{name}"], Count(count)) for name, count in zip(names, counts)}

        priors = {name: LogNormal(mu=0, sigma=1) for name in names}
        priors |= {f"bias_{name}": LogNormal(mu=0, sigma=0.15) for name in names}
        drawn = run(study_of(priors, names, targets), draws=200, seed=seed).parameters[names]
        covered += list((drawn.quantile(0.05) < truths) & (truths < drawn.quantile(0.95)))
    assert np.mean(covered) == pytest.approx(0.9, abs=3 * (0.9 * 0.1 / len(covered)) ** 0.5)


def test_accept_before_a_fit_is_part_of_its_likelihood():
    rare = Accept(lambda now, p: {"tail": (p.x, 2, np.inf)})
    results = run(study_of({"x": Normal(0, 1)}, ["x"], lambda now, p: {"x": (p.x, Normal(2, 1))}, [rare]))
    assert results.record["accepted"] == 1_000
    assert_follows(results.parameters["x"], stats.truncnorm(2**0.5, np.inf, 1, 0.5**0.5).cdf)


def test_weigh_after_a_fit_adds_its_data():
    study = study_of(
        {"x": Normal(0, 1)}, ["x"], lambda now, p: {"x": (p.x, Normal(2, 1))}, outcomes={"x": lambda _, p: p.x}
    )
    results = run(study.extend(stages=[*study.stages, Weigh(lambda now, p: -0.5 * (p.x - 2) ** 2)], per=1))
    (row,) = results.summary.query("outcome == 'x'").itertuples()
    assert row.mean == pytest.approx(4 / 3, abs=4 * row.mc_error)
    assert results.targets().loc[0, "median"] == row.median


def test_the_point_values_are_the_peak():
    priors = {name: LogNormal(mu=0, sigma=0.5) for name in "abcd"}

    def targets(now, p):
        return {"product": (p.a * p.b * p.c * p.d, LogNormal(median=np.e, sigma=0.02))}

    results = run(study_of(priors, list("abc"), targets), point=True, draws=2)
    assert results.parameters[list("abc")].to_numpy() == pytest.approx(np.exp(0.25 / 0.7504), rel=0.003)
    assert results.parameters["d"].tolist() == [1, 1]
