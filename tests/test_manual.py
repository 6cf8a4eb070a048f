"""The manual's examples and the notebooks run, its links lead somewhere, and its reference is current."""

import re
import runpy
import shlex
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```(python|console|text)(?: (\S+))?\n(.*?)^```", re.MULTILINE | re.DOTALL)
GUIDES = [
    page
    for page in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))
    if re.search("```(python|console)", page.read_text("utf-8"))
]


@pytest.mark.parametrize("page", GUIDES, ids=lambda page: page.name)
def test_the_examples_run(page, command, tmp_path, monkeypatch):
    """A block with a file name is saved under it. Python blocks share their names, and console blocks are commands."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for kind, file, content in BLOCK.findall(page.read_text(encoding="utf-8")):
        if file:
            Path(file).write_text(content, encoding="utf-8")
        if kind == "python":
            exec(compile(content, page.name, "exec"), names)
        lines = (
            content.splitlines() if kind == "console" else [f"microsim run {file} --draws 50"] * file.endswith(".py")
        )
        for line in lines:
            done = command(*shlex.split(line)[1:])
            assert done.returncode == 0, f"{line}: {done.stderr}"


@pytest.mark.parametrize("path", sorted(ROOT.glob("notebooks/*.ipynb")), ids=lambda path: path.name)
def test_the_notebooks_run_and_show_their_plots(path, tmp_path):
    notebook = NotebookClient(nbformat.read(path, 4), timeout=280, resources={"metadata": {"path": tmp_path}}).execute()
    assert any("image/png" in output.get("data", ()) for cell in notebook.cells for output in cell.get("outputs", ()))


def test_the_reference_is_current():
    assert runpy.run_path(str(ROOT / "docs" / "reference.py"))["page"]() == (ROOT / "docs" / "api.md").read_text(
        "utf-8"
    )


def test_links_lead_somewhere():
    for page in (ROOT / "README.md", *ROOT.glob("docs/**/*.md")):
        for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            target = page.parent / file if file else page
            assert target.exists(), f"{page.name}: {file}"
            if anchor:
                headings = re.findall(r"(?m)^#+ (.*)", target.read_text(encoding="utf-8"))
                assert anchor in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings], anchor
