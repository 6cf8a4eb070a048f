"""Runs on a real Dask scheduler and worker processes, which these tests start on loopback."""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from importlib.util import module_from_spec, spec_from_file_location
from pathlib import Path

import pandas as pd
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


@pytest.mark.slow
def test_a_users_study_gives_the_same_results_from_the_command_line(client, command, tmp_path):
    done = command("run", MINE, "--draws", 1_200, "--scheduler", client.scheduler.address, "--out", tmp_path)
    assert done.returncode == 0, done.stderr
    assert Results(tmp_path).draws.equals(load_study(MINE).run(draws=1_200, threads=1).draws)


@pytest.mark.slow
def test_a_calibrated_state_model_gives_the_same_results_through_a_client(client):
    options = {"draws": 12, "people": 100_000, "arms": ["four-month"]}
    here, there = (load_study("short-course").run(**options, **where) for where in ({}, {"scheduler": client}))
    assert there.draws.equals(here.draws) and there.status.equals(here.status)


@pytest.mark.slow
def test_a_fit_gives_the_same_posterior(client, tmp_path, monkeypatch):
    study = load_study(Path(__file__).parents[3] / "docs" / "examples" / "fit_ridge.py")
    here = study.run(engine="expected", draws=40)
    monkeypatch.setenv("MICROSIM_FITS", str(tmp_path))
    there = study.run(engine="expected", draws=40, scheduler=client)
    assert there.parameters.equals(here.parameters) and there.notes == here.notes


def test_given_people_and_weighted_draws_give_the_same_results(client, clinic):
    people = pd.DataFrame({"tb": [True, False], "n": [30, 70]})
    draws = pd.DataFrame({"empiric": [0.1, 0.2, 0.3], "weight": [1, 2, 3]})
    options = {"population": people, "counts": "n", "draws_from": draws}
    assert clinic.run(**options, scheduler=client).summary.equals(clinic.run(**options).summary)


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
    monkeypatch.setattr("microsim.studies.cluster.CONNECTION_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            clinic.run(scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")


BESIDE = {
    "study.py": """
import rates
from lib.costs import Prices, discounted
from microsim import Beta, Pathway, Study

prices = Prices(test=7)
study = Study(
    Pathway(lambda person, p, chance: {"deaths": rates.risk(2) * p.scale, "cost": prices.test * p.worth}),
    parameters={"scale": Beta(a=2, b=3)},
    derived={"worth": lambda p: discounted(p.scale) * prices.total},
    per=1,
)
""",
    "rates.py": """
from functools import cache
from pathlib import Path

RISK = float(Path(__file__).with_name("risk.txt").read_text())

@cache
def risk(years):
    return RISK + risk(years - 1) if years else 0
""",
    "risk.txt": "0.1",
    "lib/costs.py": """
from dataclasses import dataclass
from functools import cached_property
import pandas as pd
from scipy import stats
import rates

TABLE, SHAPE = pd.DataFrame({"rate": [0.5]}, ["usual"]), stats.uniform(0, 1)

@dataclass
class Prices:
    test: float

    @cached_property
    def total(self):
        return self.test

CALLS = []

def discounted(value):
    CALLS.append(len(value))
    return SHAPE.cdf(value) * TABLE.loc["usual", "rate"] + 0 * rates.risk(1)
""",
}


def test_a_study_takes_the_files_beside_it_along_as_they_are_now(client, tmp_path):
    (tmp_path / "lib").mkdir()
    for name, text in BESIDE.items():
        (tmp_path / name).write_text(text)
    for risk in (0.1, 0.25):
        (tmp_path / "risk.txt").write_text(str(risk))
        results = load_study(tmp_path / "study.py").run(engine="expected", draws=20, scheduler=client)
        scale = results.parameters["scale"].to_numpy()
        assert results.outcome("deaths")["baseline"].to_numpy() == pytest.approx(2 * risk * scale)
        assert results.outcome("cost")["baseline"].to_numpy() == pytest.approx(49 * 0.5 * scale)


