"""Noticing when the sampling of people swamps a paired outcome, and how far people are from an approximate ODE.

The spread between draws mixes that noise with real uncertainty. The expected engine has none of it, so running it on
the first few draws too isolates the noise. Where it is not exact, those draws are run again with other luck.
"""

from typing import NamedTuple

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.results.assembly import FirstDraws
from microsim.results.metrics import Metric
from microsim.results.wording import readable
from microsim.studies.plan import Plan

OF_THE_EFFECT = 1 / 4
OF_THE_UNCERTAINTY = 1 / 2
"""Noise swamps an outcome when its own 95% range is wider than the effect, and it also widens the range over draws."""
OTHER_LUCK = 2**40
_FEW_DRAWS = 4
_DRAWS_TO_COMPARE = 64


class _Swamped(NamedTuple):
    metric: Metric
    noise: float
    effect: float


def noise_warnings(plan: Plan, first: FirstDraws) -> list[str]:
    inputs = plan.inputs
    headline = plan.study.headline
    watched = [
        (index, metric)
        for index, metric in enumerate(plan.metrics)
        if metric.paired and not metric.group and metric.name in (headline or [metric.name])
    ]
    if inputs.engine != "people" or not watched:
        return []
    exact = _exact(plan, first.draws)
    if exact is None:
        simulated = first.values[:_FEW_DRAWS]
        draws = first.draws[:_FEW_DRAWS]
        again = plan.compute(draws, plan.sample.columns(draws), luck=OTHER_LUCK).values
        centre, differences = (simulated + again) / 2, (simulated - again) / np.sqrt(2)
    else:
        with np.errstate(invalid="ignore"):
            centre, differences = exact, first.values[: None if inputs.point else len(exact)] - exact
    swamped = []
    for index, metric in sorted(watched, key=lambda each: headline.index(each[1].name) if headline else 0):
        if np.isfinite(differences[:, index]).all():
            noise = np.sqrt(np.mean(differences[:, index] ** 2))
            effect = np.sqrt(np.mean(centre[:, index] ** 2))
            if noise > max(OF_THE_EFFECT * effect, OF_THE_UNCERTAINTY * centre[:, index].std()) + 1e-9:
                swamped.append(_Swamped(metric, noise, effect))
    notes = []
    if swamped:
        metric, noise, effect = swamped[0]
        enough = plan.setup.size * (10 * noise / effect) ** 2 if effect and not plan.setup.population else np.inf
        cures = ["--engine expected"] * (exact is not None)
        cures += [f"about --people {float(f'{enough:.1g}'):.0f}"] if enough < 1e10 else []
        advice = f" For figures without that noise use {', or '.join(cures)}." if cures else ""
        notes.append(
            f"Monte Carlo error swamps {metric.name} in {metric.arm}: a draw is off by about {readable(noise)}, beside "
            f"an effect of about {readable(effect)}.{advice}"
        )
    elif inputs.draws == 1:
        instead = "" if exact is None else ", or use --engine expected"
        notes.append(f"One replicate cannot show its Monte Carlo error. Add --draws 20{instead}.")
    return notes


def compile_the_check(plan: Plan) -> None:
    """By a trial, whose result and whose faults are left for the run itself to meet."""
    if any(metric.paired for metric in plan.metrics):
        _exact(plan, np.arange(min(plan.inputs.draws, _FEW_DRAWS)))


def _expected(plan: Plan, first: Array) -> Array | None:
    """By draw and metric, for as many of the first draws as differ and are quick; if that engine can run them."""
    try:
        if not plan.observer.has_expected():
            return None
        draws = first[: 1 if plan.inputs.point else max(8, plan.observer.draws_per_chunk("expected") // 8)]
        return plan.compute(draws, plan.sample.columns(draws), "expected").values
    except InputError:
        return None


def _exact(plan: Plan, first: Array) -> Array | None:
    return None if plan.engine.approximation else _expected(plan, first)


def approximation_warnings(plan: Plan, first: FirstDraws) -> list[str]:
    """If people took over from an approximate ODE: how far they then stray from it in the comparator."""
    if plan.inputs.engine != "people" or not plan.engine.approximation or not plan.solves_ode:
        return []
    try:
        solved = plan.comparator_in_the_ode(first.draws[: 1 if plan.inputs.point else _DRAWS_TO_COMPARE])
    except InputError:
        return ["The approximate ODE cannot run the observed period, so people were not compared with it."]
    gaps = [
        _Gap.of(metric, first.values[: None if plan.inputs.point else len(solved[metric]), at], solved[metric])
        for at, metric in enumerate(plan.metrics)
        if metric in solved
    ]
    if not (gaps := [gap for gap in gaps if np.isfinite(gap.share)]):
        return []
    worst = max(gaps, key=lambda gap: (gap.beyond_chance, gap.share))
    main = "" if gaps[0] is worst else f" They differ by {gaps[0].share:.1%} in the first outcome: {gaps[0]}."
    return [f"People and the approximate ODE differ by up to {worst.share:.1%}: {worst}.{main}"]


class _Gap(NamedTuple):
    metric: Metric
    by_people: float
    by_ode: float
    error: float

    @classmethod
    def of(cls, metric: Metric, simulated: Array, solved: Array) -> "_Gap":
        with np.errstate(all="ignore"):
            error = np.std(simulated - solved, ddof=1) / len(simulated) ** 0.5 if len(simulated) > 1 else 0.0
            return cls(metric, simulated.mean(), solved.mean(), error)

    @property
    def share(self) -> float:
        larger = max(abs(self.by_people), abs(self.by_ode))
        return abs(self.by_people - self.by_ode) / larger if 0 < larger < np.inf else np.nan

    @property
    def beyond_chance(self) -> float:
        """So that the noise of a rare outcome does not hide a real gap in another."""
        return self.share * max(0.0, 1 - 2 * self.error / (abs(self.by_people - self.by_ode) or 1.0))

    def __str__(self) -> str:
        noise = f" (standard error {readable(self.error)})" if self.error else ""
        return (
            f"{self.metric.name} in {self.metric.arm} is {readable(self.by_people)}{noise} with people, and "
            f"{readable(self.by_ode)} in the ODE"
        )
