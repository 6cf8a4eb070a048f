"""In a model without an ODE, simulated people go through the stages before the observed period too."""

import math

import numpy as np
import pytest

from microsim import (
    Accept,
    Advance,
    After,
    Apply,
    Births,
    Event,
    Every,
    Infection,
    InputError,
    Part,
    Propensity,
    Record,
    Solve,
    Start,
    Steady,
    Trigger,
    Uniform,
    Weigh,
    interpolate,
    log,
)
from tests.microsim.states.checks import certain, simulated
from tests.microsim.states.histories import ATTRIBUTES, CURED, ILL, WELL, study, with_x

ILLNESS = Event("illness", "rate", {**ILL, "n": 1, "since": 0}, when=WELL)
CURE = Event("cure", After(0.5), {**WELL, "m": 1}, when=ILL)
RATE = {"rate": Uniform(0.5, 1.5)}
PREVALENCE = {"ill": lambda arm, p: arm.number(among=ILL)}


def recorded(*names):
    return {name: lambda arm, p, name=name: p[f"earlier {name}"] for name in names}


def test_a_record_reads_the_people_and_the_run_goes_on_with_them():
    def values(now, p):
        return {
            "earlier level": now.number(among=ILL),
            "earlier count": now.count("n"),
            "earlier years": now.person_years(among=WELL),
            "earlier rate": now.rate("n", window=0.1),
        }

    outcomes = recorded("level", "count", "years", "rate")
    outcomes["surplus"] = lambda arm, p: arm.count("m", end=2020.9) - p["earlier level"]
    stages = [Start(2020), Advance(2020.4), Record(values), Part(), Advance(2021)]
    model = study(ILLNESS, CURE, parameters=RATE, stages=stages, outcomes=outcomes)
    risk = 1 - math.exp(-0.4)
    simulated(model, {"level": risk, "count": risk, "years": risk, "rate": (math.exp(-0.3) - math.exp(-0.4)) / 0.1})
    assert certain(model.extend(size=500), population=None)["surplus"] == pytest.approx(0, abs=1e-12)


def test_a_rate_needs_a_window():
    stages = [Advance(1), Record(lambda now, p: {"earlier rate": now.rate("n")}), Part(), Advance(2)]
    with pytest.raises(InputError, match="window"):
        certain(study(ILLNESS, CURE, parameters=RATE, stages=stages, outcomes=recorded("rate")))


def test_earlier_stages_have_the_comparators_values_and_their_own_luck():
    def offer(person, p, chance):
        return {"x": person.x + chance("offer", p.coverage)}

    model = study(
        Event("visit", After(1), lambda person, p, chance: {"n": person.x >= 1, "m": person.x >= 3}),
        parameters={"coverage": 0.5},
        arms={"usual": {}, "new": {"coverage": 0.8}},
        stages=[Apply(offer), Advance(0.5), Apply(offer), Part(), Apply(offer), Advance(1.5)],
    )
    simulated(model, {"n": 1 - 0.5 * 0.5 * 0.2, "m": 0.5 * 0.5 * 0.8}, people=3_000)


def test_a_burn_in_settles_at_the_rates_of_its_time():
    """People are well for a year on average and ill for half a year, so a third are ill, and evenly far along."""

    def rate(person, p):
        return interpolate(p.time, [2010, 2020], [5, 1])

    outcomes = {**PREVALENCE, "early": lambda arm, p: arm.count("m", end=2020.1)}
    stages = [Steady(2020, burn_in=6), Advance(2021)]
    model = study(Event("illness", rate, ILLNESS.effect, when=WELL), CURE, stages=stages, outcomes=outcomes)
    simulated(model, {"ill": 1 / 3, "early": 0.1 / 1.5, "n": 1 / 1.5}, people=3_000)


def test_a_burn_in_may_compare_its_time_with_an_uncertain_date():
    illness = Event("illness", lambda person, p: 5 if p.time < p.launch else 1, ILLNESS.effect, when=WELL)
    stages, parameters = [Steady(2020, burn_in=6), Advance(2020.1)], {"launch": Uniform(2019.5, 2019.9)}
    simulated(
        study(illness, CURE, stages=stages, parameters=parameters, outcomes=PREVALENCE), {"ill": 1 / 3}, people=500
    )


