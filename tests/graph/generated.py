"""Build a model from a list of op names and a seed, for property-based tests."""

import numpy as np
import pymc as pm
import pytensor.sparse
import pytensor.tensor as pt
import scipy.sparse
from pytensor.compile.builders import OpFromGraph

from pymc_dgibbs.sampling.verification.reference import Reference


class Pool:
    """The tensors built so far, each with its shape, and the choices that ops need."""

    def __init__(self, rng):
        self.rng, self.items, self.labels, self.parameters = rng, [], [], []

    def pick(self, options):
        return options[self.rng.integers(len(options))]

    def integers(self, count, shape):
        return self.rng.integers(count, size=shape) if shape else int(self.rng.integers(count))

    def tensor(self):
        """Choose a tensor with at least one axis, the latest more often than not."""
        x, shape = self.items[-1] if self.rng.random() < 0.6 else self.pick(self.items)
        return (x, shape) if shape else (x[None], (1,))

    def like(self, shape):
        """Bring some tensor to a shape, by picking its elements."""
        x, old = self.pick(self.items)
        x = x.ravel()[self.integers(np.prod(old, dtype=int), shape)]
        return pt.specify_shape(x, shape) if shape else x

    def label(self, shape):
        """Give indices from 0 to 2 that depend on a discrete variable."""
        z, size = self.pick(self.labels)
        return z.ravel()[self.integers(size, shape)]

    def weights(self, shape):
        """Give numbers, often with zeros among them, as a constant, as data or as a parameter."""
        kept = self.rng.random(shape) < self.pick([0.4, 2])
        values = self.rng.normal(size=shape) * kept
        kind = self.rng.integers(3)
        if kind == 0 and self.parameters:
            return values * self.pick(self.parameters)[self.integers(3, shape)]
        values = np.asarray(values)
        return pytensor.shared(values, shape=shape) if kind == 1 else pt.constant(values)

    def axis(self, shape):
        return int(self.rng.integers(-len(shape), len(shape)))

    def broadcastable(self, shape):
        return tuple(self.pick([n, n, 1]) for n in shape)[self.rng.integers(len(shape) + 1) :]


def _unary(pool, x, shape):
    forms = [
        *(pt.tanh, pt.sin, pt.abs, pt.sigmoid, pt.softplus, pt.erf, pt.neg, pt.sqr),
        lambda x: x**2,
        lambda x: x / 3,
        lambda x: pt.clip(x, -0.3, 0.8),
        lambda x: pt.gammaln(pt.abs(x) + 1),
        lambda x: pt.log(pt.sigmoid(x)),
        lambda x: pt.log(1 - pt.sigmoid(pt.tanh(x))),
        lambda x: pt.log1p(-pt.sigmoid(pt.tanh(x))),
        lambda x: pt.log(1 + pt.exp(pt.tanh(x))),
        lambda x: 1 / (1 + pt.exp(-x)),
        lambda x: pt.exp(pt.tanh(x)) / (1 + pt.exp(pt.tanh(x))),
        lambda x: pt.log(pt.erfc(pt.tanh(x))),
        lambda x: pt.log(1 - pt.exp(-pt.abs(x) - 0.1)),
        lambda x: pt.ones_like(x) + x,
    ]
    return pool.pick(forms)(x)


def _binary(pool, x, shape):
    other = pool.pick([pool.like, pool.weights])(pool.broadcastable(shape))
    forms = [pt.add, pt.sub, pt.mul, pt.mul, pt.maximum, pt.logaddexp, lambda a, b: a / (2 + b**2)]
    return pool.pick(forms)(*pool.pick([(x, other), (other, x)]))


def _logic(pool, x, shape):
    a, b = x > 0.317, pool.like(shape) < 0.613
    forms = [
        *(a & b, a | ~b, a * b, pt.eq(a, b), a.astype("int64") - b, pt.switch(a, 2, b)),
        *(a.all(pool.axis(shape)), a.any(), a.sum(pool.axis(shape)), pt.cumsum(1 * a, 0) % 2),
    ]
    return pool.pick(forms).astype("int64")


def _switch(pool, x, shape):
    condition = pool.pick([pool.like, pool.weights])(pool.broadcastable(shape)) > 0.317
    return pt.switch(condition, x, pool.pick([pool.like, pool.weights])(pool.broadcastable(shape)))


def _reduce(pool, x, shape):
    form = pool.pick([pt.sum, pt.sum, pt.mean, pt.max, pt.min, pt.prod, pt.logsumexp, pt.var])
    axis = pool.pick([None, pool.axis(shape), pool.axis(shape)])
    return form(pt.tanh(x) if form is pt.prod else x, axis=axis, keepdims=pool.pick([True, False]))


