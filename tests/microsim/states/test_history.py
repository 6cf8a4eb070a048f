"""Hazards and sums that read people's numbers and clocks, held to closed forms and to quadrature."""

import io
import math

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

from microsim import Advance, After, Apply, Event, Every, Number, Start, Uniform, exp, load_study, steps
from tests.microsim.states.checks import certain, simulated
from tests.microsim.states.histories import ATTRIBUTES, CURED, ILL, WELL, study, with_x

FALLS_ILL = {**ILL, "n": 1}


def integral(function, low, high, points=None):
    return quad(function, low, high, points=points)[0]


def weibull(clock, shape):
    return shape * clock ** (shape - 1)


def ill_by(start, *years):
    return {f"by {each}": lambda arm, p, each=each: arm.count("n", end=start + each) for each in years}


@pytest.mark.parametrize("start", [0, 2020])
@pytest.mark.parametrize("shape", [0.1, 0.5, 0.9])
def test_a_falling_weibull_hazard_of_a_clock_is_right_from_its_first_hour(shape, start):
    illness = Event("illness", lambda person, p: p.scale * weibull(person.since, shape), FALLS_ILL, when=WELL)
    years = [1e-4, 0.02, 3] if shape < 0.9 else [0.02, 3]
    simulated(
        study(illness, start=start, parameters={"scale": Uniform(0.7, 0.9)}, outcomes=ill_by(start, *years)),
        {f"by {each}": 1 - math.exp(-0.8 * each**shape) for each in years},
        people=20_000,
    )


@pytest.mark.parametrize(
    ("rate", "hazard"),
    [
        pytest.param(lambda x, s: x * weibull(s, 0.1), lambda x, s: x * s**0.1, id="factor"),
        pytest.param(lambda x, s: weibull(s / x, 0.2) / x, lambda x, s: (s / x) ** 0.2, id="scale"),
        pytest.param(lambda x, s: weibull(s, x), lambda x, s: s**x, id="shape"),
        pytest.param(lambda x, s: x + weibull(s, 0.1), lambda x, s: x * s + s**0.1, id="sum"),
    ],
)
def test_a_falling_weibull_hazard_may_be_personal_and_begin_at_a_random_time(rate, hazard):
    infection = Event("infection", 2, {**ILL, "since": 0}, when=WELL)
    cure = Event("cure", lambda person, p: 0.5 * rate(person.x, person.since), {**CURED, "n": 1}, when=ILL)

    def cured(x):
        return integral(lambda t: 2 * math.exp(-2 * t) * (1 - math.exp(-0.5 * hazard(x, 1 - t))), 0, 1)

    model = study(infection, cure, start=2020, years=1, people=with_x(Uniform(0.1, 0.9)))
    simulated(model, {"n": integral(cured, 0.1, 0.9) / 0.8}, people=600)


@pytest.mark.parametrize("start", [0, 2020])
@pytest.mark.parametrize("shape", [0.1, 0.6])
def test_a_recurring_event_has_the_whole_of_a_falling_hazard_after_each_reset(shape, start):
    episode = Event("episode", lambda person, p: 0.5 * weibull(person.since, shape), {"n": 1})
    simulated(study(episode, Event("reset", Every(0.75), {"since": 0}), start=start), {"n": 4 * 0.5 * 0.75**shape})


@pytest.mark.parametrize("start", [0, 2020])
def test_a_falling_hazard_is_not_used_up_twice_when_something_else_changes_it(start):
    """Each episode halves the rate, so the first two are those of a chain in the time `since ** 0.1`."""
    episode = Event(
        "episode",
        lambda person, p: weibull(person.since, 0.1) * 0.5**person.x,
        lambda person, p, chance: {"x": person.x + 1, "n": person.x == 0, "m": person.x == 1},
    )
    first = 1 - math.exp(-(3**0.1))
    simulated(study(episode, start=start), {"n": first, "m": (1 - math.exp(-0.5 * 3**0.1)) ** 2})


def peak(clock, at, width):
    """Its area is 1."""
    return exp(-(((clock - at) / width) ** 2)) / (width * math.sqrt(math.pi))


@pytest.mark.parametrize(
    ("rate", "episodes"),
    [
        pytest.param(lambda person, p: peak(person.since, 1.37, 0.002), 1, id="alone"),
        pytest.param(lambda person, p: person.x + peak(person.since, 1.37, 0.002), 4, id="in a sum"),
        pytest.param(lambda person, p: peak(person.since, p.at, 0.002) * exp(2020 - p.time), math.exp(-1), id="fading"),
        pytest.param(lambda person, p: peak(person.since, person.x, 0.05), 1, id="at a personal time"),
        pytest.param(lambda person, p: peak(person.since, person.x, 0.005), 1, id="brief, at a personal time"),
        pytest.param(lambda person, p: 100 if person.x < person.since < person.x + 0.01 else 0, 1, id="a window"),
    ],
)
def test_a_narrow_peak_in_a_clock_is_found(rate, episodes):
    people, parameters = with_x(Uniform(0.5, 1.5)), {"at": Uniform(0.5, 1.5)}
    model = study(Event("episode", rate, {"n": 1}), start=2020, people=people, parameters=parameters)
    simulated(model, {"n": episodes}, people=400)


