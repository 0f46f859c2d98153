"""numba's compiler, less the work that a kernel or a helper does not need."""

import contextlib
import gc
from collections.abc import Iterator
from typing import Any

from numba.core import codegen, compiler

_WRAPPER = "_ZN7cpython"


@contextlib.contextmanager
def without_collection() -> Iterator[None]:
    """Compiling makes millions of objects, and a tenth of its time goes to looking for cycles."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


class _KernelLibrary(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """numba builds a pass manager for each function, even those that are only declared."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            # A wrapper only unpacks the arguments, and the module's passes do enough for it.
            if not (function.is_declaration or function.name.startswith(_WRAPPER)):
                manager, builder = self._codegen._function_pass_manager()
                manager.run(function, builder)


class _HelperLibrary(_KernelLibrary):
    def _finalize_final_module(self) -> None:
        """It is only ever linked into kernels, so it needs no machine code of its own."""
        self._finalize_dynamic_globals()
        self._finalized = True


class _PlainHelperLibrary(_HelperLibrary):
    def _optimize_final_module(self) -> None:
        """It is optimised in each kernel that it is inlined into."""


class KernelPipeline(compiler.Compiler):
    library_kind: type = _KernelLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library_kind(
            self.state.targetctx.codegen(), function.__qualname__
        )
        self.state.library.enable_object_caching()
        return super().compile_extra(function)


class HelperPipeline(KernelPipeline):
    def compile_extra(self, function: Any) -> Any:
        # Sums that may be reordered are optimised here, so that all kernels get one order.
        self.library_kind = _HelperLibrary if self.state.flags.fastmath else _PlainHelperLibrary
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # Callers find a function by its entry point, for which any unique object will do.
        result = result._replace(entry_point=object())
        result.target_context.insert_user_function(
            result.entry_point, result.fndesc, [result.library]
        )
        return result
