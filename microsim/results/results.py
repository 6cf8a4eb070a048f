"""A finished run, read lazily from its folder."""

from collections.abc import Sequence
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from microsim.errors import InputError, require_known
from microsim.inputs.cells import from_text
from microsim.results.folder import SUMMARY, checksum, read_record
from microsim.results.printing import acceptance, headline_table
from microsim.results.statistics import STATISTICS

if TYPE_CHECKING:
    from microsim.analysis.economics import CostEffectiveness
    from microsim.plots.results import Plots


class Results:
    """The results in a folder, as pandas tables. `Results(folder)` opens a saved run, and executes no code to do so."""

    def __init__(self, folder: str | PathLike[str], *, _notes: Sequence[str] = (), _keep: Any = None) -> None:
        self._path, self._notes, self._keep = Path(folder), list(_notes), _keep
        self._checked: set[str] = set()
        self.record: dict[str, Any] = read_record(self._path)
        """What `run.json` holds: the resolved inputs, and how many draws were kept."""
        if "files" not in self.record or not (self._path / SUMMARY).exists():
            raise InputError(
                f"the run in {folder} is not finished. This resumes it: {self.record['command']} --out {folder}"
            )

    @property
    def notes(self) -> list[str]:
        """What the run has to tell its user: how files were read, which draws were kept, and any warnings."""
        return [*self._notes, *acceptance(self.record), *self.record["warnings"]]

    @cached_property
    def summary(self) -> pd.DataFrame:
        """One row per arm and outcome: mean, median, 95% range, Monte Carlo error and the number of draws used."""
        return self._table(SUMMARY)

    @cached_property
    def draws(self) -> pd.DataFrame:
        """Every accepted draw's outcomes: `draw, arm, outcome, value`."""
        return self._table("draws.parquet")

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """Every draw's parameters before any arm changes them, with those that stages computed."""
        return self._table("parameters.parquet")

    @cached_property
    def status(self) -> pd.DataFrame:
        """Every draw's `accepted`, `weight`, `cluster`, and the `reason` why it was rejected."""
        return self._table("status.parquet")

    @cached_property
    def series(self) -> pd.DataFrame:
        """A state model's yearly events, people and person-years, summarised over draws."""
        return self._table("series.csv", "only a state model, run between fixed times, has yearly series")

    @cached_property
    def groups(self) -> pd.DataFrame:
        """The summary of each group that `by` asked for."""
        return self._table("groups.csv", "the run was not split into groups. Give it `by`")

    def outcome(self, name: str) -> pd.DataFrame:
        """One outcome by draw (rows) and arm (columns). Only its part of the file is read."""
        require_known("outcome", name, list(self.summary["outcome"].unique()))
        rows = self._table("draws.parquet", filters=[("outcome", "==", name)])
        return rows.pivot(index="draw", columns="arm", values="value")[list(rows["arm"].unique())]

    def series_draws(self, name: str) -> pd.DataFrame:
        """One yearly series, draw by draw."""
        require_known("series", name, list(self.series["name"].unique()))
        return self._table("series.parquet", filters=[("name", "==", name)])

    def sensitivity(self, outcomes: Sequence[str] = ()) -> pd.DataFrame:
        """Partial rank correlations, with 95% intervals, of each uncertain parameter with the (headline) outcomes."""
        from microsim.analysis.correlations import partial_rank_correlations

        return partial_rank_correlations(self, outcomes)

    def posterior(self) -> pd.DataFrame:
        """Each uncertain parameter's median and 95% range, before and after calibration."""
        from microsim.analysis.posterior import prior_and_posterior

        return prior_and_posterior(self)

    def cost_effectiveness(
        self, cost: str | None = None, effect: str | None = None, *, gained: bool = False
    ) -> "CostEffectiveness":
        """Compare the arms on two outcomes, by default the study's. The effect is health lost, unless `gained`."""
        from microsim.analysis.economics import CostEffectiveness

        usual = self.record["economics"] or (None, None)
        cost, effect = cost or usual[0], effect or usual[1]
        if not cost or not effect:
            raise InputError("name the outcomes that are the cost and the effect")
        return CostEffectiveness(self, cost, effect, gained=gained)

    def report(self, path: str | PathLike[str] | None = None) -> Path:
        """Write one self-contained HTML file, by default `report.html` in the run's folder, and give its path."""
        from microsim.pages.report import write_report

        if path is None and self._keep:
            raise InputError("this run has no folder of its own, so give the report a path")
        path = Path(path or self._path / "report.html")
        write_report(self, path)
        return path

    @property
    def plot(self) -> "Plots":
        """The plots of these results, such as `results.plot.differences()`."""
        from microsim.plots.results import Plots

        return Plots(self)

    def _table(self, name: str, absent: str = "", **options: Any) -> pd.DataFrame:
        if name not in self.record["files"]:
            raise InputError(absent)
        try:
            if name not in self._checked and checksum(self._path / name) != self.record["files"][name]:
                raise ValueError(
                    "it has changed since the run wrote it. Remove it, and repeat the run to make it again"
                )
            self._checked.add(name)
            if name.endswith(".parquet"):
                return pd.read_parquet(self._path / name, **options)
            words = dict.fromkeys(("arm", "outcome", "unit", "group", "kind", "name"), from_text)
            numbers = dict.fromkeys((*STATISTICS[:-1], "start", "end"), lambda cell: float(cell or "nan"))
            return pd.read_csv(self._path / name, converters=words | numbers, na_filter=False)
        except (OSError, ValueError) as error:
            raise InputError(f"{self._path / name} cannot be read: {error}") from None

    def __repr__(self) -> str:
        return "\n".join([headline_table(self.record, self.summary), *(f"Note: {note}" for note in self.notes)])
