"""Analyse a model into a chain, and notice when its data has changed since."""

import hashlib
import pickle
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from pymc import Model

from pymc_dgibbs import limits
from pymc_dgibbs.chain import Chain, ImpossibleStartError, Memory
from pymc_dgibbs.conditionals.coordinates import Coordinates, Point
from pymc_dgibbs.conditionals.system import Conditionals
from pymc_dgibbs.graph.density import Density
from pymc_dgibbs.graph.lowering import Graph
from pymc_dgibbs.graph.sizes import refusing_by_name
from pymc_dgibbs.options import Options
from pymc_dgibbs.selection import refuse_varying_shapes, supports_of
from pymc_dgibbs.sweeps import UndefinedError
from pymc_dgibbs.verification.check import Check, Verdict


class Builder:
    """Builds the chain for some of a model's free variables, at the model's present data.

    There are two chains to choose from: one on the conditionals that are read off the graph, and,
    for when those fail, one that calls the `whole` log density as PyMC compiles it.

    Attributes
    ----------
    verdict
        What the check before sampling found.
    """

    def __init__(
        self, model: Model, chosen: Sequence[Any], options: Options, compile_kwargs: dict[str, Any]
    ) -> None:
        self._model, self._chosen, self._options = model, chosen, options
        owned = [model.rvs_to_values[rv] for rv in chosen]
        with refusing_by_name(rv.name for rv in chosen):
            refuse_varying_shapes(model, chosen, Graph())
            self._density = Density.of(model, owned, **compile_kwargs)
        self._data: list[Any] = []
        self._digest = b""

    def build(self, point: Point | None) -> None:
        """Analyse and check, at `point` or else at the model's initial point."""
        with refusing_by_name(rv.name for rv in self._chosen):
            self._build(point)

    def _build(self, point: Point | None) -> None:
        point = self._model.initial_point(random_seed=0) if point is None else point
        point = self._point = {name: np.array(value) for name, value in point.items()}
        coordinates = Coordinates(supports_of(self._model, self._chosen, point, Graph()), point)
        self._fast = Chain(Conditionals(self._density, coordinates, point), self._options)
        self._whole: Chain | None = None
        self.check, self.verdict = Check(self._fast, self._density), Verdict.MATCH
        try:
            if coordinates.count:
                self.verdict = self.check.before_sampling(point)
        except Exception as error:
            self.verdict = Verdict.MISMATCH
            self.give_way(error, point)
        else:
            if self.verdict is Verdict.MISMATCH:
                self._warn(f"{self.verdict.value} the model")
        self._data, self._digest = self._read_data(), self._digest_data()

    def chain(self, whole: bool) -> Chain:
        """Give the chain that is asked for, unless the fast one has failed its check."""
        if not whole and self.verdict is not Verdict.MISMATCH:
            return self._fast
        if self._whole is None:
            conditionals = Conditionals(self._density, self._fast.coordinates, self._point, True)
            self._whole = Chain(conditionals, self._options)
        return self._whole

    def recheck(self, point: Point, memory: Memory) -> bool:
        """Check the fast chain at the draw that it has just made, and warn if it does not pass."""
        verdict = self.check.while_sampling(point, memory)
        if verdict is not Verdict.MATCH:
            self._warn(f"{verdict.value} the model")
        return verdict is Verdict.MATCH

    def give_way(self, error: Exception, point: Point) -> None:
        """Answer an error of the fast chain: turn to the whole density, or raise it by name.

        One term may be undefined, or raise, at a state that another rules out.
        """
        conditionals = self._fast.conditionals
        is_undefined = isinstance(error, UndefinedError)
        if not is_undefined and (
            isinstance(error, ImpossibleStartError | MemoryError) or not conditionals.called.any()
        ):
            raise error
        if self._fast.coordinates.starts[-1] > limits.MAX_RETRIED_CANDIDATES:
            if is_undefined:
                raise error
            raise self._fast.sweeper.undefined(int(conditionals.called.argmax()), error) from error
        whole, rng = self.chain(True), np.random.default_rng(0)
        try:
            whole.trial_draw(whole.begin(rng, point), rng, point)
        except UndefinedError as confirmed:
            raise (error if is_undefined else confirmed) from confirmed.__cause__
        self._warn("fail at some values, which other terms may rule out", "")

    def _warn(self, finding: str, request: str = " Please report the model.") -> None:
        warnings.warn(
            f"The fast conditionals of {list(self._fast.coordinates.variables)} {finding}, so "
            f"DGibbs evaluates the log density whole. That is exact, but slow.{request}",
            stacklevel=5,
        )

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