def test_a_hazard_of_unlike_terms_is_integrated():
    def rate(person, p):
        return steps(person.age, [31], [0.1, 0.3]) + person.x * exp(-person.since) + person.age * (p.time - 2020) / 500

    def risk(x):
        return 1 - math.exp(-(0.7 + x * (1 - math.exp(-3)) + (30 * 4.5 + 9) / 500))

    attributes, people = {**ATTRIBUTES, "age": Number(low=0)}, with_x(Uniform(0, 1), age=30)
    model = study(Event("illness", rate, FALLS_ILL, when=WELL), start=2020, attributes=attributes, people=people)
    simulated(model, {"n": integral(risk, 0, 1)}, people=1_000)


WEIGHTS = {
    "a number": (lambda person, p: person.x, lambda x, s, t: x),
    "steps": (lambda person, p: steps(person.since, [0.5], [2, 1]), lambda x, s, t: 2 if s < 0.5 else 1),
    "a product": (lambda person, p: person.x * exp(-person.since), lambda x, s, t: x * math.exp(-s)),
    "a time constant": (lambda person, p: exp(-person.since / person.x), lambda x, s, t: math.exp(-s / x)),
    "with the time": (lambda person, p: person.since * (p.time - 2020), lambda x, s, t: s * t),
    "negative only for older clocks": (lambda person, p: 2.7 - person.since, lambda x, s, t: 2.7 - s),
    "a peak": (
        lambda person, p: 1 + peak(person.since, 0.3, 0.01),
        lambda x, s, t: 1 + math.exp(-(((s - 0.3) / 0.01) ** 2)) / (0.01 * math.sqrt(math.pi)),
    ),
}


@pytest.mark.parametrize(("weight", "plain"), WEIGHTS.values(), ids=WEIGHTS)
def test_a_sum_may_be_weighted_by_numbers_and_clocks(weight, plain):
    """Each person falls ill after `x` years, which starts their clock again."""
    xs = [0.4, 1.1, 1.7]
    outcomes = {
        "years": lambda arm, p: arm.person_years("w", discount=0.1),
        "some_years": lambda arm, p: arm.person_years("w", 2021, 2022.5, among=lambda person, p: person.since < 0.8),
        "level": lambda arm, p: arm.number("w", at=2021.5),
        "some_level": lambda arm, p: arm.number("w", among=lambda person, p: person.since > 1.5),
    }
    illness = Event("illness", After(lambda person, p: person.x), {**ILL, "since": 0}, when=WELL)
    stages = [Start(2020), Advance(2021.25), Advance(2023)]
    model = study(illness, sums={"w": weight}, outcomes=outcomes, stages=stages)

    def since(x, t):
        return t if t < x else t - x

    def total(x, low, high, factor):
        points = [each + shift for each in (0, 0.25, 0.3, 0.35, 0.5, 0.8) for shift in (0, x)]
        return integral(lambda t: plain(x, since(x, t), t) * factor(t), low, high, points)

    by_person = {
        "years": [total(x, 0, 3, lambda t: math.exp(-0.1 * t)) for x in xs],
        "some_years": [total(x, 1, 2.5, lambda t, x=x: since(x, t) < 0.8) for x in xs],
        "level": [plain(x, since(x, 1.5), 1.5) for x in xs],
        "some_level": [plain(x, 3 - x, 3) * (3 - x > 1.5) for x in xs],
    }
    found = certain(model, population=pd.DataFrame({"state": "well", "x": xs, "since": 0.0}))
    wanted = {name: np.mean(values) for name, values in by_person.items()}
    assert {name: found[name] for name in wanted} == pytest.approx(wanted, rel=1e-4)


def test_groups_may_be_bands_of_a_clock_or_a_number():
    """The clock runs from 0 to 1.5 and then from 0 to 1.5 again, while `x` is 1 and then 3."""
    change = Event("change", After(1.5), {**ILL, "since": 0, "x": 3, "n": 1}, when=WELL)
    outcomes = {"years": lambda arm, p: arm.person_years("w"), "level": lambda arm, p: arm.number("w")}
    model = study(change, people={"x": 1}, sums={"w": lambda person, p: person.x * person.since}, outcomes=outcomes)
    for by, wanted in (
        ({"since": [1]}, {"n": [0, 1], "years": [4 * 0.5, 4 * 0.625], "level": [0, 4.5]}),
        ({"x": [2]}, {"n": [1, 0], "years": [1.125, 3 * 1.125], "level": [0, 4.5]}),
    ):
        groups = model.run(point=True, draws=1, people=2, by=by).groups
        for name, values in wanted.items():
            assert groups.query("outcome == @name")["mean"].tolist() == pytest.approx(values, rel=1e-6), (by, name)


