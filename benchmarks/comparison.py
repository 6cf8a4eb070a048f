"""Other tools on the same work, in the same run, each with its answer checked."""

import json
import os
import subprocess
import sys
from collections.abc import Callable
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import ode_batch, plain_cohort
from benchmarks.engines import JOBS, ROOT, TRACING, Rows, cost, plain_miss, verdict
from benchmarks.peers.task import ONCE, Report
from benchmarks.yardstick import in_yardsticks
from microsim import load_study

PYTHON = Path(os.environ.get("PEERS_PYTHON", ROOT / ".venv-peers" / "bin" / "python"))
_ONE_THREAD = dict.fromkeys(("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
_STEPPED = {
    "numpy": "exact times; the final counts",
    "laser": "weekly steps; the final counts",
    "starsim": "weekly steps; counts at every step; keyed numbers",
    "vivarium": "weekly steps; the final counts; keyed numbers",
}
_ODE_SOLVERS = {"diffrax": "Tsit5 under jit and vmap", "scipy": "RK45 on all the draws as one system"}
_OURS = "exact times; yearly counts and person-years; keyed numbers"


def _call(name: str, *words: str) -> list[str]:
    python = sys.executable if name in ("numpy", "scipy") else PYTHON
    return [str(python), "-m", f"benchmarks.peers.with_{name}", *words]


def _peer(name: str, *words: str) -> Report | str:
    """A peer's report, or why there is none."""
    call = _call(name, *words)
    if not Path(call[0]).exists():
        return "missing"
    done = subprocess.run(call, cwd=ROOT, env=os.environ | _ONE_THREAD, capture_output=True, text=True)
    if done.returncode:
        return "missing" if "ModuleNotFoundError" in done.stderr else f"failed: {done.stderr.strip().splitlines()[-1]}"
    return json.loads(done.stdout.splitlines()[-1])


def _whole_process(call: list[str]) -> str:
    """One arm of one draw, from starting Python to its end. Whatever the tool caches is cached by now."""
    environment = os.environ | _ONE_THREAD | {ONCE: "1"}
    work = partial(subprocess.run, call, cwd=ROOT, env=environment, capture_output=True, check=True)
    return f"{in_yardsticks(work, repeats=1):,.0f}"


def _our_row(label: str, ours: float, answer: str, *words: str) -> tuple[str, ...]:
    with TemporaryDirectory() as out:
        call = [sys.executable, "-m", "microsim", "run", *words, "--point", "--draws", "1", "--threads", "1"]
        return f"{label}: microsim", f"{ours:,.1f}", "1.00", _whole_process([*call, "--out", out]), answer, _OURS


def _row(
    name: str, ours: float, miss: Callable[[dict[str, float]], float], records: str, *words: str
) -> tuple[str, ...]:
    report = _peer(name, *words)
    if isinstance(report, str):
        return f"  {name}", report, "", "", "", ""
    time = report["yardsticks"]
    return (
        f"  {name.partition('_')[0]} {report['version']}",
        f"{time:,.1f}",
        f"{time / ours:,.2f}",
        _whole_process(_call(name, *words)),
        verdict(miss(report["answer"])),
        records,
    )


def peers() -> Rows:
    yield "one thread", "yardsticks", "against ours", "whole process", "answer", "what it does and records"
    ours = cost("plain cohort, 100,000 people")[0]
    yield _our_row("plain cohort", ours, verdict(plain_miss()), plain_cohort.__file__)
    for name, records in _STEPPED.items():
        yield _row(name, ours, plain_cohort.worst_miss, records)
    for people in (100_000, 1_000_000):
        yield from _short_course(people)
    yield from _household_tracing()
    yield from _ode_batch()


def _ode_batch() -> Rows:
    """Each tool's time is for one call on the whole batch, once it has traced or compiled what it needs."""
    batch = ode_batch.OdeBatch()
    ours = in_yardsticks(batch.solve, 21)
    name = f"{ode_batch.DRAWS:,} short-course ODEs: microsim"
    yield name, f"{ours:,.1f}", "1.00", "", _accuracy(batch.error), "Dormand-Prince; steps for each draw"
    with TemporaryDirectory() as folder:
        task = Path(folder) / "task.npz"
        batch.save(task)
        for peer, method in _ODE_SOLVERS.items():
            report = _peer(peer, str(task))
            if isinstance(report, str):
                yield f"  {peer}", report, "", "", "", ""
                continue
            time, answer = report["yardsticks"], report["answer"]
            how = f"{method}; tolerance {answer['tolerance']:.0e}"
            yield (
                f"  {peer} {report['version']}",
                f"{time:,.1f}",
                f"{time / ours:,.2f}",
                "",
                _accuracy(answer["error"]),
                how,
            )


def _accuracy(error: float) -> str:
    return f"{'agrees' if error < 1e-5 else 'DISAGREES'} (within {error:.1e})"


def _household_tracing() -> Rows:
    """There is no closed form, so Starsim's one run is held to the spread of ours."""
    ours = cost(TRACING)[0]
    cases = JOBS[TRACING].run(100).draws.query("arm == 'tracing'")["value"]
    answer = f"{cases.mean():.5f} cases a person"
    yield _our_row("household_tracing.py", ours, answer, str(JOBS[TRACING].study), "--arm", "tracing")
    yield _row(
        "starsim_households", ours, lambda found: abs(found["cases"] - cases.mean()) / cases.std(), _STEPPED["starsim"]
    )


def _short_course(people: int) -> Rows:
    study = load_study("short-course")
    ours = cost(f"short-course, {people:,} people, an arm")[0]
    exact = study.run(point=True, engine="expected").summary.query("arm == 'six-month'").set_index("outcome")["mean"]
    simulated = study.run(point=True, draws=40, people=people, arms=["six-month"]).summary.set_index("outcome")
    miss = abs(simulated.loc["cases", "mean"] - exact["cases"]) / simulated.loc["cases", "mc_error"]
    words = "short-course", "--people", str(people), "--arm", "six-month"
    yield _our_row(f"short-course, {people:,}, an arm of four", ours, verdict(miss), *words)
    alone = cost(f"short-course, {people:,} people, one arm alone")[0]
    yield "  microsim, one arm alone", f"{alone:,.1f}", f"{alone / ours:,.2f}", "", "", ""
    names = {"S": "susceptible", "L": "latent", "A": "active", "C": "cured"}
    shares = exact[[*names.values(), *(f"treatment_phase_{phase}" for phase in range(1, 5))]]
    start = dict(zip([*names, "T1", "T2", "T3", "T4"], shares / shares.sum()))
    values = {name: each.point for name, each in study.values().items()}
    values["transmission_rate"] = exact["effective_transmission_rate"]
    task = json.dumps({"people": people, "values": values, "start": start})
    records = "exact times; half-yearly counts; no people, so no pairing"
    yield _row("rebop", ours, lambda answer: abs(answer["cases"] - exact["cases"]) / answer["error"], records, task)
