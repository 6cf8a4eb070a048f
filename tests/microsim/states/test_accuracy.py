"""Each engine is within its stated error of a closed form, where that is hard: shocks, poles and exact ages."""

import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from microsim import (
    Advance,
    Births,
    Event,
    Infection,
    ModelError,
    Number,
    Part,
    Record,
    Start,
    StateModel,
    Study,
    Trigger,
    Uniform,
    exp,
    interpolate,
    load_study,
    log,
    maximum,
    steps,
    where,
)
from tests.microsim.states.checks import agree, exact

FALLS_ILL = {"ill": True, "n": 1}


def one_hazard(rate, stages, **changes):
    events = [Event("illness", rate, FALLS_ILL, when={"ill": False})]
    outcomes = {"ill": lambda arm, p: arm.number(among={"ill": True}), **changes.pop("outcomes", {})}
    model = StateModel(events, tallies=["n"], sums=changes.pop("sums", {}))
    return Study(model, attributes={"ill": bool}, stages=stages, outcomes=outcomes, per=1, **changes)


def bell(z):
    return exp(-z * z / 2) / math.sqrt(2 * math.pi)


def logistic(z):
    return 1 / (1 + exp(-z))


SHOCKS = {  # Each adds up to 1 over z.
    "bell": bell,
    "bell by a power": lambda z: math.e ** -(z**2) / math.sqrt(math.pi),
    "parabola": lambda z: 0.75 * maximum(0, 1 - z * z),
    "two logistics": lambda z: (logistic(z + 2) - logistic(z - 2)) / 4,
    "heavy tails": lambda z: 2 / math.pi / (1 + z * z) ** 2,
}


@pytest.mark.parametrize("width", [0.5, 0.02, 1e-4])
@pytest.mark.parametrize("shock", SHOCKS.values(), ids=SHOCKS)
def test_no_engine_steps_over_a_smooth_shock(shock, width):
    """A sum that weighs by the rate has the hazard as its person-time, which one person gives without noise."""

    def rate(person, p):
        return 0.01 + 0.5 * shock((p.time - p.peak) / width) / width

    study = one_hazard(
        rate,
        [Start(2000), Advance(2050)],
        parameters={"peak": Uniform(2023, 2023.8)},
        sums={"hazard": rate},
        outcomes={"hazard": lambda arm, p: arm.person_years("hazard")},
    )
    assert exact(study).summary["mean"].tolist() == pytest.approx([1 - math.exp(-1), 1], rel=1e-5)
    assert study.run(point=True, people=1).summary["mean"][1] == pytest.approx(1, rel=1e-5)


def test_a_shock_is_found_in_each_draw_and_before_the_observed_period():
    def rate(person, p):
        return bell((p.time - p.peak) / 0.01) / 0.01

    stages = [Start(1950), Advance(2030), Part(), Advance(2031)]
    study = one_hazard(rate, stages, parameters={"peak": Uniform(1960, 2020)})
    assert study.run(engine="expected", draws=50).draws["value"].tolist() == pytest.approx(
        [1 - math.exp(-1)] * 50, rel=1e-5
    )
    agree(study, {"ill": 1 - math.exp(-1)}, rel=1e-5)


def test_people_fall_ill_when_a_brief_shock_comes():
    study = one_hazard(
        lambda person, p: bell((p.time - 3.3) / 0.001) / 0.001,
        [Advance(10)],
        outcomes={"early": lambda arm, p: arm.count("n", end=3.299)},
    )
    agree(study, {"early": 1 - math.exp(-0.158655)}, rel=1e-4)


WEIBULLS = {
    "power": lambda years, k: 0.1 * k * years ** (k - 1),
    "quotient": lambda years, k: 0.1 * k / years * years**k,
    "exponential": lambda years, k: 0.1 * k * exp((k - 1) * log(years)),
    "scaled": lambda years, k: 0.1 * 3**k * k / 3 * (years / 3) ** (k - 1),
}


