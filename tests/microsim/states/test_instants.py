"""Time and age compare as they are written, at the very instant too, and alike in both engines."""

import math
import operator

import pandas as pd
import pytest

from microsim import (
    Advance,
    Apply,
    ModelError,
    Number,
    Start,
    StateModel,
    Study,
    Table,
    Trigger,
    Uniform,
    interpolate,
    maximum,
)

COMPARISONS = [operator.lt, operator.le, operator.eq, operator.ge, operator.gt]


@pytest.fixture(params=["expected", "people"])
def outcome(request):
    """One person's outcome, which has no noise."""

    def run(stages, events=(), age=0.0, read=lambda arm, p: arm.count("n"), **changes):
        study = Study(
            StateModel(events, tallies=["n"], sums=changes.pop("sums", {})),
            attributes={"age": Number(0), "done": bool},
            people=pd.DataFrame({"age": [age], "done": False}),
            parameters={"when": Uniform(2020, 2020.2)},
            stages=stages,
            outcomes={"read": read},
            per=1,
            **changes,
        )
        return study.run(engine=request.param, point=True).summary["mean"].item()

    return run


def once(test):
    return Trigger("once", lambda person, p: not person.done and test(person, p), {"done": True, "n": 1})


@pytest.mark.parametrize("compare", COMPARISONS)
@pytest.mark.parametrize(
    "sides",
    [
        lambda person, p: (p.time, 2020.1),
        lambda person, p: (p.time, p.when),
        lambda person, p: (p.time - 2020, 0.1),
        lambda person, p: (3 * (2020.4 - p.time), 0.9),
        lambda person, p: (maximum(0, p.time - 2020), 0.1),
        lambda person, p: (person.age, 5),
        lambda person, p: (person.age - 1, 4),
    ],
)
def test_an_applied_tree_reads_its_own_instant(outcome, compare, sides):
    tree = Apply(lambda person, p, chance: {"n": compare(*sides(person, p))})
    assert outcome([Start(2020), Advance(2020.1), tree], age=4.9) == pytest.approx(1 * compare(0, 0))


def test_a_cycle_model_gets_all_its_cycles(outcome):
    cycle = Apply(lambda person, p, chance: {"n": p.time <= 2})
    assert outcome([stage for year in (1, 2, 3) for stage in (Advance(year), cycle)]) == pytest.approx(2)


@pytest.mark.parametrize(
    ("test", "fires_at"),
    [
        (lambda person, p: p.time == 2022, 2022),
        (lambda person, p: p.time == 2020, 2020),
        (lambda person, p: p.time <= 2020, 2020),
        (lambda person, p: p.time > 2020, 2020),
        (lambda person, p: p.time < 2020, None),
        (lambda person, p: p.time in (2019, 2023.3), 2023.3),
        (lambda person, p: 2021 <= p.time <= 2021, 2021),
        (lambda person, p: p.time - 2020 == 1 / 3, 2020 + 1 / 3),
        (lambda person, p: p.time == p.when, 2020.1),
        (lambda person, p: interpolate(p.time, [2020, 2023], [0, 1]) == 0.1, 2020.3),
        (lambda person, p: 1 + 1e-8 * p.time > 1 + 2021e-8, 2021),
        (lambda person, p: person.age <= 4.9, 2020),
        (lambda person, p: person.age < 4.9, None),
        (lambda person, p: person.age == 6, 2021.1),
        (lambda person, p: person.age > 6, 2021.1),
        (lambda person, p: person.age <= 6 and p.time >= 2021.1, 2021.1),
        (lambda person, p: person.age < 6 and p.time >= 2021.1, None),
        (lambda person, p: person.age <= 6 and p.time > 2021.1, None),
        (lambda person, p: p.time >= 2025, None),
    ],
)
def test_a_trigger_fires_at_the_first_instant_that_it_names(outcome, test, fires_at):
    def years_done(arm, p):
        return arm.person_years(among={"done": True})

    found = outcome([Start(2020), Advance(2025)], [once(test)], age=4.9, read=years_done)
    assert found == pytest.approx(2025 - fires_at if fires_at else 0, abs=1e-6)


@pytest.mark.parametrize("compare", COMPARISONS)
@pytest.mark.parametrize("at", [2020, 2021, 2022])
def test_a_number_of_people_is_that_of_the_instant(outcome, compare, at):
    for among in (lambda person, p: compare(person.age, at - 2015), lambda person, p: compare(p.time, at)):
        found = outcome([Start(2020), Advance(2022)], age=5, read=lambda arm, p, a=among: arm.number(at=at, among=a))
        assert found == pytest.approx(1 * compare(0, 0))


def test_what_a_trigger_tallies_counts_by_who_its_person_was_at_that_instant(outcome):
    def young(arm, p):
        return arm.count("n", among=lambda person, p: person.age <= 5)

    assert outcome([Advance(2)], [once(lambda person, p: person.age >= 5)], age=4, read=young) == pytest.approx(1)


def test_a_trigger_on_an_equality_must_show_when_it_holds(outcome):
    with pytest.raises(ModelError, match="cannot tell when"):
        outcome([Advance(2)], [once(lambda person, p: p.time * p.time == 1)])


def test_a_table_that_ends_with_the_run_still_weighs_its_last_instant(outcome):
    costs = {"costs": Table(pd.DataFrame({"from": [0], "to": [2], "cost": [7]}), ["cost"], year=("from", "to"))}
    sums = {"cost": lambda person, p: p.costs("cost", year=p.time)}
    assert outcome([Advance(2)], sums=sums, tables=costs, read=lambda arm, p: arm.number("cost")) == pytest.approx(7)


def test_an_age_band_may_be_open(outcome):
    def years_old(arm, p):
        return arm.person_years(among=lambda person, p: 65 <= person.age < math.inf)

    assert outcome([Advance(5)], age=63, read=years_old) == pytest.approx(3)