def _along(pool, x, shape):
    forms = [
        *(pt.cumsum, pt.special.softmax, pt.special.log_softmax),
        lambda x, axis: pt.cumprod(pt.tanh(x), axis),
        lambda x, axis: pt.log(pt.special.softmax(pt.tanh(x), axis=axis)[::-1]),
        lambda x, axis: pt.argmax(x + 0.01 * pool.rng.random(shape), axis),
    ]
    return pool.pick(forms)(x, axis=pool.axis(shape))


def _move(pool, x, shape):
    axis = pool.axis(shape)
    forms = [
        lambda: x.transpose(*map(int, pool.rng.permutation(len(shape)))),
        lambda: pt.expand_dims(x, axis),
        lambda: x.reshape(shape[::-1]),
        lambda: x.ravel(),
        lambda: pt.roll(x, 1, axis % len(shape)),
        lambda: pt.repeat(x, 2, axis % len(shape)),
        lambda: pt.repeat(x.ravel(), 1 + pool.rng.integers(2, size=np.prod(shape))),
        lambda: pt.tile(x, 2),
        lambda: pt.broadcast_to(x, (2, *shape)),
        lambda: pt.concatenate([x, pool.pick([pool.like, pool.weights])(shape)], axis),
        lambda: pt.stack([pool.like(()), x.sum(), 1.0]),
        lambda: pt.diagonal(pool.like((3, 3))),
        lambda: pt.diag(pool.like((3,))),
        lambda: pt.tril(pool.like((3, 3))),
        lambda: pt.split(pool.like((5,)), [2, 3], n_splits=2)[1],
        lambda: pt.concatenate([x[:0], x]),
    ]
    return pool.pick(forms)()


