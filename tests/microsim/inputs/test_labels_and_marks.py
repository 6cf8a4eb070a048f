"""Spellings that would be read as another number, and not refused, if their rule were lost."""

import pandas as pd
import pytest

from microsim import InputError, Number, Pathway, Study, Table


def looked_up(table, ask, **declared):
    tree = Pathway(lambda person, p, chance: {"value": ask(person, p.table)})
    study = Study(tree, tables={"table": table}, per=1, **declared)
    return study.run(engine="expected", point=True).summary["mean"].item()


@pytest.mark.parametrize(
    "labels", [["<5", "5-14"], ["<=4", "5-14"], ["4 and under", "5-14"], ["[0, 4]", "[5, 14]"], ["[0, 5]", "[5, 15]"]]
)
def test_the_first_band_runs_from_zero_up_to_the_second(labels):
    table = Table(pd.DataFrame({"age": labels, "rate": [1, 10]}), ["rate"], age="age")
    assert looked_up(table, lambda person, table: sum(table("rate", age=age) for age in (0, 4.9, 5, 14.9))) == 22


@pytest.mark.parametrize(("age", "wanted"), [(4.9, None), (5, 1), (19.9, 2), (20.1, None)])
def test_a_table_covers_the_same_ages_when_they_are_looked_up_ten_years_on(age, wanted):
    table = Table(pd.DataFrame({"age": ["15-24", "25-29"], "rate": [1, 2]}), ["rate"], age="age")

    def rate():
        people = {"attributes": {"age": Number(0)}, "people": pd.DataFrame({"age": [age]})}
        return looked_up(table, lambda person, table: table("rate", age=person.age + 10), **people)

    if wanted is None:
        with pytest.raises(InputError, match="serves 5 up to 20"):
            rate()
    else:
        assert rate() == wanted


@pytest.mark.parametrize(("cell", "wanted"), [("12", 12_000), ("$12", 12_000), ("$12 million", 12e6)])
def test_a_headings_scale_applies_to_money_that_has_none_of_its_own(cell, wanted):
    table = Table(pd.DataFrame({"cost ($ thousands)": [cell]}), ["cost"], units={"cost": "$"})
    assert looked_up(table, lambda person, table: table("cost")) == wanted


def set_to(text):
    study = Study(Pathway(lambda person, p, chance: {"value": p.x}), parameters={"x": 1}, per=1)
    return study.run(engine="expected", point=True, set={"x": text}).summary["mean"].item()


@pytest.mark.parametrize(("text", "wanted"), [("1.250", 1.25), ("1\u202f250", 1250), ("１２", 12)])
def test_a_number_by_itself_is_read_as_it_is_written(text, wanted):
    assert set_to(text) == wanted


@pytest.mark.parametrize(("text", "message"), [("1,250", r"could be 1\.250 or 1250"), ("12²", "not a number")])
def test_a_number_by_itself_that_could_be_another_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        set_to(text)


def by_age(labels, *ages):
    """The row, from 1, in which each age is found."""
    table = Table(pd.DataFrame({"age": labels, "row": range(1, len(labels) + 1)}), ["row"], age="age")
    return [looked_up(table, lambda person, table, age=age: table("row", age=age)) for age in ages]


def test_rows_may_come_in_any_order():
    assert by_age(["15+", "0-4", "5-14"], 0, 5, 15) == [2, 3, 1]


@pytest.mark.parametrize(("labels", "end"), [(["15-24"], 25), (["15-25"], 25), (["<5", "5-14"], 15)])
def test_a_last_band_that_ends_in_4_includes_that_year_and_no_more(labels, end):
    assert by_age(labels, end - 0.1) == [len(labels)]
    with pytest.raises(InputError, match=f"up to {end}, not {end}"):
        by_age(labels, end)


def test_a_band_over_an_age_starts_where_the_one_before_it_ends():
    assert by_age(["0-17", ">17"], 17.9, 18) == [1, 2]


def test_people_cannot_be_drawn_from_a_last_band_that_never_ends():
    table = Table(pd.DataFrame({"age": ["0-4", "5-14", "15+"], "people": [1, 2, 3]}), ["people"], age="age")
    with pytest.raises(InputError, match="must all end"):
        looked_up(table, lambda person, table: table.bands("people")[1][0])


@pytest.mark.parametrize(("shown", "wanted"), [("1,210,000", 1250), ("1.210.000", 1.25)])
def test_a_number_in_groups_of_three_shows_the_decimal_mark_of_its_column(shown, wanted):
    table = Table(pd.DataFrame({"place": ["town", "city"], "cost": ["1,250", shown]}), ["cost"], ["place"])
    assert looked_up(table, lambda person, table: table("cost", place="town")) == wanted
