"""Compiling every kernel ahead of its use."""

import importlib
import platform

from gidx.jit.cache import compile_imported, ship_all
from gidx.jit.sources import kernel_modules


def warm_up() -> int:
    """For this very processor. Return the number of kernels that had to be compiled."""
    for module in kernel_modules():
        importlib.import_module(module)
    return compile_imported(takes_shipped=False)


def ship_kernels(machine: str | None = None) -> None:
    """For a wheel: of this machine, or of Linux on another architecture."""
    ship_all(machine or platform.machine())
