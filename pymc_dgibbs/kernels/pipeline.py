"""Numba's compiler, without the work that a kernel has no use for."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.compiler import Compiler

#: These serve `with`, closures, array expressions, `literally` and `inline`. Kernels have none.
_IDLE = {
    "LiteralPropagation",
    "find_literally",
    "inline_closure_likes",
    "inline_inlinables",
    "literal_unroll",
    "nopython_rewrites",
    "with_lifting",
}


@contextmanager
def collector_paused() -> Iterator[None]:
    """Pause the garbage collector, which would walk through all of PyMC again and again."""
    collects = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if collects:
            gc.enable()


class Pipeline(Compiler):
    """Compiles one function."""

    def define_pipelines(self) -> Any:
        """Leave out the idle passes. One that Numba renames is merely run again."""
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _IDLE]
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        """Compile, with the garbage collector paused."""
        with collector_paused():
            return super().compile_extra(function)
