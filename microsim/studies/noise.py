"""Noticing when the sampling of people swamps a paired outcome.

The spread between draws mixes that noise with real uncertainty. The expected engine has none of it, so running it on
the first few draws too isolates the noise.
"""

from typing import NamedTuple

import numpy as np

from microsim.errors import InputError
from microsim.results.assembly import FirstDraws
from microsim.results.metrics import Metric
from microsim.results.wording import readable
from microsim.studies.plan import Plan

OF_THE_EFFECT = 1 / 4
OF_THE_UNCERTAINTY = 1 / 2
"""Noise swamps an outcome when its own 95% range is wider than the effect, and it also widens the range over draws."""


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
    draws = first.draws if inputs.point else first.draws[: max(8, plan.observer.draws_per_chunk("expected") // 8)]
    compared = draws[:1] if inputs.point else draws
    simulated = first.values[: len(draws)]
    try:
        exact = plan.compute(compared, plan.sample.columns(compared), "expected").values
    except InputError:
        return ["The expected engine cannot run this model, so the noise from sampling people was not measured."]
    swamped = []
    for index, metric in sorted(watched, key=lambda each: headline.index(each[1].name) if headline else 0):
        with np.errstate(invalid="ignore"):
            errors = simulated[:, index] - exact[:, index]
        if np.isfinite(errors).all():
            noise = np.sqrt(np.mean(errors**2))
            effect = np.sqrt(np.mean(exact[:, index] ** 2))
            if noise > max(OF_THE_EFFECT * effect, OF_THE_UNCERTAINTY * exact[:, index].std()) + 1e-9:
                swamped.append(_Swamped(metric, noise, effect))
    notes = []
    if swamped:
        metric, noise, effect = swamped[0]
        enough = plan.setup.size * (10 * noise / effect) ** 2 if effect and not plan.setup.population else np.inf
        more = f", or about --people {float(f'{enough:.1g}'):.0f}" if enough < 1e10 else ""
        notes.append(
            f"Monte Carlo error swamps {metric.name} in {metric.arm}: a draw is off by about {readable(noise)}, beside "
            f"an effect of about {readable(effect)}. For figures without that noise use --engine expected{more}."
        )
    elif inputs.draws == 1:
        notes.append("One replicate cannot show its Monte Carlo error. Add --draws 20, or use --engine expected.")
    return notes
