"""Parameter tables as health economists keep them. Every value is invented."""

import io

import numpy as np
import pandas as pd
import pytest

from microsim import Beta, Gamma, InputError, LogNormal, Normal, Parameter, Pathway, Study, Triangular, Uniform

STUDY = Study(
    Pathway(lambda person, p, chance: {"x": p.cost + p.risk + p.rate + p.effect + p.coverage + p.a + p.b + p.c}),
    parameters={
        "cost": Parameter(300, "Cost of a course", unit="US$", valid=(0, np.inf)),
        "risk": Parameter(0.1, unit="probability"),
        "rate": Parameter(0.01, unit="per year"),
        "coverage": Parameter(50, unit="percent", valid=(0, 100)),
        **dict.fromkeys(["effect", "a", "b", "c"], 0.25),
    },
    settings={"north": {}, "south": {}},
)


def read(tmp_path, content, **options):
    (tmp_path / "local.csv").write_text(content.replace("|", "\n"), encoding="utf-8")
    return {name: each.value for name, each in STUDY.values(params=tmp_path / "local.csv", **options).items()}


@pytest.mark.parametrize(
    ("content", "name", "right"),
    [
        ("Parameter,Base case,SE,Distribution|Cost of a course,400,80,Gamma", "cost", Gamma(mean=400, sd=80)),
        ("name,mean,sd|cost,400,80", "cost", Gamma(mean=400, sd=80)),
        ("name,value,alpha,beta,dist|risk,0.2,12,48,Beta", "risk", Beta(12, 48)),
        ("name,value,α,β,dist|cost,400,25,16,gamma", "cost", Gamma(mean=400, sd=80)),
        ("name,value,alpha,beta,dist|cost,400,25,0.0625,gamma", "cost", Gamma(mean=400, sd=80)),
        ("name,value,Lower 95% CI,Upper 95% CI|risk,0.2,0.1,0.3", "risk", Beta(interval=(0.1, 0.3), point=0.2)),
        ("name,median,2.5%,97.5%|risk,0.2,0.1,0.3", "risk", Beta(interval=(0.1, 0.3), point=0.2)),
        ("name,Value (%),Low,High|risk,20,10,30", "risk", Beta(interval=(0.1, 0.3), point=0.2)),
        ("name,value,low,high|risk,20%,10,30", "risk", Beta(interval=(0.1, 0.3), point=0.2)),
        ("name,value,low,high|risk,20%,0.1,0.3", "risk", Beta(interval=(0.1, 0.3), point=0.2)),
        ("name,value|risk,20% (10–30%)", "risk", Beta(interval=(0.1, 0.3), point=0.2)),
        ("name,value,dist,Parameter 1,Parameter 2|cost,400,Gamma,25,16", "cost", Gamma(mean=400, sd=80)),
        ('name,value,dist|risk,0.8%,"Uniform(0.5, 1)"', "risk", Uniform(0.005, 0.01, point=0.008)),
        ('name,value,dist|risk,20%,"Uniform(0.1, 0.3)"', "risk", Uniform(0.1, 0.3)),
        ("name,value,dist|risk,0.2,Uniform(0.1-0.3)", "risk", Uniform(0.1, 0.3)),
        ("name,value,min,max|cost,400,250,600", "cost", Triangular(250, 400, 600)),
        ("name,value,low,high|risk,0.1,0,0.3", "risk", Triangular(0, 0.1, 0.3)),
        ("name,value,low,high,distribution|cost,400,250,600,Uniform", "cost", Uniform(250, 600, point=400)),
        (
            "name,value,low,high,distribution|cost,400,250,600,PERT",
            "cost",
            Beta(19 / 7, 23 / 7, low=250, high=600, point=400),
        ),
        ("name,value,range|effect,-1,-3 to 1", "effect", Normal(interval=(-3, 1))),
        ("name,value,95% CI,distribution|effect,0.5,0.25-1,Lognormal", "effect", LogNormal(interval=(0.25, 1))),
        ('name,value,distribution|cost,400,"Tri(250, 600, 400)"', "cost", Triangular(250, 400, 600)),
        ('name;value;distribution|risk;0,2;"Beta(12,5; 50)"', "risk", Beta(12.5, 50)),
        ('name,value,unit,distribution|risk,20,%,"triangular(10, 30)"', "risk", Triangular(0.1, 0.2, 0.3)),
        ("name,value,unit,distribution|rate,20,per 1000 person-years,gamma(sd=4)", "rate", Gamma(mean=0.02, sd=0.004)),
    ],
)
def test_uncertainty_is_read_from_any_of_its_usual_columns(tmp_path, content, name, right):
    found = read(tmp_path, content)[name]
    shares = np.array([0.025, 0.5, 0.975])
    assert [found.point, *found.quantiles(shares)] == pytest.approx([right.point, *right.quantiles(shares)])


