"""Published figures beside ours, with a verdict on each."""

from collections.abc import Mapping
from decimal import Decimal
from functools import cache
from math import inf, sqrt
from typing import NamedTuple

import numpy as np
import pandas as pd

from microsim.errors import InputError, require_known
from microsim.inputs.layout import read_sheet
from microsim.inputs.reading import FileOptions
from microsim.interface.results import Results
from microsim.interface.study import Study
from microsim.results.statistics import SHARES, percentiles
from microsim.studies.options import engine_named

_REQUIRED = ("source", "arm", "outcome", "statistic", "published")
_OPTIONAL = ("setting", "variant", "set", "engine", "draws", "as_published", "reason", "note")
CLOSE = 0.1


class _Run(NamedTuple):
    """The cells of a row that say what to run. Rows that agree in them share one run."""

    setting: str
    variant: str
    set: str
    engine: str
    draws: str

    @classmethod
    def of(cls, row: Mapping[str, str], also_set: str = "") -> "_Run":
        values = f"{row['set']} {also_set}".strip()
        return cls(setting=row["setting"], variant=row["variant"], set=values, engine=row["engine"], draws=row["draws"])


class _Estimate(NamedTuple):
    """Our figure, and the range of three standard errors of its difference from an equally large run."""

    value: float
    low: float
    high: float


def reproduce(study: Study, *, threads: int | None = None, progress: bool = False) -> pd.DataFrame:
    """Run what the study's table of published figures needs, and compare.

    A figure is reproduced if ours rounds to it, within an `allowance` for Monte Carlo error, and close if it is within
    10%. Where the table gives `as_published` values, which bring back a known departure of the authors' program, the
    verdict is on the run with those. A row with a `reason` is a known gap, and never counts as reproduced.
    A `note` says anything else that a reader should know.
    """
    if study.published is None:
        raise InputError(f"{study.name} has no published figures to compare with")
    sheet = read_sheet(study.published, _REQUIRED, _OPTIONAL, FileOptions(), "published figures")
    rows = [{name: sheet.text(at, name) for name in (*_REQUIRED, *_OPTIONAL)} for at in range(len(sheet.rows))]

    @cache
    def results_of(run: _Run) -> Results:
        return study.run(
            setting=run.setting or None,
            variant=run.variant or None,
            set=dict(pair.split("=") for pair in run.set.split()),
            arms=[row["arm"] for row in rows if run in (_Run.of(row), _Run.of(row, row["as_published"]))],
            engine=engine_named(run.engine or "expected"),
            draws=int(run.draws) if run.draws else None,
            point=not run.draws,
            threads=threads,
            progress=progress,
        )

    compared = []
    for row in rows:
        ours = _estimate(results_of(_Run.of(row)), row)
        emulated = _estimate(results_of(_Run.of(row, row["as_published"])), row) if row["as_published"] else None
        labels = {name: row[name] for name in ("source", "setting", "variant", "set", *_REQUIRED[1:])}
        figures = {"as_published": emulated.value if emulated else np.nan, "ours": ours.value}
        figures["allowance"] = (ours.high - ours.low) / 2 if ours.high < inf else inf
        compared.append(
            {**labels, **figures, "verdict": _verdict(row, ours, emulated), "note": row["reason"] or row["note"]}
        )
    return pd.DataFrame(compared)


def _estimate(results: Results, row: Mapping[str, str]) -> _Estimate:
    require_known("statistic", row["statistic"], ["mean", *SHARES])
    by_arm = results.outcome(row["outcome"])
    require_known(f"arm for {row['outcome']}:", row["arm"], list(by_arm))
    summary = results.summary.set_index(["arm", "outcome"]).loc[row["arm"], row["outcome"]]
    value = float(summary[row["statistic"]])
    values = by_arm[row["arm"]].dropna().to_numpy()
    if row["statistic"] == "mean" or len(values) < 2:
        error = 3 * sqrt(2) * np.nan_to_num(summary["mc_error"])
        if row["outcome"] == "accepted_pct":
            error = 3 * sqrt(2 * value * (100 - value) / results.record["draws"])
        return _Estimate(value, value - error, value + error)
    share = SHARES[row["statistic"]]
    spread = 3 * sqrt(2 * share * (1 - share) / len(values))
    low, high = percentiles(values, np.clip([share - spread, share + spread], 0, 1))
    return _Estimate(value, low, high)


def _verdict(row: Mapping[str, str], ours: _Estimate, emulated: _Estimate | None) -> str:
    published = float(row["published"])
    rounding = 0.0 if published == inf else 0.5 * 10.0 ** int(Decimal(row["published"]).as_tuple().exponent)

    def agrees(estimate: _Estimate) -> bool:
        return estimate.low - rounding - 1e-12 <= published <= estimate.high + rounding + 1e-12

    if row["reason"]:
        return "not reproduced"
    if agrees(ours):
        return "reproduced"
    if emulated and agrees(emulated):
        return "reproduced as published"
    return "close" if abs((emulated or ours).value - published) <= CLOSE * abs(published) < inf else "not reproduced"
