"""Which processor code is compiled for."""

import os
import platform
from functools import cache
from typing import Any

# What wheels are compiled for: a name, and the features that a processor needs to run that code.
_COMMON_LEVELS = {"x86_64": ("x86-64-v3", {"+avx2", "+bmi", "+bmi2", "+f16c", "+fma", "+lzcnt", "+movbe"})}
_TRIPLE = "GIDX_COMPILER_TRIPLE"


def common_level(machine: str) -> tuple[str, set[str]]:
    return _COMMON_LEVELS.get(machine, ("generic", set()))


def shipping_settings(machine: str) -> dict[str, str]:
    """The environment in which a compiler makes code for a wheel, perhaps of another architecture."""
    settings = {"NUMBA_CPU_NAME": common_level(machine)[0], "NUMBA_CPU_FEATURES": "", "NUMBA_BOUNDSCHECK": "0"}
    if machine != platform.machine():
        settings[_TRIPLE] = f"{machine}-unknown-linux-gnu"
    return settings


@cache
def target() -> tuple[str, str]:
    """The processor's name and features; as in Numba, NUMBA_CPU_NAME overrides them."""
    import llvmlite.binding as llvm

    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()


def checks_bounds() -> bool:
    return os.environ.get("NUMBA_BOUNDSCHECK", "0") != "0"


@cache
def runs_shipped_code() -> bool:
    if os.environ.get("NUMBA_CPU_NAME") or checks_bounds():
        return False
    return common_level(platform.machine())[1] <= {*target()[1].split(",")}


def target_machine() -> Any:
    import llvmlite.binding as llvm

    if triple := os.environ.get(_TRIPLE):
        llvm.initialize_all_targets()
        llvm.initialize_all_asmprinters()
    else:
        triple = llvm.get_default_triple()
        llvm.initialize_native_target()
        llvm.initialize_native_asmprinter()
    name, features = target()
    return llvm.Target.from_triple(triple).create_target_machine(name, features, opt=3, jit=True)
