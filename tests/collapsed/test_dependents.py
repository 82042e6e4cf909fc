"""An update by dependents gives what evaluating everything gives, however far a change spreads."""

import numpy as np
import pytest

from pymc_dgibbs.kernels.jit import kernel, raw
from pymc_dgibbs.moves.local.colouring import colour
from pymc_dgibbs.tape import ops
from pymc_dgibbs.tape.dependents import IMPOSSIBLE, Dependents, rebase, total, update, write
from pymc_dgibbs.tape.layout import assemble
from pymc_dgibbs.tape.recorder import Tape

COUNT = 3000


def addends_of(x):
    """A chain with gates and walls. The last input scales all of it, and the first a stretch."""
    with np.errstate(divide="ignore"):
        links = np.where(x[:-2] < 1, np.exp(x[1:-1] * x[-1]), np.log(1.0 * (x[1:-1] < 5)))
    return np.r_[links, np.sin(x[0] * x[1:40])]


def recorded():
    t = Tape()
    x = t.inputs((COUNT,), ops.MOVING)
    branches = t.apply(ops.MUL, x[1:-1], x[-1]), t.apply(ops.LT, x[1:-1], 5.0)
    branches = t.apply(ops.EXP, branches[0]), t.apply(ops.LOG, branches[1])
    links = t.apply(ops.SWITCH, t.apply(ops.LT, x[:-2], 1.0), *branches)
    outputs = np.r_[links, t.apply(ops.SIN, t.apply(ops.MUL, x[0], x[1:40]))]
    program, address = assemble(t, outputs, keeps_steps=True)
    return Dependents.of(program, address[outputs]), address[outputs]


@kernel
def gain_of(dependents, at, values, is_first):
    d = raw(dependents)
    if is_first:
        total(d)
    rebase(d)
    for n in range(len(at)):
        write(d, at[n], values[n])
    return update(d)


def test_gains_are_those_of_the_whole():
    rng, (d, at) = np.random.default_rng(0), recorded()
    x = rng.normal(size=COUNT)
    d.values[:COUNT], walls = x, 0
    for turn in range(300):
        picked = rng.choice(COUNT, rng.choice([1, 3, 30, 1000]), replace=False)
        picked = np.unique(np.r_[picked, [0, COUNT - 1][: turn % 3]]).astype(int)
        before = addends_of(x)
        x[picked] = np.where(picked < COUNT - 1, rng.normal(0, 2.5, len(picked)), rng.random())
        after, gain = addends_of(x), gain_of(d, picked, x[picked], turn == 0)
        finite = np.nan_to_num([after, before], neginf=0)
        assert gain == pytest.approx((finite[0] - finite[1]).sum(), abs=1e-8)
        assert d.counts[IMPOSSIBLE] == np.isinf(after).sum()
        np.testing.assert_allclose(d.values[at], after, rtol=1e-12)
        walls += d.counts[IMPOSSIBLE] > 0
    assert walls > 100


def test_a_small_change_evaluates_only_its_dependents():
    (d, at), x = recorded(), np.full(COUNT, 0.5)
    d.values[:COUNT] = x
    gain_of(d, at[:0].astype(int), x, True)
    d.values[at[2000]] = 7.0
    gain_of(d, np.array([100]), np.array([0.25]), False)
    assert d.values[at[2000]] == 7.0
    assert d.values[at[99]] == pytest.approx(np.exp(0.125))


def test_inputs_of_one_colour_change_no_addend_together():
    d, at = recorded()
    c, _ = colour(d, at, COUNT)
    assert c.colours <= 5
    low, changes = np.full(COUNT, 0.5), np.zeros((c.colours, len(at)), int)
    for each, members in enumerate(np.split(c.order, c.colour_start[1:-1])):
        for i in members:
            changed = addends_of(low + (np.arange(COUNT) == i)) != addends_of(low)
            assert {*np.flatnonzero(changed)} <= {*c.reached[c.first[i] : c.end[i]]}
            changes[each] += changed
    assert changes.max() == 1
    assert sorted(c.order) == list(range(COUNT))
