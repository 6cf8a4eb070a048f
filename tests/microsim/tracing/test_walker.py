"""The walker gives each new person the category and the numbers that their keyed random numbers call for."""

import numpy as np
import pytest
from scipy import stats

from microsim import Beta, Gamma, ModelError, Number, Pathway, Study, Uniform, steps
from microsim.expressions.cells import Cells
from microsim.randomness import person_keys, streams, uniforms
from microsim.studies.inputs import resolve
from microsim.studies.people import RunPeople
from microsim.studies.scopes import Scopes
from microsim.tracing.walker import Walker

ATTRIBUTES = {"ill": bool, "age": Number(0), "dose": Number(0, 50)}
KEYS = person_keys(np.arange(40_000))


def walked(people):
    study = Study(Pathway(lambda *_: {}), people=people, attributes=ATTRIBUTES, parameters={"k": Uniform(1, 3)})
    inputs = resolve(study, {})
    scopes = Scopes(study, inputs)
    setup = RunPeople(study, inputs, scopes, None).setup
    trace = setup.cohort(setup.attributes, scopes.arms["baseline"])
    walker = Walker([trace], ["age", "dose"], Cells(trace.values), lambda leaf: int(leaf.result[0]), setup.attributes)
    ill, numbers = np.empty(len(KEYS), np.int32), np.empty((2, len(KEYS)))
    walker.for_draws(5, np.array([3, 7]), {"k": np.array([1.0, 2.0])}, "(start)/")(1, KEYS, ill, numbers)
    return ill, *numbers


def luck(name):
    return uniforms(streams(5, np.array([7]), [f"(start)/{name}"])[0, 0], KEYS)


def test_forks_and_leaves_read_numbers_and_draws():
    def people(p, chance):
        age = chance.number("age", [0, 20, 80], [1, 1])
        frailty = chance.draw("frailty", Beta(a=p.k, b=1 + age / 10))
        ill = chance("ill", frailty * steps(age, [30], [0.5, 1]))
        return {"ill": ill, "age": age, "dose": p.k if frailty > p.k / 4 else age * frailty}

    ill, age, dose = walked(people)
    assert age == pytest.approx(np.interp(luck("age"), [0, 0.5, 1], [0, 20, 80]))
    frailty = stats.beta.ppf(luck("frailty"), 2, 1 + age / 10)
    assert (ill == (luck("ill") < frailty * np.where(age < 30, 0.5, 1))).all()
    assert np.allclose(dose, np.where(frailty > 0.5, 2, age * frailty))


def test_people_have_the_same_luck_as_in_the_kernel():
    def people(dose):
        def sample(p, chance):
            age = chance.number("age", [0, 20, 30, 80], [1, 0, 3])
            return {"ill": chance("ill", steps(age, [50], [0.2, p.k / 3])), "age": age, "dose": dose(age)}

        return sample

    by_bands, by_numbers = walked(people(lambda age: 1)), walked(people(lambda age: age / 2))
    assert (by_bands[0] == by_numbers[0]).all()
    assert np.allclose(by_bands[1], by_numbers[1], rtol=0, atol=1e-9)


def test_a_guard_holds_only_for_the_people_on_its_path():
    def people(p, chance):
        if chance("child", 0.3):
            return {"ill": False, "age": chance.number("age", [0, 15]), "dose": 0}
        age = chance.number("age", [15, 80])
        return {"ill": chance("ill", (age - 15) / 65), "age": age, "dose": 0}

    ill, _, _ = walked(people)
    assert (ill == ((luck("child") >= 0.3) & (luck("ill") < luck("age")))).all()


@pytest.mark.parametrize(
    ("person", "message"),
    [
        (lambda age, p, chance: {"dose": Gamma(mean=20, sd=20)}, r"dose is \S+ for someone in draw 7, .* 0 and 50"),
        (lambda age, p, chance: {"dose": p.k * 30}, "dose is 60 for someone in draw 7"),
        (lambda age, p, chance: {"ill": chance("ill", age / 79)}, r'probability of "ill" is 1\.0\d* for someone'),
    ],
)
def test_a_value_outside_its_range_is_refused(person, message):
    def people(p, chance):
        age = chance.number("age", [0, 80])
        return {"ill": False, "age": age, "dose": 0, **person(age, p, chance)}

    with pytest.raises(ModelError, match=message):
        walked(people)
