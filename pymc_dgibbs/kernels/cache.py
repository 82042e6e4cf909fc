"""Keep the kernels' machine code on disk, under a key that covers the whole package.

Numba's own key is the file of the cached function, so it misses a change to a helper, a constant
or a named tuple in another file.
"""

import contextlib
import functools
import hashlib
import logging
from collections.abc import Callable, Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile, NullCache


def _sources(folder: Traversable) -> Iterator[bytes]:
    """Read the modules under a folder, which may be in an archive."""
    for entry in sorted(folder.iterdir(), key=lambda entry: entry.name):
        if entry.is_dir() and entry.name != "__pycache__":
            yield from _sources(entry)
        elif entry.is_file() and entry.name.endswith((".py", ".pyc")):
            yield entry.read_bytes()


def _digest() -> str | None:
    texts = list(_sources(files("pymc_dgibbs")))
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:16] if texts else None


# Read on import: by the time that a kernel is compiled, an upgrade may have replaced the files.
_KEY = _digest()

_COMPILING = "DGibbs is compiling its kernels, which can take 20 to 40 s."
_UNSAVED = (
    "DGibbs cannot save its kernels, so every new process compiles them again. Set the "
    "environment variable NUMBA_CACHE_DIR to a writable folder that has room."
)


@functools.cache
def _announce(notice: str) -> None:
    logging.getLogger("pymc.dgibbs").info(notice)


def cache_of(function: Callable[..., Any]) -> Any:
    """Give a kernel its cache, or one that keeps nothing if there is no key or no folder."""
    with contextlib.suppress(RuntimeError, OSError, ValueError):
        if _KEY:
            return _KernelCache(function)
    return _NoCache()


class _NoCache(NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce(_COMPILING)
        _announce(_UNSAVED)


class _KernelCache(FunctionCache):
    """The cache of one kernel. Whatever goes wrong with its files costs only a compilation.

    The key and the signature are in the names of its files, so that no process can overwrite what
    another has compiled from older sources, or for other arguments.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Look for the code. Numba always does so before it compiles and saves."""
        kinds = hashlib.sha256(str(sig).encode()).hexdigest()[:8]
        name = f"{_KEY}-{kinds}-{self._impl.filename_base}"
        self._cache_file = IndexDataCacheFile(self.cache_path, name, _KEY)
        try:
            code = super().load_overload(sig, target_context)
        except Exception:  # Unpickling a damaged file may raise anything.
            code = None
            self._remove(lambda other: other.startswith(name))
        if code is None:
            _announce(_COMPILING)
        return code

    def save_overload(self, sig: Any, data: Any) -> None:
        """Remove from the folder what was compiled from other sources, and save the code."""
        self._remove(lambda other: not other.startswith(str(_KEY)))
        try:
            super().save_overload(sig, data)
        except Exception:  # The disk is full, or a damaged index could not be removed.
            _announce(_UNSAVED)

    def _remove(self, is_useless: Callable[[str], bool]) -> None:
        for path in Path(self.cache_path).glob("*.nb[ci]"):
            if is_useless(path.name):
                with contextlib.suppress(OSError):  # Another process may be doing the same.
                    path.unlink()
