"""A user's own modules, such as the file beside a study, as against those that are installed."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.machinery import EXTENSION_SUFFIXES, PathFinder
from importlib.metadata import entry_points, packages_distributions
from pathlib import Path
from types import ModuleType

from microsim.compiling.digests import is_library
from microsim.studies.registry import GROUP

_imported_by_studies: set[str] = set()


def study_packages() -> set[str]:
    """The packages that register studies."""
    return {entry.module.partition(".")[0] for entry in entry_points(group=GROUP)}


@contextmanager
def importing_from(folder: Path) -> Iterator[None]:
    """Let a study import the files beside it as they are now, as when Python runs it.

    Otherwise it would get the `rates.py` of the last study to be loaded, or its own as it was before an edit.
    """
    sys.path_importer_cache.pop(str(folder), None)
    beside = {name for name in _imported_by_studies if PathFinder.find_spec(name, [str(folder)])}
    for name in [name for name in sys.modules if name.partition(".")[0] in beside]:
        del sys.modules[name]
    _imported_by_studies.difference_update(beside)
    before = set(sys.modules)
    sys.path.insert(0, str(folder))
    try:
        yield
    finally:
        _imported_by_studies.update(name for name in _own_packages() - before if _is_in(folder, sys.modules[name]))
        sys.path.remove(str(folder))


def _is_in(folder: Path, module: ModuleType) -> bool:
    places = getattr(module, "__path__", None) or [module.__file__ or ""]
    return any(Path(place).parent == folder for place in places)


def uninstalled_modules() -> list[ModuleType]:
    """The imported modules and packages that another machine cannot be expected to have."""
    return [sys.modules[name] for name in sorted(_own_packages() - set(packages_distributions()))]


def _own_packages() -> set[str]:
    """Imported, in pure Python, and part of neither a library nor the framework."""
    modules = {name: vars(module) for name, module in sys.modules.copy().items() if isinstance(module, ModuleType)}
    files = {name: str(module.get("__file__")) for name, module in modules.items()}
    compiled = {name.partition(".")[0] for name, file in files.items() if file.endswith(tuple(EXTENSION_SUFFIXES))}
    on_disk = {name for name, module in modules.items() if module.get("__file__") or module.get("__path__")}
    packages = {name for name in on_disk if "." not in name and modules[name].get("__name__") == name}
    return {name for name in packages - compiled - study_packages() - {"microsim", "__main__"} if not is_library(name)}
