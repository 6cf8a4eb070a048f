"""Finding a study by its name or its file."""

import runpy
from dataclasses import replace
from importlib.metadata import entry_points
from os import PathLike
from pathlib import Path

from microsim.errors import InputError, blaming, require_known
from microsim.interface.study import Study
from microsim.studies.neighbours import importing_from
from microsim.studies.registry import GROUP, study_names


def load_study(name: str | PathLike[str]) -> Study:
    """A study that a package registered, or the one that a Python file defines. Loading a file runs it."""
    name = str(name)
    if name.endswith(".py"):
        return replace(_from_file(Path(name)), name=name)
    require_known("study", name, [*study_names(), *([f"{name}.py"] if Path(f"{name}.py").is_file() else [])])
    found = {entry.value: entry for entry in entry_points(group=GROUP, name=name)}
    if len(found) > 1:
        raise InputError(f'more than one package registers the study "{name}": {", ".join(found)}')
    with blaming(f"the study {name}"):
        study = next(iter(found.values())).load()
    if not isinstance(study, Study):
        raise InputError(f'the entry point "{name}" is a {type(study).__name__}, not a Study')
    return study if study.name == name else replace(study, name=name)


def _from_file(path: Path) -> Study:
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with importing_from(path.resolve().parent), blaming(str(path)):
        defined = runpy.run_path(str(path.resolve()), run_name="microsim_user_study")
    studies = {name: value for name, value in defined.items() if isinstance(value, Study)}
    if "study" not in studies and len(studies) != 1:
        has = f"defines the studies {', '.join(studies)}" if studies else "defines no Study"
        raise InputError(f"{path} {has}. Assign the one to run to the name `study`")
    return studies.get("study") or next(iter(studies.values()))
