"""Imports point one way, and the framework stands without the studies."""

import ast
from pathlib import Path

import pytest

import cohorts
import microsim

LAYERS = [
    "errors",
    "arrays",
    "compiling",
    "vectors",
    "randomness",
    "expressions",
    "inputs",
    "parameters",
    "people",
    "tracing",
]
LAYERS += ["stages", "trees", "states", "results", "studies", "analysis", "plots", "pages", "api", "cli"]


def imports(path, *, top_level_only):
    tree = ast.parse(path.read_text(encoding="utf-8"))
    for node in tree.body if top_level_only else ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS)
def test_a_layer_imports_only_earlier_ones(layer):
    root = Path(microsim.__file__).parent
    paths = [*root.glob(f"{layer}.py"), *root.glob(f"{layer}/**/*.py")]
    assert paths
    for path in paths:
        used = {name.split(".")[1] for name in imports(path, top_level_only=True) if name.startswith("microsim.")}
        assert used <= set(LAYERS[: LAYERS.index(layer) + 1]), path
        assert not any(name.startswith("cohorts") for name in imports(path, top_level_only=False)), path


def test_studies_use_only_the_public_api():
    for path in Path(cohorts.__file__).parent.rglob("*.py"):
        assert not [n for n in imports(path, top_level_only=False) if n.startswith(("microsim.", "numba"))], path
