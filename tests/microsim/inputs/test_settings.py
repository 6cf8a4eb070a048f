"""A setting exists only where every input that varies by setting has been given."""

import pandas as pd
import pytest

from microsim import InputError, Pathway, Study, Table, load_study
from microsim.studies.settings import setting_names

RISKS = pd.DataFrame({"place": ["North", "South", "East"], "sex": "female", "risk": [0.1, 0.2, 0.4]})
STUDY = Study(
    Pathway(lambda person, p, chance: {"cost": p.price * p.visits * p.risks("risk", sex="female")}),
    parameters={"price": 10, "visits": 2},
    settings={"north": {"visits": 2}, "south": {"price": 20}, "west": {}},
    tables={"risks": Table(RISKS, ["risk"], ["sex"], setting="place")},
    per=1,
)


def cost(study=STUDY, **options):
    return study.run(engine="expected", point=True, **options).summary["mean"][0]


def test_only_whole_settings_are_listed():
    assert setting_names(STUDY) == ["north", "south"]
    assert setting_names(load_study("cascade")) == ["south-africa", "india"]
    assert len(setting_names(load_study("ltbi"))) == 5


def test_rows_in_a_table_do_not_borrow_another_settings_parameters():
    with pytest.raises(InputError, match=r'"east" has rows .* vary by setting: price\. Give them with --params'):
        cost(setting="east")
    with pytest.raises(InputError, match='"mine" has rows'):
        cost(tables={"risks": RISKS.head(1).assign(place="mine")})
    with pytest.raises(InputError, match=r'"peru" has rows .*target_incidence'):
        load_study("cascade").values(setting="peru")


def test_a_setting_runs_once_all_its_inputs_are_given():
    assert cost(setting="east", set={"price": 5}) == pytest.approx(4)
    assert cost(setting="east", params=pd.DataFrame({"name": ["price"], "value": [10]})) == pytest.approx(8)
    prices = Table(pd.DataFrame({"place": ["east"], "price": [30]}), ["price"], setting="place")
    assert cost(STUDY.extend(tables={"prices": prices})) == pytest.approx(24)
