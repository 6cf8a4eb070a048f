"""A study in a user's file, on a user's console."""

import io
import sys

import pytest

from microsim import load_study
from microsim.cli import main

STUDY = """
import risks
from microsim import Pathway, Study

study = Study(Pathway(lambda person, p, chance: {"deaths": risks.RISK}), arms={"all": {}, "age≥15": {}}, per=1)
"""


def written(folder, risk):
    folder.mkdir(exist_ok=True)
    (folder / "risks.py").write_text(f"RISK = {risk}")
    (folder / "study.py").write_text(STUDY, encoding="utf-8")
    return folder / "study.py"


def test_each_study_gets_the_file_beside_it_as_it_was_when_loaded(tmp_path):
    cases = [("north", 0.1), ("south", 0.2), ("south", 0.25)]
    studies = [load_study(written(tmp_path / name, risk)) for name, risk in cases]
    assert [study.run(point=True, engine="expected").summary["mean"][0] for study in studies] == [0.1, 0.2, 0.25]


@pytest.mark.parametrize("encoding", ["cp1252", "ascii", "utf-8"])
def test_a_name_that_the_console_cannot_show_is_escaped(tmp_path, monkeypatch, encoding):
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(
        sys, "argv", ["microsim", "run", str(written(tmp_path, 0.1)), "--point", "--out", str(tmp_path / "out")]
    )
    with pytest.raises(SystemExit) as stop:
        main()
    assert stop.value.code == 0
    assert ("age≥15" if encoding == "utf-8" else r"age\u226515") in console.buffer.getvalue().decode(encoding)
    assert "age≥15" in (tmp_path / "out" / "summary.csv").read_text(encoding="utf-8")


@pytest.mark.parametrize("name", ["run", "report"])
def test_a_command_without_its_argument_says_so(command, name):
    done = command(name)
    assert done.returncode == 2 and "Missing argument" in done.stderr
