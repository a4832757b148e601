"""Spare LLVM the work that no kernel gains from.

Numba optimizes every function in full and writes machine code for it, though a step only ever runs
inlined in a kernel. It takes the same pains over the wrapper that unpacks a kernel's arguments, and
it vectorizes loops, though lanes and spans are vectors already.
This relies on Numba's insides, as `cache.py` does.
"""

from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler

_FROM_VERSION = (0, 68)  # an earlier Numba, whose insides may differ, compiles in its own way
_WRAPPER = "_ZN7cpython"  # how the name of a function that Python calls begins


class _StepLibrary(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        """Leave that to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # it keeps a copy for the kernels
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so it gets no machine code
        super()._finalize_final_module()


class _KernelLibrary(JITCodeLibrary):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

    def _optimize_functions(self, module: Any) -> None:
        """That waits until the steps are in."""
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        """Inline the steps, and simplify. That unrolls loops of known length, and leaves the others alone."""
        for function in self._final_module.functions:
            if function.linkage == llvm.Linkage.linkonce_odr:  # a step, or one of Numba's own, such as `max`
                function.add_function_attribute("alwaysinline")
        self._inline_and_prune()
        for function in self._final_module.functions:
            if not function.is_declaration and not function.name.startswith(_WRAPPER):
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)
        self._inline_and_prune()  # of addresses that nothing reads: code that holds one cannot be cached

    def _inline_and_prune(self) -> None:
        passes = llvm.create_new_module_pass_manager()
        passes.add_always_inliner_pass()
        passes.add_global_dead_code_eliminate_pass()
        passes.run(self._final_module, self._codegen._pass_builder())


class KernelPipeline(Compiler):
    library: type = _KernelLibrary

    def define_pipelines(self) -> Any:
        if numba.version_info.short >= _FROM_VERSION:
            self.state.library = self.library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
        return super().define_pipelines()


class StepPipeline(KernelPipeline):
    library = _StepLibrary
