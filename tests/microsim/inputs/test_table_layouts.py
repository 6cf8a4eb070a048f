"""Tables as WHO, the UN and life tables lay them out. Every value is invented."""

import io

import pandas as pd
import pytest
from openpyxl import Workbook

from microsim import Advance, Event, InputError, Pathway, Start, StateModel, Study, Table


def table_in(tmp_path, content):
    (tmp_path / "table.csv").write_text(content, encoding="utf-8")
    return tmp_path / "table.csv"


def looked_up(table, *questions, people=None, **options):
    """The answers to some functions of the table, and the run's notes."""
    study = Study(
        Pathway(lambda person, p, chance: {f"q{at}": ask(p.table) for at, ask in enumerate(questions)}),
        people=people,
        tables={"table": table},
        per=1,
    )
    results = study.run(tables={"table": table.source}, engine="expected", point=True, **options)
    return results.summary["mean"].tolist(), " ".join(results.notes)


BY_AGE = "country,iso2,age_group,sex,risk_factor,best\n" + "".join(
    f"{country},{band},{sex},{risk},{scale * (value + (sex == 'm'))}\n"
    for country, scale in [("Côte d'Ivoire,CI", 1), ("Namibia,NA", 10), ('"China, Macao SAR",MO', 100)]
    for sex in "fm"
    for band, risk, value in [
        *[("0-14", "all", 30), ("0-4", "all", 10), ("5-14", "all", 20), ("15-64", "all", 40), ("65plus", "all", 50)],
        *[("15plus", "all", 90), ("all", "all", 120), ("18plus", "dia", 7), ("all", "hiv", 8)],
    ]
)


@pytest.mark.parametrize(
    ("column", "setting", "scale"),
    [("country", "cote-d-ivoire", 1), ("country", "China, Macao SAR", 100), ("iso2", "NA", 10)],
)
def test_overlapping_bands_are_read_by_the_finest(tmp_path, column, setting, scale):
    table = Table(
        table_in(tmp_path, BY_AGE), ["best"], ["sex"], "age_group", setting=column, where={"risk_factor": "all"}
    )
    ages = [lambda t, age=age: t("best", sex="male", age=age) for age in (4.9, 5, 14.9, 64.5, 90)]
    found, notes = looked_up(table, *ages, setting=setting)
    assert found == [scale * each for each in (11, 21, 21, 41, 51)]
    assert "whose bands finer ones cover" in notes and 'with sex "f"' in notes and "did not use 28 rows" in notes


def test_a_band_may_be_a_key_and_rows_that_clash_name_the_column_to_pick_by(tmp_path):
    source = table_in(tmp_path, BY_AGE)
    by_label = Table(source, ["best"], ["sex", "age_group", "risk_factor"], setting="country")
    assert looked_up(by_label, lambda t: t("best", sex="female", age_group="15+", risk_factor="all"))[0] == [90]
    with pytest.raises(InputError, match=r'differ in risk_factor.*--where "risk_factor=VALUE"'):
        looked_up(Table(source, ["best"], ["sex"], "age_group", setting="country"), lambda t: t("best", sex="f", age=1))


