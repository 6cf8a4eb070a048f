"""Imports point one way, wherever in a file they stand, and the framework stands without the studies."""

import ast
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import cohorts
import microsim

LAYERS = [
    "errors",
    "arrays",
    "garbage",
    "compiling",
    "vectors",
    "randomness",
    "expressions",
    "inputs",
    "parameters",
    "people",
    "tracing",
    "stages",
    "trees",
    "states",
    "fitting",
    "results",
    "studies",
    "analysis",
    "plots",
    "pages",
    "interface",
    "api",
    "__init__",
    "cli",
    "__main__",
    "old pickles",
]
NAMED_BY_OLD_PICKLES = ("microsim.studies.study", "microsim.results.results")


def sources(package):
    root = Path(package.__file__).parent
    names = {path: ".".join(path.relative_to(root.parent).with_suffix("").parts) for path in root.rglob("*.py")}
    return {name: path.read_text(encoding="utf-8") for path, name in names.items()}


SOURCES = sources(microsim)


def imports(module, source):
    """The modules that a file imports, by a statement anywhere in it or by `import_module`."""
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            origin = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
            for name in (f"{origin}.{alias.name}" for alias in node.names):
                yield name if name in SOURCES or f"{name}.__init__" in SOURCES else origin
        elif isinstance(node, ast.Call) and ast.unparse(node.func).endswith(("import_module", "__import__")):
            yield from (name.value for name in node.args[:1] if isinstance(name, ast.Constant))


def height(module):
    if module in NAMED_BY_OLD_PICKLES:
        return LAYERS.index("old pickles")
    return LAYERS.index("__init__" if module == "microsim" else module.split(".")[1])


def upward_imports(module, source):
    return [
        name
        for name in imports(module, source)
        if name.startswith("cohorts") or (name.partition(".")[0] == "microsim" and height(name) > height(module))
    ]


def require_no_cycle(modules):
    TopologicalSorter({module: set(imports(module, source)) for module, source in modules.items()}).prepare()


def test_a_layer_imports_only_earlier_ones():
    found = {module: upward_imports(module, source) for module, source in SOURCES.items()}
    assert {module: names for module, names in found.items() if names} == {}


def test_every_layer_has_code():
    assert {height(module) for module in SOURCES} == set(range(len(LAYERS)))


@pytest.mark.parametrize(
    "source",
    [
        "from microsim.plots.results import Plots",
        "def plot():\n    from microsim.plots.results import Plots",
        "if TYPE_CHECKING:\n    from microsim.plots.results import Plots",
        "class Stored:\n    def plot(self):\n        import microsim.plots.results",
        "from microsim import plots",
        "from microsim import Study",
        "import microsim",
        "from ..plots import results",
        "from microsim.results import results",
        "importlib.import_module('microsim.plots')",
        "def load():\n    import cohorts.ultra",
    ],
)
def test_an_upward_import_is_seen_however_it_is_written(source):
    assert upward_imports("microsim.results.stored", source)


def test_no_modules_import_each_other():
    require_no_cycle(SOURCES)


def test_a_cycle_within_a_layer_is_seen():
    modules = {
        "microsim.studies.running": "from microsim.studies.declaration import StudyDeclaration",
        "microsim.studies.declaration": "def run():\n    from microsim.studies import running",
    }
    with pytest.raises(CycleError):
        require_no_cycle(modules)


def test_studies_use_only_the_public_api():
    for module, source in sources(cohorts).items():
        assert not [name for name in imports(module, source) if name.startswith(("microsim.", "numba"))], module


def test_declaring_a_study_loads_nothing_that_draws_or_serves():
    code = "import sys, microsim; microsim.Study; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout.split()
    assert {"matplotlib", "dash", "distributed", "microsim.studies.running"}.isdisjoint(loaded)
