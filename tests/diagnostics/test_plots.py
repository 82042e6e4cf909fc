import io
import sys
from xml.etree import ElementTree

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from pymc_dgibbs.diagnostics import plot_comparison, plot_marginals, plot_running, plot_weights
from pymc_dgibbs.diagnostics.comparison import Comparison
from tests.diagnostics.synthetic import CYCLE_LAW, container, cycle, dataset, trace


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    for number in plt.get_fignums():
        plt.figure(number).canvas.draw()
    plt.close("all")


@pytest.fixture
def idata():
    x, weights = cycle()
    posterior = {
        "x": x,
        "bits": x[..., None] == [0, 1, 2],
        "pair": np.stack([x, 2 - x], axis=-1),
        "wide": x[..., None] + np.arange(12),
        "image": x[..., None, None] == [[0, 1, 2], [2, 2, 0]],
        "labels": x[..., None, None] + [[0, 1], [2, 3]],
        "cube": np.zeros((*x.shape, 2, 2, 2), int),
    }
    return trace(posterior, weights, dims={"bits": ["name"]}, coords={"name": list("abc")})


def heights(ax):
    return [bar.get_height() for bar in ax.patches]


def test_bars_are_weighted_probabilities(idata):
    assert_allclose(heights(plot_marginals(idata, "x")), CYCLE_LAW)
    assert_allclose(heights(plot_marginals(idata, "pair", value=2)), [0.7, 0.1])
    assert_allclose(heights(plot_marginals(idata, "pair")), [0.1, 0.7, 0.2, 0.2, 0.7, 0.1])
    ax = plot_marginals(idata, "bits")
    assert_allclose(heights(ax), CYCLE_LAW)
    assert [tick.get_text() for tick in ax.get_xticklabels()] == list("abc")


def test_images(idata):
    def shown(name):
        return plot_marginals(idata, name).images[0].get_array()

    assert_allclose(shown("image"), [[0.1, 0.2, 0.7], [0.7, 0.7, 0.1]])
    assert_allclose(shown("labels"), [[2, 3], [4, 5]])
    assert_allclose(shown("wide")[4:7, 4], CYCLE_LAW)


def test_running_estimate_and_error(idata):
    assert_allclose([line.get_ydata()[-1] for line in plot_running(idata, "x").lines], [1.6] * 3)
    ax = plot_running(idata, "x", exact=1.5)
    assert (ax.get_xscale(), ax.get_yscale()) == ("log", "log")
    assert_allclose(ax.lines[0].get_xydata()[-1], [300, 0.1], rtol=0.01)
    assert len(plot_running(idata, "x", exact=1.6, label="again", ax=ax).lines) == 3


def test_weights(idata):
    assert_allclose(plot_weights(idata).lines[0].get_ydata()[[99, 299]], [0.7, 1])


@pytest.mark.parametrize(("status", "rate"), [("ok", 30.0), ("failed", np.nan)])
def test_comparison_shows_a_status_in_place_of_a_rate(status, rate):
    rates = [rate, np.nan]
    table = pd.DataFrame(
        {"status": [status, "stuck"], "min_ess_per_s": rates, "median_ess_per_s": rates}, ["a", "b"]
    )
    ax = plot_comparison(Comparison(table))
    assert_allclose(ax.lines[1].get_xdata(), rates)
    assert ax.texts[-1].get_text() == "stuck"


TEXTS = ["$10%-$20%", "_z", "$x$", r"a\$b\c$", "_nolegend_"]


def written(ax):
    """All that a figure shows as plain text. An SVG has mathematics letter by letter."""
    svg = io.StringIO()
    with plt.rc_context({"svg.fonttype": "none"}):
        ax.figure.savefig(svg, format="svg")
    return [node.text for node in ElementTree.fromstring(svg.getvalue()).findall(".//{*}text")]


@pytest.mark.parametrize("text", TEXTS)
@pytest.mark.few("$10%-$20%")
def test_names_and_labels_are_text(text):
    x, weights = cycle(chains=2)
    pair, dim = np.stack([x, 2 - x], axis=-1), f"{text} "
    dims = {text: [dim], "image": [dim, "other"]}
    coords = {dim: [text, "b"], "other": [text, "c"]}
    posterior = {text: pair, "image": pair[..., None] + [0, 1]}
    idata = trace(posterior, weights, dims=dims, coords=coords)
    for options in {}, {"value": 1}:
        shown = written(plot_marginals(idata, text, **options))
        assert (shown.count(text), shown.count(dim)) == (2, 1)
    assert written(plot_marginals(idata, "image")).count(text) == 2
    assert {text, f"{text}[{text}]", f"{text}[b]"} <= set(written(plot_running(idata, text)))

    ax = plot_running(idata, text, exact=1.0)
    assert written(plot_running(idata, "image", exact=1.0, label=text, ax=ax)).count(text) == 2
    ax.legend()
    assert [shown.strip() for shown in written(ax) if shown].count(text) == 2

    named = container(posterior=dataset({"x": x}, coords={"chain": [text, "b"]}))
    assert f"chain {text}: like 300 equal weights" in written(plot_weights(named))
    table = pd.DataFrame({"status": "ok", "min_ess_per_s": 3, "median_ess_per_s": 9}, [text])
    assert text in written(plot_comparison(Comparison(table)))


def test_the_users_own_legend_entries_keep_their_mathematics(idata):
    ax = plt.subplots()[1]
    ax.bar([1], [1], label=r"$\alpha$")
    texts = plot_running(idata, "x", ax=ax).get_legend().get_texts()
    assert {t.get_text(): t.get_parse_math() for t in texts} == {"x": False, r"$\alpha$": True}


def test_bad_input_is_refused(idata):
    with pytest.raises(ValueError, match="two at most"):
        plot_marginals(idata, "cube")
    with pytest.raises(ValueError, match="too many to tell apart"):
        plot_running(idata, "wide")
    with pytest.raises(ValueError, match="exact has the shape"):
        plot_running(idata, "pair", exact=[1, 2, 3])
    with pytest.raises(TypeError, match="what compare_samplers returns"):
        plot_comparison(idata)


def test_missing_matplotlib_is_explained(idata, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "matplotlib", None)
        with pytest.raises(ImportError, match="pip install matplotlib"):
            plot_weights(idata)
