"""The similarity matrix equals a count, and its clustering has the least loss."""

import itertools

import enumerable
import matplotlib.pyplot as plt
import numpy as np
import pytest
from enumerable import CASES, trace_of

import pymc_dgibbs as dg


def shared(z):
    return z[..., :, None] == z[..., None, :]


@pytest.mark.parametrize("build", CASES)
def test_it_counts_pairs(build):
    case = build()
    parameters = {name: x.repeat(30, 1) for name, x in case.parameters.items()}
    latents = dg.sample_latents(trace_of(parameters), model=case.model, random_seed=1)
    name, z = [*latents.items()][-1]
    matrix = dg.similarity(trace_of(latents), name)
    np.testing.assert_allclose(matrix, shared(z.values).mean((0, 1)))
    assert matrix.dims == (z.dims[2], f"{z.dims[2]}_other")
    np.testing.assert_array_equal(matrix[matrix.dims[1]], z[z.dims[2]])


def test_weights_count_and_the_clustering_is_the_best_of_all():
    rng = np.random.default_rng(0)
    z = np.where(
        rng.random((2, 120, 6)) < 0.7, [5, 0, 0, 5, 0, 9], rng.integers(10, size=(2, 120, 6))
    )
    weights = rng.exponential(size=(2, 120))
    trace = trace_of({"z": z.reshape(2, 120, 2, 3)}, sample_stats={"time_weight": weights})
    matrix = dg.similarity(trace, "z", progressbar=False)
    exact = np.tensordot(weights, shared(z)) / weights.sum()
    np.testing.assert_allclose(matrix, exact)
    assert matrix["element"].values[4] == "z[1, 1]"
    everything = np.array(list(itertools.product(range(6), repeat=6)))
    least = ((shared(everything) - exact) ** 2).sum((1, 2)).min()
    assert ((shared(matrix["cluster"].values) - exact) ** 2).sum() == pytest.approx(least)


def test_the_plot_is_ordered_by_cluster():
    plt.switch_backend("agg")
    z = np.tile([2, 0, 0, 2, 0], (1, 4, 1))
    matrix = dg.similarity(trace := trace_of({"$z": z}), "$z")
    assert matrix["cluster"].values.tolist() == [1, 0, 0, 1, 0]
    for ax in dg.plot_similarity(trace, "$z"), dg.plot_similarity(matrix):
        np.testing.assert_array_equal(ax.images[0].get_array(), shared(np.array([0, 0, 0, 1, 1])))
        assert [x.get_text() for x in ax.get_xticklabels()] == list("12403")
        ax.figure.canvas.draw()
    plt.close("all")


def test_what_has_no_matrix_is_refused():
    trace = trace_of(enumerable.mixture().parameters | {"z": np.zeros((2, 3, 3_000_000), np.int8)})
    faults = {"z": r"72,000.0 GB.*coords", "mu": "not whole numbers", "sd": "no pairs"}
    for name, message in faults.items():
        with pytest.raises(ValueError, match=message):
            dg.similarity(trace, name)
    assert dg.similarity(trace, "z", coords={"z_dim_0": [4, 7]}).values.tolist() == [[1, 1]] * 2
