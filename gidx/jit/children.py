"""Running the child processes that compute keys and compile. The parent never imports Numba."""

import atexit
import logging
import os
import subprocess
import sys
import time
from pathlib import Path

from gidx.errors import GidxError
from gidx.jit.sources import PACKAGE, SOURCES_CHANGED
from gidx.machine import available_memory, readable_size, usable_cores

log = logging.getLogger("gidx")
CANNOT_STORE = 3  # a compiler's exit status
COMPILED = "compiled"  # the line that it prints for each kernel
_COMPILER_MEMORY = 500 << 20
_SECONDS_BETWEEN_LINES = 5
_compilers: list[subprocess.Popen[bytes]] = []


def _environment(settings: dict[str, str]) -> dict[str, str]:
    search_path = os.pathsep.join(filter(None, [str(PACKAGE.parent), os.environ.get("PYTHONPATH")]))
    return os.environ | {"NUMBA_DISABLE_JIT": "0", "OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": search_path} | settings


def _check(statuses: set[int], messages: str) -> None:
    if SOURCES_CHANGED in statuses:
        raise GidxError("gidx's own files have changed since it started. Start it again.")
    if min(statuses) < 0 or "MemoryError" in messages:
        needed = readable_size(_COMPILER_MEMORY)
        raise GidxError(f"Compiling was stopped, perhaps for lack of memory. It needs about {needed} for each core.")
    if any(statuses):
        raise RuntimeError("the kernels did not compile:\n" + messages)


def computed_manifest(digest: str) -> bytes:
    command = [sys.executable, "-P", "-m", "gidx.jit.keys", digest]
    done = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, env=_environment({}))
    _check({done.returncode}, done.stderr.decode(errors="replace"))
    return done.stdout


def _compiler_count(jobs: int) -> int:
    fitting = (available_memory() or sys.maxsize) // _COMPILER_MEMORY
    return max(min(usable_cores(), jobs, fitting), 1)


def _read_messages(descriptor: int, total: int) -> str:
    """Report progress until the compilers end, and return all else that they printed."""
    messages = ""
    done = 0
    shown = time.monotonic()
    with open(descriptor, errors="replace") as stream:
        for line in stream:
            if line.strip() != COMPILED:
                messages += line
                continue
            done += 1
            if done < total and time.monotonic() - shown >= _SECONDS_BETWEEN_LINES:
                shown = time.monotonic()
                log.info("Compiled %d of %d.", done, total)
    return messages


def run_compilers(digest: str, folder: Path, files: dict[str, str], settings: dict[str, str]) -> str | None:
    """Compile kernels, named by symbol, into their `files`. Return the reason if the folder could not take the code.

    Each child takes the next module from a shared pipe, so that kernels with common helpers stay together.
    """
    jobs: dict[str, list[str]] = {}
    for symbol, file in files.items():
        module, _, name = symbol.rpartition(".")
        jobs.setdefault(module, []).append(f"{name}={file}")
    queue, feed = os.pipe()
    os.write(feed, bytes(range(len(jobs))))
    os.close(feed)
    command = [sys.executable, "-P", "-m", "gidx.jit.compiler", digest, str(folder)]
    command += [":".join([module, *names]) for module, names in jobs.items()]
    environment = _environment(settings)
    output, outlet = os.pipe()
    try:
        for _ in range(_compiler_count(len(jobs))):
            _compilers.append(subprocess.Popen(command, stdin=queue, stdout=outlet, stderr=outlet, env=environment))
        os.close(queue)
        os.close(outlet)
        messages = _read_messages(output, len(files))
        statuses = {compiler.wait() for compiler in _compilers}
    finally:
        _stop_compilers()
    if CANNOT_STORE in statuses:
        return messages.splitlines()[-1]
    _check(statuses, messages)
    return None


@atexit.register
def _stop_compilers() -> None:
    while _compilers:
        _compilers.pop().kill()
