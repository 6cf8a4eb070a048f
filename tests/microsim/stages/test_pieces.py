"""A very large draw is cut into pieces, which must add up to the whole."""

import threading

import pandas as pd
import pytest

from microsim import Beta, Number, load_study
from microsim.stages import pieces
from tests.microsim.states.random_histories import RandomHistory
from tests.microsim.states.random_models import RandomModel


@pytest.fixture
def in_pieces(monkeypatch):
    def compare(study, most=70, **options):
        whole = study.run(point=True, **options).draws
        monkeypatch.setattr(pieces, "MOST_PEOPLE", most)
        one, three = (study.run(point=True, threads=threads, **options).draws for threads in (1, 3))
        pd.testing.assert_frame_equal(one, three, check_exact=True)
        pd.testing.assert_frame_equal(one, whole, rtol=1e-9, atol=1e-9)

    return compare


def test_a_tree(clinic, in_pieces):
    in_pieces(clinic, most=1_500)


def test_a_tree_with_given_people(clinic, in_pieces):
    in_pieces(clinic, population=pd.DataFrame({"tb": [True, False, False] * 100}))


@pytest.mark.parametrize("given", [False, True])
def test_a_tree_with_numbers(clinic, in_pieces, given):
    study = clinic.extend(
        model=type(clinic.model)(lambda person, p, chance: {"deaths": person.risk * p.sensitivity}, ["deaths"]),
        attributes={"tb": bool, "risk": Number(0, 1)},
        people=lambda p, chance: {"tb": False, "risk": chance.draw("risk", Beta(a=2, b=3))},
    )
    people = pd.DataFrame({"tb": False, "risk": [at / 300 for at in range(300)]})
    in_pieces(study, **({"population": people} if given else {"people": 300}))


@pytest.mark.parametrize("kind", [RandomModel, pytest.param(RandomHistory, marks=pytest.mark.slow)])
@pytest.mark.parametrize("seed", range(3))
def test_random_state_models(kind, seed, in_pieces):
    class Apart(kind):
        def _outline(self):
            super()._outline()
            self.interacts = False

    study = Apart(seed).study
    in_pieces(
        study, most=150 if callable(study.people) else 1_500, **({"people": 400} if callable(study.people) else {})
    )


def test_people_who_infect_each_other_are_never_cut_apart(in_pieces):
    in_pieces(load_study("short-course"), people=5_000)


def test_one_draw_uses_every_thread(clinic, monkeypatch):
    from microsim.trees.counting import TreeCounter

    meeting, count = threading.Barrier(3, timeout=60), TreeCounter._totals

    def when_all_are_here(*arguments):
        meeting.wait()
        return count(*arguments)

    monkeypatch.setattr(pieces, "MOST_PEOPLE", 100)
    monkeypatch.setattr(TreeCounter, "_totals", when_all_are_here)
    assert clinic.run(point=True, people=300, threads=3).draws["value"].notna().all()
