"""A folder is reused only by a run that would write the same into it."""

import io
import os
import shutil
import subprocess
import sys
import tokenize
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from microsim import (
    Advance,
    Event,
    InputError,
    LogNormal,
    Nested,
    Outcome,
    Parameter,
    Part,
    Pathway,
    Record,
    Results,
    Solve,
    Start,
    StateModel,
    Study,
    Table,
    Uniform,
    load_study,
)
from microsim.compiling import sources
from microsim.parameters.sampling import Sample
from microsim.studies import fingerprint, running

SAMPLES = Path(__file__).parents[2] / "samples"
OPTIONS = {"engine": "expected", "threads": 1}
LIMITS = {"cap": 1_000}


def visit(person, p, chance):
    return {"cost": p.capped + p.prices("price") + p.late + p.solved_again, "deaths": person.ill, "dalys": p.b}


def prices(price):
    return Table(pd.DataFrame({"price": [price]}), values={"price": Parameter(None)})


def above(limit):
    return lambda p: np.minimum(p.seen, limit)


STUDY = Study(
    Pathway(visit),
    people=lambda p, chance: {"ill": chance("ill", 0.2)},
    parameters={"a": LogNormal(mu=0, sigma=1), "b": Parameter(Uniform(0, 1), "a share")},
    arms={"usual": {}, "new": {"b": 0.5}, "newer": {"b": 0.1}},
    derived={
        "capped": lambda p: np.minimum(p.a, 1_000),
        "late": above(5_000),
        "solved_again": lambda p: np.minimum(p.solved, LIMITS["cap"]),
    },
    checks={"too large": lambda p: p.a < 1e6},
    tables={"prices": prices(3)},
    stages=[
        Record(lambda now, p: {"seen": 4_000 + p.b}),
        Solve({"solved": (1, 900)}, lambda now, p: {"it": (p.solved, 800)}),
    ],
    economics=("cost", "deaths"),
    draws=300,
)
EDITS = {
    "a derived parameter, in one draw": {"derived": {"capped": lambda p: np.minimum(p.a, 14)}},
    "what a derived parameter of a recorded one encloses": {"derived": {"late": above(3_000)}},
    "a derived parameter of a solved one": {"derived": {"solved_again": lambda p: np.minimum(p.solved, 700)}},
    "economics": {"economics": ("cost", "dalys")},
    "headline": {"headline": ["dalys"]},
    "labels": {"labels": {"new": "The new test"}},
    "limits": {"limits": ["It is made up."]},
    "question": {"question": "Is it worth it?"},
    "main_arm": {"main_arm": "newer"},
    "name": {"name": "other"},
    "per": {"per": 10},
    "checks": {"checks": {"too large": lambda p: p.a < 14}},
    "nested": {"nested": Nested(["a"], 10)},
    "tables": {"tables": {"prices": prices(4)}},
    "arms": {"arms": {"new": {"b": 0.6}}},
    "people": {"people": lambda p, chance: {"ill": chance("ill", 0.3)}},
    "a meaning": {"parameters": {"b": Parameter(Uniform(0, 1), "another share")}},
    "a source": {"parameters": {"b": Parameter(Uniform(0, 1), "a share", source="An audit")}},
    "outcomes": {"outcomes": {"spent": Outcome(lambda arm, p: arm["cost"], "dollars")}},
    "a target": {"stages": [STUDY.stages[0], replace(STUDY.stages[1], targets=lambda now, p: {"it": (p.solved, 8)})]},
}


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.name != ".lock"}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    path = tmp_path_factory.mktemp("run")
    drawn = STUDY.run(**OPTIONS, out=path).parameters["a"]
    assert list(drawn.index[drawn > 14] >= 64) == [True]
    return path


def require_refused(study, folder, message="holds a different run", **options):
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        study.run(**OPTIONS, **options, out=folder)
    assert contents(folder) == before


def is_reused(study, folder, **options):
    return any("already holds this run" in note for note in study.run(**{**OPTIONS, **options}, out=folder).notes)


@pytest.mark.parametrize("edit", EDITS)
def test_an_edited_study_is_another_run(folder, edit):
    require_refused(STUDY.extend(**EDITS[edit]), folder)


def test_the_message_names_what_differs(folder):
    require_refused(STUDY.extend(**EDITS["economics"]), folder, "which differs in its economics. Choose")
    require_refused(STUDY, folder, "with seed 1. Choose", seed=2)


def test_a_constant_that_a_derived_parameter_reads_is_part_of_the_run(folder, monkeypatch):
    monkeypatch.setitem(LIMITS, "cap", 700)
    require_refused(STUDY, folder)


def test_the_last_draw_is_part_of_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(fingerprint, "_BLOCK", 128)
    STUDY.run(**OPTIONS, out=tmp_path)
    usual = Sample.columns
    monkeypatch.setattr(
        Sample,
        "columns",
        lambda self, draws: {**usual(self, draws), "b": usual(self, draws)["b"] + 1e-6 * (draws == 299)},
    )
    require_refused(STUDY, tmp_path)


def test_a_processor_that_rounds_otherwise_can_resume(folder, monkeypatch):
    usual = Sample.columns
    monkeypatch.setattr(
        Sample,
        "columns",
        lambda self, draws: {name: np.nextafter(each, 9) for name, each in usual(self, draws).items()},
    )
    assert is_reused(STUDY, folder)


