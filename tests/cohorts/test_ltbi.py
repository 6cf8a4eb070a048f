import subprocess
import sys
from itertools import combinations
from math import exp, sqrt
from pathlib import Path
from typing import Any

import pandas as pd
import pytest

from cohorts.ltbi import add_regimen, study
from cohorts.ltbi.inputs import HERE
from microsim import InputError, Results
from tests.cohorts.summaries import means

TREATING = ("baseline", "6h-scale-up", "3hp-scale-up")
UNTREATED_RISK = 1 - exp(-6 * 0.033)


def closed_cohort_risk(coverage: float, adherence: float, adherent_factor: float) -> float:
    adherent, nonadherent = (1 - exp(-6 * 0.033 * adherent_factor * each) for each in (1, 1.5))
    return (1 - coverage) * UNTREATED_RISK + coverage * (adherence * adherent + (1 - adherence) * nonadherent)


@pytest.fixture(scope="module")
def events() -> pd.DataFrame:
    """Contacts and HIV are made common, so that every way into treatment is taken many times."""
    common = {"contact_prevalence": 0.5, "infection_rate": 0.1, "hiv_birth_prevalence": 0.1}
    return study.list_people(point=True, people=20_000, set=common, seed=1)


def in_arm(events: pd.DataFrame, arm: str) -> pd.DataFrame:
    return events[events[f"in[{arm}]"] == 1]


@pytest.mark.parametrize("arm", TREATING)
def test_nobody_is_treated_before_day_one_twice_or_while_ineligible(events: pd.DataFrame, arm: str) -> None:
    courses = in_arm(events, arm).query("courses > 0")
    assert len(courses) > 1_000
    assert courses["time"].min() == 2019
    assert courses["id"].is_unique
    assert courses["change"].str.startswith("tpt: untreated").all()
    assert (courses["tb"] == "latent").all()
    assert (courses["hiv"] | (courses["contact"] & (courses["age"] < 5))).all()


def test_the_regimen_follows_arm_date_and_age(events: pd.DataFrame) -> None:
    courses = in_arm(events, "3hp-scale-up").query("courses > 0")
    assert len(courses.query("time >= 2020 and age < 2")) > 50
    assert ((courses["regimen"] == "3hp") == ((courses["time"] >= 2020) & (courses["age"] >= 2))).all()
    assert in_arm(events, "6h-scale-up")["courses_3hp"].sum() == in_arm(events, "no-tpt")["courses"].sum() == 0


def test_a_held_coverage_treats_people_the_moment_they_become_eligible(events: pd.DataFrame) -> None:
    baseline = in_arm(events, "baseline")
    later = baseline.query("courses > 0 and time > 2019").merge(baseline.query("courses == 0"), "left", ["id", "time"])
    assert set(later["event_y"]) == {"tb_infection", "hiv_infection"}


@pytest.mark.parametrize(("first", "second"), list(combinations(study.arms, 2)))
def test_whoever_is_treated_alike_has_the_same_history(events: pd.DataFrame, first: str, second: str) -> None:
    in_one = events[events[f"in[{first}]"] != events[f"in[{second}]"]]
    treated_differently = set(in_one.query("courses > 0")["id"])
    assert len(treated_differently) > 100
    assert set(in_one["id"]) == treated_differently


def test_the_closed_cohort_has_its_closed_form_in_both_engines() -> None:
    options: dict[str, Any] = {"variant": "closed-cohort", "point": True, "arms": ["no-tpt"]}
    exact, simulated = means(study.run(engine="expected", **options)), means(study.run(people=100_000, **options))
    for arm, risk in (("baseline", closed_cohort_risk(0.73, 0.62, 1 / 3.3)), ("no-tpt", UNTREATED_RISK)):
        assert exact[arm, "tb_cases"] == pytest.approx(100_000 * risk, rel=5e-4)
        assert simulated[arm, "tb_cases"] == pytest.approx(100_000 * risk, abs=4 * sqrt(100_000 * risk * (1 - risk)))
    assert exact["baseline", "observed_risk_ratio_untreated"] == pytest.approx(3.3, rel=1e-3)


def test_an_added_regimen_has_its_own_adherence_and_efficacy() -> None:
    extended = add_regimen(study, "1hp", adherence=0.9, efficacy=0.8, minimum_age=13)
    at_once = {"scale_up_start_year": 2019, "coverage_target": 0}
    options: dict[str, Any] = {"variant": "closed-cohort", "engine": "expected", "point": True}
    found = means(extended.run(arms=["1hp-scale-up"], set=at_once, **options))["1hp-scale-up"]
    assert found["courses_1hp"] == pytest.approx(73_000)
    assert found["tb_cases"] == pytest.approx(100_000 * closed_cohort_risk(0.73, 0.9, 0.2), rel=5e-4)
    found = means(extended.run(arms=["1hp-scale-up"], set={**at_once, "cohort_age": 12}, **options))["1hp-scale-up"]
    assert found["courses_1hp"] == found["cases_averted"] == pytest.approx(0, abs=1e-6)
    with pytest.raises(InputError, match="already has"):
        add_regimen(extended, "1hp", adherence=0.9, efficacy=0.8)


