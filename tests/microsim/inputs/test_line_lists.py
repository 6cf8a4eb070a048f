"""People from registers and surveys: what is unknown, weighted, coded or undeclared, and large files."""

import bz2
import io
import lzma
import zipfile
from math import exp

import numpy as np
import pandas as pd
import pyreadstat
import pytest

from microsim import Advance, Event, InputError, Number, Pathway, StateModel, Study
from microsim.inputs import grids, text

STUDY = Study(
    Pathway(lambda person, p, chance: {"hiv": person.hiv, "old": person.age >= 50, "ill": chance("ill", 0.5)}),
    attributes={"hiv": bool, "art": bool, "age": Number(0, 120)},
    impossible={"art without hiv": lambda people: people.art & ~people.hiv},
    per=1,
)
PEOPLE = pd.DataFrame({"id": [7, 8, 9, 10], "hiv": [1, 0, 0, 1], "art": [1, 0, 0, 0], "age": [30.1, 60, 20, 45]})


def run(population, study=STUDY, **options):
    return study.run(**{"population": population, "engine": "expected", "point": True, **options})


def means(results):
    return results.summary.set_index("outcome")["mean"].to_dict()


def digest(population, **options):
    return run(population, **options).record["population"]["sha256"]


def saved(tmp_path, content, name="people.csv"):
    (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
    return tmp_path / name


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


WRITERS = {
    "csv with its index": lambda frame, path: frame.to_csv(path),
    "spaces": lambda frame, path: path.write_text(frame.to_string(index=False)),
    "xz": lambda frame, path: path.write_bytes(lzma.compress(frame.to_csv().encode())),
    "bzip2": lambda frame, path: path.write_bytes(bz2.compress(frame.to_csv().encode("utf-16"))),
    "zip": lambda frame, path: path.write_bytes(zipped(README="About", table=frame.to_parquet())),
    "xlsx": lambda frame, path: frame.to_excel(path, engine="openpyxl"),
    "Parquet with ids as its index": lambda frame, path: frame.set_index("id").to_parquet(path),
    "Parquet of single precision": lambda frame, path: frame.astype({"age": "float32"}).to_parquet(path),
    "Stata": lambda frame, path: frame.astype({"age": "float32"}).to_stata(path),
    "SPSS": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "SAS transport": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
}


@pytest.mark.parametrize("how", WRITERS)
def test_a_dataframe_and_the_file_saved_from_it_are_the_same_people(tmp_path, how):
    WRITERS[how](PEOPLE, tmp_path / "saved.xlsx")
    assert digest(tmp_path / "saved.xlsx") == digest(PEOPLE)


@pytest.mark.parametrize("write", [pyreadstat.write_sav, pyreadstat.write_dta])
def test_the_labels_of_variables_and_values_are_read(tmp_path, write):
    coded = PEOPLE.assign(hiv=[1, 2, 2, 1], age=[30.1, 60, 20, 999]).rename(columns={"hiv": "q7"})
    values = {"q7": {1: "Positive", 2: "Negative"}, "age": {999: "Not known"}}
    write(coded, str(tmp_path / "a"), column_labels={"q7": "HIV status"}, variable_value_labels=values)
    assert digest(tmp_path / "a", unknown={"age": 45}) == digest(PEOPLE)
    assert digest(tmp_path / "a", codes={"age": {999: 45}}) == digest(PEOPLE)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (zipped(a="x", b="y"), "must hold one table, but holds a, b"),
        (b"\x1f\x8b\x08 cut short", "cannot be read as a compressed file"),
        (b"<stata_dta> cut short", "cannot be read as a Stata file"),
        (b'[{"hiv": 1}]', "is JSON"),
        ("HIV-,art,age\n1,0,30\n", 'no column "hiv"'),
        ("hiv,art,age\nyes,no,30\n-,no,40\n", 'row 3, column "hiv": "-" stands among words.*--unknown hiv=drop'),
        ("hiv,art,age\n1,0,18 months\n", '"18 months" is not in years'),
        ("hiv,art,age\n1,0,30%\n", '"30%" is in "%"'),
        ("hiv art age\n1 0 30\n1 0 30\n1 40\n", "row 4: 2 cells under 3 headings"),
        ("hiv,art,DOB\n1,0,1990-01-01\n", "--age-on"),
        ("hiv,art,age\n" + "1,0,30\n" * 60 + "art,hiv,age\n0,1,30\n", "rows 1 and 62 are both headings"),
        ("hiv,age\n1,30\n\nhiv,art,age\n1,0,30\n", "rows 1 and 4 are both headings"),
    ],
)
def test_a_file_that_cannot_be_read_is_refused_for_its_real_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        run(saved(tmp_path, content))


