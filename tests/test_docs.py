"""The code in the README and the docs runs as written, and their links lead somewhere."""

import re

import nbformat
import numpy as np
import pytest
from support import ROOT

import ax_convex
from ax_convex import analysis, theory

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIALS = sorted((ROOT / "tutorials").glob("*.ipynb"))
EXAMPLES = {
    page.name: re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL) for page in PAGES
}


def run_examples(name):
    names = {}
    for example in EXAMPLES[name]:
        exec(example, names)
    return names


def test_the_readme_example_agrees_with_a_full_sweep():
    names = run_examples("README.md")
    best, gammas = names["best"], np.geomspace(1e-5, 1e-2, 13)
    sweep = []
    for gamma in gammas:
        names["random"] = np.random.default_rng(1)  # the same splits for each
        sweep.append(np.mean([names["accuracy"](gamma) for _ in range(10)]))
    low, high = best.x_credible
    assert low < gammas[np.argmax(sweep)] < high < 50 * low  # of six decades
    assert np.interp(np.log(best.x), np.log(gammas), sweep) > max(sweep) - 0.01
    # Ten splits rank the settings, since they share them. The level itself needs many more.
    top = [names["accuracy"](gammas[np.argmax(sweep)]) for _ in range(100)]
    (low, high), error = best.value_credible, np.std(top) / 10
    assert low - 2 * error < np.mean(top) < high + 2 * error


@pytest.mark.parametrize(
    "name", [name for name in EXAMPLES if EXAMPLES[name] and name != "README.md"]
)
def test_the_examples_in_the_docs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run_examples(name).keys() & set(ax_convex.__all__)


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES + TUTORIALS, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\((?!http)([\w./-]*)#?([\w-]*)\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_interface_page_lists_every_export():
    text = (ROOT / "docs" / "interface.md").read_text()
    exports = [*ax_convex.__all__, *analysis.__all__, *theory.__all__]
    assert [name for name in exports if f"`{name}" not in text] == []


@pytest.mark.parametrize("path", TUTORIALS, ids=lambda path: path.name)
def test_tutorials_show_their_figures_without_being_run(path):
    outputs = [
        output for cell in nbformat.read(path, 4).cells for output in cell.get("outputs", [])
    ]
    assert sum("image/png" in output.get("data", {}) for output in outputs) >= 2