def test_a_burn_in_holds_a_curve_of_coverage_still():
    def due(person, p):
        return person.state == "well" and person.reach < interpolate(p.time, [2018, 2022], [0.2, 0.8])

    events = [Trigger("offer", due, {**ILL, "n": 1}), Event("visit", After(1), {"m": 1})]
    stages = [Steady(2020, burn_in=3), Advance(2021)]
    model = study(*events, attributes={**ATTRIBUTES, "reach": Propensity()}, stages=stages, outcomes=PREVALENCE)
    simulated(model, {"n": 0.15, "ill": 0.65}, people=2_000)


def test_a_burn_in_gives_the_ages_of_a_population_whose_deaths_are_replaced():
    outcomes = {"old": lambda arm, p: arm.number(among=lambda person, p: person.since > 1)}
    stages, death = [Steady(burn_in=8), Advance(0.5)], Event("death", After(Uniform(0, 2)), {"alive": False, "n": 1})
    simulated(study(death, births=Births({"x": 0}), stages=stages, outcomes=outcomes), {"old": 0.25}, people=2_000)


def test_a_burn_in_has_the_rounds_of_a_schedule_that_runs_throughout():
    def cycle(person, p, chance):
        return ILL if chance("ill", 0.6 if person.state == "ill" else 0.2) else WELL

    stages = [Steady(2020, burn_in=12), Advance(2020.5)]
    model = study(
        Event("cycle", Every(1), cycle), Event("visit", After(1), {"n": 1}), stages=stages, outcomes=PREVALENCE
    )
    simulated(model, {"ill": 1 / 3}, people=2_000)


def test_a_burn_in_finds_the_endemic_state_and_rejects_draws_without_one():
    """Whatever the distribution of the infectious period, the share 1 / R0 stay susceptible."""
    contact = Infection("contact", "rate", ILL, when=ILL)
    stages = [Steady(burn_in=10), Advance(1)]
    model = study(contact, CURE, people={**ILL, "x": 0}, parameters={"rate": 4}, stages=stages, outcomes=PREVALENCE)
    mixed = model.extend(people=lambda p, chance: {"state": "ill" if chance("ill", 0.3) else "well", "x": 0})
    simulated(mixed, {"ill": 0.5}, people=1_000)
    with pytest.raises(InputError, match="no endemic state"):
        mixed.run(point=True, draws=2, people=100, set={"rate": 0.2})


def test_accept_keeps_the_draws_whose_people_fit():
    accept = Accept(lambda now, p: {"ill": (now.number(among=ILL), 0.3, 0.4)})
    model = study(ILLNESS, CURE, parameters=RATE, stages=[Advance(0.4), accept, Part(), Advance(1)])
    results = model.run(draws=200, people=10_000)
    kept = results.parameters.loc[results.draws["draw"].unique(), "rate"]
    risks, error = 1 - np.exp(-0.4 * kept), math.sqrt(0.25 / 10_000)
    assert risks.between(0.3 - 4.5 * error, 0.4 + 4.5 * error).all()
    share = (math.log(0.7) - math.log(0.6)) / 0.4
    assert len(kept) / 200 == pytest.approx(share, abs=4.5 * math.sqrt(share * (1 - share) / 200))


def test_weigh_gives_the_posterior():
    """The weight is the share who are ill, and that is `rate` / 2, so the posterior mean is E[rate²] / E[rate]."""
    wait = Event("illness", After(lambda person, p: person.x / p.rate), ILL, when=WELL)
    weigh = Weigh(lambda now, p: log(now.number(among=ILL)))
    stages, outcomes = [Advance(0.5), weigh, Part(), Advance(1)], {"posterior": lambda arm, p: p.rate}
    model = study(wait, people=with_x(Uniform(0, 1)), parameters=RATE, stages=stages, outcomes=outcomes)
    found = model.run(draws=1_000, people=100).summary.set_index("outcome").loc["posterior", "mean"]
    assert found == pytest.approx(1 + 1 / 12, abs=4.5 * math.sqrt(1 / 12 / 1_000))


def test_solve_finds_the_rate_that_gives_a_prevalence():
    solve = Solve({"rate": (0.1, 5)}, lambda now, p: {"ill": (now.number(among=ILL), 0.3)}, [Advance(0.4)])
    cure = Event("cure", After(0.5), CURED, when=ILL)
    outcomes = {"solved": lambda arm, p: p.rate}
    model = study(ILLNESS, cure, stages=[Start(), solve, Part(), Advance(1)], outcomes=outcomes)
    rate = -math.log(0.7) / 0.4
    simulated(model, {"solved": rate, "n": 1 - math.exp(-rate)}, people=2_000, draws=20)
