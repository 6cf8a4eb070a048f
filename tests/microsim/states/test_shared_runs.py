"""Arms that share a run with the comparator must get what each gets in a run of its own."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from microsim import (
    Advance,
    Apply,
    Births,
    Event,
    Infection,
    Mixing,
    ModelError,
    Part,
    StateModel,
    Study,
    Trigger,
    load_study,
)
from microsim.results.folder import Folder
from microsim.states.people import sharing, simulation
from microsim.studies.plan import Plan
from tests.microsim.states.random_clockwork import Clockwork
from tests.microsim.states.random_histories import RandomHistory
from tests.microsim.states.random_models import YEARS, RandomModel
from tests.microsim.states.test_random_histories import HALF_THE_SEEDS
from tests.microsim.states.test_random_models import SEEDS


@pytest.fixture
def compared(monkeypatch):
    """Runs a study both ways, and gives its results with the most arms that shared a run to its end."""
    monkeypatch.setattr(sharing, "FEW_TWINS", 20_000)

    def compare(study, tolerance=1e-9, **options):
        finished = [0]
        share = sharing.SharedPhase.__call__

        def counting(*arguments):
            results = share(*arguments)
            finished.append(len(results))
            return results

        options = {"point": True, "draws": 2, "threads": 1, **options}
        with monkeypatch.context() as patch:
            patch.setattr(sharing.SharedPhase, "__call__", counting)
            together = study.run(**options).draws
        with monkeypatch.context() as patch:
            patch.setattr(simulation, "may_follow", lambda *_: [])
            patch.setattr(simulation, "originals", lambda *_: {})
            apart = study.run(**options).draws
        pd.testing.assert_frame_equal(together, apart, rtol=tolerance, atol=tolerance)
        return together.query("draw == 0").pivot(index="outcome", columns="arm", values="value"), max(finished)

    return compare


def shareable(kind, seed):
    """Without what keeps arms apart: applied trees after the parting, children, and sums that follow a clock."""

    class Shareable(kind):
        def _outline(self):
            super()._outline()
            self.has_children = False

        def _stages(self):
            stages, parts_late = super()._stages(), self.random.random() < 0.3

            def up_to_one_advance(p):
                earlier = stages(p)[: 1 if self.earlier == "none" else 2 + (self.earlier != "steady")]
                return [*earlier, Part(at=self.start + 0.25) if parts_late else Part(), Advance(self.start + YEARS)]

            return up_to_one_advance

        def _sums(self):
            return {name: weight for name, weight in super()._sums().items() if name != "quality"}

        def _outcomes(self):
            by_a_clock = () if kind is RandomModel else ("some_years", "some_people")
            outcomes = {name: each for name, each in RandomModel._outcomes(self).items() if name not in by_a_clock}
            return outcomes | {"burden": lambda arm, p: arm.person_years("burden")} if by_a_clock else outcomes

    model = Shareable(seed)
    return model.study.extend(arms={"covered": {"coverage": 0.7}, "steeper": {"shape": 0.5}, "slower": {"scale": 0.9}})


@pytest.mark.parametrize("kind", [RandomModel, RandomHistory, Clockwork])
def test_random_models(kind, compared):
    """Arms tabulate a curve on grids of their own, which moves an event by far less than the tolerance."""
    arms = []
    for seed in SEEDS:
        study = shareable(kind, seed)
        size = {"people": 300} if callable(study.people) else {}
        results, shared = compared(study, 1e-5, **size)
        assert results["twin"].equals(results["usual"])
        arms.append(shared)
    assert max(arms) >= 4


def epidemic(arms, *, events=(), mixing=None, newborn=None, replaced=True, cure="cure_rate"):
    def contacted(person, p, chance):
        if person.tb == "well" and chance("falls ill", p.susceptibility):
            return {"tb": "ill", "cases": 1}

    model = StateModel(
        [
            Infection("contact", "contact_rate", contacted, when={"tb": "ill"}, mixing=mixing),
            Event("cure", cure, {"tb": "cured"}, when={"tb": "ill"}),
            Event("TB death", 0.3, {"alive": False, "deaths": 1}, when={"tb": "ill"}),
            Event("other death", 0.1, {"alive": False}),
            *events,
        ],
        births=Births(newborn or (lambda p, chance: {})) if replaced else None,
        tallies=["cases", "deaths"],
        sums={"ill": {"tb": "ill"}, "cured": {"tb": "cured"}, "cost": lambda person, p: p.price * (person.tb == "ill")},
    )
    return Study(
        model,
        attributes={"tb": ["well", "ill", "cured"], "town": ["east", "west"]},
        people=lambda p, chance: {
            "tb": "ill" if chance("ill", 0.01) else "well",
            "town": "west" if chance("west", p.west) else "east",
        },
        parameters={"contact_rate": 2.0, "susceptibility": 0.6, "cure_rate": 1.0, "price": 3.0, "west": 0.3},
        arms={"usual": {}, **arms},
        stages=[Advance(5)],
        outcomes={
            "cases": lambda arm, p: arm.count("cases"),
            "deaths": lambda arm, p: arm.count("deaths", discount=0.03),
            "years_cured": lambda arm, p: arm.person_years("cured"),
            "cost": lambda arm, p: arm.person_years("cost"),
            "ill": lambda arm, p: arm.number("ill", 2),
        },
        size=4_000,
    )


ARMS = {"cures": {"cure_rate": 2}, "masks": {"susceptibility": 0.4}, "crowds": {"contact_rate": 2.3}}


@pytest.mark.parametrize("replaced", [True, False])
@pytest.mark.parametrize("mixing", [None, Mixing("town", [[0.8, 0.2], [0.5, 0.5]])])
def test_differences_spread_by_contacts(compared, mixing, replaced):
    moving = Event("moving", "cure_rate", {"town": "west"}, when={"tb": "cured"})
    results, shared = compared(epidemic(ARMS, mixing=mixing, replaced=replaced, events=[moving]))
    assert shared == 4
    assert results.loc["cases"].nunique() == 4


def test_each_arm_has_its_own_sums(compared):
    def newborn(p, chance):
        return {"tb": "cured" if chance("immune", (p.population["ill"] + p.population["cured"]) * 0.99) else "well"}

    results, shared = compared(epidemic({"cures": ARMS["cures"]}, newborn=newborn))
    assert shared == 2
    assert results.loc["years_cured"].nunique() == 2


def test_a_weight_may_differ_and_nothing_else(compared):
    results, shared = compared(epidemic({"dear": {"price": 6}}))
    assert shared == 2
    assert results.loc["cost", "dear"] == pytest.approx(2 * results.loc["cost", "usual"])
    assert results.loc["cases", "dear"] == results.loc["cases", "usual"]


def test_what_nobody_has_in_an_arm_is_exactly_zero(compared):
    results, shared = compared(epidemic({"no-cure": {"cure_rate": 0, "contact_rate": 0.2}}))
    assert shared == 2
    assert results.loc["years_cured", "no-cure"] == 0


@pytest.mark.parametrize("people_per_twin", [1, 100])
def test_an_arm_that_reaches_too_many_is_run_on_its_own(compared, monkeypatch, people_per_twin):
    """For the time that its twins take, or for their number."""
    monkeypatch.setattr(sharing, "FEW_TWINS", 10)
    monkeypatch.setattr(sharing, "PEOPLE_PER_TWIN", people_per_twin)
    assert compared(epidemic({"spreads": {"contact_rate": 6}, "same": {"price": 3.0}}))[1] == 2


def test_a_column_that_is_empty_has_every_arm_run_on_its_own(compared):
    study = epidemic(ARMS, mixing=Mixing("town", [[0.5, 0.5], [0.5, 0.5]]))
    assert compared(study, set={"west": 1e-9})[1] == 0


def test_more_arms_than_one_run_holds(compared):
    arms = {f"cure-{at}": {"cure_rate": 1.1 + at / 10} for at in range(sharing.MOST_FOLLOWERS + 2)}
    assert compared(epidemic(arms), people=1_000)[1] == 1 + sharing.MOST_FOLLOWERS


def test_an_arm_gets_the_very_same_whichever_others_are_run():
    study = epidemic(ARMS)
    alone, among_all = (study.run(point=True, arms=arms).draws.query("arm == 'masks'") for arms in (["masks"], []))
    assert alone["value"].tolist() == among_all["value"].tolist()


def test_threads_and_a_resume_change_nothing(tmp_path, monkeypatch):
    study, options = epidemic(ARMS), {"point": True, "people": 500, "draws": 70}
    save = Folder.save

    def stop_after_one(folder, start, chunk):
        save(folder, start, chunk)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Folder, "save", stop_after_one)
        study.run(**options, threads=1, out=tmp_path)
    resumed = study.run(**options, threads=2, out=tmp_path)
    assert "Resumed with 64 of 70 draws already done." in resumed.notes
    assert resumed.draws.equals(study.run(**options, threads=1).draws)


def test_a_fault_in_one_arm_is_named():
    endless = Trigger("again", lambda person, p: person.tb == "cured" and p.cure_rate > 1, {"deaths": 1})
    with pytest.raises(ModelError, match="again"):
        epidemic(ARMS, events=[endless]).run(point=True)


def test_a_stage_that_repeats_another_is_run_once(compared):
    """`masks` applies another tree and `dear` has another weight. Only `same` advances as the comparator does."""
    vaccinate = Apply(lambda person, p, chance: {"tb": "cured"} if chance("vaccine", p.susceptibility) else None)
    arms = {**ARMS, "dear": {"price": 6}, "same": {"west": 0.3}}
    study = replace(epidemic(arms), stages=[Part(), vaccinate, Advance(2.5), Advance(5)])
    results, shared = compared(study)
    assert shared == 2
    assert results.loc["cases"].nunique() >= 3
    found = Plan.of(study, {"point": True}).observer._simulation._originals
    assert sum(stage is first for stage, first in found.items() if stage.applied) == 3
    assert sum(stage is first for stage, first in found.items() if not stage.applied) == 5


def test_arms_follow_the_comparator_after_a_tree_that_they_apply_alike(compared):
    vaccinate = Apply(lambda person, p, chance: {"tb": "cured"} if chance("vaccine", p.susceptibility / 3) else None)
    results, shared = compared(replace(epidemic(ARMS), stages=[Part(), vaccinate, Advance(5)]))
    assert shared == len(["usual", "cures", "crowds"])
    assert results.loc["cases"].nunique() == 4


@pytest.mark.parametrize("kind", [RandomModel, RandomHistory])
@pytest.mark.parametrize("seed", HALF_THE_SEEDS)
@pytest.mark.slow
def test_random_models_with_many_stages(kind, seed, compared):
    study = kind(seed).study.extend(arms={"covered": {"coverage": 0.7}, "steeper": {"shape": 0.5}})
    compared(study, 1e-5, **({"people": 300} if callable(study.people) else {}))


def test_deaths_that_nobody_sees_leave_the_same_people(compared):
    """Counting them makes the engine simulate each."""
    study = epidemic(ARMS)
    events = [each for each in study.model.events if each.name != "other death"]
    seen = replace(study.model, events=[*events, Event("other death", 0.1, {"alive": False, "other": 1})])
    counting = study.extend(
        model=replace(seen, tallies=[*seen.tallies, "other"]), outcomes={"other": lambda arm, p: arm.count("other")}
    )
    skipped, counted = compared(study)[0], compared(counting)[0]
    assert counted.loc["other"].min() > 40_000
    np.testing.assert_allclose(skipped, counted.drop("other"), rtol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize(("name", "arms"), [("short-course", 4), ("ltbi", 4), ("mdr-regimen", 10)])
def test_the_studies_share(name, arms, compared):
    assert compared(load_study(name), people=20_000, draws=1)[1] == arms
