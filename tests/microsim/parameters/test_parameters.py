import numpy as np
import pandas as pd
import pytest
from scipy import stats

from microsim import Beta, InputError, LogitNormal, LogNormal, Nested, Normal, Parameter, Triangular, Uniform
from microsim.parameters.sampling import hypercube_column
from microsim.parameters.spellings import Context, parse_distribution

ENDS = np.array([0.025, 0.975])
FITTED = [kind(interval=(0.2, 0.7)) for kind in (Beta, Normal, LogNormal, LogitNormal)]
SHAPED = [
    Triangular(0.1, 0.2, 0.5),
    Uniform(0, 3, point=1),
    Beta(a=2, b=5, quantile="shared"),
    Beta(mean=0.3, sd=0.1),
    Beta(a=4, mode=0.15, low=0.09, high=0.26),
    Normal(1, 0.2),
    LogNormal(mu=0.28, sigma=0.87, shift=1.36, point=3.3),
    LogitNormal(median=0.14, interval=(0.08, 0.25)),
]


@pytest.mark.parametrize("distribution", FITTED, ids=repr)
def test_a_fitted_distribution_has_its_interval(distribution):
    assert distribution.quantiles(ENDS) == pytest.approx([0.2, 0.7])


def test_shapes_follow_from_the_mean_sd_or_mode():
    values = Beta(mean=0.3, sd=0.1).quantiles(hypercube_column(1, "x", 20_000))
    assert (values.mean(), values.std()) == pytest.approx((0.3, 0.1), abs=1e-3)
    stretched = Beta(a=4, mode=0.15, low=0.09, high=0.26)
    assert stretched.quantiles(ENDS) == pytest.approx(stats.beta.ppf(ENDS, 4, 3 * 0.17 / 0.06 - 2, 0.09, 0.17))


@pytest.mark.parametrize("distribution", FITTED + SHAPED, ids=repr)
def test_a_distribution_survives_its_text(distribution):
    again = parse_distribution(distribution.text(), Context(distribution.point))
    assert again.point == distribution.point and again.quantile == distribution.quantile
    assert again.quantiles(ENDS) == pytest.approx(distribution.quantiles(ENDS))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Triangular(0.3, 0.2, 0.5), "low <= mode <= high"),
        (lambda: Beta(mean=0.5, sd=0.6), "too large"),
        (lambda: Beta(mean=0.5), "needs a and b, or mean and sd"),
        (lambda: LogNormal(interval=(-1, 2)), "outside the range"),
        (lambda: Normal(float("nan"), 1), "finite"),
        (lambda: parse_distribution("triangle(low=0, high=1)", Context(0.5)), 'Did you mean "triangular"'),
        (lambda: parse_distribution("beta(a=__import__('os'))", Context(0.5)), "is not a number"),
    ],
)
def test_a_bad_distribution_is_refused(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_a_column_has_one_draw_in_each_stratum():
    assert sorted((hypercube_column(3, "x", 100) * 100).astype(int)) == list(range(100))


def test_adding_or_fixing_a_parameter_leaves_the_others_draws_alone(clinic):
    before = clinic.run(engine="expected").parameters
    more = clinic.extend(parameters={"empiric": Uniform(0, 0.2)}).run(engine="expected", set={"sensitivity": 0.7})
    assert more.parameters["sensitivity[new]"].equals(before["sensitivity[new]"])
    assert more.parameters["empiric"].nunique() == 40


def test_a_shared_quantile_moves_parameters_together_and_nesting_repeats_them(clinic):
    shared = {"empiric": Uniform(0, 0.2, quantile="q"), "prevalence": Beta(a=2, b=8, quantile="q")}
    drawn = clinic.extend(parameters=shared).run(engine="expected").parameters
    assert drawn["empiric"].rank().equals(drawn["prevalence"].rank())
    nested = clinic.extend(parameters=shared, nested=Nested(["sensitivity"], 10)).run(engine="expected")
    assert nested.parameters.groupby(nested.status["cluster"])["sensitivity"].nunique().tolist() == [1] * 4
    assert nested.parameters["empiric"].nunique() == 40


def test_values_apply_in_order_and_an_arm_that_overrides_says_so(clinic):
    layered = clinic.extend(settings={"here": {"empiric": 0.2, "prevalence": 0.3}}, variants={"v": {"empiric": 0.4}})
    table = pd.DataFrame({"name": ["empiric", "specificity"], "value": [0.5, 0.9]})
    points = [
        layered.values(**choices)["empiric"].value
        for choices in (
            {},
            {"variant": "v"},
            {"variant": "v", "params": table},
            {"params": table, "set": {"empiric": 0.6}},
        )
    ]
    assert points == [0.2, 0.4, 0.5, 0.6]
    assert "Your value of specificity is overridden in new." in layered.run(params=table, engine="expected").notes


def test_a_value_may_leave_its_distribution_but_not_its_valid_range(clinic):
    study = clinic.extend(parameters={"empiric": Parameter(Uniform(0, 0.2), unit="probability")})
    assert study.values(set={"empiric": "85%"})["empiric"].value == 0.85
    with pytest.raises(InputError, match=r"empiric: 85 is not valid; it must be 0 to 1. For 85%, write 0.85"):
        study.values(set={"empiric": 85})
    with pytest.raises(InputError, match=r"empiric: normal\(sd=1\) gives .* in draw"):
        study.run(set={"empiric": Normal(0.5, 1)})


def test_a_derived_parameter_is_a_numpy_function_of_each_arms_values(clinic):
    study = clinic.extend(
        derived={"rounded": lambda p: np.round(p.sensitivity, 1)}, outcomes={"rounded": lambda arm, p: p.rounded}
    )
    results = study.run(engine="expected")
    assert results.outcome("rounded")["new"].tolist() == results.parameters["sensitivity[new]"].round(1).tolist()
    assert results.outcome("rounded")["old"].tolist() == results.parameters["sensitivity"].round(1).tolist()
