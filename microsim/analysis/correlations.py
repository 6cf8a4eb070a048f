"""Partial rank correlations of the uncertain parameters with the outcomes."""

from collections.abc import Sequence
from statistics import NormalDist

import numpy as np
import pandas as pd

from microsim.arrays import Array
from microsim.errors import InputError, listed
from microsim.results.statistics import effective_sample_size
from microsim.results.stored import StoredResults

COLUMNS = ["arm", "outcome", "parameter", "prcc", "lower", "upper", "draws_used"]


def partial_rank_correlations(results: StoredResults, outcomes: Sequence[str]) -> pd.DataFrame:
    """Intervals are Fisher's. They count the effective number of draws, and each value of a nested parameter once."""
    if not results.record["uncertain"]:
        raise InputError("this run has no uncertain parameters to correlate. Run it with draws, and without --point")
    weights = results.status.set_index("draw")["weight"].loc[lambda weight: weight > 0]
    inputs = _merged(results.parameters.set_index("draw").loc[weights.index, results.record["uncertain"]])
    if len(inputs) < inputs.shape[1] + 5:
        raise InputError(f"{len(inputs):,} kept draws are too few to correlate {inputs.shape[1]} parameters")
    tables = []
    for outcome in listed(outcomes or results.record["headline"]):
        for arm, values in results.outcome(outcome).reindex(weights.index).items():
            used = values.notna()
            if values.nunique() > 1 and used.sum() >= inputs.shape[1] + 5:
                table = _correlate(inputs[used], values[used], weights[used].to_numpy())
                tables.append(table.assign(arm=arm, outcome=outcome, draws_used=used.sum())[COLUMNS])
    return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame(columns=COLUMNS)


def _merged(inputs: pd.DataFrame) -> pd.DataFrame:
    """Parameters in the same order (a shared quantile) or in opposite orders (two shares) cannot be told apart."""
    same: dict[bytes, list[str]] = {}
    for name, column in inputs.rank().items():
        ranks = column.to_numpy()
        opposite = (len(ranks) + 1 - ranks).tobytes()
        if opposite in same:
            same[opposite].append(f"{name} (reversed)")
        elif column.nunique() > 1:
            same.setdefault(ranks.tobytes(), []).append(str(name))
    return pd.DataFrame({" and ".join(names): inputs[names[0]] for names in same.values()}, index=inputs.index)


def _ranks(values: pd.Series, weights: Array) -> Array:
    """Standardised ranks, in which a draw counts by its weight, scaled for a weighted regression."""
    which = np.unique(values.to_numpy(), return_inverse=True)[1]
    mass = np.bincount(which, weights)
    ranks = (np.cumsum(mass) - mass / 2)[which]
    centred = (ranks - np.average(ranks, weights=weights)) * np.sqrt(weights)
    return centred / np.linalg.norm(centred)


def _correlate(inputs: pd.DataFrame, values: pd.Series, weights: Array) -> pd.DataFrame:
    """All the partial correlations follow from one regression of the outcome's ranks on the parameters'."""
    x = np.column_stack([_ranks(column, weights) for _, column in inputs.items()])
    y = _ranks(values, weights)
    if np.linalg.matrix_rank(x.T @ x, hermitian=True) < x.shape[1]:
        raise InputError("the kept draws hold too few distinct parameter sets to tell the parameters apart")
    inverse = np.linalg.inv(x.T @ x)
    slopes = inverse @ (x.T @ y)
    prcc = slopes / np.sqrt(slopes**2 + max(((y - x @ slopes) ** 2).sum(), 1e-20) * np.diag(inverse))
    free = np.minimum(effective_sample_size(weights), inputs.nunique().to_numpy()) - (x.shape[1] - 1) - 3
    with np.errstate(divide="ignore", invalid="ignore"):
        centre = np.arctanh(prcc)
        reach = NormalDist().inv_cdf(0.975) / np.sqrt(free.clip(0))
        lower, upper = np.tanh(centre - reach), np.tanh(centre + reach)
    table = pd.DataFrame({"parameter": inputs.columns, "prcc": prcc, "lower": lower, "upper": upper})
    return table.sort_values("prcc", key=abs, ascending=False)
