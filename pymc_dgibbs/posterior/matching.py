"""Match each draw's components to a reference, which is then fitted to the matched draws.

The reference has the probability of each label for every element (Stephens, 2000), and a Gaussian
for each parameter of every component (Celeux, 1998). The first is one draw.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from pymc_dgibbs.posterior.symmetries import Symmetry

#: The most rounds, the most elements that are read of each kind, and the draws of a chunk.
_ROUNDS, _ELEMENTS, _CHUNK = 12, 1000, 256


def _thinned(arrays: Sequence[np.ndarray]) -> np.ndarray:
    """Join arrays along their last axis, of which an even spread is kept."""
    stride = -(-sum(x.shape[-1] for x in arrays) // _ELEMENTS)
    return np.concatenate([x[..., ::stride] for x in arrays], axis=-1)


def orders(symmetry: Symmetry, draws: Mapping[str, np.ndarray], pivot: int) -> np.ndarray:
    """Give the order of each draw's components, from variables that have one axis of draws."""
    count, total = len(symmetry.kinds), len(next(iter(draws.values())))
    labels, features = [np.zeros((total, 0), int)], [np.zeros((total, count, 0))]
    for name, x in draws.items():
        axes, lowest, complements = symmetry.roles[name]
        if lowest is not None and not axes:
            labels.append((x.reshape(total, -1).astype(int) - lowest).astype(np.int16))
        elif lowest is None and axes and not complements:
            diagonal: Any = slice(None), *[np.arange(count)] * len(axes)
            x = np.moveaxis(x, [a + 1 for a in axes], range(1, len(axes) + 1))
            features.append(x[diagonal].reshape(total, count, -1))
    z = _thinned(labels) if len(labels) > 1 else labels[0]
    x = (_thinned(features) if len(features) > 1 else features[0]).astype(float)
    x = (x - x.mean((0, 1))) / (x.std((0, 1)) + 1e-300)
    shares, mean = z[pivot][:, None] == np.arange(count), x[pivot]
    # A parameter that tells components apart varies little once it is sorted.
    variance = np.tile(np.sort(x, 1).var(0).mean(0) + 1e-3, (count, 1))
    barred = np.where(symmetry.kinds[:, None] == symmetry.kinds, 0, -np.inf)
    found = np.full((total, count), -1)
    for _ in range(_ROUNDS):
        before, logs, counts = found.copy(), np.log(shares + 0.02), np.zeros((z.shape[1], count))
        for first in range(0, total, _CHUNK):
            at = slice(first, first + _CHUNK)
            # By draw, the reference's component, and the draw's own.
            scores = np.stack([(z[at] == k) @ logs for k in range(count)], axis=2) + barred
            scores += (mean / variance) @ x[at].mT - (0.5 / variance) @ x[at].mT ** 2
            found[at] = [linear_sum_assignment(each, maximize=True)[1] for each in scores]
            matched = np.take_along_axis(np.argsort(found[at]), z[at], 1)
            counts += np.stack([(matched == k).sum(0) for k in range(count)], axis=1)
        if (found == before).all():
            break
        ordered = np.take_along_axis(x, found[..., None], 1)
        shares, mean, variance = counts / total, ordered.mean(0), ordered.var(0) + 1e-3
    return found[:, np.argsort(found[pivot])]
