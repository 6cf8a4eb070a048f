"""Small registers, life tables and parameter tables in the forms that real ones have. Every value is invented."""

import gzip
import shlex
from functools import cache
from math import exp
from pathlib import Path

import pandas as pd
import pytest

from microsim import Gamma, InputError, Results, load_study

FILES = Path(__file__).parents[2] / "samples" / "files"


def run(name, **options):
    """The study and the option that a file is for follow from its name."""
    path, study = FILES / name, "ultra"
    if name.startswith("register"):
        options["population"] = path
    elif name.startswith("params"):
        options["params"] = path
    elif name.startswith("country"):
        study = "ltbi"
        options |= {"tables": {"by_location": FILES / "country.csv", "by_age_sex": path}, "arms": ["baseline"]}
    elif name.endswith(".py"):
        study = str(path)
    elif name:
        options["tables"] = {"age_sex" if name.startswith("ages") else "background_mortality": path}
    arms = {"arms": ["xpert"]} if study == "ultra" else {}
    return load_study(study).run(**{"engine": "expected", "point": "draws" not in options, **arms, **options})


@cache
def clean(name, **options):
    return run(name, **options).summary


def first(results, outcome):
    return results.summary.query("outcome == @outcome")["mean"].iloc[0]


@pytest.mark.parametrize(
    ("name", "same_as", "note"),
    [
        ("country_ages_percent.csv", "country_ages.csv", '"HIV prevalence (%)" is in %'),
        ("country_ages_thousands.csv", "country_ages.csv", "shows a decimal point"),
        ("params_percent.csv", "params_shares.csv", '"Value (%)" is in %'),
        ("params_european.csv", "params.csv", "shows a decimal comma"),
        ("params_currency.csv", "params_cost.csv", None),
        ("params_from_r.csv", "params.csv", None),
        ("params_heading.csv", "params.csv", None),
        ("params_other_setting.csv", "", "did not use row 2, for another setting"),
        ("mortality_age_labels.csv", "mortality.csv", "includes its last year"),
        ("mortality_plural_sexes.csv", "mortality.csv", None),
        ("mortality_spaces.txt", "mortality.csv", "did not read row 1, above the headings"),
        ("ages_inclusive.csv", "ages.csv", "15 to 34 runs up to 35"),
        ("register_lab_words.csv", "register.csv", None),
        ("register_signs.csv", "register.csv", None),
        ("register_spss.csv", "register.csv", None),
        ("register_resistance_blank.csv", "register.csv", "in 3 rows for which the study allows only one value"),
        ("register_usual_headings.csv", "register.csv", None),
        ("register_heading_repeated.csv", "register.csv", "the headings are repeated in row 5"),
        ("register_age_in_words.csv", "register.csv", None),
        ("register.csv.gz", "register.csv", None),
        ("register.zip", "register.csv", None),
        ("register.dta", "register.csv", None),
        ("register_counts.csv", "register.csv", 'every row counts equally, as one person. If "n"'),
    ],
)
def test_a_file_gives_the_run_of_its_clean_twin(name, same_as, note):
    results = run(name)
    assert results.summary.equals(clean(same_as))
    assert any(note in each for each in results.notes) if note else results.notes == []


@pytest.mark.parametrize(
    ("name", "outcome", "right"),
    [
        ("frame_yes_no.py", "cases", 250),
        ("frame_mixed_column.py", "cases", 500),
        ("frame_unused_gap.py", "cases", 500),
        ("frame_id_column.py", "cases", 500),
        ("smooth_campaign.py", "found", 1000 * (1 - exp(-1))),
        ("risk_by_age.py", "deaths", 90),
        ("risk_by_hiv.py", "deaths", 300),
    ],
)
def test_a_study_gives_the_answer_in_its_first_line(name, outcome, right):
    assert first(run(name), outcome) == pytest.approx(right, abs=0.005)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("register_two_blocks.csv", "rows 2 and 8 are both headings"),
        ("params_two_blocks.csv", "rows 2 and 7 are both headings"),
        ("mortality_gap.csv", "row 15: the age band from 75 leaves a gap after row 14, which ends at 55"),
        ("mortality_per_1000.csv", 'row 2: did not read the column "unit", which says .* "per 1000"'),
        ("mortality_two_years.csv", 'differ in year, which the table does not use. Pick rows with --where "year='),
        ("country_ages_per_1000.csv", 'row 5, column "background_mortality_rate": "30" is above 6 per year'),
        ("register_age_999.csv", 'row 6, column "age": "999" is above 120.*--codes "age=999:unknown"'),
        ("register_age_with_unit_digit.csv", 'row 2, column "age": "4034" is above 120'),
        ("register_codes.csv", 'row 4, column "tb": "2" is not one of .*--codes "tb=2:VALUE'),
        ("register_unknown_hiv.csv", r"hiv in 3 of 6 rows \(rows 3, 6, 7\).*--unknown hiv=drop"),
        ("params_dot_thousands.csv", '"1.250" could be 1.250 or 1250.*--decimal'),
        ("params_footnote.csv", '"1250²" is not a number'),
        ("params_draws.csv", "give the file with --draws-from"),
        ("params_wrong_column_blamed.csv", 'row 2, column "value": "about 400" is not a number$'),
    ],
)
def test_a_file_with_no_one_meaning_is_refused_with_the_way_on(name, message):
    with pytest.raises(InputError, match=message):
        run(name)


