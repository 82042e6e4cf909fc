"""The Python blocks of the README and of each docs page run, in order, as one script a page.

A number in a comment, or passed as `exact`, is an answer, and is checked against what the page
computed and against an exact one.
"""

import itertools
import re
import runpy
import textwrap
from decimal import Decimal
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import integrate, stats

import pymc_dgibbs as dg

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^( *)```python\n(.*?)^\1```", re.DOTALL | re.MULTILINE)
# The page for users of JAGS has a test of its own.
PAGES = [ROOT / "README.md", *sorted({*(ROOT / "docs").rglob("*.md")} - {ROOT / "docs/jags.md"})]
NUMBER = re.compile(r"(?<![\w.])-?\d+(?:\.\d+)?(?:e-?\d+)?")


def blocks(page):
    """Each block's source, padded so that a traceback gives the line of the page."""
    text = page.read_text(encoding="utf-8")
    return [
        "\n" * text.count("\n", 0, match.start(2)) + textwrap.dedent(match[2])
        for match in BLOCK.finditer(text)
    ]


def quoted(page):
    """Map each line of code that quotes answers to those answers, as they are spelled."""
    lines = [line.partition("#") for source in blocks(page) for line in source.splitlines()]
    found = {
        code.strip() or comment: NUMBER.findall(" ".join([*re.findall("exact=.*", code), comment]))
        for code, _, comment in lines
    }
    return {code: numbers for code, numbers in found.items() if numbers}


def half_a_digit(spelled):
    return 0.5 * 10.0 ** Decimal(spelled).as_tuple().exponent


def assert_answers(spelled, exact, estimate=None, error=0):
    """Assert that answers are the exact ones rounded, and that the page's estimate agrees."""
    rounding = np.array([half_a_digit(number) for number in spelled])
    assert np.shape(spelled) == np.shape(np.ravel(exact))
    assert np.all(abs(np.array(spelled, float) - exact) <= rounding), f"misquoted: {exact}"
    if estimate is not None:
        assert np.all(abs(np.ravel(estimate) - exact) < 5 * np.ravel(error))
        assert np.all(np.ravel(error) < 0.1 * np.abs(exact))


def answers_of_diagnostics(names):
    """Give for each quoting line the exact answer, and the page's estimate with its error."""
    states = np.array(list(itertools.product([0, 1], repeat=3)))
    law = stats.bernoulli.pmf(states, [0.1, 0.02, 1e-6]).prod(1) * stats.norm.pdf(
        0.5, states.sum(1)
    )
    broken = law @ states / law.sum()
    events, table = names["events"], names["table"].sel(value=1)
    faults = broken.sum()
    # "Far too high" is quoted too. Unweighted, each visited state counts once.
    unweighted = events["posterior"]["faults"].values
    assert unweighted.mean() > faults + 20 * unweighted.std() / np.sqrt(unweighted.size)
    return {
        'print(dg.summary(events, var_names="faults"))': (
            faults,
            dg.mean(events)["faults"].values,
            dg.mcse(events)["faults"].values,
        ),
        "print(table.sel(value=1).to_dataframe())": (
            broken,
            table["probability"].values,
            table["mcse"].values,
        ),
        'print(az.summary(even, var_names="faults"))': (
            faults,
            names["even"]["posterior"]["faults"].values.mean(),
            dg.mcse(names["even"])["faults"].values,
        ),
        'dg.plot_running(events, "faults", exact=0.117621)': (faults,),
    }


def answers_of_architecture(names):
    bits = names["mirrored"]["posterior"]["bits"].values.mean(-1)
    estimate = bits.mean(), dg.mcse(names["mirrored"])["bits"].values.max()
    exact = 0.6**4 / (0.6**4 + 0.4**4)
    return {'print(mirrored.posterior["bits"].mean().item())': (exact, *estimate)}


ANSWERS = {"diagnostics.md": answers_of_diagnostics, "architecture.md": answers_of_architecture}


@pytest.fixture
def sandbox(tmp_path, monkeypatch):
    """Keep a page's files, figures and calls of `register()` away from other tests."""
    monkeypatch.chdir(tmp_path)
    plt.switch_backend("agg")
    yield
    dg.unregister()
    plt.close("all")


def test_readme_opens_with_an_example_of_the_step():
    assert "DGibbs" in blocks(ROOT / "README.md")[0]


# ArviZ divides by 0 for the R-hat of an element that never moves within a chain.
@pytest.mark.filterwarnings("ignore:(invalid value|divide by zero) enc:RuntimeWarning:arviz.*")
@pytest.mark.usefixtures("sandbox")
@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page)], ids=lambda p: p.name)
def test_examples_run_and_give_the_answers_quoted(page):
    namespace = {"__name__": "__main__"}
    for source in blocks(page):
        exec(compile(source, str(page), "exec"), namespace)
    answers = ANSWERS[page.name](namespace) if page.name in ANSWERS else {}
    assert set(quoted(page)) == set(answers), "every quoted answer needs an entry in ANSWERS"
    for code, spelled in quoted(page).items():
        assert_answers(spelled, *answers[code])


def test_a_wrong_last_digit_fails():
    assert_answers(["0.12", "9e-7"], [0.1176, 8.8e-7])
    for spelled in ["0.11", "9e-7"], ["0.12", "8e-7"]:
        with pytest.raises(AssertionError, match="misquoted"):
            assert_answers(spelled, [0.1176, 8.8e-7])


def test_the_demos_exact_answer_is_that_of_quadrature():
    demo = runpy.run_path(str(ROOT / "docs/examples/demo.py"))
    years, counts, rates = demo["YEARS"], demo["COUNTS"], np.linspace(1e-9, 25, 25_001)
    logs = stats.poisson.logpmf(counts[:, None], rates)
    early = np.cumsum(logs, axis=0)
    sides = np.exp(np.array([early, early[-1] - early]) - rates)
    masses, moments = integrate.simpson(sides, x=rates), integrate.simpson(sides * rates, x=rates)
    law = masses.prod(0) / masses.prod(0).sum()
    stated_law, stated_means = demo["exact_answer"]()
    np.testing.assert_allclose(stated_law, law, atol=1e-9)
    np.testing.assert_allclose(stated_means, [law @ years, *(moments / masses @ law)], rtol=1e-7)
