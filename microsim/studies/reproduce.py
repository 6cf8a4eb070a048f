"""Published figures beside ours, with a verdict on each."""

from collections.abc import Mapping
from decimal import Decimal
from math import inf, sqrt
from typing import Any

import numpy as np
import pandas as pd

from microsim.errors import InputError, require_known
from microsim.inputs.layout import read_sheet
from microsim.inputs.reading import Reading
from microsim.results.results import Results
from microsim.results.statistics import percentiles
from microsim.studies.study import Study

_REQUIRED = ("source", "arm", "outcome", "statistic", "published")
_OPTIONAL = ("setting", "variant", "set", "engine", "draws", "as_published", "reason", "note")
_SHARES = {"median": 0.5, "lower": 0.025, "upper": 0.975}
CLOSE = 0.1


def reproduce(study: Study, *, threads: int | None = None, progress: bool = False) -> pd.DataFrame:
    """Run what the study's table of published figures needs, and compare.

    A figure is reproduced if ours rounds to it, within an `allowance` for Monte Carlo error, and close if it is within
    10%. Where the table gives `as_published` values, which bring back a known departure of the authors' program, the
    verdict is on the run with those. A row with a `reason` is a known gap, and never counts as reproduced.
    A `note` says anything else that a reader should know.
    """
    if study.published is None:
        raise InputError(f"{study.name} has no published figures to compare with")
    sheet = read_sheet(study.published, _REQUIRED, _OPTIONAL, Reading(), "published figures")
    rows = [{name: sheet.text(at, name) for name in (*_REQUIRED, *_OPTIONAL)} for at in range(len(sheet.rows))]
    runs: dict[tuple[str, ...], Results] = {}

    def key_of(row: Mapping[str, str], extra: str) -> tuple[str, ...]:
        return row["setting"], row["variant"], f"{row['set']} {extra}".strip(), row["engine"], row["draws"]

    def run(row: Mapping[str, str], extra: str) -> Results:
        key = key_of(row, extra)
        if key not in runs:
            runs[key] = study.run(
                setting=row["setting"] or None,
                variant=row["variant"] or None,
                set=dict(pair.split("=") for pair in key[2].split()),
                arms=[each["arm"] for each in rows if key in (key_of(each, ""), key_of(each, each["as_published"]))],
                engine=row["engine"] or "expected",
                draws=int(row["draws"]) if row["draws"] else None,
                point=not row["draws"],
                threads=threads,
                progress=progress,
            )
        return runs[key]

    compared = []
    for row in rows:
        ours = _figure(run(row, ""), row)
        emulated = _figure(run(row, row["as_published"]), row) if row["as_published"] else None
        labels = {name: row[name] for name in ("source", "setting", "variant", "set", *_REQUIRED[1:])}
        figures = {"as_published": emulated[0] if emulated else np.nan, "ours": ours[0]}
        figures["allowance"] = (ours[2] - ours[1]) / 2 if ours[2] < inf else inf
        compared.append(
            {**labels, **figures, "verdict": _verdict(row, ours, emulated), "note": row["reason"] or row["note"]}
        )
    return pd.DataFrame(compared)


def _figure(results: Results, row: Mapping[str, str]) -> tuple[float, float, float]:
    """Our figure, and the range of three standard errors of its difference from an equally large run."""
    require_known("statistic", row["statistic"], ["mean", *_SHARES])
    by_arm = results.outcome(row["outcome"])
    require_known(f"arm for {row['outcome']}:", row["arm"], list(by_arm))
    summary: Any = results.summary.set_index(["arm", "outcome"]).loc[row["arm"], row["outcome"]]
    value, values = float(summary[row["statistic"]]), by_arm[row["arm"]].dropna().to_numpy()
    if row["statistic"] == "mean" or len(values) < 2:
        error = 3 * sqrt(2) * np.nan_to_num(summary["mc_error"])
        if row["outcome"] == "accepted_pct":
            error = 3 * sqrt(2 * value * (100 - value) / results.record["draws"])
        return value, value - error, value + error
    share = _SHARES[row["statistic"]]
    spread = 3 * sqrt(2 * share * (1 - share) / len(values))
    low, high = percentiles(values, np.clip([share - spread, share + spread], 0, 1))
    return value, low, high


def _verdict(row: Mapping[str, str], ours: tuple[float, ...], emulated: tuple[float, ...] | None) -> str:
    published = float(row["published"])
    rounding = 0.0 if published == inf else 0.5 * 10.0 ** int(Decimal(row["published"]).as_tuple().exponent)

    def agrees(figure: tuple[float, ...]) -> bool:
        return figure[1] - rounding - 1e-12 <= published <= figure[2] + rounding + 1e-12

    if row["reason"]:
        return "not reproduced"
    if agrees(ours):
        return "reproduced"
    if emulated and agrees(emulated):
        return "reproduced as published"
    return "close" if abs((emulated or ours)[0] - published) <= CLOSE * abs(published) < inf else "not reproduced"
