"""Notice that a model's data has changed."""

import hashlib
import pickle
from collections.abc import Sequence
from typing import Any

import numpy as np


class DataWatch:
    """Remembers the values that some shared variables have now."""

    def __init__(self, shared: Sequence[Any]) -> None:
        self._shared = shared
        self._values = self._read()
        self._digest = _digest(self._values)

    def has_changed(self, thorough: bool) -> bool:
        """Compare them with the present ones; only a thorough look sees changes made in place."""
        values = self._read()
        if thorough or any(new is not old for new, old in zip(values, self._values, strict=True)):
            if _digest(values) != self._digest:
                return True
            self._values = values
        return False

    def _read(self) -> list[Any]:
        return [var.get_value(borrow=True) for var in self._shared]


def _digest(values: list[Any]) -> bytes:
    digest = hashlib.blake2b()
    for value in values:
        dense = isinstance(value, np.ndarray)
        digest.update(
            repr(value.shape).encode() + value.tobytes() if dense else pickle.dumps(value)
        )
    return digest.digest()
