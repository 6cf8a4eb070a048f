import pytest

from microsim import InputError, Number, Pathway, Study, Table

RISKS = "Sex;Age from;Age to;Risk\nF;0;50;10%\nF;50;90;0,3\nM;0;90;0,2\n"


def run(tmp_path, text):
    (tmp_path / "risks.csv").write_text(text)
    study = Study(
        Pathway(lambda person, p, chance: {"ill": chance("ill", p.risks("risk", sex=person.sex, age=person.age))}),
        attributes={"sex": ["female", "male"], "age": Number()},
        people=lambda p, chance: {
            "sex": "male" if chance("sex", 0.5) else "female",
            "age": chance.number("age", [10, 90]),
        },
        tables={"risks": Table("never read", ["risk"], ["sex"], ("age_from", "age_to"), fractions=["risk"])},
    )
    return study.run(tables={"risks": tmp_path / "risks.csv"}, engine="expected", point=True)


def test_a_table_is_read_as_people_type_it(tmp_path):
    assert run(tmp_path, RISKS).summary["mean"][0] == pytest.approx(200)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("F;50", "F;55", "row 3: the age band from 55 leaves a gap after row 2"),
        ("F;50", "F;45", "row 3: the age band from 45 overlaps row 2"),
        ("M;0", "Female;60;70;0,1\nM;0", "row 4: the age band from 60 overlaps row 3"),
        ("0,3", "-0,3", 'row 3, column "Risk": "-0,3" is negative'),
        ("0,3", "30", "cannot exceed 1"),
        ("M;0;90", "M;90;0", "the band ends at 0"),
        ("M;0;90", "M;0;80", r"risks.csv \(rows 4 to 4\) covers only 0 up to 80"),
        ("M;0;90;0,2\n", "", 'no rows for sex "male"'),
    ],
)
def test_a_faulty_table_is_refused_with_its_row(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        run(tmp_path, RISKS.replace(old, new))
