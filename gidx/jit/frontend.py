"""Numba as a front end only: it turns kernels into LLVM code, and `codegen.py` optimises and assembles that.

This is the one file that changes how Numba behaves, and it runs only in the compiling process.
"""

from collections.abc import Callable
from functools import cache
from typing import Any

import numba
from numba import types
from numba.core import cgutils, event, typed_passes, untyped_passes
from numba.core.codegen import JITCodeLibrary, JITCPUCodegen
from numba.core.compiler import CompilerBase
from numba.core.compiler_machinery import PassManager
from numba.core.cpu import CPUContext
from numba.core.lowering import Lower
from numba.core.typing.context import BaseContext as TypingContext
from numba.cpython import slicing

from gidx.jit.arrays import Array

# Kernels have no closures, generators, array expressions or literal loops, so most of Numba's passes would do nothing.
_PASSES = (
    untyped_passes.TranslateByteCode,
    untyped_passes.FixupArgs,
    untyped_passes.IRProcessing,
    untyped_passes.GenericRewrites,
    untyped_passes.InlineInlinables,
    untyped_passes.ReconstructSSA,
    typed_passes.NopythonTypeInference,
    typed_passes.PreLowerStripPhis,
    typed_passes.NativeLowering,
    typed_passes.NoPythonBackend,
)


class _Pipeline(CompilerBase):
    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("kernel")
        for stage in _PASSES:
            manager.add_pass(stage)
        manager.finalize()
        self.state.type_annotation = None
        return [manager]


class Library(JITCodeLibrary):
    """One function's LLVM code, and the libraries that it calls. Numba would copy those into it, and assemble it."""

    def __init__(self, codegen: Any, name: str) -> None:
        super().__init__(codegen, name)
        self.texts: list[str] = []
        self.called: dict[Library, None] = {}

    def add_ir_module(self, module: Any) -> None:
        self.texts.append(cgutils.normalize_ir_text(str(module)))

    def add_linking_library(self, library: "Library") -> None:
        if library.name != "nrt":  # Numba's runtime, which kernels do not use
            self.called[library] = None

    def finalize(self) -> None:
        self._finalized = True


_OPTIONS = {
    "_nrt": False,
    "error_model": "numpy",
    "no_cpython_wrapper": True,
    "no_cfunc_wrapper": True,
    "pipeline_class": _Pipeline,
}


def _without_literals(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return types.BaseTuple.from_types(list(map(_without_literals, kind)), getattr(kind, "instance_class", None))
    return types.unliteral(kind)


def jit(function: Callable[..., Any], is_inlined: bool = False) -> Any:
    # Left unset, this option would be inherited from whichever caller happened to be compiled first.
    options: dict[str, Any] = {"forceinline": is_inlined}
    if function.__annotations__.get("return") is Array:  # without its runtime, Numba cannot return a view
        options["inline"] = "always"
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    resolve = dispatcher.get_call_template
    # Otherwise Numba compiles a helper again for each constant that it is called with.
    dispatcher.get_call_template = lambda kinds, named: resolve(tuple(map(_without_literals, kinds)), named)
    return dispatcher


def _remember_typing() -> None:
    """Numba searches all its templates for each operator in each round of inference, though few cases ever occur."""
    resolve = TypingContext.resolve_function_type

    @cache
    def remembered(context: Any, function: Any, kinds: tuple[Any, ...]) -> Any:
        return resolve(context, function, kinds, {})

    def resolve_function_type(context: Any, function: Any, kinds: Any, named: Any) -> Any:
        if named or not isinstance(function, types.Function | types.Dispatcher):
            return resolve(context, function, kinds, named)
        return remembered(context, function, tuple(kinds))

    TypingContext.resolve_function_type = resolve_function_type


def adjust_numba() -> None:
    # Kernels never count from an array's end, and the test for it would sit in every hot loop.
    item_pointer = cgutils.get_item_pointer2
    cgutils.get_item_pointer2 = lambda *arguments, **named: item_pointer(*arguments, **named | {"wraparound": False})
    slicing.fix_index = lambda builder, index, size: index

    # The rest only saves time: nothing is run here, no references are counted, and nobody listens for events.
    JITCPUCodegen._library_class = Library
    CPUContext.get_executable = lambda self, library, description, environment: object().__sizeof__  # a unique key
    size_of = cache(CPUContext.get_abi_sizeof)
    CPUContext.get_abi_sizeof = lambda self, kind: size_of(self, kind)
    Lower.incref = Lower.decref = lambda self, kind, value: None
    event.broadcast = lambda happening: None
    _remember_typing()
