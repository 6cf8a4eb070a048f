"""What an earlier release wrote or read still opens whole. The samples are never rewritten."""

import json
import shutil
from pathlib import Path

import pytest

from microsim import Beta, InputError, LogNormal, Results, Triangular, load_study

SAMPLES = Path(__file__).parents[2] / "samples"


def test_a_result_folder_of_format_1_opens_whole(tmp_path):
    results = Results(SAMPLES / "format-1" / "results")
    weights = results.status.set_index("draw")["weight"]
    averted = results.outcome("cases_averted")["treated"]
    assert (len(results.parameters), len(averted), results.status["cluster"].nunique()) == (40, 30, 20)
    assert (averted * weights).sum() == pytest.approx(results.summary.set_index("outcome").loc["cases_averted", "mean"])
    yearly = results.series_draws("cases").query("group == '' and arm == 'usual'").groupby("draw")["value"].sum()
    assert yearly.tolist() == pytest.approx(results.outcome("cases")["usual"].tolist())
    assert set(results.groups["group"]) == {"ill=False", "ill=True"} and results.notes[0].startswith("Kept 30 of 40")
    assert results.sensitivity()["parameter"][0] == "risk"
    assert "Value for money" in results.report(tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_parameter_file_of_format_1_is_read_whole():
    values = load_study("ultra-calculator").values(params=SAMPLES / "format-1" / "parameters.csv")
    assert values["tb_prevalence"].value == Triangular(0.05, 0.1, 0.2) and values["tb_prevalence"].source == "Audit"
    assert values["hiv_in_cases"].value == Beta(mean=0.3, sd=0.05, quantile="local")
    assert values["empiric_treatment"].value == LogNormal(median=0.02, interval=(0.01, 0.04))
    assert values["death_if_treated"].value == 0.06


def test_a_newer_format_is_refused(tmp_path):
    shutil.copytree(SAMPLES / "format-1" / "results", tmp_path / "copy")
    record = json.loads((tmp_path / "copy" / "run.json").read_text())
    (tmp_path / "copy" / "run.json").write_text(json.dumps({**record, "format": 99}))
    with pytest.raises(InputError, match="newer format"):
        Results(tmp_path / "copy")
