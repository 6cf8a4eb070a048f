"""Groups from a table's columns, and resampling them whole."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from microsim import Advance, Clock, Event, Group, InputError, Number, StateModel, Study
from microsim.studies.command import command
from microsim.studies.inputs import resolve
from microsim.studies.people import RunPeople
from microsim.studies.scopes import Scopes

ATTRIBUTES = {"age": Number(0, 120), "home": Group(4)}
STUDY = Study(
    StateModel([Event("cough", 1.0, {"coughs": 1})], tallies=["coughs"]),
    attributes=ATTRIBUTES,
    people={"age": 30},
    stages=[Advance(to=1)],
    size=120,
)
WITH_SCHOOLS = replace(STUDY, attributes={**ATTRIBUTES, "school": Group()})
ROSTER = pd.DataFrame({"id": range(1, 8), "age": [34, 31, 4, 67, 25, 2, 40], "home": [*"aaabcc", None]})


def read(population, study=STUDY, **options):
    """The people, and the notes on them."""
    inputs = resolve(study, {"population": population, **options})
    people = RunPeople(study, inputs, Scopes(study, inputs), population).setup.population
    inputs.reading.finish()
    for given in people.groups.values():
        assert given.group.dtype == np.int32
        assert set(given.group) - {-1} == set(range(len(given.labels)))
    return people, " ".join(inputs.notes)


def labels(people, name="home"):
    given = people.groups[name]
    return [given.labels[group] if group >= 0 else None for group in given.group]


def saved(tmp_path, content):
    (tmp_path / "roster.csv").write_text(content, encoding="utf-8")
    return tmp_path / "roster.csv"


def survey(homes=300):
    random = np.random.default_rng(1)
    home = np.repeat(np.arange(homes), random.integers(1, 9, homes))
    age = random.integers(0, 70, len(home))
    return pd.DataFrame(
        {"id": range(len(home)), "age": age, "home": home, "school": np.where(age < 30, home // 60, None)}
    )


def test_ids_are_text_or_numbers_and_a_gap_is_no_group(tmp_path):
    people, notes = read(saved(tmp_path, "age,home\n1,17\n2, 17.0\n3,H-2\n4,\n5,NA\n6,017\n7,1.10\n8,1.1\n"))
    assert labels(people) == ["17", "17", "H-2", None, None, "017", "1.10", "1.1"]
    assert "home has 5 groups of 1 to 2 people. It is empty or unknown in rows 5, 6: no group." in notes
    assert '"17" and "017" are different groups' in notes


def test_a_frame_its_file_and_another_order_are_one_population(tmp_path):
    rows = ROSTER.assign(home=[7, 7, 7, 3, 5, 5, None])
    people, _ = read(rows)
    for same in (saved(tmp_path, rows.to_csv(index=False)), rows[::-1]):
        assert read(same)[0].digest == people.digest
        assert labels(read(same)[0]) == labels(people)
    assert read(rows.assign(home=[7, 7, 3, 3, 5, 5, None]))[0].digest != people.digest


def test_the_column_may_have_another_heading():
    rows = ROSTER.rename(columns={"home": "HHID"})
    assert read(rows, columns={"home": "hhid"})[0].digest == read(ROSTER)[0].digest
    assert read(rows, replace(STUDY, headings={"home": ["HHID"]}))[0].digest == read(ROSTER)[0].digest


def test_without_the_column_the_study_forms_groups_if_it_can():
    people, notes = read(ROSTER[["id", "age"]])
    assert not people.groups
    assert "has no home, so the study forms those groups" in notes
    with pytest.raises(InputError, match='no column "school"'):
        read(ROSTER, WITH_SCHOOLS)


def test_two_columns_name_a_group_together_and_one_may_serve_twice():
    rows = pd.DataFrame({"age": 30, "cluster": [1, 1, 11, 11, None], "hh": [11, 11, 1, 11, 1]})
    people, _ = read(rows, WITH_SCHOOLS, columns={"home": "cluster + hh", "school": "cluster"})
    assert labels(people) == ["1/11", "1/11", "11/1", "11/11", None]
    assert labels(people, "school") == ["1", "1", "11", "11", None]


def test_a_large_group_gets_a_note():
    rows = pd.DataFrame({"age": 30, "home": [1] * 40 + [2]})
    assert 'the home "1" has 40 people' in read(rows)[1]
    assert "has 40 people" not in read(rows, replace(STUDY, attributes={**ATTRIBUTES, "home": Group(25)}))[1]


def test_groups_follow_their_rows():
    rows = ROSTER.assign(age=[34, None, 4, 67, 25, 2, 40], year=[1, 1, 1, 2, 1, 1, 1], n=[1, 1, 3, 1, 0, 1, 2])
    options = {"where": {"year": 1}, "unknown": {"age": "drop"}, "counts": "n"}
    assert labels(read(rows, **options)[0]) == [*"aaaac", None, None]
    assert labels(read(rows, **{**options, "unknown": {("age", "home"): "drop"}})[0]) == [*"aaaac"]
    assert labels(read(ROSTER, codes={"home": {"a": "unknown"}})[0]) == [None, None, None, *"bcc", None]


def test_a_studys_own_table_has_groups_and_needs_no_column_for_a_clock():
    study = replace(STUDY, people=ROSTER, attributes={**ATTRIBUTES, "ill_for": Clock()})
    assert labels(read(None, study)[0]) == [*"aaabcc", None]
    assert len(read(None, study, people=70)[0]) == 70


def test_copies_are_separate_groups_of_separate_people():
    people, notes = read(ROSTER, people=14)
    assert list(people.ids[:4]) == [1, "1#2", 2, "2#2"]
    assert labels(people) == [*["a", "a#2"] * 3, "b", "b#2", *["c", "c#2"] * 2, None, None]
    assert len(set(people.keys)) == 14
    assert "whole groups of home were taken evenly to make 14 people. Each is used 2 times." in notes
    assert read(ROSTER, people=7)[0].digest == read(ROSTER)[0].digest


@pytest.mark.parametrize("size", [1, 50, 999, 4_321, 100_000])
def test_whole_groups_are_used_evenly_to_the_size(size):
    rows = survey()
    people, _ = read(rows, people=size)
    assert len(people) == people.size == size
    sizes = pd.Series(labels(people)).value_counts()
    originals = sizes.index.str.partition("#").get_level_values(0).astype(int)
    assert list(sizes) == list(rows.home.value_counts()[originals])
    assert np.ptp(np.bincount(originals, minlength=300)) <= 1
    assert people.digest == read(rows[::-1], people=size)[0].digest


@pytest.mark.parametrize(("size", "reached"), [(1, 4), (9, 8), (11, 12)])
def test_a_size_that_whole_groups_cannot_make_is_approached(size, reached):
    people, notes = read(pd.DataFrame({"age": 30, "home": [1] * 4 + [2] * 4}), people=size)
    assert len(people) == reached
    assert f"to make {reached} people, for the {size} wanted" in notes


def test_a_group_has_the_mean_of_its_members_weights():
    people, notes = read(ROSTER.assign(w=[1, 2, 3, 3, 1, 1, 1]), weights="w")
    assert pd.Series(people.numbers["age"]).value_counts().to_dict() == {
        34: 20,
        31: 20,
        4: 20,
        67: 30,
        25: 10,
        2: 10,
        40: 10,
    }
    assert '"w" differs between the members of 1 group, such as the home "a"' in notes


def test_counts_are_resampled_as_the_rows_written_out():
    people, _ = read(ROSTER.assign(n=[1, 1, 3, 1, 1, 1, 2]), counts="n", people=30)
    sizes = pd.Series(labels(people)).fillna("none").value_counts()
    assert [sizes[each] for each in ("a", "a#2", "a#3", "c#3", "none")] == [5, 5, 5, 2, 6]
    assert len(set(people.keys)) == len(set(people.ids)) == 30


def test_other_groups_keep_their_sizes_and_their_housemates():
    rows = survey()
    people, _ = read(rows, WITH_SCHOOLS, people=round(10.2 * len(rows)))
    pupils = pd.DataFrame({"home": labels(people), "school": labels(people, "school")}).dropna()
    assert (pupils.groupby("home").school.nunique() == 1).all()
    before = rows.school.value_counts()
    ratios = [size / before[int(school.partition("#")[0])] for school, size in pupils.school.value_counts().items()]
    assert len(ratios) == 50
    assert 0.85 < min(ratios) < max(ratios) < 1.2


def test_the_command_repeats_the_resampling():
    options = {"population": "roster.csv", "people": 50, "columns": {"home": "cluster+hh"}}
    shown = command(STUDY, options, resolve(STUDY, options), None)
    assert "--people 50 --population roster.csv --column home=cluster+hh" in shown


@pytest.mark.parametrize(
    ("rows", "options", "message"),
    [
        (ROSTER[["age"]], {"people": 10}, "not both, unless it has a column for home"),
        (ROSTER, {"people": 10**9}, "resampled would be"),
        (ROSTER, {"columns": {"home": "clustr+home"}}, 'unknown column for home: "clustr"'),
        (ROSTER, {"unknown": {"home": "a"}}, 'takes only "drop"'),
        (ROSTER.assign(home=""), {"unknown": {"home": "drop"}}, "nobody is left"),
        (ROSTER.assign(home="#REF!"), {}, "is a spreadsheet's error"),
        (ROSTER.assign(home="1.23E+11"), {}, 'column "home": "1.23E.11" has lost its last digits'),
    ],
)
def test_mistakes_are_named(rows, options, message):
    with pytest.raises(InputError, match=message):
        read(rows, **options)


def test_a_column_without_any_id_leaves_everyone_alone():
    people, notes = read(ROSTER.assign(home="", school=""), WITH_SCHOOLS, people=21)
    assert labels(people) == labels(people, "school") == [None] * 21
    assert "no groups" in notes