def test_each_way_on_leads_to_the_right_result():
    codes = {("tb", "rifampin_resistant", "hiv", "previous_tb"): {1: "yes", 2: "no"}, "sex": {1: "male", 2: "female"}}
    assert run("register_codes.csv", codes=codes).summary.equals(clean("register.csv"))
    assert run("register_unknown_hiv.csv", unknown={"hiv": "negative"}).summary.equals(clean("register.csv"))
    assert first(run("register_unknown_hiv.csv", unknown={"hiv": "drop"}), "tb_cases") == pytest.approx(1000 / 3)
    assert first(run("register_counts.csv", counts="n"), "tb_cases") == pytest.approx(1000 * 11 / 143)
    assert run("mortality_two_years.csv", where={"year": 2015}).summary.equals(clean("mortality.csv"))
    assert run("params_dot_thousands.csv", decimal="comma").summary.equals(clean("params_cost.csv"))
    assert first(run("params_other_setting.csv", setting="south-africa"), "tb_deaths") == first(
        run("", setting="south-africa", set={"hiv_prevalence": 0.6}), "tb_deaths"
    )
    per_1000 = pd.read_csv(FILES / "mortality_per_1000.csv").rename(
        columns={"deaths_per_year": "Deaths per year (per 1000)"}
    )
    assert run("", tables={"background_mortality": per_1000}).summary.equals(clean("mortality.csv"))


def test_a_row_that_nothing_reads_is_named():
    assert (
        'mortality_key_typo.csv: nothing in this run reads row 8, with sex "mael".'
        in run("mortality_key_typo.csv").notes
    )


def test_distributions_in_tables_are_drawn():
    assert run("params_beta_unnamed.csv", draws=20).summary.equals(clean("params_beta.csv", draws=20))
    cost = Gamma(mean=400, sd=80)
    assert run("params_gamma.csv", draws=20).summary.equals(run("", draws=20, set={"first_line_cost": cost}).summary)
    ranged, cost = run("params_low_high.csv", draws=20), Gamma(interval=(250, 600))
    assert ranged.summary.equals(run("", draws=20, set={"first_line_cost": cost}).summary)
    assert "250 and 600 were taken as a 95% interval" in ranged.notes[0]
    given = run("", draws_from=FILES / "params_draws.csv", point=False)
    assert given.parameters["first_line_cost"].tolist() == [310, 420, 365]


def test_the_recorded_command_repeats_a_run_and_the_report_says_what_was_left_out(command, tmp_path):
    rows = pd.read_csv(FILES / "register_codes.csv").assign(Site="Kisugu, east", n=2, hiv=[1, 9, 2, 1, 9, 2])
    rows = rows.drop(columns="age").assign(DOB="03/04/1980")
    (tmp_path / "a.gz").write_bytes(
        gzip.compress(pd.concat([rows, rows.assign(Site="Other")]).to_csv(index=False).encode())
    )
    done = command(
        *("run", "ultra", "--arm", "xpert", "--population", tmp_path / "a.gz", "--out", tmp_path / "first"),
        *("--engine", "expected", "--draws-from", FILES / "params_draws.csv"),
        *shlex.split("--codes tb,rifampin_resistant,hiv,previous_tb=1:yes,2:no,9:unknown --codes sex=1:male,2:female"),
        *shlex.split("--unknown hiv=drop --where 'site=Kisugu, east' --counts n --age-on 2020-04-03 --dates day-first"),
    )
    assert done.returncode == 0, done.stderr
    before = Results(tmp_path / "first")
    assert (before.record["people"], before.record["draws"], first(before, "tb_cases")) == pytest.approx((8, 3, 250))
    assert command(*shlex.split(before.record["command"])[1:], "--out", tmp_path / "again").returncode == 0
    assert Results(tmp_path / "again").record["fingerprint"] == before.record["fingerprint"]
    assert "left out 2 of 6 rows whose hiv is unknown" in before.report().read_text(encoding="utf-8")