def test_whatever_joins_the_record_is_part_of_the_run(folder, monkeypatch):
    usual = running._record
    monkeypatch.setattr(running, "_record", lambda *given: {**usual(*given), "novelty": 1})
    require_refused(STUDY, folder, "differs in its novelty")


def test_other_people_in_a_file_of_the_same_name_and_size_are_another_run(tmp_path, clinic):
    people = tmp_path / "people.csv"
    people.write_text("tb\nyes\nno\nno\n")
    clinic.run(**OPTIONS, population=people, out=tmp_path / "out")
    people.write_text("tb\nyes\nyes\nno\n")
    require_refused(clinic, tmp_path / "out", population=people)


def test_a_studys_own_table_is_part_of_the_run_after_stages_have_moved_its_people(tmp_path):
    def study(ill):
        return Study(
            StateModel([Event("cure", 0.1, {"ill": False, "cures": 1}, when={"ill": True})], tallies=["cures"]),
            attributes={"ill": bool},
            people=pd.DataFrame({"ill": ill}),
            stages=[Start(0), Advance(1), Part(), Advance(2)],
            draws=1,
        )

    study([True, False, False]).run(**OPTIONS, out=tmp_path)
    require_refused(study([True, True, False]), tmp_path)


@pytest.mark.parametrize("other", ["b,weight\n0.1,1\n0.3,1\n", "b,weight\n0.1,1\n0.2,2\n"])
def test_given_draws_and_their_weights_are_part_of_the_run_and_their_file_is_not(tmp_path, other):
    first, renamed = tmp_path / "first.csv", tmp_path / "renamed.csv"
    first.write_text("b,weight\n0.1,1\n0.2,1\n")
    STUDY.run(**OPTIONS, draws_from=first, out=tmp_path / "out")
    assert is_reused(STUDY, tmp_path / "out", draws_from=first.rename(renamed))
    renamed.write_text(other)
    require_refused(STUDY, tmp_path / "out", draws_from=renamed)


def test_the_names_of_files_and_the_number_of_threads_are_not_part_of_the_run(tmp_path):
    def files(name):
        texts = {"population": "ill\nyes\nno\n", "params": "name,value\nb,0.2\n", "prices": "price\n9\n"}
        paths = {option: tmp_path / f"{name}-{option}.csv" for option in texts}
        for option, path in paths.items():
            path.write_text(texts[option])
        return {"tables": {"prices": str(paths.pop("prices"))}, **paths}

    assert not is_reused(STUDY, tmp_path / "out", **files("first"))
    assert is_reused(STUDY, tmp_path / "out", **files("second"), threads=2, progress=True)


MOVED = """
import numpy as np
import pandas as pd
from pathlib import Path
from scipy import stats
from microsim import Pathway, Record, Study, Uniform

HERE, WORDS, SHAPE, TABLE = Path(__file__).parent, {"a", "b", "c", "d"}, stats.norm(), pd.Series({"x": 2.0})

def worth(p):
    return SHAPE.cdf(p.seen) * len(WORDS) * TABLE["x"] * HERE.is_dir() * ("a" in {"a", "b", "c"})

study = Study(
    Pathway(lambda person, p, chance: {"cost": p.worth}),
    parameters={"a": Uniform(0, 1)},
    derived={"worth": worth},
    stages=[Record(lambda now, p: {"seen": p.a})],
    draws=5,
)
"""


def test_another_process_reuses_the_folder_of_a_study_that_was_moved_and_commented(tmp_path):
    first, second = tmp_path / "first.py", tmp_path / "elsewhere" / "second.py"
    second.parent.mkdir()
    first.write_text(MOVED)
    second.write_text(MOVED.replace("(p):\n", "(p):\n    # A comment.\n\n"))
    load_study(first).run(**OPTIONS, out=tmp_path / "out")
    call = [sys.executable, "-m", "microsim", "run", second, "--engine", "expected", "--out", tmp_path / "out"]
    done = subprocess.run(call, capture_output=True, text=True, env={**os.environ, "PYTHONHASHSEED": "7"})
    assert "already holds this run" in done.stderr


@pytest.mark.parametrize(
    ("name", "added", "reused"),
    [("randomness.py", b"GAMMA += 2\n", False), ("randomness.py", b"\n# It's a \"comment\n", True)],
)
def test_the_frameworks_code_is_part_of_the_run_and_its_comments_are_not(folder, monkeypatch, name, added, reused):
    monkeypatch.setitem(sources._SOURCES, name, added + sources._SOURCES[name])
    monkeypatch.setattr(running, "framework_digest", sources.framework_digest.__wrapped__)
    if reused:
        assert is_reused(STUDY, folder)
    else:
        require_refused(STUDY, folder, "made by other code of tb-microsim")


def test_only_comments_are_left_out_of_the_frameworks_code():
    for name, source in sources._SOURCES.items():
        comments = [
            each.string for each in tokenize.tokenize(io.BytesIO(source).readline) if each.type == tokenize.COMMENT
        ]
        lines = source.decode().splitlines()
        kept = sum(len("".join(line.decode().split())) for line in sources._code_lines(source))
        assert kept == len("".join("".join(lines).split())) - len("".join("".join(comments).split())), name


def test_a_folder_of_the_first_release_is_left_whole(tmp_path):
    old = shutil.copytree(SAMPLES / "format-1" / "results", tmp_path / "old")
    require_refused(STUDY, old, r"made by other code of tb-microsim \(version 0.1.0\). Its results still open")
    assert len(Results(old).parameters) == 40
