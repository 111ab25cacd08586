"""Numba as a front end only: it turns kernels into LLVM code, and `compiler.py` optimises and assembles that.

This is the one file that changes how Numba behaves, and it runs only in the compiling process.
"""

import gc
from collections.abc import Callable
from typing import Any

import numba
from numba import types
from numba.core import cgutils
from numba.core.codegen import JITCodeLibrary
from numba.core.cpu import CPUContext
from numba.cpython import slicing

from gidx.jit.arrays import Array

_OPTIONS = {"_nrt": False, "error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _without_literals(kind: Any) -> Any:
    if isinstance(kind, types.BaseTuple):
        return types.BaseTuple.from_types(list(map(_without_literals, kind)), getattr(kind, "instance_class", None))
    return types.unliteral(kind)


def jit(function: Callable[..., Any], **options: Any) -> Any:
    if function.__annotations__.get("return") is Array:  # without its runtime, Numba cannot return a view
        options["inline"] = "always"
    dispatcher = numba.njit(**_OPTIONS, **options)(function)
    resolve = dispatcher.get_call_template
    # Otherwise Numba compiles a helper again for each constant that it is called with.
    dispatcher.get_call_template = lambda kinds, named: resolve(tuple(map(_without_literals, kinds)), named)
    return dispatcher


def adjust_numba() -> None:
    # Kernels never count from an array's end, and the test for it would sit in every hot loop.
    item_pointer = cgutils.get_item_pointer2
    cgutils.get_item_pointer2 = lambda *arguments, **named: item_pointer(*arguments, **named | {"wraparound": False})
    slicing.fix_index = lambda builder, index, size: index

    # Nothing is run here, so optimising and assembling each helper on its own would only treble the time.
    JITCodeLibrary._optimize_functions = lambda self, module: setattr(module, "data_layout", self._codegen._data_layout)
    JITCodeLibrary._optimize_final_module = lambda self: None
    JITCodeLibrary._finalize_final_module = lambda self: setattr(self, "_finalized", True)
    CPUContext.get_executable = lambda self, library, description, environment: object().__sizeof__  # a unique key
    gc.set_threshold(200_000)
