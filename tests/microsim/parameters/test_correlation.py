"""Correlated parameters keep their draws when another joins them."""

import numpy as np
import pytest
from scipy import stats

from microsim import Beta, Dirichlet, Gamma, MultivariateNormal, Normal, Pathway, Study

GROUP = {
    "a": Gamma(mean=10, sd=5),
    "b": Beta(2, 8, correlation={"a": 0.6}),
    "c": Normal(0, 1, correlation={"a": -0.3, "b": 0.2}),
}


def run(parameters, draws=20):
    return Study(Pathway(lambda person, p, chance: {"x": 1}), parameters=parameters).run(engine="expected", draws=draws)


@pytest.mark.parametrize("place", range(4))
@pytest.mark.parametrize("named", ["a", "b", "c"])
def test_a_correlated_parameter_may_be_added_anywhere(place, named):
    more = list(GROUP.items())
    more.insert(place, ("new", Normal(0, 1, correlation={named: 0.5})))
    assert run(dict(more)).parameters[list(GROUP)].equals(run(GROUP).parameters[list(GROUP)])


def test_two_that_name_a_third_are_correlated_through_it_unless_told_otherwise():
    draws = 2000
    for own, right in [({}, 0.367), ({"b": 0}, 0)]:
        results = run({**GROUP, "c": Normal(0, 1, correlation={"a": 0.6, **own})}, draws)
        ranks = results.parameters[list(GROUP)].corr("spearman")
        assert [ranks.a.b, ranks.a.c, ranks.b.c] == pytest.approx([0.6, 0.6, right], abs=3.5 / np.sqrt(draws))
        assert ("b and c (0.37)" in " ".join(results.notes)) == (not own)


def test_parameters_that_name_each_other_in_a_ring_have_their_correlations():
    ring = {name: Normal(0, 1, correlation={other: 0.5}) for name, other in zip("abc", "bca")}
    ranks = run(ring, 2000).parameters[list(ring)].corr("spearman")
    assert [ranks.a.b, ranks.a.c, ranks.b.c] == pytest.approx([0.5] * 3, abs=3.5 / np.sqrt(2000))


def test_scipys_joint_distributions_are_ours():
    covariance = [[4, -1], [-1, 1]]
    frozen = {("a", "b"): stats.dirichlet([3, 4]), ("c", "d"): stats.multivariate_normal([1, 2], covariance)}
    ours = {("a", "b"): Dirichlet(3, 4), ("c", "d"): MultivariateNormal([1, 2], covariance)}
    assert run(frozen).parameters.equals(run(ours).parameters)
