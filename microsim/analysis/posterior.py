"""What calibration did to the parameters."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from microsim.errors import InputError
from microsim.results.statistics import percentiles

if TYPE_CHECKING:
    from microsim.results.results import Results

_SHARES = {"median": 0.5, "lower": 0.025, "upper": 0.975}


def prior_and_posterior(results: "Results") -> pd.DataFrame:
    """`shift` is the largest gap between the two cumulative distributions. The most shifted come first."""
    if not results.record["uncertain"]:
        raise InputError("this run has no uncertain parameters. Run it with draws, and without --point")
    weights, shares, rows = results.status["weight"].to_numpy(), np.array(list(_SHARES.values())), []
    for name in results.record["uncertain"]:
        prior = results.parameters[name].to_numpy()
        gaps = np.cumsum(weights[np.argsort(prior)] - 1 / len(prior))
        after = percentiles(prior[weights > 0], shares, weights[weights > 0])
        rows.append([name, *percentiles(prior, shares), *after, np.abs(gaps).max()])
    columns = ["parameter", *(f"{when}_{name}" for when in ("prior", "posterior") for name in _SHARES), "shift"]
    return pd.DataFrame(rows, columns=columns).sort_values("shift", ascending=False, ignore_index=True)
