"""What a type checker, and so an editor, makes of a user's study."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import microsim

pytest.importorskip("mypy")
pytestmark = pytest.mark.xdist_group("types")

SOUND = """
from microsim import Arm, Beta, Chance, Changes, Outcome, Parameter, Pathway, Person, Quantity, Results, Study, Values
from microsim import Dirichlet, averted


def patient(p: Values, chance: Chance) -> dict[str, bool]:
    return {"ill": chance("ill", p.prevalence)}


def visit(person: Person, p: Values, chance: Chance) -> Changes:
    return {"deaths": person.ill and chance("death", p.risk)}


def cost(arm: Arm, p: Values) -> Quantity:
    return 100 * arm.count("deaths")


PARAMETERS = {"prevalence": 0.2, "risk": Parameter(Beta(mean=0.3, sd=0.05), "risk of death")}
study = Study(
    Pathway(visit),
    people=patient,
    parameters=[PARAMETERS, {("young", "old"): Dirichlet(3, 1)}],
    arms={"usual": {}, "new": {"risk": lambda p: p.risk / 2}},
    checks={"the risk is too high": lambda p: p.risk < 1},
    outcomes={"cost": cost, "deaths_averted": averted("deaths"), "twice": Outcome(lambda arm, p: 2 * arm.deaths)},
)
results: Results = study.extend(draws=5).run(engine="expected", set={"prevalence": 0.1}, seed=2)
kept: int = results.record["accepted"]
results.plot.differences(["deaths_averted"])
"""
SLIPS = [
    "from microsim import Stdy",
    "Study(visit)",
    "Study(Pathway(patient))",
    "Study(Pathway(visit), drawz=5)",
    'Study(Pathway(visit), arms={"new": 0.5})',
    'Study(Pathway(visit), outcomes={"deaths": visit})',
    'Study(Pathway(visit), checks={"too high": cost})',
    'Study(Pathway(visit), stages=["burn in"])',
    "study.run(seeds=2)",
    'study.run(draws="many")',
    'study.run(engine="exact")',
    "study.values(draws=5)",
    'results.record["acepted"]',
    'results.record["draws"].upper()',
    "results.plot.diferences()",
]


@pytest.fixture(scope="module")
def reported(tmp_path_factory):
    """The lines of each file that mypy reports. It skips the large libraries, which would take most of its time."""
    folder = tmp_path_factory.mktemp("types")
    (folder / "sound.py").write_text(SOUND)
    (folder / "slips.py").write_text("\n".join(["from sound import *", *SLIPS]))
    (folder / "mypy.ini").write_text(
        "[mypy]\nignore_missing_imports = True\nfollow_imports = silent\n"
        "[mypy-numpy.*,numba.*,llvmlite.*,matplotlib.*,distributed.*,scipy.*,pyarrow.*,jinja2.*]\n"
        "follow_imports = skip\nfollow_imports_for_stubs = True\n"
    )
    environment = {**os.environ, "MYPYPATH": str(Path(microsim.__file__).parents[1])}
    call = [sys.executable, "-m", "mypy", "--strict", "--implicit-reexport", "sound.py", "slips.py"]
    done = subprocess.run(call, cwd=folder, env=environment, capture_output=True, text=True)
    assert "checked 2 source files" in done.stdout, done.stdout + done.stderr
    return re.findall(r"^(\w+)\.py:(\d+): error: (.*)", done.stdout, re.MULTILINE)


def test_a_sound_study_passes(reported):
    assert [error for error in reported if error[0] == "sound"] == []


def test_the_sound_study_runs():
    exec(SOUND, {})


def test_each_slip_is_reported(reported):
    lines = {int(line) for file, line, _ in reported if file == "slips"}
    assert [slip for line, slip in enumerate(SLIPS, 2) if line not in lines] == []
