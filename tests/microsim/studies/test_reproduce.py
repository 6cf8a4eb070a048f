import pandas as pd

from microsim import reproduce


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
