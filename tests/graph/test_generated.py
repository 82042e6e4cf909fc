"""On generated graphs, the analysis gives the model's own log density up to a constant."""

import numpy as np
import pytest
from graph.generated import OPS, generated_model
from hypothesis import HealthCheck, Phase, assume, given, settings
from hypothesis import strategies as st
from models.densities import assert_proportional, exact_step, model_log_density

from pymc_dgibbs.graph.density import Density, Owned
from pymc_dgibbs.graph.evaluator import Evaluator
from pymc_dgibbs.graph.nodes import batched

SEEDS = st.integers(0, 2**32)
LISTS = st.lists(st.sampled_from(list(OPS)), max_size=3)


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        phases=[Phase.generate],  # Shrinking would take minutes.
        suppress_health_check=list(HealthCheck),
    )


def random_points(seed, continuous, bits):
    rng = np.random.default_rng(seed)
    others = {"u": rng.normal(size=3), "v_log__": rng.normal(size=3) / 2} if continuous else {}
    return [
        {"b": rng.integers(2, size=bits), "c": rng.integers(3, size=(2, 1))} | others
        for _ in range(8)
    ]


def with_possible_states(model, points):
    logs = list(map(model_log_density(model), points))
    assume(np.isfinite(logs).sum() > 1)
    return logs


@pytest.mark.parametrize("op", OPS)
@examples(3)
@given(others=LISTS, seed=SEEDS, continuous=st.booleans(), bits=st.sampled_from([3, 20]))
@pytest.mark.few("switch", "reduce", "gather", "matrices", core=["scatter", "move"])
def test_terms_add_up_and_depend_only_on_their_scopes(op, others, seed, continuous, bits):
    model = generated_model([*others, op], seed, continuous, bits)
    points = random_points(seed, continuous, bits)
    logs = with_possible_states(model, points)
    density = Density.of(model, model.value_vars[:2])
    graph, terms = density.lower(points[0], {"b": Owned(0, (0, 1)), "c": Owned(bits, (0, 2))})
    tape = Evaluator([term.node for term in terms])

    def run(point):
        return tape.run({graph[var]: batched(point[n]) for n, var in density.inputs.items()})

    results = list(map(run, points))
    assert_proportional([sum(r[t.node].sum() for t in terms) for r in results], logs, 1e-6)
    for j in (0, 1, bits - 1, bits, bits + 1):
        state = np.append(points[0]["b"], points[0]["c"])
        state[j] = not state[j]
        moved = run(points[0] | {"b": state[:bits], "c": state[bits:, None]})
        for node in (term.node for term in terms if term.node.scope is not None):
            apart = (node.rows != j).all(1)
            before, after = results[0][node].ravel(), moved[node].ravel()
            np.testing.assert_allclose(after[apart], before[apart], atol=1e-12)


@examples(12)
@given(ops=LISTS, last=st.sampled_from(list(OPS)), seed=SEEDS, continuous=st.booleans())
@pytest.mark.core
def test_conditionals_match_the_model(ops, last, seed, continuous):
    model = generated_model([*ops, last], seed, continuous)
    with_possible_states(model, random_points(seed, continuous, 3))
    exact_step(model, most=72, tolerance=1e-6)
