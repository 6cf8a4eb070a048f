"""Whatever stops a run, the same command finishes it, with the results of an unbroken run on one thread."""

import errno
import pickle
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from filelock import FileLock

from microsim import InputError, Pathway, Results, load_study
from microsim.results import assembly
from microsim.results.folder import Folder

MINE = Path(__file__).parents[2] / "samples" / "my_study.py"
OPTIONS = {"draws": 1_200, "people": 500_000}
FILES = ("summary.csv", "draws.parquet", "parameters.parquet", "status.parquet", "run.json")


def contents(folder):
    return {name: (folder / name).read_bytes() for name in FILES}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    load_study(MINE).run(**OPTIONS, threads=1, out=folder)
    return contents(folder)


def start(folder, **options):
    flags = [word for name, value in (options or OPTIONS).items() for word in (f"--{name}", str(value))]
    call = [sys.executable, "-m", "microsim", "run", MINE, *flags, "--threads", "1", "--out", folder]
    # A shell leaves Ctrl-C ignored in its background jobs, and children inherit that.
    return subprocess.Popen(
        call, stderr=subprocess.PIPE, text=True, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    )


def wait_for(found, process):
    deadline = time.monotonic() + 120
    while not found():
        assert process.poll() is None and time.monotonic() < deadline
        time.sleep(0.005)


def finish(folder, unbroken):
    with pytest.raises(InputError, match="not finished"):
        Results(folder)
    assert not (folder / "summary.csv").exists()
    results = load_study(MINE).run(**OPTIONS, threads=3, out=folder)
    assert contents(folder) == unbroken and not (folder / "chunks").exists()
    return results


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_run_resumes(tmp_path, unbroken, stop):
    with start(tmp_path) as process:
        wait_for(lambda: list(tmp_path.glob("chunks/*.npz")), process)
        process.send_signal(stop)
        assert process.wait(60) == (130 if stop == signal.SIGINT else -stop)
    assert finish(tmp_path, unbroken).notes[0].startswith("Resumed with")


def test_ctrl_c_does_not_wait_for_a_kernel(tmp_path, unbroken):
    with start(tmp_path, draws=1, people=10**12) as process:  # One kernel call, which would take many minutes.
        wait_for((tmp_path / "run.json").exists, process)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        try:
            assert process.wait(20) == 130 and "resumes" in process.stderr.read()
        finally:
            process.kill()


def fail_on_call(monkeypatch, owner, name, number):
    original, calls = getattr(owner, name), []

    def failing(*args, **options):
        calls.append(original(*args, **options))
        if len(calls) == number:
            raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(owner, name, failing)


@pytest.mark.parametrize(
    ("owner", "name", "number"), [(np, "savez", 20), (assembly._Rows, "_flush", 2), (Folder, "write_record", 2)]
)
def test_a_full_disk_loses_nothing(tmp_path, unbroken, command, monkeypatch, owner, name, number):
    with monkeypatch.context() as patch:
        fail_on_call(patch, owner, name, number)
        done = command("run", MINE, "--draws", 1_200, "--people", 500_000, "--out", tmp_path)
    assert done.returncode == 1 and "No space left" in done.stderr and not list(tmp_path.rglob("*.partial"))
    finish(tmp_path, unbroken)


class Bomb:
    def __reduce__(self):
        return pytest.fail, ("loading a chunk executed code",)


def test_damaged_chunks_are_computed_again_and_never_executed(tmp_path, unbroken, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(OSError):
        fail_on_call(patch, np, "savez", 20)
        load_study(MINE).run(**OPTIONS, out=tmp_path)
    cut, flipped, empty, pickled, *_ = sorted(tmp_path.glob("chunks/*.npz"))
    cut.write_bytes(cut.read_bytes()[:1_000])
    content = bytearray(flipped.read_bytes())
    content[1_500] ^= 1
    flipped.write_bytes(content)
    empty.write_bytes(b"")
    pickled.write_bytes(pickle.dumps(Bomb()))
    assert finish(tmp_path, unbroken).notes[0] == "Resumed with 750 of 1,200 draws already done."


def test_a_second_run_cannot_write_to_a_busy_folder(tmp_path, clinic):
    with FileLock(tmp_path / ".lock"), pytest.raises(InputError, match="another run is writing"):
        clinic.run(out=tmp_path)
    assert not (tmp_path / "run.json").exists()


def test_changed_inputs_or_code_never_reuse_a_folder(tmp_path, clinic):
    clinic.run(out=tmp_path)
    before, tree = contents(tmp_path), clinic.model.tree
    edited = Pathway(lambda person, p, chance: {**tree(person, p, chance), "needless": False}, clinic.model.tallies)
    for study, options in [
        (clinic, {"seed": 2}),
        (clinic, {"set": {"empiric": 0.11}}),
        (clinic.extend(model=edited), {}),
    ]:
        with pytest.raises(InputError, match="holds a different run"):
            study.run(out=tmp_path, **options)
    assert "already holds this run" in clinic.run(out=tmp_path, threads=1).notes[0] and contents(tmp_path) == before


def test_reading_another_attribute_is_another_run(tmp_path, clinic):
    def reading(name):
        tree = Pathway(lambda person, p, chance: {"deaths": person[name]})
        return clinic.extend(model=tree, people=lambda p, chance: {"a": chance("a", 0.1), "b": chance("b", 0.5)})

    reading("a").run(out=tmp_path)
    with pytest.raises(InputError, match="holds a different run"):
        reading("b").run(out=tmp_path)


def test_files_that_are_not_ours_or_were_edited_are_left_alone(tmp_path, clinic):
    (tmp_path / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="that no run of ours wrote"):
        clinic.run(out=tmp_path)
    clinic.run(out=tmp_path / "out")
    (tmp_path / "out" / "summary.csv").write_text("mine")
    with pytest.raises(InputError, match="has changed since the run wrote it"):
        clinic.run(out=tmp_path / "out")
    with pytest.raises(InputError, match="has changed since the run wrote it"):
        Results(tmp_path / "out").report()
    assert (tmp_path / "summary.csv").read_text() == (tmp_path / "out" / "summary.csv").read_text() == "mine"
    (tmp_path / "out" / "summary.csv").unlink()
    assert clinic.run(out=tmp_path / "out").summary.equals(clinic.run().summary)


def test_results_do_not_depend_on_how_they_are_tiled(clinic, monkeypatch):
    whole = clinic.run(engine="expected", draws=1_500)
    monkeypatch.setattr(assembly, "_TILE", 100)
    monkeypatch.setattr(assembly, "_ROW_GROUP", 700)
    tiled = clinic.run(engine="expected", draws=1_500)
    assert tiled.draws.equals(whole.draws) and tiled.parameters.equals(whole.parameters)


def test_a_study_can_be_pickled_and_run_twice(clinic):
    again = pickle.loads(pickle.dumps(clinic))
    assert again.run().draws.equals(clinic.run().draws) and again.run().draws.equals(clinic.run().draws)
