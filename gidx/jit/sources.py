"""The package's source files, from which kernels are compiled."""

import hashlib
import importlib
import os
import sys
from collections.abc import Iterable
from pathlib import Path

PACKAGE = Path(__file__).resolve().parents[1]
SOURCES_CHANGED = 4  # the exit status of a child that finds other sources than its parent had


def short_digest(*parts: bytes) -> str:
    return hashlib.sha256(b"\0".join(parts)).hexdigest()[:16]


def source_paths() -> list[str]:
    paths = []
    for folder, subfolders, names in os.walk(PACKAGE):
        subfolders[:] = [name for name in subfolders if name not in ("__pycache__", "shipped")]
        paths += [os.path.join(folder, name) for name in names if name.endswith((".py", ".txt")) and name[0] != "."]
    return sorted(paths)


def package_digest() -> str:
    """Of every byte of source. It is quick to compute, and names the manifest that has each kernel's own key."""
    parts = []
    for path in source_paths():
        with open(path, "rb", buffering=0) as file:
            parts += [os.fsencode(path.removeprefix(str(PACKAGE))), file.read()]
    return short_digest(*parts)


def kernel_modules() -> list[str]:
    paths = [Path(path) for path in source_paths() if b"@kernel" in Path(path).read_bytes().splitlines()]
    return [".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts) for path in paths]


def import_afresh(modules: Iterable[str]) -> None:
    """Import modules from their source, since bytecode misses an edit of the same size in the same second."""
    usual = sys.pycache_prefix
    sys.dont_write_bytecode = True
    sys.pycache_prefix = os.devnull
    for module in modules:
        importlib.import_module(module)
    sys.pycache_prefix = usual
