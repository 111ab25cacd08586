"""The store of compiled kernels: finding a kernel's code, compiling what is missing, and loading it.

A *manifest* gives each kernel's key, and is named by a digest of the whole package. Any edit thus costs a new manifest,
but only the kernels whose keys have changed are compiled again.
"""

import json
import logging
import os
import platform
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from gidx.errors import DataError
from gidx.jit.children import computed_manifest, run_compilers
from gidx.jit.folders import SHIPPED, passing_folder, read_cached, read_stored, remove_stale, store, writable_folder
from gidx.jit.sources import package_digest, short_digest
from gidx.jit.targets import checks_bounds, runs_shipped_code, shipping_settings, target, target_machine
from gidx.wording import plural

log = logging.getLogger("gidx")
_DIGEST = package_digest()  # now, so that it is of the sources that this process imports
loading = threading.Lock()
os.register_at_fork(before=loading.acquire, after_in_parent=loading.release, after_in_child=loading.release)


class KernelName(NamedTuple):
    module: str
    name: str

    @property
    def symbol(self) -> str:
        return f"{self.module}.{self.name}"


class _Entry(NamedTuple):
    key: str
    size: int  # of the source that the kernel reaches
    links: list[str]  # the kernels that it calls


_Manifest = dict[str, _Entry]
imported_kernels: list[KernelName] = []


@cache
def setting_digest() -> str:
    """Of all but the source that shapes the code."""
    versions = []
    for compiler in ("numba", "llvmlite"):
        found = find_spec(compiler)
        assert found is not None and found.origin is not None
        versions.append(Path(found.origin).with_name("_version.py").read_bytes())
    return short_digest(*versions, repr((platform.machine(), target(), sys.version_info[:2], checks_bounds())).encode())


def _manifest_name(setting: str) -> str:
    return f"gidx.keys-{setting}-{_DIGEST}.json"


def _file_name(symbol: str, setting: str, manifest: _Manifest) -> str:
    return f"{symbol}-{setting}-{manifest[symbol].key}.o"


def _parsed(text: bytes | None) -> _Manifest:
    return {symbol: _Entry(*entry) for symbol, entry in json.loads(text or b"{}").items()}


@cache
def _shipped_manifest() -> _Manifest:
    """Empty unless the package came with code for these sources that this processor can run."""
    return _parsed(read_stored(SHIPPED / _manifest_name(platform.machine()))) if runs_shipped_code() else {}


@cache
def _cached_manifest() -> _Manifest:
    """Empty until `_complete_manifest` fills it."""
    return _parsed(read_cached(_manifest_name(setting_digest())))


def _complete_manifest(folder: Path) -> _Manifest:
    manifest = _cached_manifest()
    if not manifest:
        name = _manifest_name(setting_digest())
        text = read_cached(name) or computed_manifest(_DIGEST)  # another process may have stored it meanwhile
        manifest.update(_parsed(text))
        with suppress(OSError):  # a full folder is reported when it cannot take the code
            store(folder / name, text)
        remove_stale(folder)
    return manifest


def _cached_code(symbol: str) -> bytes | None:
    manifest = _cached_manifest()
    return read_cached(_file_name(symbol, setting_digest(), manifest)) if manifest else None


def _shipped_code(symbol: str) -> bytes | None:
    manifest = _shipped_manifest()
    return read_stored(SHIPPED / _file_name(symbol, platform.machine(), manifest)) if manifest else None


def _stored_code(symbol: str) -> bytes | None:
    """Code for this very processor if there is any, or else what came with the package."""
    return _cached_code(symbol) or _shipped_code(symbol)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Let one process compile while the others wait. Where locks fail, each compiles, which is only slower."""
    import fcntl

    with ExitStack() as stack:
        with suppress(OSError):
            fcntl.flock(stack.enter_context(open(folder / "lock", "a")), fcntl.LOCK_EX)
        yield


def _files(symbols: list[str], setting: str, manifest: _Manifest) -> dict[str, str]:
    """The largest kernels come first, so that the compilers finish together."""
    largest_first = sorted(symbols, key=lambda symbol: -manifest[symbol].size)
    return {symbol: _file_name(symbol, setting, manifest) for symbol in largest_first}


def compile_imported(takes_shipped: bool = True) -> int:
    """Compile every imported kernel that has no code yet, and say how many that was."""
    code_of = _stored_code if takes_shipped else _cached_code

    def missing() -> list[str]:
        return [kernel.symbol for kernel in imported_kernels if not code_of(kernel.symbol)]

    if not missing():
        return 0
    folder = writable_folder()
    with _locked(folder):
        manifest = _complete_manifest(folder)
        files = _files(missing(), setting_digest(), manifest)
        if not files:
            return 0
        log.info("Compiling %s for this processor; later runs will not need to.", plural(len(files), "kernel"))
        if reason := run_compilers(_DIGEST, folder, files, {}):
            if run_compilers(_DIGEST, passing_folder(), _files(missing(), setting_digest(), manifest), {}):
                cause = f"cannot keep compiled code here ({reason})"
                raise DataError(folder, cause, "Free some space, or set GIDX_CACHE")
            log.warning("Cannot keep compiled code in %s (%s), so each run will compile it again.", folder, reason)
    return len(files)


def ship_all(machine: str) -> None:
    """Compile into the package itself, for an architecture's common vector level."""
    SHIPPED.mkdir(exist_ok=True)
    text = computed_manifest(_DIGEST)
    manifest = _parsed(text)
    files = _files(list(manifest), machine, manifest)
    for path in SHIPPED.iterdir():
        if path.name not in files.values():
            path.unlink()
    missing = {symbol: file for symbol, file in files.items() if not read_stored(SHIPPED / file)}
    if missing and (reason := run_compilers(_DIGEST, SHIPPED, missing, shipping_settings(machine))):
        raise DataError(SHIPPED, f"cannot write compiled code here ({reason})", "Free some space")
    store(SHIPPED / _manifest_name(machine), text)


@cache
def _engine() -> Any:
    import llvmlite.binding as llvm

    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def _load(symbol: str) -> None:
    import llvmlite.binding as llvm

    if _engine().get_function_address(symbol):
        return
    if not (code := _stored_code(symbol)):
        compile_imported()
        code = _stored_code(symbol)
    for link in (_cached_manifest() or _shipped_manifest())[symbol].links:
        _load(link)
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()


def address_of(kernel: KernelName) -> int:
    """The caller must hold the lock `loading`."""
    _load(kernel.symbol)
    return int(_engine().get_function_address(kernel.symbol))
