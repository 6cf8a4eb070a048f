"""Runs on a real Dask scheduler and worker processes, which these tests start on loopback."""

import socket
import threading
import time
from pathlib import Path

import psutil
import pytest
from distributed import Client, LocalCluster

from microsim import InputError, Results, load_study

MINE = Path(__file__).parents[2] / "samples" / "my_study.py"
pytestmark = pytest.mark.xdist_group("cluster")


@pytest.fixture(scope="module")
def client():
    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with (
        LocalCluster(**options, scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"}) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_a_users_study_gives_the_same_results_from_the_command_line(client, command, tmp_path):
    done = command("run", MINE, "--draws", 1_200, "--scheduler", client.scheduler.address, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert Results(tmp_path).draws.equals(load_study(MINE).run(draws=1_200, threads=1).draws)


def test_a_calibrated_state_model_gives_the_same_results_through_a_client(client):
    options = {"draws": 12, "people": 100_000, "arms": ["four-month"]}
    here, there = (load_study("short-course").run(**options, **where) for where in ({}, {"scheduler": client}))
    assert there.draws.equals(here.draws) and there.status.equals(here.status)


def test_bad_input_found_on_a_worker_is_still_bad_input(client, clinic):
    with pytest.raises(InputError, match="too high"):
        clinic.extend(checks={"too high": lambda p: p.sensitivity < 0.9}).run(scheduler=client)


def test_a_killed_worker_loses_nothing(client, tmp_path):
    options, killed = {"draws": 1_500, "people": 500_000}, []
    victim = psutil.Process(next(iter(client.run(lambda: psutil.Process().pid).values())))

    def kill():
        deadline = time.monotonic() + 60
        while not list(tmp_path.glob("chunks/*.npz")) and time.monotonic() < deadline:
            time.sleep(0.005)
        victim.kill()
        killed.append(not (tmp_path / "summary.csv").exists())

    killer = threading.Thread(target=kill)
    killer.start()
    results = load_study(MINE).run(**options, scheduler=client, out=tmp_path)
    killer.join()
    assert killed == [True] and results.draws.equals(load_study(MINE).run(**options, threads=1).draws)


def test_a_scheduler_that_does_not_answer_is_bad_input(clinic, monkeypatch):
    monkeypatch.setattr("microsim.studies.workers.CONNECTION_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            clinic.run(scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")
