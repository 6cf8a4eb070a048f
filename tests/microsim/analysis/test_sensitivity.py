import numpy as np
import pandas as pd
import pingouin
import pytest

from microsim import Beta, InputError, Uniform, load_study, plot_grid, plot_tornado

UNCERTAIN = {"empiric": Uniform(0, 0.5), "prevalence": Beta(a=8, b=30), "idle": Uniform(0, 1)}


def test_partial_rank_correlations_match_pingouin(clinic):
    results = clinic.extend(parameters=UNCERTAIN).run(draws=150, people=500)  # few people, so that outcomes tie
    ours = results.sensitivity("deaths_averted").set_index("parameter")
    data = results.parameters[list(ours.index)].assign(y=results.outcome("deaths_averted")["new"])
    assert len(ours) == 5
    for name, row in ours.iterrows():
        theirs = pingouin.partial_corr(data, name, "y", list(ours.index.drop(name)), method="spearman").iloc[0]
        assert row["prcc"] == pytest.approx(theirs["r"], abs=1e-9)
        assert [row["lower"], row["upper"]] == pytest.approx(list(theirs.filter(like="CI95").iloc[0]), abs=0.0051)


def test_parameters_that_share_a_quantile_are_one_row(clinic):
    shared = {"empiric": Uniform(0, 0.2, quantile="q"), "prevalence": Beta(a=2, b=8, quantile="q")}
    assert "prevalence and empiric" in set(
        clinic.extend(parameters=shared).run(engine="expected").sensitivity()["parameter"]
    )


def test_parameters_in_opposite_orders_are_one_row_with_the_sign_of_the_first(clinic):
    shares = np.random.default_rng(0).uniform(0.1, 0.4, 40)
    given = pd.DataFrame({"prevalence": shares, "empiric": 0.5 - shares})
    table = clinic.run(engine="expected", draws_from=given).sensitivity("deaths").query("arm == 'old'")
    assert table.set_index("parameter").loc["prevalence and empiric (reversed)", "prcc"] > 0.5


@pytest.mark.parametrize(("options", "message"), [({"point": True}, "no uncertain"), ({"draws": 5}, "too few")])
def test_a_run_that_cannot_show_correlations_is_refused(clinic, options, message):
    with pytest.raises(InputError, match=message):
        clinic.run(engine="expected", **options).sensitivity()


def test_ultras_strongest_drivers_are_those_that_its_source_reports():
    table = load_study("ultra").run(engine="expected", draws=2_000, arms=["ultra"]).sensitivity()
    deaths, added = (
        list(table.loc[table["outcome"] == name, "parameter"])
        for name in ("tb_deaths_averted", "unnecessary_treatments_added")
    )
    assert "case_fatality_susceptible" in deaths[:3] and deaths[0].startswith("trace_sensitivity")
    assert added[0].startswith("trace_false_positive")


def test_one_way_ranges_equal_separate_runs_on_the_same_people(clinic):
    table = clinic.one_way({"sensitivity": (0.6, 0.9), "empiric": (0, 0.5)}, engine="people")
    rows = table.query("outcome == 'deaths_averted'").set_index("parameter")
    for name, end, value in [("sensitivity", "at_low", 0.6), ("empiric", "at_high", 0.5), ("empiric", "at_point", 0.1)]:
        assert rows.loc[name, end] == clinic.run(point=True, set={name: value}).outcome("deaths_averted")["new"][0]
    usual = clinic.one_way()
    assert usual.loc[0, ["low", "high"]].tolist() == pytest.approx(
        Beta(mean=0.8, sd=0.05).quantiles(np.array([0.025, 0.975]))
    )
    assert len(plot_tornado(usual, "deaths_averted").axes[0].patches) == 4


def test_a_grid_is_paired_and_two_names_can_share_an_axis(clinic):
    table = clinic.grid({"empiric": [0, 0.5], ("prevalence", "specificity"): [(0.1, 0.9), (0.2, 0.9), (0.3, 0.8)]})
    cell = table.query("empiric == 0.5 and prevalence == 0.3").drop(columns=["empiric", "prevalence", "specificity"])
    assert cell.reset_index(drop=True).equals(
        clinic.run(set={"empiric": 0.5, "prevalence": 0.3, "specificity": 0.8}).summary
    )
    drawn = plot_grid(table, "deaths", "old").axes[0].images[0].get_array()
    assert drawn.ravel().tolist() == table.query("outcome == 'deaths' and arm == 'old'")[
        "median"
    ].tolist() and drawn.shape == (2, 3)
    with pytest.raises(InputError, match="given twice"):
        clinic.grid({"empiric": [0, 1]}, set={"empiric": 0.3})
