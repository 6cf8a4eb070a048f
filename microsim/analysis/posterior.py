"""What calibration did to the parameters."""

import numpy as np
import pandas as pd

from microsim.errors import InputError
from microsim.results.statistics import SHARES, percentiles
from microsim.results.stored import StoredResults


def prior_and_posterior(results: StoredResults) -> pd.DataFrame:
    """`shift` is the largest gap between the two cumulative distributions. The most shifted come first."""
    if not results.record["uncertain"]:
        raise InputError("this run has no uncertain parameters. Run it with draws, and without --point")
    weights = results.status["weight"].to_numpy()
    shares = np.array(list(SHARES.values()))
    rows = []
    for name in results.record["uncertain"]:
        prior = results.parameters[name].to_numpy()
        _, which = np.unique(prior, return_inverse=True)  # Equal values are one step of both distributions.
        gaps = np.cumsum(np.bincount(which, weights - 1 / len(prior)))
        after = percentiles(prior[weights > 0], shares, weights[weights > 0])
        rows.append([name, *percentiles(prior, shares), *after, np.abs(gaps).max()])
    columns = ["parameter", *(f"{when}_{name}" for when in ("prior", "posterior") for name in SHARES), "shift"]
    return pd.DataFrame(rows, columns=columns).sort_values("shift", ascending=False, ignore_index=True)