@pytest.mark.parametrize(
    ("content", "name", "right"),
    [
        ("name,value|Risk (%),0.8", "risk", 0.008),
        ("name,value,unit|risk,0.8,%", "risk", 0.008),
        ("name,value,unit|risk,0.8%,%", "risk", 0.008),
        ("name,value,unit|risk,0.8,% of adults", "risk", 0.008),
        ("name,value,unit|rate,8,deaths per 1000 adults", "rate", 0.008),
        ("name,value|coverage,80%", "coverage", 80),
        ("name,Value (%)|coverage,80", "coverage", 80),
        ("name,value,low,high,distribution|cost,400,250,600,Fixed", "cost", 400),
        ("name,value,low,high|Costs,,,|cost,400,NA,-", "cost", 400),
        ('name,value,source|cost,1.250,"12,13"', "cost", 1.25),
        ("name,setting,value|cost,north,1|cost,,2|cost,south,3", "cost", 1),
    ],
)
def test_a_value_is_in_the_studys_unit_and_setting(tmp_path, content, name, right):
    assert read(tmp_path, content)[name] == right


@pytest.mark.parametrize(
    "rows",
    [
        'name,value,distribution|a,0.85,"Dirichlet(85, 6, 9)"|b,0.06,"Dirichlet(85, 6, 9)"|c,,"Dirichlet(85, 6, 9)"',
        "name,value,distribution,alpha,group|a,,Dirichlet,85,fate|b,,Dirichlet,6,fate|c,,Dirichlet,9,fate",
    ],
)
def test_a_dirichlet_is_a_row_for_each_share(tmp_path, rows):
    values = read(tmp_path, rows)
    assert [values[name].point for name in "abc"] == pytest.approx([0.85, 0.06, 0.09])


def test_a_name_that_is_mapped_keeps_its_unit(tmp_path):
    codes = {"name": {"Prevalence (%)": "risk"}}
    assert read(tmp_path, "name,value|Prevalence (%),0.8", codes=codes)["risk"] == 0.008


def test_correlations_have_a_column_and_decisions_are_told():
    content = "name,value,sd,correlation\ncost,400,80,\nrisk,0.2,0.05,cost=-0.7\nrate,12,,\n"
    results = STUDY.run(params=pd.read_csv(io.StringIO(content)), engine="expected", draws=4000)
    assert results.parameters["cost"].corr(results.parameters["risk"], "spearman") == pytest.approx(-0.7, abs=0.035)
    notes = " ".join(results.notes)
    assert "cost: it is drawn from gamma(sd=80.0)" in notes and "1,200 times the study's" in notes


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,value|cost,€400", 'column "value": "€400" is in "€", but the value is wanted in "US\\$"'),
        ("name,Value (%)|cost,400", 'is in "%"'),
        ("name,value,low,high|cost,700,250,600", "the value 700 is outside its range"),
        ("name,value,low,high|cost,400,250,", "needs both a low and a high"),
        ("name,value,low,high|risk,0.2,0.1,30", 'column "high": risk: 30 is not valid'),
        ('name,value,distribution|cost,,"Gamma(25, 16)"', "could be gamma.shape=25, scale=16. or .*no value"),
        ('name,value,distribution|cost,400,"Normal(250, 600)"', "Name its numbers"),
        ('name,value,distribution|effect,0.5,"Lognormal(0.5, 0.17)"', "mean=0.5, sd=0.17. or .*median"),
        ('name,value,distribution|cost,1000,"triangular(900, 1,250)"', "comma within a number"),
        ('name,value,distribution|a,0.06,"Dirichlet(85, 6, 9)"', "Put the rows in the order of the counts"),
        ('name,value,distribution|a,0.85,"Dirichlet(85, 6, 9)"', "needs a row for each count"),
        ("name,setting,value|cost,nroth,1", 'unknown setting "nroth". Did you mean "north"'),
    ],
)
def test_a_row_with_no_one_meaning_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