@pytest.mark.parametrize(
    "content",
    [
        "Year,Age,Female,Male,Total\n2019,<1,1,2,9\n2019,1+,3,4,9\n2020,<1,5,6,9\n2020,1+,7,8,9\n",
        "Rates\n\n Year  Age  Female  Male\n 2019  0  1  2\n 2019  1+  3  4\n 2020  0  5  6\n 2020  1+  7  8\n",
        "sex,age,2019,2020 [YR2020]\nF,0,1,5\nF,1,3,7\nM,0,2,6\nM,1,4,8\n",
        "Gender;Age group;X2019;X2020\nWomen;0-0;1;5\nWomen;1 and over;3;7\nMen;0-0;2;6\nMen;1 and over;4;8\n",
        "age,rate_f_2019,rate_m_2019,Rate 2020 females,Rate 2020 males (%)\n0,1,2,5,600\n1,3,4,7,800\n",
        "year,sex,<1,1+\n2019,f,1,3\n2019,m,2,4\n2020,f,5,7\n2020,m,6,8\n",
    ],
)
def test_a_wide_table_is_the_long_one(tmp_path, content):
    table = Table(table_in(tmp_path, content), ["rate"], ["sex"], "age", "year")
    questions = [
        lambda t, year=year, age=age, sex=sex: t("rate", sex=sex, age=age, year=year)
        for year in (2019.5, 2020)
        for age in (0.5, 30)
        for sex in ("female", "male")
    ]
    found, notes = looked_up(table, *questions)
    assert found == [1, 2, 3, 4, 5, 6, 7, 8] and "is wide by" in notes


def test_an_empty_cell_matters_only_when_it_is_looked_up(tmp_path):
    table = Table(table_in(tmp_path, "year,rate\n2000,\n2001,0.1\n2002,NA\n2003,0.3\n"), ["rate"], year="year")
    assert looked_up(table, lambda t: t("rate", year=2001))[0] == [0.1]
    with pytest.raises(InputError, match=r'row 4, column "rate": the cell for 2002 is empty.*--unknown rate=VALUE'):
        looked_up(table, lambda t: t("rate", year=2002))
    model = StateModel([Event("case", lambda person, p: p.table("rate", year=p.time), {"cases": 1})], tallies=["cases"])
    study = Study(model, attributes={"x": bool}, tables={"table": table}, stages=[Start(2001), Advance(2004)], per=1)
    options = {"tables": {"table": table.source}, "engine": "expected", "point": True}
    assert study.run(unknown={"rate": 0.2}, **options).summary["mean"][0] == pytest.approx(0.6)
    with pytest.raises(InputError, match="the cell for 2002 is empty"):
        study.run(**options)


@pytest.mark.parametrize(
    ("cells", "yes", "no"),
    [(("+ve", "-ve"), True, False), (("HIV+", "HIV-"), True, False), (("<5", "5+"), "<5", "5+"), ((1.0, 2.0), 1, 2)],
)
def test_keys_keep_their_signs(cells, yes, no):
    table = Table(pd.DataFrame({"hiv": cells, "risk": [0.3, 0.1]}), ["risk"], ["hiv"])
    assert looked_up(table, lambda t: t("risk", hiv=yes), lambda t: t("risk", hiv=no))[0] == [0.3, 0.1]


@pytest.mark.parametrize(
    ("heading", "cell", "right"),
    [
        ("Risk %", 0.8, 0.008),
        ("% risk", 0.8, 0.008),
        ("risk_pct", 0.8, 0.008),
        ("Risk [percent]", "0.8%", 0.008),
        ("Risk per 100,000", 800, 0.008),
        ("risk_per_1000", 8, 0.008),
        ("Risk (‰)", 8, 0.008),
    ],
)
def test_a_headings_scale_is_applied_once(heading, cell, right):
    table = Table(pd.DataFrame({"sex": ["f"], heading: [cell]}), ["risk"], ["sex"], fractions=["risk"])
    for columns in ({}, {"risk": heading}):
        assert looked_up(table, lambda t: t("risk", sex="female"), columns=columns)[0] == [right]


def test_a_cell_that_a_workbook_shows_as_percent_is_not_scaled_again(tmp_path):
    book = Workbook()
    for row in [["Sex", "Risk (%)"], ["F", 0.01125], ["M", 0.8]]:
        book.active.append(row)
    book.active["B2"].number_format = "0.0%"
    book.save(tmp_path / "a.xlsx")
    table = Table(tmp_path / "a.xlsx", ["risk"], ["sex"])
    assert looked_up(table, lambda t: t("risk", sex="f"), lambda t: t("risk", sex="m"))[0] == [0.01125, 0.008]


