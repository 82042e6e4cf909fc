"""Numba's compiler, without the work that a kernel has no use for."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.codegen import JITCodeLibrary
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


class _Outer(JITCodeLibrary):
    """A kernel's code. It is optimised once, with all that it calls."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout


class _Inner(JITCodeLibrary):
    """Code that each caller takes a copy of, so it needs no machine code of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._shared_module = self._get_module_for_linking().clone()
        for function in self.get_defined_functions():
            function.linkage = "available_externally"
        super()._finalize_final_module()


class Pipeline(Compiler):
    """Compiles one function."""

    def define_pipelines(self) -> Any:
        """Leave out the idle passes. One that Numba renames is merely run again."""
        pipelines = super().define_pipelines()
        for pipeline in pipelines:
            pipeline.passes = [each for each in pipeline.passes if each[0].name() not in _IDLE]
        return pipelines

    def compile_extra(self, function: Any) -> Any:
        """Compile into a library that LLVM works on no more than it must."""
        kind = _Inner if self.state.flags.no_cpython_wrapper else _Outer
        self.state.library = kind(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with collector_paused():
            return super().compile_extra(function)
