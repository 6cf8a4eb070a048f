"""The tables, figures and files that docs/design.md shows are the real ones."""

import re
from pathlib import Path

import pytest

from microsim.states.expected import system
from microsim.trees import counting

ROOT = Path(__file__).parents[1]
PAGE = (ROOT / "docs" / "design.md").read_text(encoding="utf-8")
WORDS = " ".join(PAGE.split())


@pytest.fixture
def examples():
    names = {}
    for block in re.findall(r"(?ms)^```python\n(.*?)^```", PAGE):
        exec(re.sub(r"(?m)^print\(.*", "", block), names)
    return names


def spied(monkeypatch, module, name):
    """The arguments and the result of each call."""
    calls = []
    real = getattr(module, name)

    def spy(*arguments, **keywords):
        calls.append((arguments, real(*arguments, **keywords)))
        return calls[-1][1]

    monkeypatch.setattr(module, name, spy)
    return calls


def test_the_tree_has_the_tables_shown(examples, monkeypatch):
    calls = spied(monkeypatch, counting, "TreeLayout")
    examples["screening"].run(point=True, draws=1)
    layout = calls[0][1]
    assert f"streams {', '.join(layout.stream_names.values)} slots {', '.join(map(str, layout.slots))} " in WORDS
    shown = re.findall(r"(?m)^.{14}((?:[a-z]+ \d, )+[a-z]+ \d)  ", PAGE)
    tables = [getattr(layout.tables, name) for name in ("comparisons", "splits", "counts", "terms")]
    assert shown == [
        ", ".join(f"{field} {row[field]}" for field in table.dtype.names if field != "by_cell")
        for table in tables
        for row in table
    ]


def test_the_epidemic_has_the_terms_and_the_result_shown(examples, monkeypatch):
    calls = spied(monkeypatch, system, "flow_terms")
    results = examples["epidemic"].run(engine="expected", point=True)
    (output_weights, *_), terms = calls[0]
    states = [state for (state,) in output_weights.space.states]
    rows = [
        f"{states[term.target]} {states[term.source]} {term.value.constant} × {term.value.changing} {term.sign:+}"
        for term in terms
    ]
    assert f"sign {' '.join(rows).replace(' × 1.0', '')} ```" in WORDS
    assert "37,500" in str(results)


def test_the_files_named_exist():
    for file in re.findall(r"`([\w/]+\.py)`", PAGE):
        assert (ROOT / file).exists() or any((ROOT / "microsim").rglob(file)), file
