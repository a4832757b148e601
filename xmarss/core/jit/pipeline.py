"""Spare Numba and LLVM the work that no kernel gains from.

Numba optimizes every function in full and writes machine code for it, though a step only ever runs
inlined in a kernel. It takes the same pains over the wrapper that unpacks a kernel's arguments, and
it vectorizes loops, though lanes and spans are vectors already. And it puts variables in memory, to
count references that kernels do not have; taking large tuples out again is most of LLVM's time.
This relies on Numba's insides, as `cache.py` does.
"""

from collections import Counter
from typing import Any

import llvmlite.binding as llvm
import numba
from numba.core import analysis, ir
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import register_pass
from numba.core.lowering import Lower
from numba.core.typed_passes import NativeLowering

_FROM_VERSION = (0, 68)  # an earlier Numba, whose insides may differ, compiles in its own way
_WRAPPER = "_ZN7cpython"  # how the name of a function that Python calls begins
_UNUSED = {"with_lifting", "inline_closure_likes", "inline_inlinables", "inline_overloads", "nopython_rewrites"}


class _Lower(Lower):
    def _find_singly_assigned_variable(self) -> None:
        """A variable needs no memory if it is set once, in a block that comes before every use on every path."""
        super()._find_singly_assigned_variable()
        uses, homes = analysis.compute_use_defs(self.blocks)
        counts = Counter(line.target.name for block in self.blocks.values() for line in block.find_insts(ir.Assign))
        home = {name: label for label, names in homes.items() for name in names if counts[name] == 1}
        before = analysis.compute_cfg_from_blocks(self.blocks).dominators()
        for label, names in uses.items():
            for name in names & home.keys():
                if home[name] >= label or home[name] not in before[label]:
                    del home[name]
        self._singly_assigned_vars = home.keys() - analysis.must_use_alloca(self.blocks)

    def delvar(self, name: str) -> None:
        """There is no reference to give up."""


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(NativeLowering):
    _name = "xmarss_lowering"
    lowering_class = _Lower


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Only tidy up. The rest waits until the steps are in the kernel."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration and not function.name.startswith(_WRAPPER):
                passes = llvm.create_new_function_pass_manager()
                passes.add_sroa_pass()
                passes.add_simplify_cfg_pass()
                passes.add_instruction_combine_pass()
                passes.run(function, self._codegen._pass_builder())


class _StepLibrary(_Library):
    def _optimize_final_module(self) -> None:
        """Leave that to the kernel."""

    def _finalize_final_module(self) -> None:
        self._finalized = True
        self._get_module_for_linking()  # it keeps a copy for the kernels
        for function in self._final_module.functions:
            if not function.is_declaration:
                function.linkage = "available_externally"  # so it gets no machine code
        super()._finalize_final_module()


class _KernelLibrary(_Library):
    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)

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
        (pipeline,) = super().define_pipelines()
        if numba.version_info.short >= _FROM_VERSION:
            self.state.library = self.library(self.state.targetctx.codegen(), self.state.func_id.func_qualname)
            self.state.library.enable_object_caching()
            needed = [(kind, about) for kind, about in pipeline.passes if kind.name() not in _UNUSED]
            pipeline.passes = [(_Lowering if kind is NativeLowering else kind, about) for kind, about in needed]
            pipeline.finalize()
        return [pipeline]


class StepPipeline(KernelPipeline):
    library = _StepLibrary
