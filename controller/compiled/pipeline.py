# mypy: disable-error-code="no-untyped-call"
"""Numba's compiler, less the steps that kernels do not need, which are half of a first start.

So a kernel has no closure, comprehension, `with` or `raise`.
"""

from typing import Any

from numba.core import typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler import Compiler
from numba.core.compiler_machinery import PassManager

from . import linking

_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.DeadBranchPrune,
    untyped_passes.GenericRewrites,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.IRLegalization,  # only releases references, so a leaf goes without
    typed_passes.AnnotateTypes,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)
_signatures: dict[object, Any] = {}


class _Remembering:
    """A typing context that looks for each operation's signature once."""

    def __init__(self, context: Any, counts_references: bool) -> None:
        self._context, self._counts_references = context, counts_references

    def __getattr__(self, name: str) -> Any:
        return getattr(self._context, name)

    def resolve_function_type(self, function: Any, arguments: Any, named: Any) -> Any:
        key = function, tuple(arguments), tuple(named.items()), self._counts_references
        if _signatures.get(key) is None:
            _signatures[key] = self._context.resolve_function_type(function, arguments, named)
        return _signatures[key]


class PartCompiler(Compiler):
    library: type[JITCodeLibrary] = linking.Part

    def define_pipelines(self) -> Any:
        state, passes = self.state, PassManager("kernel")
        state.library = self.library(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.typingctx = _Remembering(state.typingctx, state.flags.nrt)
        for each in _PASSES:
            if state.flags.nrt or each is not typed_passes.IRLegalization:
                passes.add_pass(each)
        passes._ENFORCING = False  # or every step is followed by an analysis of the whole function
        passes.finalize()
        return [passes]


class InlinedCompiler(PartCompiler):
    library = linking.Inlined


class WholeCompiler(PartCompiler):
    library = linking.Whole