COST_RANGE, RISK_RANGE = Gamma(interval=(300, 500), point=400), Beta(interval=(0.1, 0.3), point=0.2)


@pytest.mark.parametrize(
    ("content", "name", "right"),
    [
        ("name,value,range|cost,400,±25%", "cost", COST_RANGE),
        ("name,value,range|cost,400,+/- 100", "cost", COST_RANGE),
        ("name,value|cost,400 (±25%)", "cost", COST_RANGE),
        ("name,value|cost,400 (range ±100)", "cost", COST_RANGE),
        ("name,value,low,high|effect,0.2,-50%,+25%", "effect", Normal(interval=(0.1, 0.25), point=0.2)),
        ("name,value,range|risk,0.9,±20%", "risk", Triangular(0.72, 0.9, 1)),
        ("name,value,range|risk,20%,±50% of value", "risk", RISK_RANGE),
        ("name,value,SE|cost,400,20%", "cost", Gamma(mean=400, sd=80)),
        ("name,value,SE|risk,20%,5%", "risk", Beta(mean=0.2, sd=0.05)),
        ("name,value,SE|risk,0.2,25% of mean", "risk", Beta(mean=0.2, sd=0.05)),
        ("name,value|cost,400 (SD 80)", "cost", Gamma(mean=400, sd=80)),
        ("name,Mean (SE)|cost,400 (80)", "cost", Gamma(mean=400, sd=80)),
        ("name,Mean ± SD|cost,400 ± 80", "cost", Gamma(mean=400, sd=80)),
        ("name,median,mean,sd|cost,380,400,80", "cost", Gamma(mean=400, sd=80)),
        ("name,Value (95% CI)|risk,0·2 (0·1–0·3)", "risk", RISK_RANGE),
        ('name,value,range|risk,0.2,"[0.1,0.3]"', "risk", RISK_RANGE),
        ("name,value,range|effect,–0.2,–0.3 – –0.1", "effect", Normal(interval=(-0.3, -0.1), point=-0.2)),
        ("name,estimate,conf.low,conf.high|risk,0.2,0.1,0.3", "risk", RISK_RANGE),
        ("name,value,SE (log),dist|effect,0.6,0.15,lognormal", "effect", LogNormal(median=0.6, sigma=0.15)),
        ("name,value,meanlog,sdlog,dist|effect,1,0,0.15,lognormal", "effect", LogNormal(mu=0, sigma=0.15)),
        ("name,value,alpha,beta,dist|effect,0.6,0.6,0.15,normal", "effect", Normal(0.6, 0.15)),
        ('Parameter,Value,Distribution,Parameters|risk,0.2,Beta,"α=12, β=48"', "risk", Beta(12, 48)),
        ("name,Distribution,a,b|risk,Beta,12,48", "risk", Beta(12, 48)),
    ],
)
def test_other_ways_of_writing_a_spread(tmp_path, content, name, right):
    shares = np.array([0.025, 0.5, 0.975])
    for found in (read(tmp_path, content)[name], STUDY.values(params=pd.read_csv(tmp_path / "local.csv"))[name].value):
        assert [found.point, *found.quantiles(shares)] == pytest.approx([right.point, *right.quantiles(shares)])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,value|cost,400 ± 80", "a standard deviation or a range"),
        ("name,value,SE|risk,0.2,10%", r"percentage points \(0.1\), or of the value \(0.02\)"),
        ("name,value,range|risk,20%,±5%", "percentage points"),
        ("name,value|risk,0.2 (IQR 0.1-0.3)", '"IQR" is not a 95% interval'),
        ("name,value,cv,dist|cost,400,0.2,Gamma", "needs its numbers.*cv were not read"),
        ("name,Kenya,low,high|risk,0.2,0.1,0.3", 'no column "value"'),
    ],
)
def test_a_spread_with_two_meanings_is_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