def _indices(pool, shape, varying):
    """Choose an index for some leading axes; all index arrays broadcast together."""
    common, indices = pool.pick([(), (2,), (4,), (2, 3)]), []
    for n in shape[: 1 + pool.rng.integers(len(shape))]:
        own = pool.broadcastable(common)
        options = [slice(None), slice(None, None, -1), slice(n // 2, None), n - 1]
        options += [pool.integers(2 * n, own) - n] * 2
        if varying:
            options += [pool.label(own) % n, pool.label(own) % n - n] * 3
        indices.append(pool.pick(options))
    return tuple(indices)


def _read(pool, x, shape):
    if pool.rng.random() < 0.2:
        return x[np.append(True, pool.rng.random(shape[0] - 1) < 0.5)]
    return x[_indices(pool, shape, False)]


def _gather(pool, x, shape):
    if pool.rng.random() < 0.1:
        return pt.choose(pool.label(pool.broadcastable(shape[1:])) % shape[0], x)
    if pool.rng.random() < 0.5:
        shape = pool.pick([(3,), (3, 3), (2, 3, 3)])
        x = pool.weights(shape)
    indices = list(_indices(pool, shape, True))
    if pool.rng.random() < 0.2:
        indices.insert(pool.rng.integers(len(indices) + 1), None)
    return x[tuple(indices)]


def _write(pool, x, shape, varying=False):
    target = pool.pick([x.astype("float64"), pt.zeros(shape)])[_indices(pool, shape, varying)]
    value = pool.pick([pool.like, pool.like, pool.weights])(pool.broadcastable(_shape(target)))
    return pool.pick([pt.set_subtensor, pt.inc_subtensor, pt.inc_subtensor])(target, value)


def _scatter(pool, x, shape):
    return _write(pool, x, shape, True)


def _product(pool, x, shape):
    other, inner = pool.pick([pool.like, pool.weights, pool.weights]), shape[-min(len(shape), 2)]
    forms = [
        lambda: x @ other((shape[-1], 3)),
        lambda: x @ other((shape[-1],)),
        lambda: other((4, inner)) @ x,
        lambda: other((2, 2, inner)) @ x,
        lambda: pt.dot(other((inner,)), x),
        lambda: pt.dot(x, other((shape[-1], 2))),
        lambda: pt.outer(x, other((2,))),
        lambda: x.ravel() @ pool.weights((np.prod(shape),) * 2) @ x.ravel(),
        lambda: pt.einsum("ij,kj->ik", other((2, 3)), pool.like((2, 3))),
    ]
    return pool.pick(forms)()


def _sparse(pool, x, shape):
    x = x.reshape((shape[0], -1)).astype("float64")
    dense = pool.rng.normal(size=(4, shape[0])) * (pool.rng.random((4, shape[0])) < 0.5)
    layout = pool.pick([scipy.sparse.csr_matrix, scipy.sparse.csc_matrix])
    forms = [
        lambda: pytensor.sparse.structured_dot(layout(dense), x),
        lambda: pytensor.sparse.dot(layout(dense), x[:, 0]),
        lambda: pytensor.sparse.dot(x.T, layout(dense.T)),
    ]
    return pool.pick(forms)()


def _matrices(pool, x, shape):
    batch = pool.pick([(), (2,)])
    root = pt.tanh(pool.pick([pool.like, pool.weights])((*batch, 2, 2)))
    matrix, right = root @ root.mT + np.eye(2), pool.like((*pool.pick([(), (2,)]), 2))
    forms = [
        *(pt.linalg.cholesky, pt.linalg.inv, pt.linalg.det),
        lambda a: pt.linalg.slogdet(a)[1],
        lambda a: pt.linalg.solve(a, right, b_ndim=1),
        lambda a: pt.linalg.solve(a, pool.like((2, 3)), assume_a="pos", b_ndim=2),
        lambda a: pt.linalg.solve_triangular(a, right, lower=pool.pick([True, False]), b_ndim=1),
        lambda a: pt.linalg.solve_triangular(a, pool.like((2, 3)), lower=True, b_ndim=2),
    ]
    if pool.rng.random() < 0.2:
        large = 3 * np.eye(18) + pt.tanh(pool.weights((18, 18))) / 9
        solve = pool.pick([pt.linalg.solve, pt.linalg.solve_triangular])
        return solve(large, pool.like(pool.pick([(18,), (18, 2)])))
    return pool.pick(forms)(matrix)


def _inner_graph(pool, x, shape):
    inner = x.type()
    return OpFromGraph([inner], [pt.sin(inner) * inner[::-1]])(x)


def _without_rule(pool, x, shape):
    forms = [
        lambda: pt.sort(x, pool.axis(shape)),
        lambda: x.ravel()[: 1 + pool.label(())].sum(),
        lambda: x[x > 0.317].sum(),
        lambda: pt.arange(pool.label(()) + 1).sum() * x,
    ]
    return pool.pick(forms)()


OPS = {
    function.__name__[1:]: function
    for function in (
        *(_unary, _binary, _logic, _switch, _reduce, _along, _move, _read, _gather, _write),
        *(_scatter, _product, _sparse, _matrices, _inner_graph, _without_rule),
    )
}


def _shape(x):
    example = pm.Model.get_context().example
    point = {rv.name: value for rv, value in example.items()}
    return Reference({rv.name: rv for rv in example}, [x])._parts(point, None)[0].shape


def _add_term(pool, name, x, shape):
    data, x = pool.rng.integers(2, size=shape), x.astype("float64")
    forms = [
        lambda: pm.Potential(name, x),
        lambda: pm.Potential(name, -0.7 * (x * pool.weights(shape)).sum()),
        lambda: pm.Potential(name, x.mean() - pool.like((2,)) / 2),
        lambda: pm.Potential(name, (x.sum() + 1) * pool.like(())),
        lambda: pm.Potential(name, pt.switch((x < 1.913).all(), x.sum(), -np.inf)),
        lambda: pm.Normal(name, x, 1 + pool.weights(()) ** 2, observed=data),
        lambda: pm.Normal(name, 0, 1.317 + pt.tanh(x) * 1.5, observed=data),
        lambda: pm.Bernoulli(name, logit_p=3 * pt.tanh(x), observed=data),
        lambda: pm.Poisson(name, pt.exp(pt.tanh(x)), observed=data),
    ]
    pool.pick(forms)()


def generated_model(ops, seed, continuous, bits=3):
    """Apply the named ops to a few variables, and put the results into the log density."""
    pool = Pool(np.random.default_rng(seed))
    with pm.Model() as model:
        b = pm.Bernoulli("b", 0.4, shape=bits)
        c = pm.Categorical("c", [0.2, 0.3, 0.5], shape=(2, 1))
        pool.items += [(c, (2, 1)), (b, (bits,))]
        pool.labels += [(c, 2), (b, bits)]
        if continuous:
            # The sine keeps PyMC from trying to derive densities for the expressions.
            pool.parameters += map(pt.sin, [pm.Normal("u", shape=3), pm.HalfNormal("v", shape=3)])
            pool.items.insert(0, (pool.parameters[0], (3,)))
        model.example = {rv: np.ones(rv.type.shape, rv.dtype) for rv in model.free_RVs}
        for name in ops:
            x, shape = pool.tensor()
            if np.prod(shape) > 60 or len(shape) > 3:
                x, shape = pool.like((3, 2)), (3, 2)
            x = OPS[name](pool, x if name in ("read", "move") else x.astype("float64"), shape)
            shape = _shape(x)
            pool.items.append((pt.specify_shape(x, shape) if 1 in shape else x, shape))
        _add_term(pool, "last", *pool.items[-1])
        _add_term(pool, "other", *pool.pick(pool.items))
    return model
