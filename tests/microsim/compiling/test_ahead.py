"""A kernel that another process compiles."""

import importlib
import sys

import numpy as np
import pytest
from numba import typeof

from microsim import load_study
from microsim.compiling.ahead import compile_ahead, is_missing
from microsim.states.people import sharing
from microsim.studies.plan import Plan

SOURCE = "from microsim.compiling import kernel\n\n\n@kernel\ndef first(numbers):\n    return numbers[0]\n"


@pytest.fixture
def first(tmp_path, monkeypatch):
    (tmp_path / "one_kernel.py").write_text(SOURCE)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("one_kernel").first
    del sys.modules["one_kernel"]


def test_the_helper_leaves_it_in_the_cache(first):
    assert is_missing(first, np.empty(0))
    compile_ahead(first, np.empty(0))
    assert not is_missing(first, np.empty(0))
    assert first(np.array([3.0])) == 3
    assert (sum(first.stats.cache_hits.values()), sum(first.stats.cache_misses.values())) == (1, 0)


def test_without_a_helper_it_is_compiled_here(first, monkeypatch):
    monkeypatch.setattr(sys, "executable", "no such python")
    compile_ahead(first, np.empty(0))
    assert first(np.array([3.0])) == 3


def test_the_example_has_the_types_of_a_real_run(monkeypatch):
    runs, simulate = [], sharing.simulate
    monkeypatch.setattr(sharing, "simulate", lambda run: runs.append(run) or simulate(run))
    plan = Plan.of(load_study("ltbi"), {"people": 100, "point": True})
    plan.compute(np.arange(1), plan.prior.columns(np.arange(1)))
    example = next(iter(plan.observer._simulation.phases.values())).workspace.example(is_shared=True)
    assert typeof(example) == typeof(runs[0])
    assert len(example.sharing.parted)
