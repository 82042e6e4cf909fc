"""Keep the kernels' machine code on disk, under a key that covers the whole package.

Numba's own key is the file of the cached function, so it misses a change to a helper, a constant
or a named tuple in another file.
"""

import contextlib
import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


def _digest(root: Path) -> str:
    texts = [path.read_bytes() for path in sorted(root.rglob("*.py")) if path.is_file()]
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:16]


# Read on import: by the time that a kernel is compiled, an upgrade may have replaced the files.
_KEY = _digest(Path(__file__).parents[1])


class KernelCache(FunctionCache):
    """The cache of one kernel.

    The key is in the names of its files, so a process that still runs the older sources cannot
    overwrite them.
    """

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        name, stamp = f"{_KEY}-{self._impl.filename_base}", self._impl.locator.get_source_stamp()
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save the code, and remove from its folder what was compiled from other sources."""
        super().save_overload(sig, data)
        for path in Path(self.cache_path).glob("*.nb[ci]"):
            if not path.name.startswith(_KEY):
                with contextlib.suppress(OSError):  # Another process may be doing the same.
                    path.unlink()
