"""A file as people really save it gives the same people as a clean one, or is refused with its row."""

import io
import zipfile

import pandas as pd
import pytest
from openpyxl import Workbook

from microsim import InputError, Number, Pathway, Study
from microsim.inputs import grids

STUDY = Study(
    Pathway(lambda person, p, chance: {"ill": chance("ill", 0.5)}),
    attributes={"hiv": bool, "previous_tb": bool, "sex": ["female", "male"], "age": Number(15)},
    impossible={"nobody that old has HIV": lambda people: people.hiv & (people.age > 110)},
)
CLEAN = "id,hiv,previous_tb,sex,age\n007,1,0,female,31.5\nZoë-2,0,1,male,60\n12,0,0,male,15\n"
SAVED = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "Windows code page": CLEAN.replace("\n", "\r\n").encode("cp1252"),
    "old Mac line ends": CLEAN.replace("\n", "\r").encode(),
    "semicolons and decimal commas": CLEAN.replace(",", ";").replace("31.5", "31,5").encode(),
    "a separator hint": ("sep=;\n" + CLEAN.replace(",", ";")).encode(),
    "as typed": (
        "Clinic register, March\n\n Patient ID , Notes, HIV status ,Previous TB,SEX,Age (years)\n,,,,,\n"
        '007,"cough,\nfever", Pos ,no,F,"31,5"\n\n Zoë-2 ,,NEGATIVE,TRUE, Male ,60.0\n12,,n,False,m,15,,\n'
    ).encode(),
}


def listed(tmp_path, content, name="clinic.csv", **options):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return STUDY.list_people(population=tmp_path / name, **options)


def workbook(*sheets):
    book, buffer = Workbook(), io.BytesIO()
    for rows in sheets:
        sheet = book.create_sheet()
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


def test_a_clean_file_is_read_with_its_ids_unchanged(tmp_path):
    people = listed(tmp_path, CLEAN)
    assert people.iloc[:, :5].to_numpy().tolist() == [
        ["007", True, False, "female", 31.5],
        ["Zoë-2", False, True, "male", 60],
        ["12", False, False, "male", 15],
    ]


@pytest.mark.parametrize("how", SAVED)
def test_any_way_of_saving_gives_the_same_people(tmp_path, how):
    assert listed(tmp_path, SAVED[how]).equals(listed(tmp_path, CLEAN))


def test_workbooks_parquet_and_dataframes_give_the_same_people(tmp_path):
    header = ["ID", "HIV", "Previous TB", "Sex", "Age"]
    rows = [["007", True, 0, "F", 31.5], ["Zoë-2", "neg", "yes", "M", 60], [12, 0, 0.0, "male", "15"]]
    clean = listed(tmp_path, CLEAN).astype(str)
    assert (
        listed(tmp_path, workbook([["Read me"]], [["Register"], [], header, *rows]), "a.xlsx").astype(str).equals(clean)
    )
    frame = pd.read_csv(io.StringIO(CLEAN), dtype={"id": str})
    assert listed(tmp_path, frame.to_parquet(), "a.parquet").astype(str).equals(clean)
    assert STUDY.list_people(population=frame.set_index("id")).astype(str).equals(clean)


def test_other_headings_and_encodings_can_be_named(tmp_path):
    content = CLEAN.replace("hiv", "ВИЧ").replace("Zoë", "Зоя").encode("cp1251")
    people = listed(tmp_path, content, columns={"hiv": "ВИЧ"}, encoding="cp1251")
    assert people["id"][1] == "Зоя-2" and people["hiv"].tolist() == [True, False, False]
    with pytest.raises(InputError, match='row 3, column "id": the text is neither Unicode nor cp1252'):
        listed(tmp_path, CLEAN.replace("Zoë", "Зоя").encode("cp1251"))
    with pytest.raises(InputError, match='unknown column to map "hvi"'):
        listed(tmp_path, CLEAN, columns={"hvi": "x"})


