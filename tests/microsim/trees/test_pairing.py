from dataclasses import replace

import pandas as pd
import pytest

from microsim import Beta, Pathway, Study
from microsim.trees import engine


def values(results):
    return results.draws.set_index(["draw", "arm", "outcome"])["value"].sort_index()


def test_arms_that_do_not_differ_give_identical_people(clinic):
    study = clinic.extend(arms={"again": {}, "new-again": clinic.arms["new"]})
    averted = study.run().outcome("deaths_averted")
    assert (averted["again"] == 0).all() and averted["new"].equals(averted["new-again"]) and averted["new"].any()


def test_a_person_whom_an_intervention_does_not_reach_is_unchanged(clinic):
    people = clinic.extend(arms={"new": {"specificity": 0.9}}).list_people()
    assert people["differs"].any() and not people.loc[people["tb"], "differs"].any()
    assert (people["needless[new]"] >= people["needless[old]"]).all()


def test_threads_and_chunk_size_change_nothing(clinic, monkeypatch):
    whole = values(clinic.run(threads=1))
    monkeypatch.setattr(engine.TreeObserver, "draws_per_chunk", lambda *_: 3)
    assert values(clinic.run(threads=4)).equals(whole)
    assert not values(clinic.run(seed=2)).equals(whole)


def test_the_order_and_choice_of_arms_change_nothing(clinic):
    arms = {**clinic.arms, "third": {"sensitivity": Beta(a=9, b=1)}}
    forwards, backwards = (replace(clinic, arms=dict(order(arms.items()))) for order in (list, reversed))
    deaths = forwards.run().outcome("deaths")
    assert backwards.run().outcome("deaths")[list(deaths)].equals(deaths)
    assert forwards.run(arms=["third"]).outcome("deaths").equals(deaths[["old", "third"]])


def test_an_unrelated_new_chance_or_attribute_changes_nothing(clinic):
    def visit(person, p, chance):
        return {"other": chance("coin", 0.5) and person.tall, **clinic.model.tree(person, p, chance)}

    def people(p, chance):
        return {"tall": chance("tall", 0.5), **clinic.people(p, chance)}

    assert (
        clinic.extend(model=Pathway(visit), people=people)
        .run()
        .outcome("deaths")
        .equals(clinic.run().outcome("deaths"))
    )


def test_a_persons_fate_follows_their_id_and_not_their_row(clinic):
    register = pd.DataFrame({"id": [f"P-{n:04}" for n in range(600)], "tb": [n % 2 for n in range(600)]})
    everyone = clinic.list_people(population=register).set_index("id")
    some = clinic.list_people(population=register[::-3]).set_index("id")
    assert list(some.index) == list(register["id"][::-3]) and some.equals(everyone.loc[some.index])


def test_any_draw_can_be_listed_alone_and_adds_up(clinic):
    people = clinic.list_people(17)
    assert people["deaths[new]"].mean() * 1000 == pytest.approx(clinic.run().outcome("deaths").loc[17, "new"])


def test_arms_may_sample_their_people_differently(clinic):
    study = clinic.extend(arms={"new": {"prevalence": 0.1}})
    people = study.list_people()
    assert (people["tb[new]"] <= people["tb"]).all() and people["tb[new]"].sum() < 0.6 * people["tb"].sum()
    exact = study.run(point=True, engine="expected").outcome("deaths").loc[0]
    assert exact["new"] == pytest.approx(exact["old"] / 2)


def test_a_study_can_take_its_people_from_a_dataframe():
    people = pd.DataFrame({"age": [20.0, 70.0, 80.0, 30.0], "ward": ["a", "b", "b", "b"], "smoker": [1, 0, 1, 1]})

    def risk(person, p, chance):
        return {"ill": person.ward == "b" and person.smoker and chance("ill", 0.5 if person.age > 65 else 0.1)}

    exact = Study(Pathway(risk), people=people, per=4).run(engine="expected", point=True)
    assert exact.summary["mean"].tolist() == pytest.approx([0.6])
