"""Analyse a model into a chain, and notice when its data has changed since."""

import hashlib
import pickle
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymc import Model

from pymc_dgibbs.chain import Chain
from pymc_dgibbs.conditionals.coordinates import Coordinates, Point
from pymc_dgibbs.conditionals.system import Conditionals
from pymc_dgibbs.graph.density import Density
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.sizes import refusing_by_name
from pymc_dgibbs.options import Options
from pymc_dgibbs.selection import refuse_varying_shapes, supports_of
from pymc_dgibbs.verify import agrees


class Builder:
    """Builds the chain for some of a model's free variables, at the model's present data."""

    def __init__(
        self, model: Model, chosen: Sequence[Any], options: Options, compile_kwargs: dict[str, Any]
    ) -> None:
        self._model, self._chosen = model, chosen
        self._options, self._compile_kwargs = options, compile_kwargs
        with refusing_by_name(rv.name for rv in chosen):
            refuse_varying_shapes(model, chosen, Graph())
            self._density = Density.of(model, [model.rvs_to_values[rv] for rv in chosen])
        self._data: list[Any] = []
        self._digest = b""

    def build(self, point: Point | None) -> Chain:
        """Analyse and verify, at `point` or else at the model's initial point."""
        with refusing_by_name(rv.name for rv in self._chosen):
            return self._build(point)

    def _build(self, point: Point | None) -> Chain:
        point = self._model.initial_point(random_seed=0) if point is None else point
        point = {name: np.array(value) for name, value in point.items()}
        supports = supports_of(self._model, self._chosen, point, Graph())
        coordinates = Coordinates(supports, point)
        chain = Chain(Conditionals(self._density, coordinates, point), self._options)
        if coordinates.count and not agrees(chain, self._density, point, self._compile_kwargs):
            warnings.warn(
                f"The fast conditionals of {list(supports)} do not match the model's log density, "
                "so DGibbs evaluates it whole. That is exact, but slow. Please report the model.",
                stacklevel=5,
            )
            chain = Chain(Conditionals(self._density, coordinates, point, False), self._options)
        self._data, self._digest = self._read_data(), self._digest_data()
        return chain

    def is_stale(self, thorough: bool) -> bool:
        """Tell whether the data has changed; only a thorough look sees changes made in place."""
        data = self._read_data()
        if not thorough and all(new is old for new, old in zip(data, self._data, strict=True)):
            return False
        if self._digest_data() != self._digest:
            return True
        self._data = data
        return False

    def _read_data(self) -> list[Any]:
        return [var.get_value(borrow=True) for var in self._density.data]

    def _digest_data(self) -> bytes:
        digest = hashlib.blake2b()
        for value in self._read_data():
            if isinstance(value, np.ndarray):
                digest.update(repr(value.shape).encode() + value.tobytes())
            else:
                digest.update(pickle.dumps(value))
        return digest.digest()