def test_a_study_that_cannot_travel_is_refused(client, clinic):
    lock = threading.Lock()
    with pytest.raises(InputError, match=r"cannot be sent to a cluster.*lock"):
        clinic.extend(checks={"never": lambda p: lock is not None}).run(scheduler=client)


INSTALLED = """
import numpy as np
from microsim import Pathway, Study, Uniform

def visit(person, p, chance):
    return {"deaths": chance("death", 0.3 * p.capped)}

def capped(p):
    return np.minimum(p.scale, 0.99999)

study = Study(Pathway(visit), parameters={"scale": Uniform(0, 1)}, derived={"capped": capped}, draws=4, size=100)
"""


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("0.3", "0.31", "has other code for this study"),
        ("0.99999", "0.99998", "has other code for this study"),
        ("capped(p):\n    return", "capped(p):\n    return 0.5 *", "has other code for this study"),
        ("visit", "renamed", "cannot load the study.*visit"),
    ],
)
def test_a_worker_with_another_copy_of_a_study_is_refused(client, tmp_path, old, new, message):
    def install(name, source):
        """Stands in for pip, so that each process has a copy of its own."""
        site = tmp_path / f"{name}-{os.getpid()}" / "site-packages"
        site.mkdir(parents=True)
        (site / "installed_study.py").write_text(source)
        spec = spec_from_file_location("installed_study", site / "installed_study.py")
        sys.modules[spec.name] = module_from_spec(spec)
        spec.loader.exec_module(sys.modules[spec.name])

    install("here", INSTALLED)
    study = sys.modules["installed_study"].study
    client.run(install, "other", INSTALLED.replace(old, new))
    with pytest.raises(InputError, match=f"the worker at tcp://127.0.0.1.* {message}"):
        study.run(scheduler=client, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
    client.run(install, "same", "# A comment.\n" + INSTALLED)
    assert study.run(scheduler=client).draws.equals(study.run().draws)


@pytest.mark.parametrize(
    ("change", "undo", "message"),
    [
        (
            "sources._SOURCES['randomness.py'] += b'GAMMA += 2'",
            "sources._SOURCES['randomness.py'] = sources._SOURCES['randomness.py'].removesuffix(b'GAMMA += 2')",
            "has other code of tb-microsim",
        ),
        ("sys.modules[sources.__name__] = None", "sys.modules[sources.__name__] = sources", "lacks this release"),
    ],
)
def test_a_worker_with_another_framework_is_refused(client, clinic, change, undo, message):
    def on_workers(line):
        client.run(
            exec,
            f"import sys\nfrom microsim.compiling import sources\n{line}\nsources.framework_digest.cache_clear()",
            {},
        )

    on_workers(change)
    try:
        with pytest.raises(InputError, match=message):
            clinic.run(scheduler=client)
    finally:
        on_workers(undo)


IMPATIENT = """
from microsim import cli
from microsim.studies import cluster

cluster.CONNECTION_SECONDS = 3
cli.main()
"""


@pytest.mark.slow
def test_a_run_says_that_it_waits_for_workers_and_then_that_it_lost_its_scheduler(tmp_path):
    found = tmp_path / "scheduler.json"
    options = ["--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    start = [sys.executable, "-m", "distributed.cli.dask_scheduler", *options, "--scheduler-file", found]
    with subprocess.Popen(start, stderr=subprocess.DEVNULL) as scheduler:
        try:
            while not (found.exists() and found.read_text().endswith("}")):
                assert scheduler.poll() is None
                time.sleep(0.05)
            address = json.loads(found.read_text())["address"]
            call = [sys.executable, "-c", IMPATIENT, "run", MINE, "--scheduler", address, "--out", tmp_path / "out"]
            with subprocess.Popen(call, stderr=subprocess.PIPE, text=True) as run:
                waiting = run.stderr.readline()
                scheduler.kill()
                rest = run.stderr.read()
        finally:
            scheduler.kill()
    assert waiting == f"The cluster at {address} has no workers. Waiting for one.\n"
    assert rest.startswith(f"error: lost the Dask scheduler at {address}. Finished draws are kept")
    assert run.returncode == 1 and rest.count("\n") == 1
    assert len(load_study(MINE).run(out=tmp_path / "out").parameters) == 30