def test_a_sum_of_a_drawn_number_has_its_uncertain_mean():
    def people(p, chance):
        return {"x": chance.draw("x", Uniform(0, p.top))}

    outcomes = {"over": lambda arm, p: arm.number(among=lambda person, p: person.x > p.limit)}
    outcomes["total"] = lambda arm, p: arm.number("w")
    parameters = {"top": Uniform(2, 4), "limit": Uniform(0.5, 1.5)}
    model = study(people=people, parameters=parameters, sums={"w": lambda person, p: person.x}, outcomes=outcomes)
    results = model.run(draws=5, people=40_000)
    found, drawn = results.draws.pivot(index="draw", columns="outcome", values="value"), results.parameters
    np.testing.assert_allclose(found["over"], 1 - drawn["limit"] / drawn["top"], atol=4.5 * 0.5 / 200)
    np.testing.assert_allclose(found["total"] / drawn["top"], 0.5, atol=4.5 / math.sqrt(12) / 200)


def test_more_than_64_flags_stay_apart():
    """Flags 64 apart share a bit of the mask of what an effect changed. Each late flag follows an early one."""
    flags = [f"flag_{at}" for at in range(70)]
    events = [Event(flag, 0.3, {flag: True}, when={flag: False}) for flag in flags[:64]]
    events += [
        Event(late, 1, {late: True}, when={late: False, early: True}) for early, late in zip(flags[1:], flags[64:69])
    ]
    events.append(Event("wait", After(1), {"flag_69": True}, when={"flag_64": True, "flag_69": False}))
    outcomes = {flag: lambda arm, p, flag=flag: arm.number(among={flag: True}) for flag in flags}

    def both(years):
        return 1 - (math.exp(-0.3 * years) - 0.3 * math.exp(-years)) / 0.7

    wanted = dict.fromkeys(["flag_0", "flag_5", "flag_63"], 1 - math.exp(-0.9))
    wanted |= {"flag_64": both(3), "flag_68": both(3), "flag_69": both(2)}
    outcomes = {name: outcomes[name] for name in wanted}
    simulated(study(*events, attributes=dict.fromkeys(flags, bool), people={}, outcomes=outcomes), wanted, people=1_000)


def test_clocks_waits_and_luck_carry_across_stages():
    events = [
        Event("illness", lambda person, p: person.x * weibull(person.since, 0.5), {**ILL, "since": 0}, when=WELL),
        Event("cure", After(Uniform(0.2, 1.5)), lambda person, p, chance: {**WELL, "n": person.since}, when=ILL),
        Event("visit", Every(0.7), lambda person, p, chance: {"m": chance("attends", 0.5)}),
    ]
    split = [Advance(0.7), Advance(1), Apply(lambda person, p, chance: None), Advance(2.1), Advance(3)]
    whole, parts = (
        study(*events, people=with_x(Uniform(0, 2)), stages=stages).list_people(point=True, people=200)
        for stages in ([Advance(3)], split)
    )
    assert len(whole) > 500
    pd.testing.assert_frame_equal(parts, whole, check_exact=False, atol=1e-4)


PROGRAM = """
from microsim import *

def cured(person, p, chance):
    return {"ill": False, "doses": person.doses + 1, "cost": person.ill_for, "newborn": {"doses": 0}}

study = Study(
    StateModel(
        [
            Event("illness", 0.5, {"ill": True, "ill_for": 0}, when={"ill": False}),
            Event("cure", After(Uniform(0.2, 0.4)), cured, when={"ill": True}),
        ],
        tallies=["cost"],
    ),
    attributes={"ill": bool, "doses": Number(low=0), "ill_for": Clock()},
    people={"doses": 0},
    stages=[Advance(3)],
    per=100,
    size=100,
)
"""


def test_the_list_of_people_shows_numbers_and_clocks_and_adds_up_to_the_run(command, tmp_path):
    program = tmp_path / "doses.py"
    program.write_text(PROGRAM)
    listed = command("people", program, "--draws", 1)
    assert listed.returncode == 0, listed.stderr
    events = pd.read_csv(io.StringIO(listed.stdout))
    cures, births = events.query("event == 'cure'"), events.query("change == 'born'")
    assert len(cures) > 100
    assert cures["ill_for"].between(0.2, 0.4).all()
    assert (events.query("event == 'illness'")["ill_for"] == 0).all()
    assert (cures["doses"] == cures.groupby("id").cumcount() + 1).all()
    assert sorted(zip(births["parent"].astype(str), births["time"])) == sorted(zip(cures["id"], cures["time"]))
    run = load_study(program).run(draws=1).summary.set_index("outcome")
    assert events["cost"].sum() == pytest.approx(run.loc["cost", "mean"])
