"""Keep the kernels' machine code on disk, under a key that covers all that went into it.

Numba's own key is the file of the cached function, so it misses a change to a helper, an intrinsic
or a constant in another file. This key has two parts:

- the text of the kernel sources, which are the package's files that import Numba or `jit`;
- all that the kernel reaches by name, wherever it is defined: functions by their bytecode, named
  tuples by their fields, and constants by their values.

The key is in the names of the files, so that no process can read code that was made for another.
"""

import contextlib
import enum
import functools
import hashlib
import re
import sys
from collections.abc import Callable, Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core import types
from numba.core.caching import FunctionCache, IndexDataCacheFile

_PACKAGE = __name__.partition(".")[0]
_COMPILES = re.compile(rb"\n *(?:from|import) [^\n]*\b(?:numba|llvmlite|jit)\b")


def _digest(text: bytes) -> str:
    return hashlib.sha256(text).hexdigest()[:16]


def _sources_key() -> str:
    root = Path(__file__).parents[__name__.count(".") - 1]
    texts = [path.read_bytes() for path in sorted(root.rglob("*.py")) if path.is_file()]
    return _digest(b"\0".join(text for text in texts if _COMPILES.search(text)))


# Read on import: by the time that a kernel is compiled, an upgrade may have replaced the files.
_SOURCES = _sources_key()


class KernelCache(FunctionCache):
    """The cache of one kernel. Saving its code removes the files of older code."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._function = function
        module = function.__module__.rpartition(".")[2]
        self._kernel = f"{module}.{function.__name__}.{sys.implementation.cache_tag}-"

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """Look for the code. Numba does so before it compiles, when all names are defined."""
        reached = "\n".join(_describe([self._function, list(_tuple_classes(sig))], (), {}))
        self._stem = f"{self._kernel}{_SOURCES}-{_digest(reached.encode())}"
        self._cache_file = IndexDataCacheFile(self.cache_path, self._stem, self._stem)
        return super().load_overload(sig, target_context)

    def save_overload(self, sig: Any, data: Any) -> None:
        """Save the code that was looked for in vain."""
        super().save_overload(sig, data)
        for path in Path(self.cache_path).glob("*.nb[ci]"):
            replaced = path.name.startswith(self._kernel) and not path.name.startswith(self._stem)
            if replaced or _SOURCES not in path.name:
                with contextlib.suppress(OSError):  # Another process may be doing the same.
                    path.unlink()


def _tuple_classes(kinds: Any) -> Iterator[type]:
    """Find the named tuples among the arguments, since the code knows their fields by position."""
    for kind in getattr(kinds, "args", kinds):
        if isinstance(kind, types.BaseNamedTuple):
            yield kind.instance_class
        if isinstance(kind, types.BaseTuple):
            yield from _tuple_classes(kind)


def _describe(item: Any, names: tuple[str, ...], seen: dict[Any, Any]) -> Iterator[str]:
    """Spell out an object and what it leads to, in the same words in every process.

    `names` are those in the code that uses it, which for a module include the attributes read.
    """
    mark = id(item), names if isinstance(item, ModuleType) else ()
    if isinstance(item, FunctionType | ModuleType | type):
        if mark in seen:
            return
        seen[mark] = item
    label, parts = _open(item, names)
    yield label
    for part in parts:
        yield from _describe(part, _names(item.__code__) if _is_function(item) else names, seen)


def _open(item: Any, names: tuple[str, ...]) -> tuple[str, list[Any]]:
    """Give an object's own description, and the objects that it leads to."""
    if isinstance(item, ModuleType):
        ours = _is_ours(item.__name__)
        return item.__name__, [vars(item)[name] for name in names if ours and name in vars(item)]
    if _is_function(item):
        scope, code = item.__globals__, item.__code__
        used = [scope[name] for name in _names(code) if name in scope]
        cells = [cell.cell_contents for cell in item.__closure__ or ()]
        return item.__qualname__, [code, item.__defaults__, item.__kwdefaults__, cells, used]
    if isinstance(item, CodeType):
        return f"{item.co_code.hex()} {item.co_names}", list(item.co_consts)
    if hasattr(item, "py_func"):  # A compiled function.
        return "compiled", [item.py_func, item.targetoptions]
    if hasattr(item, "_defn"):  # An intrinsic.
        return "intrinsic", [item._defn]
    if isinstance(item, functools.partial):
        return "partial", [item.func, item.args, item.keywords]
    if isinstance(item, type):
        members = [list(item)] if issubclass(item, enum.Enum) else []
        fields = [getattr(item, name, None) for name in ("_fields", "_field_defaults")]
        return item.__qualname__, [*fields, *members]
    if isinstance(item, np.ndarray):
        return f"{item.dtype} {item.shape} {_digest(item.tobytes())}", []
    if isinstance(item, dict):
        return f"dict {len(item)}", list(item.items())
    if isinstance(item, set | frozenset):
        return f"set {len(item)}", sorted(item, key=repr)
    if isinstance(item, tuple | list):
        return f"sequence {len(item)}", [type(item), *item]
    return re.sub(r" at 0x[0-9a-fA-F]+", "", repr(item)), []


def _is_function(item: Any) -> bool:
    return isinstance(item, FunctionType) and _is_ours(item.__globals__.get("__name__", ""))


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == _PACKAGE


def _names(code: CodeType) -> tuple[str, ...]:
    nested = [_names(const) for const in code.co_consts if isinstance(const, CodeType)]
    return sum(nested, code.co_names)
