# mypy: disable-error-code="no-untyped-call, import-untyped"
"""Optimising a kernel and all its parts just once.

Numba optimises every function together with all that it calls, and makes machine code of that, so
an innermost loop is compiled once for each level above it. Here only the outermost level does so.
"""

from types import SimpleNamespace
from typing import Any

import llvmlite.binding as llvm
from llvmlite.binding import Linkage
from numba.core.codegen import JITCodeLibrary


class _Library(JITCodeLibrary):
    def _builder(self) -> Any:
        """The loops are short, so unrolling them costs more than it gains."""
        options = llvm.create_pipeline_tuning_options(3)
        options.loop_vectorization, options.slp_vectorization = True, False
        options.loop_unrolling = options.loop_interleaving = False
        return llvm.create_pass_builder(self._codegen._tm, options)

    def _optimize_functions(self, module: Any) -> None:
        """Only enough to make it quick to link."""
        module.data_layout = self._codegen._data_layout
        passes = llvm.create_new_module_pass_manager()
        passes.add_sroa_pass()
        passes.add_simplify_cfg_pass()
        passes.run(module, self._builder())


class Part(_Library):
    """Unoptimised code that is linked into its callers, and has no address of its own."""

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalize_dynamic_globals()
        self._finalized = True

    def get_pointer_to_function(self, name: str) -> int:
        self._ensure_finalized()
        return 0

    @property
    def codegen(self) -> Any:
        return SimpleNamespace(set_env=lambda name, environment: None)


class Inlined(Part):
    """Numba's `forceinline` does the same, but compiles its own `min` and the like once more."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.external and not function.is_declaration:
                function.add_function_attribute("alwaysinline")


class Whole(_Library):
    """Its parts are private, so the optimiser may drop the many arguments that they never read."""

    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage == Linkage.linkonce_odr and function.name.startswith("_ZN"):
                function.linkage = Linkage.internal
        builder = self._builder()
        passes = builder.getModulePassManager()
        passes.add_refprune_pass()
        passes.run(self._final_module, builder)
