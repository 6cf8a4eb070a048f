"""A study and its results keep their methods however they are copied."""

import pickle
from dataclasses import FrozenInstanceError, replace

import pytest

from microsim import Results, Study


def test_a_changed_study_is_a_study(clinic):
    assert type(replace(clinic, draws=3)) is type(clinic.extend(arms={"third": {"empiric": 0.5}})) is Study
    with pytest.raises(FrozenInstanceError):
        clinic.drawz = 3


def as_the_first_release_pickled(value, module, old_module):
    """In protocol 0, a module's name is a line of text."""
    content = pickle.dumps(value, protocol=0)
    assert f"c{module}\n".encode() in content
    return content.replace(f"c{module}\n".encode(), f"c{old_module}\n".encode())


def test_a_study_that_the_first_release_pickled_loads(clinic):
    again = pickle.loads(as_the_first_release_pickled(clinic, "microsim.interface.study", "microsim.studies.study"))
    assert type(again) is Study
    assert list(again.arms) == ["old", "new"]


def test_results_that_the_first_release_pickled_load(clinic, tmp_path):
    results = clinic.run(engine="expected", out=tmp_path)
    again = pickle.loads(
        as_the_first_release_pickled(results, "microsim.interface.results", "microsim.results.results")
    )
    assert type(again) is Results
    assert again.summary.equals(results.summary)