def test_a_value_that_its_distribution_does_not_have_is_remarked_on():
    events_and_total = pd.DataFrame({"name": ["risk"], "value": 0.2, "distribution": "Beta", "alpha": 12, "beta": 60})
    notes = STUDY.run(params=events_and_total, engine="expected", point=True).notes
    assert "its value of 0.2 serves only --point" in " ".join(notes)


@pytest.mark.parametrize(
    "content",
    [
        '"name" "value"|"1" "risk" 0.2|"7" "cost" 400',
        '"name","value"|"1","risk",0.2|"2","cost",400',
        "name\tvalue|1\trisk\t0.2|2\tcost\t400",
        '"","value"|"risk",0.2|"cost",400',
        "Parameter,Variable name,Value,Unit|Chance of it,risk,0.2,|Price,cost,400,2019 USD",
    ],
)
def test_names_as_r_and_spreadsheets_place_them(tmp_path, content):
    found = read(tmp_path, content)
    assert (found["risk"], found["cost"]) == (0.2, 400)


def test_a_frame_may_have_its_names_as_its_index(tmp_path):
    frame = pd.DataFrame({"value": [0.2]}, index=["risk"])
    frame.to_csv(tmp_path / "saved.csv")
    frame.to_parquet(tmp_path / "saved.parquet")
    for source in (frame, tmp_path / "saved.csv", tmp_path / "saved.parquet", pd.read_csv(tmp_path / "saved.csv")):
        assert STUDY.values(params=source)["risk"].value == 0.2


def test_draws_as_stan_writes_them(tmp_path):
    comments = "".join(f"# option_{number} = 1\n" for number in range(60))
    (tmp_path / "chain.csv").write_text(f"{comments}lp__,risk\n# Adaptation\n# 0.5, 0.6, 1\n-7,0.2\n-8,0.3\n# Time\n")
    assert STUDY.run(draws_from=tmp_path / "chain.csv", engine="expected").parameters["risk"].tolist() == [0.2, 0.3]


def test_draws_in_another_shape_are_told_the_right_one(tmp_path):
    (tmp_path / "long.csv").write_text("draw,parameter,value\n1,risk,0.2\n2,risk,0.3\n")
    with pytest.raises(InputError, match=r"among draw, parameter, value. Draws have a column for each"):
        STUDY.run(draws_from=tmp_path / "long.csv", engine="expected")
    with pytest.raises(InputError, match='--column "weight=w"'):
        STUDY.run(draws_from=tmp_path / "long.csv", weights="w", engine="expected")


@pytest.mark.parametrize("content", ["name,value,low,high|coverage,90,80,99", "name,value,SE,dist|coverage,90,8,Beta"])
def test_a_percentage_is_drawn_below_100(tmp_path, content):
    found = read(tmp_path, content)["coverage"]
    draws = found.quantiles((np.arange(10_000) + 0.5) / 10_000)
    assert draws.max() <= 100
    if "low" in content:
        assert np.quantile(draws, [0.025, 0.975]) == pytest.approx([80, 99], abs=0.05)
    else:
        assert (draws.mean(), draws.std()) == pytest.approx((90, 8), abs=0.05)


def test_a_spread_that_is_given_twice_is_remarked_on():
    table = pd.DataFrame({"name": ["cost"], "value": "400 (300-500)", "Low": 200, "High": 600})
    assert '"Low" and "High" went unused' in " ".join(STUDY.run(params=table, engine="expected", point=True).notes)
