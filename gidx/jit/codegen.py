"""From one kernel to its object code."""

from collections.abc import Callable
from functools import cache
from typing import Any

import llvmlite.binding as llvm

from gidx.jit.calls import entry_module, signature_of
from gidx.jit.frontend import Library, jit
from gidx.jit.targets import target_machine

_machine = cache(target_machine)
# Loops of unknown length are short or already in lanes, so more copies of their bodies would only take time to compile.
for _option in ("-unroll-runtime=false", "-unroll-allow-partial=false", "-enable-epilogue-vectorization=false"):
    llvm.set_option("gidx", _option)


def _simplified(text: str) -> Any:
    """Numba keeps every variable in memory. Undoing that once for each helper spares all the kernels that use it."""
    module = llvm.parse_assembly(text)
    module.triple = _machine().triple
    module.data_layout = str(_machine().target_data)
    passes = llvm.create_new_module_pass_manager()
    passes.add_sroa_pass()
    passes.add_instruction_combine_pass()
    passes.add_simplify_cfg_pass()
    passes.run(module, llvm.create_pass_builder(_machine(), llvm.create_pipeline_tuning_options(speed_level=1)))
    return module


@cache
def _modules_of(library: Library) -> list[Any]:
    return [_simplified(text) for text in library.texts]


def object_code(function: Callable[..., Any], symbol: str) -> bytes:
    dispatcher = jit(function)
    dispatcher.compile(signature_of(function))
    (compiled,) = dispatcher.overloads.values()
    module = _simplified(str(entry_module(compiled, symbol)))
    libraries = [compiled.library]
    for library in libraries:
        libraries += [other for other in library.called if other not in libraries]
        for part in _modules_of(library):
            module.link_in(part, preserve=True)
    for value in [*module.functions, *module.global_variables]:
        if value.name != symbol and not value.is_declaration:
            value.linkage = "internal"
    tuning = llvm.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization = True
    tuning.loop_interleaving = False
    passes = llvm.create_pass_builder(_machine(), tuning)
    passes.getModulePassManager().run(module, passes)
    return bytes(_machine().emit_object(module))
