"""Line lists as statistical packages and data-entry forms export them. Every value is invented."""

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

from microsim import InputError, Number, Pathway, Study

STUDY = Study(
    Pathway(
        lambda person, p, chance: {
            "x": (34 if person.age >= 34 and person.age < 35 else 61) * person.hiv * (person.sex == "female")
        }
    ),
    attributes={"hiv": bool, "sex": ["female", "male"], "age": Number(0, 120)},
    per=2,
)
FRAME = pd.DataFrame({"hiv": [1, 0], "sex": ["female", "male"], "age": [34, 61]})


def total(source, **options):
    return STUDY.run(population=source, engine="expected", point=True, **options).summary["mean"][0]


def written(tmp_path, content):
    (tmp_path / "list.csv").write_text(content.replace("|", "\n"))
    return tmp_path / "list.csv"


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("HIV (0=pos; 1=neg),Sex (1=male 2=female),age|0,2,34|1,2,61", {}),
        ("HIV (1=yes/2=no/9=unknown),sex,age|1,f,34|9,f,61", {"unknown": {"hiv": "no"}}),
        ("Result (1=in care; 0=other),sex,age|1,f,34|0,f,61", {"columns": {"hiv": "Result (1=in care; 0=other)"}}),
        ("HIV (0=pos; 1=neg),sex,age|1,f,34|0,f,61", {"codes": {"hiv": {1: "yes", 0: "no"}}}),
        ("hiv,sex,age|1 - Positive,2. Female,34|2 - Negative,2. Female,61", {}),
        ("hiv,sex,age|1,f,34|.a,f,61", {"unknown": {"hiv": "no"}}),
        ("hiv,sex,dob|1,f,19900101|0,f,19630101", {"age_on": "2024-01-01"}),
        ("id,hiv,sex,age|1,1,1,f,34|2,2,0,f,61", {}),
    ],
)
def test_codes_that_the_file_explains(tmp_path, content, options):
    assert total(written(tmp_path, content), **options) == pytest.approx(34)


def test_a_decimal_comma_in_every_row_is_not_taken_for_row_names(tmp_path):
    with pytest.raises(InputError, match="5 cells under 4 headings"):
        total(written(tmp_path, "id,hiv,sex,age|1,1,f,34,5|2,0,f,61,5"))


def test_zstandard_and_sas_transport_files(tmp_path):
    with pa.CompressedOutputStream(str(tmp_path / "list.csv.zst"), "zstd") as file:
        file.write(FRAME.to_csv(index=False).encode())
    pyreadstat.write_xport(FRAME, str(tmp_path / "list.xpt"))
    assert total(tmp_path / "list.csv.zst") == total(tmp_path / "list.xpt") == total(FRAME) == pytest.approx(34)


def test_a_sas_data_set_is_named_as_one(tmp_path):
    (tmp_path / "list.sas7bdat").write_bytes(bytes(12) + b"\xc2\xea\x81\x60" + bytes(300))
    with pytest.raises(InputError, match=r"is a SAS data set. Save it as CSV"):
        total(tmp_path / "list.sas7bdat")
