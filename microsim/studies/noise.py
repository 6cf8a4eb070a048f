"""Noticing when the sampling of people swamps a paired outcome.

The spread between draws mixes that noise with real uncertainty. The expected engine has none of it, so running it on
the first few draws too isolates the noise.
"""

import numpy as np

from microsim.arrays import Array
from microsim.errors import InputError
from microsim.results.figures import readable
from microsim.studies.plan import Plan

OF_THE_EFFECT, OF_THE_UNCERTAINTY = 1 / 4, 1 / 2
"""Noise swamps an outcome when its own 95% range is wider than the effect, and it also widens the range over draws."""


def engine_warnings(plan: Plan, first: tuple[Array, Array]) -> list[str]:
    """The warnings that are due about either engine's error, given some accepted draws and their figures."""
    return [*filter(None, [plan.accuracy.warning]), *_sampling_noise(plan, first)]


def _sampling_noise(plan: Plan, first: tuple[Array, Array]) -> list[str]:
    inputs, headline = plan.inputs, plan.study.headline
    watched = [
        (index, figure)
        for index, figure in enumerate(plan.figures)
        if figure.paired and not figure.group and figure.name in (headline or [figure.name])
    ]
    if inputs.engine != "people" or not watched:
        return []
    draws, simulated = first
    draws = draws if inputs.point else draws[: max(8, plan.observer.draws_per_chunk("expected") // 8)]
    compared, simulated = draws[:1] if inputs.point else draws, simulated[: len(draws)]
    try:
        exact = plan.compute(compared, plan.sample.columns(compared), "expected").values
    except InputError:
        return ["The expected engine cannot run this model, so the noise from sampling people was not measured."]
    swamped = []
    for index, figure in sorted(watched, key=lambda each: headline.index(each[1].name) if headline else 0):
        with np.errstate(invalid="ignore"):
            errors = simulated[:, index] - exact[:, index]
        if np.isfinite(errors).all():
            noise, effect = np.sqrt(np.mean(errors**2)), np.sqrt(np.mean(exact[:, index] ** 2))
            if noise > max(OF_THE_EFFECT * effect, OF_THE_UNCERTAINTY * exact[:, index].std()) + 1e-9:
                swamped.append((figure, noise, effect))
    notes = []
    if swamped:
        figure, noise, effect = swamped[0]
        enough = plan.setup.size * (10 * noise / effect) ** 2 if effect and not plan.setup.population else np.inf
        more = f", or about --people {float(f'{enough:.1g}'):.0f}" if enough < 1e10 else ""
        notes.append(
            f"Monte Carlo error swamps {figure.name} in {figure.arm}: a draw is off by about {readable(noise)}, beside "
            f"an effect of about {readable(effect)}. For figures without that noise use --engine expected{more}."
        )
    elif inputs.draws == 1:
        notes.append("One replicate cannot show its Monte Carlo error. Add --draws 20, or use --engine expected.")
    return notes