def test_titles_between_blocks_and_notes_below_are_told_and_are_not_people(tmp_path):
    content = "January\nhiv,art,age\n1,0,30\n\nFebruary\nHIV,ART,Age\n0,0,60\n\nSource: the clinic's register\n"
    results = run(saved(tmp_path, content))
    assert (results.record["people"], means(results)["hiv"]) == (2, 0.5)
    assert "took rows 5, 9 for titles or notes" in " ".join(results.notes)


def test_a_heading_in_months_is_converted():
    in_months = PEOPLE.assign(age=[361.2, 720, 240, 540]).rename(columns={"age": "Age (months)"})
    assert digest(in_months) == digest(in_months, columns={"age": "Age (months)"}) == digest(PEOPLE)


def test_a_rule_fills_in_only_what_it_decides_whatever_else_is_unknown():
    gaps = pd.DataFrame({"hiv": [0, None, None, 1], "art": [None, 1, None, None], "age": 30})
    with pytest.raises(InputError, match=r"Unknown: hiv in 1 of 4 rows \(row 3\); art in 2 of 4 rows \(rows 3, 4\)"):
        run(gaps)
    people = STUDY.list_people(population=gaps, unknown={"hiv": "no", "art": "drop"})
    assert people[["hiv", "art"]].to_numpy().tolist() == [[False, False], [True, True], [False, False]]


