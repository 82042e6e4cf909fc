"""Under `NUMBA_BOUNDSCHECK=1`, as CI runs this folder, every index of every kernel is checked."""

import importlib
import os
import pkgutil
import subprocess
import sys
from functools import partial
from typing import NamedTuple

import constrained
import enumerable
import governed
import numba
import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from exact import drive

import pymc_dgibbs
from pymc_dgibbs import DGibbs
from pymc_dgibbs.kernels.jit import inner, kernel, raw

CHECKED = bool(numba.config.BOUNDSCHECK)
when_checked = pytest.mark.skipif(not CHECKED, reason="needs NUMBA_BOUNDSCHECK=1")


class Arrays(NamedTuple):
    short: np.ndarray
    long: np.ndarray


@inner
def copy_one(a, source, target):
    a.long[target] = a.short[source]


@partial(inner, _nrt=True, forceinline=False)
def view(a, count):
    return numba.carray(a.short, count)[0]


@kernel
def planted(arrays, source, target, count):
    a = raw(arrays)
    copy_one(a, source, target)
    return view(a, count)


@when_checked
@pytest.mark.parametrize("indices", [(3, 0, 1), (-1, 0, 1), (0, 5, 1), (0, -1, 1), (0, 0, 4)])
def test_a_planted_index_is_caught(indices):
    arrays = Arrays(np.arange(3.0), np.zeros(5))
    planted(arrays, 2, 4, 3)
    with pytest.raises(IndexError, match="outside its array"):
        planted(arrays, *indices)
    assert arrays.long.tolist() == [0, 0, 0, 0, 2]


@pytest.mark.skipif(CHECKED, reason="this process has the checks itself")
def test_the_variable_turns_the_checks_on():
    command = [sys.executable, "-m", "pytest", f"{__file__}::test_a_planted_index_is_caught"]
    env = os.environ | {"NUMBA_BOUNDSCHECK": "1"}
    report = subprocess.run(command, env=env, capture_output=True, text=True).stdout
    assert "5 passed" in report, report


def kernels():
    for found in pkgutil.walk_packages(pymc_dgibbs.__path__, "pymc_dgibbs."):
        for item in vars(importlib.import_module(found.name)).values():
            compiled = isinstance(item, numba.core.dispatcher.Dispatcher)
            if compiled and not item.targetoptions.get("no_cpython_wrapper"):
                yield item


def tour():
    """Models and options that between them reach every kernel."""
    rng = np.random.default_rng(0)
    with pm.Model() as lattice:
        s = pm.Bernoulli("s", 0.5, shape=(110, 110))
        pm.Potential("ties", 0.3 * ((s[1:] * s[:-1]).sum() + (s[:, 1:] * s[:, :-1]).sum()))
    yield lattice, {"occupancy": True}
    with pm.Model() as mixed:
        z = pm.Categorical("z", [0.2, 0.3, 0.5], shape=40)
        pm.Potential("ties", pt.eq(z[1:], z[:-1]))
        pm.Poisson("lone", 30.0, shape=3)
        keep = pm.Bernoulli("keep", 0.5, shape=20)
        pm.Bernoulli("hit", logit_p=rng.normal(size=(6, 20)) @ keep, observed=[0, 1] * 3)
        pm.Potential("opaque", -pt.sort(keep * np.arange(20.0))[-2] / 20)
    yield mixed, {"occupancy": True}
    yield mixed, {"weighted": True}
    yield mixed, {"moves": ["tempering", "flow"]}
    with pm.Model() as cold:
        s = pm.Categorical("s", [0.2, 0.3, 0.5], shape=(20, 20))
        pm.Potential("ties", 900.0 * (pt.eq(s[1:], s[:-1]).sum() + pt.eq(s.T[1:], s.T[:-1]).sum()))
    yield cold, {"occupancy": True}
    with pm.Model() as summed:
        z, size = pm.Bernoulli("z", 0.5, shape=(2, 60)), pm.HalfNormal("size")
        pm.Potential("ties", size * pt.eq(z[0, 1:], z[0, :-1]))
        pm.Potential("steep", (700 + size) * pt.neq(z[1, :5], pt.roll(z[1, :5], 1)))
        pm.Normal("y", size * z, observed=rng.normal(size=(2, 60)))
        pm.Binomial("seen", pm.Poisson("n", 30 * size, shape=3), 0.4, observed=[9, 12, 14])
    yield summed, {"vars": "all"}
    with pm.Model() as forked:
        n = [pm.Binomial("n", 9, pm.Uniform("share"), shape=2)]
        for i in range(4):
            n.append(pm.Binomial(f"n_{i}", 10 + i, (n[i // 2] + 1) / 16))
    yield forked, {"vars": "all", "moves": "collapsed"}
    yield summed, {"vars": "all", "without": "collapsed"}
    with pm.Model() as plated:
        z, size = pm.Bernoulli("z", 0.5, shape=30_000), pm.HalfNormal("size")
        pm.Potential("ties", size * pt.eq(z[1:], z[:-1]))
        pm.Normal("y", size * z, observed=rng.normal(size=30_000))
    yield plated, {"vars": "all", "moves": "collapsed"}
    with pm.Model() as counted:
        pm.Normal("total", pm.Binomial("z", 2, 0.5, shape=(2, 20)).sum(1), observed=[9, 30])
    yield counted, {}
    with pm.Model() as held:
        n = pm.Poisson("n", 100 * pt.exp(pm.Normal("lean")), shape=17)
        pm.Potential("wide", -pt.sqrt(n.sum() + 1.0) / 100)
    yield held, {"vars": "all"}
    with pm.Model() as counts:
        z = pm.Categorical("z", pm.Dirichlet("shares", np.ones(3)), shape=9)
        pm.Bernoulli("y", pm.Uniform("rates", shape=3)[z], observed=[0, 1, 1] * 3)
    with pm.Model() as effects:
        z, width = pm.Bernoulli("z", 0.5, shape=3), pm.HalfNormal("width")
        pm.Normal("y", z * pm.Normal("effect", 0, width, shape=3), observed=[0, 1, 3])
    with pm.Model() as rates:
        z = pm.Bernoulli("z", 0.5, shape=4)
        pm.Poisson("y", pm.Gamma("rate", 2, 1, shape=2)[z[1:] * z[:-1]], observed=[0, 1, 3])
    for conjugate in counts, effects, rates:
        yield conjugate, {"vars": "all", "moves": ["local", "conjugate"]}
    for build in (governed.grouped, governed.multiplied, governed.three_widths, governed.order):
        with pm.Model() as selection:
            build()
        yield selection, {"vars": "all"}
    for build in (constrained.margins, constrained.traffic, constrained.ring_of_links):
        with pm.Model() as confined:
            build()
        yield confined, {"moves": "exchange"}


@when_checked
def test_every_kernel_runs_with_its_indices_checked():
    for model, options in tour():
        drive(DGibbs(model=model, **options), model, 20, tune=70)
    with pm.Model() as tied:
        pm.Poisson("y", pm.Binomial("left", pm.Poisson("n", 3), pm.Uniform("p")), observed=2)
    counts = enumerable.Case(tied, {"p": np.full((1, 2), 0.5)}, None, None)
    for case in enumerable.hmm(), enumerable.staggered_multistate(), counts:
        for function in pymc_dgibbs.compute_log_likelihood, pymc_dgibbs.most_probable:
            function(enumerable.trace_of(case.parameters), model=case.model)
    reached = {item.__name__: bool(item.signatures) for item in kernels()}
    assert reached["run_groups"]
    assert all(reached.values()), f"add a model to `tour` that reaches the rest: {reached}"
