import pytest

from microsim import (
    Advance,
    Births,
    Event,
    Infection,
    InputError,
    Propensity,
    StateModel,
    Steady,
    Study,
    Trigger,
    Uniform,
)

ILL = {"state": "ill"}


def run(events, engine="expected", births=None, **changes):
    declared = {
        "attributes": {"state": ["well", "ill"], "u": Propensity()},
        "people": ILL,
        "stages": [Advance(5)],
        **changes,
    }
    model = StateModel(events, births=births, tallies=["n"])
    return Study(model, parameters={"x": Uniform(0, 1)}, size=50, **declared).run(point=True, engine=engine)


@pytest.mark.parametrize("engine", ["people", "expected"])
@pytest.mark.parametrize(
    ("event", "message"),
    [
        (Event("e", -1, None), 'the rate of "e" is -1, but must be a finite number, 0 or more'),
        (Event("e", lambda person, p: p.x - 1, {"n": 1}), 'the rate of "e" is -0.5 in draw 0'),
        (Event("e", lambda person, p: 2 - p.time, {"n": 1}), r'the rate of "e" is -.* at time [23]'),
        (Event("e", 5, lambda person, p, chance: {"n": chance("c", p.time)}), r'probability of "c" is .* at time'),
        (Event("e", "y", None), 'unknown parameter "y"'),
        (Event("e", 1, {"state": "il"}), 'unknown value of state "il". Did you mean "ill"'),
        (Event("e", 1, None, when={"state": "sick"}), 'unknown value of state "sick"'),
        (Event("e", 1, {"alive": "no"}), '"alive" must be True or False'),
        (Event("e", Uniform(0, 1), None), "belongs among the study's parameters"),
        (Event("e", 1, {"stat": "ill"}), 'unknown attribute or tally "stat"'),
        (Event("e", lambda person, p: None, None), "returned nothing"),
        (Event("e", lambda person, p: p.population["all"], None), 'unknown sum or infection "all"'),
        (Event("e", lambda person, p: 1 * (person.u < 0.5), None), "cannot read a propensity"),
        (Trigger("t", ILL, {"n": 1}), 'the trigger "t" would fire for ever'),
        (Trigger("t", lambda person, p: person.u < p.time, None), "a constant or an interpolate curve"),
    ],
)
def test_a_mistake_in_an_event_is_named(event, message, engine):
    with pytest.raises(InputError, match=message):
        run([event], engine)


def test_a_missing_endemic_state_is_named():
    events = [Infection("i", "x", ILL, when=ILL), Event("cure", 2, {"state": "well"}, when=ILL)]
    with pytest.raises(InputError, match="no endemic state"):
        run(events, stages=[Steady(), Advance(1)])
    with pytest.raises(InputError, match="nobody can come to transmit"):
        run(events, stages=[Steady(), Advance(1)], people={"state": "well"})
    with pytest.raises(InputError, match="population of constant size"):
        run([*events, Event("death", 1, {"alive": False})], births=Births(rate=1), stages=[Steady(), Advance(1)])


def test_a_state_space_that_explodes_names_its_attributes(monkeypatch):
    monkeypatch.setattr("microsim.states.state_space.MAX_STATES", 500)
    events = [Event(name, 1, lambda person, p, chance, n=name: {n: (person[n] + 1) % 30}) for name in "ab"]
    with pytest.raises(InputError, match=r"more than 500 states.* a 30, b 30"):
        run(events, attributes={"a": range(30), "b": range(30)}, people={})


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"stages": []}, "must end in the period to observe"),
        ({"stages": [Advance(-1)]}, "the length of an Advance stage is -1"),
        ({"outcomes": {"o": lambda arm, p: arm.count("n", 0, 6)}}, "the observed period runs from 0 to 5"),
        ({"outcomes": {"o": lambda arm, p: arm.count("m")}}, 'unknown tally "m"'),
        ({"outcomes": {"o": lambda arm, p: arm.o}}, "depends on itself"),
        ({"outcomes": {"o": lambda arm, p: arm.rate("n")}, "engine": "people"}, r"Give rate\(\) a window"),
    ],
)
def test_a_mistake_in_the_stages_or_outcomes_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        run([Event("e", 1, {"n": 1})], **changes)
