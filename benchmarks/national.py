"""A country's fit and the default run after it, as a user meets them, and what further arms cost. It takes minutes."""

import os
from functools import partial
from tempfile import TemporaryDirectory
from unittest.mock import patch

from benchmarks.engines import Rows
from benchmarks.yardstick import in_yardsticks
from cohorts.national.calibration import FITTED, FITTED_WITH_HIV
from microsim import Results, load_study
from microsim.fitting.kept import FOLDER_VARIABLE
from microsim.studies.limits import available_threads
from microsim.studies.plan import Plan

COMPARATOR = ["current-care"]
PEOPLE, DRAWS = 100_000, 2


def national() -> Rows:
    study = load_study("national")
    runs: list[Results] = []
    study.run(point=True, people=100, threads=1, arms=COMPARATOR, set=_unfitted())  # to compile
    yield "national, Kenya, one thread", "yardsticks", ""
    with TemporaryDirectory() as fits, patch.dict(os.environ, {FOLDER_VARIABLE: fits}):
        cost = in_yardsticks(lambda: runs.append(study.run(engine="expected", arms=COMPARATOR, threads=1)), repeats=1)
        fit = runs[0].record["fit"]
        worth = f"{fit['trials']:,} trials, {min(fit['effective_draws'].values()):.0f} effective draws"
        yield "the fit, with tracing and the comparator's ODE", f"{cost:,.0f}", worth
        cost = in_yardsticks(lambda: runs.append(study.run(threads=1)), repeats=1)
        yield "the default run after it", f"{cost:,.0f}", f"{study.draws} draws of {study.size:,} people"
        cost = in_yardsticks(study.run, repeats=1)
        yield "  on every core, as by default", f"{cost:,.0f}", f"{available_threads()} threads"
    one, eleven = (_a_draw(runs[0], arms) for arms in (COMPARATOR, []))
    yield f"a draw of {PEOPLE:,} people, one arm", f"{one:,.0f}", ""
    yield "  all eleven arms", f"{eleven:,.0f}", f"{eleven / one:.1f} times one"


def _unfitted() -> dict[str, float]:
    values = load_study("national").values()
    return {name: values[name].point for name in [*FITTED, *FITTED_WITH_HIV]}


def _a_draw(fitted: Results, arms: list[str]) -> float:
    """Without the tracing, which a run pays once."""
    plan = Plan.of(load_study("national"), {"arms": arms, "people": PEOPLE})
    draws = fitted.parameters["draw"].to_numpy()[:DRAWS]
    columns = {name: fitted.parameters[name].to_numpy()[:DRAWS] for name in plan.prior.columns(draws)}
    return in_yardsticks(partial(plan.compute, draws, columns), repeats=1) / DRAWS
