"""What a long pass over a trace needs: room for its result, and a progress bar."""

import contextlib
import math
import os
from collections.abc import Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from rich.markup import escape
from rich.progress import track

_Item = TypeVar("_Item")


def allocate(shape: tuple[int, ...], dtype: Any, subject: str, remedy: str) -> np.ndarray:
    """Give an array of zeros, or refuse one that would take over half of the machine's memory."""
    needed, memory = math.prod(shape) * np.dtype(dtype).itemsize, math.inf
    with contextlib.suppress(AttributeError, ValueError):  # Not every system tells.
        memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    if 2 * needed <= memory:
        with contextlib.suppress(MemoryError):
            return np.zeros(shape, dtype)
    raise ValueError(
        f"{subject} would have the shape {shape} and take {needed / 1e9:,.1f} GB, which is too "
        f"much for this machine's memory. {remedy}"
    )


def progress(items: Iterable[_Item], total: int, title: str, is_shown: bool) -> Iterator[_Item]:
    """Yield so many items, under a progress bar if it `is_shown`."""
    yield from track(items, escape(title), total) if is_shown else items
