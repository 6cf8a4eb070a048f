import pandas as pd
import pytest

from microsim import Number, Outcome, Pathway, Study, steps


def fees(**declared):
    return Study(
        Pathway(lambda person, p, chance: {"cost": p.fee * steps(person.age, [15, 50], [1, 10, 100])}),
        attributes={"age": Number(0, 80)},
        people=pd.DataFrame({"age": [5, 15, 49, 80]}),
        **{"parameters": {"fee": 1}, "per": 4, **declared},
    )


@pytest.mark.parametrize(
    ("edges", "wanted"),
    [
        (None, {"age<15": 1, "15<=age<50": 20, "age>=50": 100}),
        ([20, 80], {"age<20": 11, "20<=age<80": 10, "age>=80": 100}),
    ],
)
def test_groups_by_a_number_are_cut_at_the_models_edges_or_at_those_given(edges, wanted):
    groups = fees().run(engine="expected", point=True, by={"age": edges}).groups
    assert dict(zip(groups["group"], groups["mean"])) == pytest.approx(wanted)


def test_an_outcome_may_compare_with_an_arm_other_than_the_comparator():
    over_low = Outcome(lambda arm, p: arm.cost - arm.other("low").cost, arms=["high"])
    study = fees(arms={"usual": {}, "low": {"fee": 2}, "high": {"fee": 5}}, outcomes={"over_low": over_low})
    found = study.run(engine="expected", point=True).outcome("over_low")
    assert found.to_dict("list") == {"high": [pytest.approx(3 * 121)]}


@pytest.mark.parametrize(("per", "unit"), [(1, "per person"), (10_000, "per 10,000 people")])
def test_the_unit_says_how_many_people_a_figure_is_for(per, unit):
    assert fees(per=per).run(engine="expected", point=True).summary["unit"].tolist() == [unit]