def test_leaving_out_the_unknown_never_drops_a_code_that_was_not_explained():
    with pytest.raises(InputError, match='"2" is not one of'):
        run(PEOPLE.assign(hiv=[1, 2, 2, 1]), unknown={"hiv": "drop"})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codes": {"hvi": {1: "yes"}}}, 'unknown column in --codes: "hvi". Did you mean "hiv"'),
        ({"unknown": {"hvi": "drop"}}, 'unknown column in --unknown: "hvi"'),
        ({"unknown": "drop"}, "unknown must be a dict"),
        ({"where": {"site": "a"}}, '--where names the column "site", which none of your files has'),
        ({"where": {"age": 61}}, 'unknown value in the column "age": "61"'),
        ({"counts": "n"}, 'unknown column of counts or weights "n"'),
        ({"counts": "age"}, '"30.1" is not a whole number of people'),
        ({"counts": "id", "weights": "id"}, "not both"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(options, message):
    with pytest.raises(InputError, match=message):
        run(PEOPLE, **options)


def test_counts_give_the_run_of_the_rows_written_out():
    counted = PEOPLE.drop(columns="id").assign(n=[3, 0, 2, 5])
    written_out = counted.loc[counted.index.repeat(counted["n"])].drop(columns="n")
    for engine in ("expected", "people"):
        assert run(counted, counts="n", engine=engine).summary.equals(run(written_out, engine=engine).summary)
    people = STUDY.list_people(population=PEOPLE.assign(n=[3, 0, 1, 2000]), counts="n")
    assert people["id"].tolist()[:4] == [7, "7#2", "7#3", 9]
    assert people["ill[baseline]"].mean() == pytest.approx(0.5, abs=4 * 0.5 / 2004**0.5)


def test_weights_are_exact_in_expectation_and_shared_out_among_people():
    weighted = PEOPLE.assign(w=[0.5, 2.25, 1, 0.25])
    assert means(run(weighted, weights="w")) == pytest.approx({"hiv": 0.1875, "old": 0.5625, "ill": 0.5})
    simulated = run(weighted, weights="w", engine="people", people=1600)
    assert (means(simulated)["hiv"], means(simulated)["old"], simulated.record["people"]) == (0.1875, 0.5625, 1600)
    assert "--people 1600" in simulated.record["command"]


def test_a_state_model_takes_counts_and_weights():
    model = StateModel([Event("test", 1.0, {"known": True, "found": 1}, when={"known": False})], tallies=["found"])
    study = Study(model, attributes={"known": bool}, stages=[Advance(1)], per=1)
    rows = pd.DataFrame({"known": ["no", "yes"], "n": [3, 7]})
    for option in ("counts", "weights"):
        assert means(run(rows, study, **{option: "n"}))["found"] == pytest.approx(0.3 * (1 - exp(-1)), rel=1e-5)


def test_age_follows_from_a_date_of_birth():
    def ages(born, **options):
        rows = pd.DataFrame({"hiv": 0, "art": 0, "Date of birth": born, "Seen": "2020-03-01"})
        return STUDY.list_people(population=rows, **{"age_on": "Seen", **options})["age"].tolist()

    right = pytest.approx([50, 49 + 365 / 366, 30 + 180 / 366])
    assert ages(["1970-03-01", "02mar1970", "Sep 3, 1989"]) == right
    assert ages(pd.to_datetime(["1970-03-01", "1970-03-02", "1989-09-03"]), age_on="2020-03-01") == right
    assert ages(["01/03/1970", "02/03/1970", "03/09/1989"], dates="day-first") == right
    assert ages(["03/01/1970", "03/25/1970"])[0] == 50
    for born, message in [
        ("01/03/1970", "--dates day-first"),
        ("01/03/70", "four-digit"),
        ("2021-01-01", "age of -0.8"),
    ]:
        with pytest.raises(InputError, match=message):
            ages([born])


def undeclared(tree, people, **options):
    return Study(Pathway(lambda person, p, chance: {"x": tree(person)}), people=people, per=1).run(
        engine="expected", point=True, **options
    )


@pytest.mark.parametrize(
    "words", [["Positive", "Negative"], ["yes", "NO"], ["Detected", "Not detected"], ["+", "-"], ["1", "0"], ["Y", "N"]]
)
@pytest.mark.parametrize("kind", ["str", "category", "object"])
def test_undeclared_words_for_yes_and_no_are_flags_and_still_their_words(words, kind):
    frame = pd.DataFrame({"hiv": pd.Series([words[0], *[words[1]] * 3], dtype=kind)})

    def every_use(person):
        uses = [
            1 if person.hiv else 0,
            person.hiv == words[0],
            1.0 * person.hiv,
            {words[0]: 1, words[1]: 0}[person.hiv],
        ]
        return sum(uses)

    assert means(undeclared(every_use, frame)) == {"x": 1}
    assert means(undeclared(lambda person: person.hiv, frame)) == {"x": 0.25}


def test_an_undeclared_column_is_refused_only_where_the_model_needs_it(tmp_path):
    frame = pd.DataFrame({"hiv": ["Yes", "No", "Unknown"], "tb": [1, None, 0], "age": [30, 40, 999]})
    frame.to_csv(tmp_path / "a.csv", index=False)
    for people in (frame, tmp_path / "a.csv"):
        assert means(undeclared(lambda person: person.hiv == "Yes", people)) == pytest.approx({"x": 1 / 3})
        with pytest.raises(InputError, match=r'"Unknown" is neither yes nor no.*--unknown'):
            undeclared(lambda person: 1 if person.hiv else 0, people)
        with pytest.raises(InputError, match=r'column "tb": the cell is empty.*--unknown tb=drop'):
            undeclared(lambda person: person.tb, people)
        results = undeclared(lambda person: person.hiv and person.tb, people, unknown={"hiv": "no", "tb": "drop"})
        assert means(results) == {"x": 0.5}
        assert "nobody can have the age of 999" in " ".join(results.notes)


def test_columns_that_the_tree_does_not_read_may_hold_anything_and_are_named():
    odd = {"list": [[1], [2]], "month": pd.Period("2020-01"), "band": pd.cut([1, 9], 2), "count": pd.array([1, None])}
    results = undeclared(lambda person: person.tb, pd.DataFrame({"tb": [1, 0], **odd}))
    assert means(results) == {"x": 0.5} and all(name in " ".join(results.notes) for name in odd)


def test_starting_people_may_be_shares():
    shares = {"tb": {"susceptible": 0.7, "latent": 0.3}, "hiv": {True: "hiv", False: lambda p: 1 - p.hiv}}
    tree = Pathway(lambda person, p, chance: {"both": person.tb == "latent" and person.hiv})
    study = Study(tree, people=shares, parameters={"hiv": 0.2}, per=1)
    assert means(run(None, study))["both"] == pytest.approx(0.06)
    assert means(run(None, study, engine="people"))["both"] == pytest.approx(0.06, abs=4 * (0.06 / 100_000) ** 0.5)
    model = StateModel([Event("onset", 1.0, {"tb": "active", "cases": 1}, when={"tb": "latent"})], tallies=["cases"])
    states = {"tb": ["susceptible", "latent", "active"]}
    staged = Study(model, people={"tb": shares["tb"]}, attributes=states, stages=[Advance(1)], per=1)
    assert means(run(None, staged))["cases"] == pytest.approx(0.3 * (1 - exp(-1)), rel=1e-5)
    with pytest.raises(InputError, match='total probability of "tb"'):
        run(None, staged.extend(people={"tb": {"susceptible": 0.7, "latent": 0.2}}))


@pytest.fixture(scope="module")
def many():
    random = np.random.default_rng(1)
    size = 13_000
    return pd.DataFrame(
        {
            "id": random.permutation(size) * 3,
            "hiv": random.choice(["pos", "neg"], size),
            "art": 0,
            "age": random.uniform(1, 90, size).round(3),
            "notes": random.choice(["", "cough, fever"], size),
        }
    )


@pytest.mark.parametrize("ids", ["{}", "K-{}"])
def test_a_large_file_is_the_same_whichever_way_its_pieces_are_read(many, tmp_path, monkeypatch, ids):
    frame = many.assign(id=many["id"].map(ids.format))
    frame.loc[5_999, "notes"] = "a cell that spans\ntwo pieces"
    path = saved(tmp_path, frame.to_csv(index=False))
    monkeypatch.setattr(grids, "BLOCK_ROWS", 6_000)
    monkeypatch.setattr(text, "ARROW_FROM_LINES", 100)
    pieces, read = [], text.TextGrid._by_arrow
    monkeypatch.setattr(text.TextGrid, "_by_arrow", lambda *given: pieces.append(read(*given)) or pieces[-1])
    by_arrow = digest(path)
    assert [piece is not None for piece in pieces] == [False, True, True]
    monkeypatch.setattr(text, "ARROW_FROM_LINES", 10**9)
    assert by_arrow == digest(path) == digest(frame)


def test_a_fault_deep_in_a_large_file_is_named_by_its_row(many, tmp_path, monkeypatch):
    monkeypatch.setattr(grids, "BLOCK_ROWS", 6_000)
    monkeypatch.setattr(text, "ARROW_FROM_LINES", 100)
    for column, cell, message in [("age", 999, "is above 120"), ("id", many["id"][5], "is also the id in row 7")]:
        faulty = many.copy()
        faulty.loc[11_000, column] = cell
        with pytest.raises(InputError, match=f'row 11002, column "{column}": .* {message}'):
            run(saved(tmp_path, faulty.to_csv(index=False)))


def test_parquet_is_refused_from_its_footer_and_read_only_where_needed(tmp_path, monkeypatch):
    from pyarrow.parquet import ParquetFile

    asked, read = [], ParquetFile.iter_batches

    def watched(file, size, columns, **options):
        asked.append(columns)
        return read(file, size, columns=columns, **options)

    monkeypatch.setattr(ParquetFile, "iter_batches", watched)
    PEOPLE.assign(other=1).to_parquet(tmp_path / "a")
    run(tmp_path / "a")
    monkeypatch.setattr(grids, "MAX_COLUMNS", 4)
    with pytest.raises(InputError, match="has 5 columns, and the limit is 4"):
        run(tmp_path / "a")
    assert asked == [["id", "hiv", "art", "age"]]