def test_a_guessed_code_page_and_unread_columns_are_told(tmp_path):
    (tmp_path / "a.csv").write_bytes(CLEAN.replace("id,", "name,").encode("cp1252"))
    notes = " ".join(STUDY.run(population=tmp_path / "a.csv", point=True).notes)
    assert "read as cp1252" in notes and 'did not read the columns name. It has no "id"' in notes


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "2,0,1",
            "2,pending,1",
            'clinic.csv, row 3, column "hiv": "pending" is not one of yes/no, positive/negative, 1/0',
        ),
        ("2,0,1", "2,,1", 'row 3, column "hiv": the cell is empty'),
        ("male,60", "x,60", 'row 3, column "sex": "x" is not one of female, male'),
        ("60", "14", 'row 3, column "age": "14" is below 15'),
        ("60", "nan", 'row 3, column "age": "nan" is not a number'),
        ("31.5", '"16,250"', '"16,250" could be 16.250 or 16250'),
        ("31.5", "31,5", "row 2: 6 cells under 5 headings"),
        ("31.5", "120", "row 2: nobody that old has HIV"),
        ("12,0", "007,0", 'row 4, column "id": "007" is also the id in row 2'),
        ("007", '"007', "a quotation mark opens here"),
        ("15\n", "15\nTotal,1\n", 'row 5, column "previous_tb": the cell is empty'),
        ("previous_tb", "history", 'no column "previous_tb" among .*--column'),
        ("id,", "HIV status,", 'both "HIV status" and "hiv" could be hiv'),
        (CLEAN, "\n\n", "is empty"),
        (CLEAN[27:], "", "has headings but no rows"),
        (CLEAN, "PK\x03\x04 broken", "cannot be read as an xlsx workbook"),
    ],
)
def test_what_is_ambiguous_or_missing_is_refused(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        listed(tmp_path, CLEAN.replace(old, new))


def test_two_sheets_that_could_both_be_the_table_are_refused(tmp_path):
    rows = [line.split(",") for line in CLEAN.splitlines()]
    with pytest.raises(InputError, match="have much the same headings"):
        listed(tmp_path, workbook(rows, rows), "a.xlsx")


def test_files_past_the_limits_are_refused_before_they_are_read(tmp_path, monkeypatch):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", "0" * 2_000_000)
    monkeypatch.setattr(grids, "MAX_UNPACKED_BYTES", 1_000_000)
    with pytest.raises(InputError, match="unpacks to 2,000,000 bytes, and the limit is 1,000,000"):
        listed(tmp_path, buffer.getvalue(), "a.xlsx")
    monkeypatch.setattr(grids, "MAX_ROWS", 2)
    with pytest.raises(InputError, match="more than 2 rows"):
        listed(tmp_path, CLEAN)
    monkeypatch.setattr(grids, "MAX_FILE_BYTES", 10)
    with pytest.raises(InputError, match="bytes, and the limit is 10"):
        listed(tmp_path, CLEAN)


def test_a_quotation_mark_that_is_never_closed_cannot_swallow_rows(tmp_path):
    spaced = 'hiv, previous_tb, sex, age, notes\n1, 0, f, 30, "cough\n0, 0, m, 40, x\n'
    for content in (spaced, spaced + '0, 1, m, 50, 5" scar\n'):
        with pytest.raises(InputError, match="line 2: a quotation mark opens here"):
            listed(tmp_path, content)


def test_what_a_workbook_does_not_show_is_refused_or_told(tmp_path):
    rows = [line.split(",") for line in CLEAN.splitlines()]
    with pytest.raises(InputError, match="cell A5: a formula with no saved value"):
        listed(tmp_path, workbook([*rows, ["=A2", "=B2", "=C2", "=D2", "=E2"]]), "a.xlsx")
    book = Workbook()
    for row in rows:
        book.active.append(row)
    book.active.row_dimensions[3].hidden = True
    book.save(tmp_path / "b.xlsx")
    results = STUDY.run(population=tmp_path / "b.xlsx", point=True)
    assert results.record["people"] == 3 and "1 hidden or filtered rows" in results.notes[0]
