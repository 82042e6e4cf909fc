"""The Python blocks of the README and of each docs page run, in order, as one script a page."""

import re
import textwrap
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
from pymc.step_methods import STEP_METHODS

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page):
    """Each block's source, padded so that a traceback gives the line of the page."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, match.start(2)) + textwrap.dedent(match[2])
        for match in BLOCK.finditer(text)
    ]


@pytest.fixture
def sandbox(tmp_path, monkeypatch):
    """Keep a page's files, figures and calls of `register()` away from other tests."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    step_methods = list(STEP_METHODS)
    yield
    STEP_METHODS[:] = step_methods
    plt.close("all")


def test_readme_opens_with_an_example_of_the_step():
    assert "DGibbs" in blocks(ROOT / "README.md")[0]


@pytest.mark.usefixtures("sandbox")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples_run(page):
    namespace = {"__name__": "__main__"}
    for source in blocks(page):
        exec(compile(source, str(page), "exec"), namespace)