@pytest.mark.parametrize("start", [0, 2020.3])
@pytest.mark.parametrize(("k", "wanted"), [(0.3, 0.14962), (0.1, 0.11083)])
@pytest.mark.parametrize("hazard", WEIBULLS.values(), ids=WEIBULLS)
def test_a_hazard_that_is_infinite_at_first_is_integrated(hazard, k, wanted, start):
    stages, shape = [Start(start), Advance(start + 5)], {"k": Uniform(k - 0.01, k + 0.01)}
    study = one_hazard(lambda person, p: hazard(p.time - start, p.k), stages, parameters=shape)
    agree(study, {"ill": wanted}, rel=4e-5, draws=20)


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        (lambda person, p: 0.02 * p.time**-0.9 / (1 + 0.2 * p.time**0.1), math.log(1 + 0.2 * 5**0.1)),
        (lambda person, p: 0.02 * (p.time**-0.9 + p.time**-0.7) + 0.01, 0.2 * 5**0.1 + 5**0.3 / 15 + 0.05),
        (lambda person, p: 0.02 * (p.time - 2) ** -0.9 if p.time > 2 else 0, 0.2 * 3**0.1),
        (lambda person, p: where(p.time >= 2, 0.02 * maximum(0, p.time - 2) ** -0.9, 0), 0.2 * 3**0.1),
        (lambda person, p: 0.02 * abs(p.time - 2) ** -0.9, 0.2 * (2**0.1 + 3**0.1)),
        (lambda person, p: 0.02 * (5 - p.time) ** -0.9, 0.2 * 5**0.1),
        (lambda person, p: 0.1 * (1 - exp(-p.time)) / p.time, quad(lambda t: -0.1 * math.expm1(-t) / t, 0, 5)[0]),
        (lambda person, p: 0.01 * (p.time + 1e-8) ** -0.9, 0.1 * (5**0.1 - 1e-8**0.1)),
        (lambda person, p: 0.1 / (p.time + 1e-7), 0.1 * math.log(5e7)),
        (lambda person, p: 1 / (5 - p.time), math.inf),
        (lambda person, p: 0.1 / p.time, math.inf),
        (lambda person, p: 0.2 / (1 - interpolate(p.time, [0, 5], [0, 1])), math.inf),
    ],
)
def test_other_poles(rate, hazard):
    agree(one_hazard(rate, [Advance(5)]), {"ill": 1 - math.exp(-hazard)}, rel=2e-5, draws=20)


@pytest.mark.parametrize("engine", ["people", "expected"])
@pytest.mark.parametrize(
    ("rate", "message"),
    [
        (lambda person, p: 0.1 / p.time, 'the hazard that the rate of "illness" adds up to is inf'),
        (lambda person, p: 0.01 * (exp(p.time) - 1) ** -0.9, "grows without bound near time"),
    ],
)
def test_a_pole_that_cannot_be_integrated_is_refused(rate, message, engine):
    with pytest.raises(ModelError, match=message):
        recurrent = StateModel([Event("illness", rate, {"n": 1})], tallies=["n"])
        one_hazard(rate, [Advance(5)]).extend(model=recurrent).run(point=True, engine=engine)


def aged(events, stages, births=None, ages=(0, 4), **changes):
    declared = {
        "people": lambda p, chance: {"age": chance.number("age", ages), "ill": True},
        "outcomes": {"n": lambda arm, p: arm.count("n")},
        **changes,
    }
    model = StateModel(events, births=births, tallies=["n"])
    return Study(model, attributes={"age": Number(0), "ill": bool}, stages=stages, per=1, **declared)


@pytest.mark.parametrize("rate", [1, 12, 100])
def test_newborns_are_counted_in_a_state_that_they_leave_quickly(rate):
    events = [Event("leaving", "rate", {"ill": True}, when={"ill": False})]
    outcomes = {"well": lambda arm, p: arm.number(among={"ill": False})}
    study = aged(events, [Advance(3)], Births(rate=1), parameters={"rate": rate}, outcomes=outcomes)
    assert exact(study).summary["mean"][0] == pytest.approx((1 - math.exp(-3 * rate)) / rate, rel=2e-4)


def test_each_draw_gets_the_cohorts_that_its_own_rates_need():
    events = [Event("leaving", lambda person, p: exp(p.x), {"ill": True}, when={"ill": False})]
    outcomes = {"well": lambda arm, p: arm.number(among={"ill": False})}
    study = aged(events, [Advance(3)], Births(rate=1), parameters={"x": Uniform(-3, 4)}, outcomes=outcomes)
    results = study.run(engine="expected", draws=20)
    rates = np.exp(results.parameters["x"].to_numpy())
    assert results.draws["value"].tolist() == pytest.approx(-np.expm1(-3 * rates) / rates, rel=2e-4)


