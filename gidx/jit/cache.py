"""The store of compiled kernels: when it is stale, filling it, and loading from it."""

import atexit
import hashlib
import logging
import os
import platform
import re
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from gidx.errors import DataError, GidxError
from gidx.jit.folders import SHIPPED, is_trusted, passing_folder, readable_folders, remove_stale, writable_folder
from gidx.jit.targets import checks_bounds, common_level, runs_shipped_code, target, target_machine
from gidx.machine import usable_cores
from gidx.wording import plural

log = logging.getLogger("gidx")
_PACKAGE_PARENT = Path(__file__).resolve().parents[2]
_CHECKSUM_SIZE = 32
_MAX_COMPILERS = 4
CANNOT_STORE = 3  # a compiler's exit status
_loading = threading.Lock()
_compilers: list[subprocess.Popen[bytes]] = []


class KernelName(NamedTuple):
    module: str
    name: str

    @property
    def symbol(self) -> str:
        return f"{self.module}.{self.name}"


imported_kernels: list[KernelName] = []


@cache
def _source(module: str) -> bytes:
    path = _PACKAGE_PARENT.joinpath(*module.split("."))
    return (path / "__init__.py" if path.is_dir() else path.with_suffix(".py")).read_bytes()


def _digest(*parts: bytes) -> str:
    return hashlib.sha256(b"".join(parts)).hexdigest()[:16]


@cache
def _imports(module: str) -> list[str]:
    imported = re.findall(rb"\nfrom (gidx[\w.]*) import", b"\n" + _source(module))
    return list(dict.fromkeys(map(bytes.decode, imported)))


@cache
def _sources_digest(module: str) -> str:
    """Of a module and every module that it imports, however indirectly."""
    reached = [module, "gidx.jit.compiler"]
    for name in reached:
        reached += [other for other in _imports(name) if other not in reached]
    return _digest(*map(_source, reached))


@cache
def _setting_digest() -> str:
    """Of all else that shapes the code, and of the install."""
    numba = find_spec("numba")
    assert numba is not None and numba.origin is not None
    setting = repr((target(), sys.version_info[:2], checks_bounds(), _PACKAGE_PARENT))
    return _digest(Path(numba.origin).with_name("_version.py").read_bytes(), setting.encode())


def _file_name(kernel: KernelName, is_shipped: bool = False) -> str:
    setting = platform.machine() if is_shipped else _setting_digest()
    return f"{kernel.symbol}-{setting}-{_sources_digest(kernel.module)}.o"


def _read(path: Path) -> bytes | None:
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    code = stored[_CHECKSUM_SIZE:]
    return code if hashlib.sha256(code).digest() == stored[:_CHECKSUM_SIZE] else None


def _cached_code(kernel: KernelName) -> bytes | None:
    paths = (folder / _file_name(kernel) for folder in readable_folders())
    return next(filter(None, (_read(path) for path in paths if is_trusted(path))), None)


def _stored_code(kernel: KernelName) -> bytes | None:
    """Code for this very processor if there is any, or else what came with the package."""
    return _cached_code(kernel) or (_read(SHIPPED / _file_name(kernel, True)) if runs_shipped_code() else None)


def store(path: Path, code: bytes) -> None:
    partial = path.with_suffix(f".{os.getpid()}.part")
    try:
        partial.touch(0o644)
        partial.write_bytes(hashlib.sha256(code).digest() + code)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Let one process compile while the others wait. Where locks fail, each compiles, which is only slower."""
    import fcntl

    with ExitStack() as stack:
        with suppress(OSError):
            fcntl.flock(stack.enter_context(open(folder / "lock", "a")), fcntl.LOCK_EX)
        yield


def _run_compilers(kernels: list[KernelName], folder: Path, is_shipped: bool = False) -> str | None:
    """Each child takes the next module from a shared pipe, so that kernels with common helpers stay together.

    Return the reason if the folder could not take the code.
    """
    jobs: dict[str, list[str]] = {}
    for kernel in kernels:
        jobs.setdefault(kernel.module, []).append(f"{kernel.name}={_file_name(kernel, is_shipped)}")
    queue, feed = os.pipe()
    os.write(feed, bytes(reversed(range(len(jobs)))))
    os.close(feed)
    search_path = os.pathsep.join(filter(None, [str(_PACKAGE_PARENT), os.environ.get("PYTHONPATH")]))
    environment = os.environ | {"NUMBA_DISABLE_JIT": "0", "PYTHONPATH": search_path}
    environment |= {"NUMBA_CPU_NAME": common_level()[0], "NUMBA_CPU_FEATURES": ""} if is_shipped else {}
    command = [sys.executable, "-P", "-m", "gidx.jit.compiler", str(folder)]
    command += [":".join([module, *names]) for module, names in jobs.items()]
    output, outlet = os.pipe()
    try:
        for _ in range(min(usable_cores(), len(jobs), _MAX_COMPILERS)):
            _compilers.append(subprocess.Popen(command, stdin=queue, stdout=outlet, stderr=outlet, env=environment))
        os.close(queue)
        os.close(outlet)
        with open(output, errors="replace") as stream:
            messages = stream.read()
        statuses = {compiler.wait() for compiler in _compilers}
    finally:
        _stop_compilers()
    if CANNOT_STORE in statuses:
        return messages.splitlines()[-1]
    if min(statuses) < 0 or "MemoryError" in messages:
        raise GidxError(
            "Compiling was stopped, perhaps for lack of memory. It needs about 500M for each core, up to 4."
        )
    if any(statuses):
        raise RuntimeError("the kernels did not compile:\n" + messages)
    remove_stale(folder, {_file_name(kernel, is_shipped) for kernel in kernels})
    return None


@atexit.register
def _stop_compilers() -> None:
    while _compilers:
        _compilers.pop().kill()


def compile_imported(takes_shipped: bool = True) -> int:
    """Compile every imported kernel that has no code yet, and say how many that was."""
    code_of = _stored_code if takes_shipped else _cached_code
    if all(map(code_of, imported_kernels)):
        return 0
    folder = writable_folder()
    with _locked(folder):
        missing = [kernel for kernel in imported_kernels if not code_of(kernel)]
        if missing:
            log.info("Compiling %s for this processor; later runs will not need to.", plural(len(missing), "kernel"))
        if missing and (reason := _run_compilers(missing, folder)):
            if _run_compilers([kernel for kernel in missing if not code_of(kernel)], passing_folder()):
                raise DataError(
                    folder, f"cannot keep compiled code here ({reason})", "Free some space, or set GIDX_CACHE"
                )
            log.warning("Cannot keep compiled code in %s (%s), so each run will compile it again.", folder, reason)
    return len(missing)


def ship_imported() -> None:
    """Compile into the package itself, for the architecture's common vector level."""
    SHIPPED.mkdir(exist_ok=True)
    missing = [kernel for kernel in imported_kernels if not _read(SHIPPED / _file_name(kernel, True))]
    if missing and (reason := _run_compilers(missing, SHIPPED, is_shipped=True)):
        raise DataError(SHIPPED, f"cannot write compiled code here ({reason})", "Free some space")


@cache
def _engine() -> Any:
    import llvmlite.binding as llvm

    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())


def address_of(kernel: KernelName) -> int:
    import llvmlite.binding as llvm

    with _loading:
        if not _engine().get_function_address(kernel.symbol):
            if not (code := _stored_code(kernel)):
                compile_imported()
                code = _stored_code(kernel)
            _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
            _engine().finalize_object()
        return int(_engine().get_function_address(kernel.symbol))
