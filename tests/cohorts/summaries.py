"""Reading a run's results, for the tests of every study."""

import pandas as pd

from microsim import Results


def means(results: Results) -> pd.Series:
    """The mean over the draws, by arm and outcome."""
    return results.summary.set_index(["arm", "outcome"])["mean"]