def test_discounting_reaches_back_to_2019_and_along_the_years_lost() -> None:
    fatal = {"case_fatality_hiv_positive": 1, "active_tb_duration": 0.5, "discount_rate": 0.03}
    fatal["coverage_2019_plhiv"] = 0
    table = pd.read_csv(HERE / "by_age_sex.csv").assign(years_lost_per_death=50)
    options: dict[str, Any] = {"variant": "closed-cohort", "engine": "expected", "point": True, "arms": ["baseline"]}
    found = means(study.run(set=fatal, tables={"by_age_sex": table}, **options))["baseline"]

    def annuity(rate: float, years: float) -> float:
        return (1 - exp(-rate * years)) / rate

    active_years = 100_000 * 0.033 / (2 - 0.033) * (annuity(0.033 + 0.03, 6) - annuity(2 + 0.03, 6))
    assert found["yld"] == pytest.approx(0.408 * active_years, rel=1e-3)
    assert found["yll"] == pytest.approx(2 * active_years * annuity(0.03, 50), rel=1e-3)


@pytest.fixture
def by_age_sex() -> pd.DataFrame:
    """A made-up country, with the same rates in each of four age bands."""
    bands = [(0, 5), (5, 15), (15, 50), (50, 80)]
    return pd.DataFrame(
        [(sex, *band) for sex in ("female", "male") for band in bands], columns=["sex", "age_start", "age_end"]
    ).assign(
        location="atlantis",
        population=1_000,
        background_mortality_rate=0.01,
        hiv_prevalence=0.1,
        hiv_incidence_rate=0.0,
        ltbi_prevalence=0.2,
        tb_incidence_hiv_negative=0.001,
        tb_incidence_hiv_positive=0.01,
        years_lost_per_death=40,
    )


def run_atlantis(folder: Path, by_age_sex: pd.DataFrame, **options: Any) -> Results:
    by_location = pd.read_csv(HERE / "by_location.csv").head(1).assign(location="atlantis", birth_rate=0)
    tables = {"by_age_sex": folder / "ages.csv", "by_location": folder / "country.csv"}
    by_age_sex.to_csv(tables["by_age_sex"], index=False)
    by_location.to_csv(tables["by_location"], index=False)
    return study.run(tables=tables, point=True, arms=["baseline"], **options)


def test_a_sixth_country_runs_from_two_tables(tmp_path: Path, by_age_sex: pd.DataFrame) -> None:
    simulated = means(run_atlantis(tmp_path, by_age_sex, people=100_000))["baseline"]
    command = "run ltbi --table by_age_sex=ages.csv --table by_location=country.csv --point --engine expected --out out"
    subprocess.run([sys.executable, "-m", "microsim", *command.split(), "--arm", "baseline"], cwd=tmp_path, check=True)
    exact = means(Results(tmp_path / "out"))["baseline"]
    # Incidence starts at the table's, and within a year the latent pool changes by only a few percent.
    assert exact["tb_incidence_2019"] == pytest.approx(0.9 * 100 + 0.1 * 1_000, rel=0.03)
    for outcome in ("tb_cases", "tb_deaths", "other_deaths", "courses", "plhiv_tb_cases", "contact_courses"):
        assert simulated[outcome] == pytest.approx(exact[outcome], abs=4 * sqrt(exact[outcome]))


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("age_start", 20, "ages.csv, row 4: .* leaves a gap after row 3"),
        ("age_start", 10, "ages.csv, row 4: .* overlaps row 3"),
        ("hiv_incidence_rate", -0.01, 'ages.csv, row 4, column "hiv_incidence_rate": .* is negative'),
        ("ltbi_prevalence", 20, 'ages.csv, row 4, column "ltbi_prevalence": .* cannot exceed 1'),
        ("ltbi_prevalence", 0, "has TB incidence, but"),
    ],
)
def test_a_bad_table_is_refused(
    tmp_path: Path, by_age_sex: pd.DataFrame, column: str, value: float, message: str
) -> None:
    by_age_sex.loc[2, column] = value
    with pytest.raises(InputError, match=message):
        run_atlantis(tmp_path, by_age_sex)


def test_a_table_without_the_ages_of_newborns_is_refused(tmp_path: Path, by_age_sex: pd.DataFrame) -> None:
    with pytest.raises(InputError, match=r"ages.csv \(rows \d+ to \d+\) covers only 5 up"):
        run_atlantis(tmp_path, by_age_sex.query("age_start >= 5"), set={"birth_rate": 0.02})


def test_a_person_outside_the_table_is_refused(tmp_path: Path, by_age_sex: pd.DataFrame) -> None:
    alike = {"sex": "male", "tb": "latent", "hiv": 1, "contact": 0}
    pd.DataFrame({"age": [30, 3], **alike}).to_csv(tmp_path / "people.csv", index=False)
    with pytest.raises(InputError, match=r'people.csv, row 3, column "age": 3 is outside ages.csv'):
        run_atlantis(tmp_path, by_age_sex.query("age_start >= 15"), population=tmp_path / "people.csv")


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("tb_incidence_multiplier", 100),
        ("scale_up_start_year", 2025),
        ("scale_up_start_year", 2018),
        ("treat_uninfected", 0.5),
        ("coverage_target", 95),
        ("active_tb_duration", 0),
    ],
)
def test_a_bad_value_is_refused_by_name(name: str, value: float) -> None:
    with pytest.raises(InputError, match=name):
        study.run(point=True, set={name: value})
