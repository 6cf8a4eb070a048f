from math import sqrt

import pandas as pd
import pytest

from microsim import Accept, Pathway, Study, Uniform, reproduce


def test_each_verdict_follows_from_the_figures(clinic):
    # The old arm has 200 x (0.82 x 0.05 + 0.18 x 0.3) = 19 deaths, or 20 with nobody treated anyway.
    rows = [
        ("19.0", "", "", "reproduced"),
        ("19.1", "", "", "close"),
        ("20", "empiric=0", "", "reproduced as published"),
        ("25", "empiric=0", "", "not reproduced"),
        ("19", "", "Only by luck.", "not reproduced"),
    ]
    table = pd.DataFrame(rows, columns=["published", "as_published", "reason", "wanted"])
    found = reproduce(
        clinic.extend(published=table.assign(source="Table 1", arm="old", outcome="deaths", statistic="mean"))
    )
    assert list(found["verdict"]) == list(table["wanted"]) and found["note"][4] == "Only by luck."


def test_the_command_shows_printed_and_our_figures_with_the_reasons(command):
    shown = command("reproduce", "ultra-calculator").stdout
    row = next(line.split() for line in shown.splitlines() if line.split()[:2] == ["ultra", "tb_deaths_averted"])
    assert row[3:] == ["2.2", "2.16", "reproduced"] and "not reproduced [1]" in shown and "\n[1] " in shown


@pytest.mark.parametrize(
    ("outcome", "statistic", "right", "standard_error"),
    [
        ("harm", "mean", 104, 8 / sqrt(12 * 800)),
        ("harm", "median", 104, 8 * sqrt(0.5 * 0.5 / 800)),
        ("harm", "upper", 107.8, 8 * sqrt(0.025 * 0.975 / 800)),
        ("accepted_pct", "mean", 80, 100 * sqrt(0.8 * 0.2 / 1_000)),
    ],
)
def test_the_allowance_is_three_standard_errors_of_the_difference_of_two_runs(
    outcome, statistic, right, standard_error
):
    # Of 1,000 draws, 800 are kept, and are uniform from 100 to 108.
    allowance = 3 * sqrt(2) * standard_error
    published = [f"{right + share * allowance:.4f}" for share in (-1.2, -0.8, 0.8, 1.2)]
    table = {"source": "Table 1", "arm": "baseline", "outcome": outcome, "statistic": statistic, "draws": 1_000}
    study = Study(
        Pathway(lambda person, p, chance: {"harm": p.x}),
        parameters={"x": Uniform(100, 110)},
        stages=[Accept(lambda now, p: {"x": (p.x, 100, 108)})],
        per=1,
        published=pd.DataFrame({**table, "published": published}),
    )
    found = reproduce(study)
    assert found["allowance"].tolist() == pytest.approx([allowance] * 4, rel=0.05)
    assert list(found["verdict"]) == ["close", "reproduced", "reproduced", "close"]
