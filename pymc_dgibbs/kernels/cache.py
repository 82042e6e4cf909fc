"""Keep the kernels' machine code on disk, under a key that covers the whole package.

Numba's own key is the file of the cached function, so it misses a change to a helper, a constant
or a named tuple in another file.
"""

import contextlib
import functools
import hashlib
import logging
from pathlib import Path
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile


def _digest(root: Path) -> str:
    texts = [path.read_bytes() for path in sorted(root.rglob("*.py")) if path.is_file()]
    return hashlib.sha256(b"\0".join(texts)).hexdigest()[:16]


# Read on import: by the time that a kernel is compiled, an upgrade may have replaced the files.
_KEY = _digest(Path(__file__).parents[1])


@functools.cache
def _announce() -> None:
    logging.getLogger("pymc.dgibbs").info(
        "DGibbs is compiling its kernels, which can take 20 to 40 s. Later runs reuse them."
    )


class KernelCache(FunctionCache):
    """The cache of one kernel.

    The key and the signature are in the names of its files, so that no process can overwrite what
    another has compiled from older sources, or for other arguments.
    """

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Look for the code. Numba always does so before it compiles and saves."""
        kinds = hashlib.sha256(str(sig).encode()).hexdigest()[:8]
        name, stamp = (
            f"{_KEY}-{kinds}-{self._impl.filename_base}",
            self._impl.locator.get_source_stamp(),
        )
        self._cache_file = IndexDataCacheFile(self.cache_path, name, stamp)
        if (code := super().load_overload(sig, target_context)) is None:
            _announce()
        return code

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save the code, and remove from its folder what was compiled from other sources."""
        super().save_overload(sig, data)
        for path in Path(self.cache_path).glob("*.nb[ci]"):
            if not path.name.startswith(_KEY):
                with contextlib.suppress(OSError):  # Another process may be doing the same.
                    path.unlink()
