"""The examples in the README, the manual and the notebooks, run as a reader would run them."""

import re
import shlex
import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import nbformat
import pytest
from nbclient import NotebookClient

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
BLOCK = re.compile(r"^```(\w+)([^\n]*)\n(.*?)^```", re.M | re.S)


def name_of(path):
    return str(path.relative_to(ROOT))


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_examples_run(page, tmp_path, monkeypatch, relia):
    """Python blocks share one namespace, and each `relia` line of an `sh` block must succeed.

    A block marked `title="NAME"` is also saved as that file. A `console` block is only shown:
    it needs a GPU or several minutes.
    """
    monkeypatch.chdir(tmp_path)
    shutil.copytree(ROOT / "examples", "examples", ignore=shutil.ignore_patterns("*.sqlite*"))
    namespace = {"__name__": "example"}
    for language, marks, body in BLOCK.findall(page.read_text("utf-8")):
        if title := re.search(r'title="(.+?)"', marks):
            Path(title[1]).write_text(body, "utf-8")
        if language == "python":
            exec(compile(body, name_of(page), "exec"), namespace)
        for line in body.replace("\\\n", " ").splitlines() if language == "sh" else ():
            words = shlex.split(line, comments=True)
            if words[:1] == ["relia"]:
                saved = words[-1] if ">" in words else None
                outcome = relia(*words[1 : -2 if saved else None])
                assert outcome.status == 0, (line, outcome.err)
                if saved:
                    Path(saved).write_text(outcome.out, "utf-8")
    plt.close("all")


def test_links_lead_somewhere():
    links = [
        (page, target)
        for page in PAGES
        for target in re.findall(r"\]\((?!http)([^)#]+)", BLOCK.sub("", page.read_text("utf-8")))
    ]
    assert [(name_of(p), target) for p, target in links if not (p.parent / target).exists()] == []
    assert {(page.parent / target).resolve() for page, target in links} >= set(PAGES[1:])


@pytest.mark.parametrize("path", NOTEBOOKS, ids=name_of)
def test_notebooks_run_and_plot(path, tmp_path, monkeypatch):
    monkeypatch.setenv("RELIA_SMALL", "1")
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=500, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    assert any("image/png" in output.get("data", {}) for output in outputs)