def test_a_column_that_is_wanted_in_percent_or_per_100k_stays_so():
    frame = pd.read_csv(io.StringIO("sex,Fatality (%),e_inc_100k,Deaths (per 1000)\nf,12,193,4\n"))
    table = Table(frame, ["fatality_pct", "e_inc_100k"], ["sex"])
    assert looked_up(table, lambda t: t("fatality_pct", sex="f"), lambda t: t("e_inc_100k", sex="f"))[0] == [12, 193]
    with pytest.raises(InputError, match='is in "per 1000", but the value has no declared unit'):
        looked_up(Table(frame, ["deaths"], ["sex"]), lambda t: t("deaths", sex="f"))


def test_a_column_that_has_its_own_name_comes_before_one_with_a_unit():
    frame = pd.DataFrame({"sex": ["f"], "cfr_pct": [34], "cfr": [0.337], "Deaths per 1,000 adults": [4]})
    table = Table(frame, ["cfr", "rate"], ["sex"], units={"rate": "per year"})
    questions = [lambda t: t("cfr", sex="f"), lambda t: t("rate", sex="f")]
    assert looked_up(table, *questions, columns={"rate": "Deaths per 1,000 adults"})[0] == [0.337, 0.004]


def test_a_studys_own_table_names_a_row_whose_key_is_no_category():
    rows = pd.DataFrame({"sex": ["female", "male", "mael"], "risk": 0.1})
    study = Study(
        Pathway(lambda person, p, chance: {"x": p.risks("risk", sex=person.sex)}),
        people={"sex": "female"},
        attributes={"sex": ["female", "male"]},
        tables={"risks": Table(rows, ["risk"], ["sex"])},
    )
    notes = study.run(engine="expected", point=True).notes
    assert notes == ['table risks: nothing in this run reads row 3, with sex "mael".']


def by_sex_and_age(tmp_path, content, **options):
    table = Table(table_in(tmp_path, content.replace("|", "\n")), values=["mx"], keys=["sex"], age="age")
    return looked_up(table, lambda t: t("mx", sex="female", age=0.5), lambda t: t("mx", sex="male", age=3), **options)


@pytest.mark.parametrize(
    ("content", "where"),
    [
        ("Sex,AgeGrp,AgeGrpStart,mx|Female,0,0,1|Female,1-4,1,5|Male,0,0,6|Male,1-4,1,2", {}),
        ("sex_name,age_name,mx|Female,&lt;1 year,1|Male,1 to 4,2", {}),
        ("SEX,AGEGROUP,mx|SEX_FMLE,AGEGROUP_AGELT1,1|SEX_MLE,AGEGROUP_YEARS01-04,2", {}),
        ("sex,age,2015,2019|f,0,8,1|m,0,9,2", {"year": 2019}),
        ("age,Male 2015,Female 2015,Male 2019,Female 2019|0,8,9,2,1", {"table:Year": "2019"}),
        (",2019,2019,2015,2015|Age Group,Male,Female,Male,Female|0+,2,1,8,9", {"year": 2019}),
        (",Males,,Females,|age,mx,qx,mx,qx|0,2,8,1,9", {}),
        ('"sex" "age" "mx"|"1" "f" 0 1|"2" "m" 0 2', {}),
    ],
)
def test_life_tables_as_they_are_published(tmp_path, content, where):
    assert by_sex_and_age(tmp_path, content, where=where)[0] == [1, 2]


def test_columns_for_several_years_need_a_choice(tmp_path):
    with pytest.raises(InputError, match=r"columns for 2015, 2019.*--where year=2019"):
        by_sex_and_age(tmp_path, "sex,age,2015,2019|f,0,8,1|m,0,9,2")


def test_a_scale_in_the_title_is_pointed_out(tmp_path):
    assert 'its title says "per 1000"' in by_sex_and_age(tmp_path, "Deaths per 1000||sex,age,mx|f,0,1|m,0,2")[1]