def test_a_fast_rate_may_begin_late_and_at_an_uncertain_time():
    events = [Event("leaving", lambda person, p: 52 * (p.time >= p.start), {"ill": True}, when={"ill": False})]
    outcomes = {"well": lambda arm, p: arm.number(among={"ill": False})}
    study = aged(events, [Advance(9)], Births(rate=1), parameters={"start": Uniform(7.5, 9)}, outcomes=outcomes)
    results = study.run(engine="expected", draws=32)
    start = results.parameters["start"].to_numpy()
    left = np.exp(-52 * (9 - start))
    assert results.draws["value"].to_numpy() == pytest.approx((1 - left) / 52 + start * left, rel=2e-4)


def test_people_sampled_after_earlier_stages_are_told_apart_at_the_ages_that_are_read():
    events = [Event("leaving", 12, {"ill": True}, when={"ill": False})]
    outcomes = {"new": lambda arm, p: arm.number(at=2, among=lambda person, p: not person.ill and person.age < 1 / 52)}
    study = aged(events, [Advance(2), Part(), Advance(2.1)], Births(rate=1), outcomes=outcomes)
    agree(study, {"new": -math.expm1(-12 / 52) / 12}, rel=2e-4, people=100_000)


def campaign(start, oldest):
    return Trigger(
        "offer", lambda person, p: person.ill and p.time >= start(p) and person.age < oldest, {"ill": False, "n": 1}
    )


def test_a_campaign_may_start_at_an_uncertain_time():
    study = aged([campaign(lambda p: p.start, 5)], [Advance(6)], ages=(0, 80), parameters={"start": Uniform(4.1, 4.9)})
    results = study.run(engine="expected", draws=12)
    assert results.draws["value"].tolist() == pytest.approx((5 - results.parameters["start"]) / 80)


def test_cohorts_suit_whatever_reads_them_after_earlier_stages():
    young = Record(lambda now, p: {"young": now.number(among=lambda person, p: person.age < 1.3)})
    outcomes = {"n": lambda arm, p: arm.count("n"), "young": lambda arm, p: p.young}
    study = aged([campaign(lambda p: 1.25, 2)], [Advance(1), young, Part(), Advance(3)], outcomes=outcomes)
    agree(study, {"n": 0.75 / 4, "young": 0.3 / 4})


def test_many_distinct_ages_are_not_blurred():
    ages = np.r_[np.random.default_rng(1).uniform(0, 9, 600), [3.6] * 100]
    death = Event("death", lambda person, p: steps(person.age, [3.7], [2.0, 0.1]), {"alive": False})
    outcomes = {"n": lambda arm, p: arm.count("n"), "alive": lambda arm, p: arm.number()}
    study = aged([campaign(lambda p: 0, 3.6), death], [Advance(2)], outcomes=outcomes)
    young_years = np.clip(3.7 - ages, 0, 2)
    wanted = [np.mean(ages < 3.6), np.exp(-2 * young_years - 0.1 * (2 - young_years)).mean()]
    found = exact(study, population=pd.DataFrame({"age": ages, "ill": True})).summary["mean"]
    assert found.tolist() == pytest.approx(wanted, rel=2e-4)


def outbreak_among_newborns():
    events = [Infection("contact", 9, lambda person, p, chance: {"ill": True, "n": not person.ill}, when={"ill": True})]
    return aged([*events, Event("death", 2, {"alive": False})], [Advance(3)], Births(rate=2))


def test_ages_that_nothing_reads_change_nothing_even_with_transmission():
    study = outbreak_among_newborns()
    without_ages = Study(study.model, attributes={"ill": bool}, people={"ill": True}, stages=study.stages, per=1)
    results = exact(study)
    stated = [float(note.split("off by ")[1].split("%")[0]) / 100 for note in results.notes if "may be off" in note]
    assert results.summary["mean"][0] == pytest.approx(exact(without_ages).summary["mean"][0], rel=max([2e-4, *stated]))


def test_the_ode_says_when_it_cannot_reach_its_usual_error(monkeypatch):
    monkeypatch.setattr("microsim.studies.accuracy.FINEST", 1)
    assert any("may be off by" in note for note in exact(outbreak_among_newborns()).notes)


def test_a_campaign_of_a_month_is_found_in_fifty_years():
    study = load_study(Path(__file__).parents[2] / "samples" / "files" / "smooth_campaign.py")
    agree(study, {"found": 1000 * (1 - math.exp(-1))}, rel=1e-5)
