"""What this process may use."""

import math
import os
import re
from contextlib import suppress
from pathlib import Path

from gidx.errors import UsageError, require_range

ROOT = Path("/")
MAX_THREADS = 1024


def _numbers(path: Path) -> list[int]:
    """Empty if the file is missing, or says that there is no limit."""
    with suppress(OSError, ValueError):
        return [int(word) for word in path.read_text().split()]
    return []


def _cgroup_folders(controller: str) -> list[Path]:
    """This process's cgroup and those above it, in either version. SLURM and Docker set their limits there."""
    folders = []
    with suppress(OSError):
        for line in (ROOT / "proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if not controllers or controller in controllers.split(","):
                own = Path(path.lstrip("/"))
                mounts = {controllers, controller} if controllers else {""}
                folders += [ROOT / "sys/fs/cgroup" / mount / part for mount in mounts for part in (own, *own.parents)]
    return folders


def usable_cores() -> int:
    cores = [len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1]
    for folder in _cgroup_folders("cpu"):
        old_style = _numbers(folder / "cpu.cfs_quota_us") + _numbers(folder / "cpu.cfs_period_us")
        quota = _numbers(folder / "cpu.max") or old_style
        if len(quota) == 2 and min(quota) > 0:
            cores.append(math.ceil(quota[0] / quota[1]))
    return min(cores)


def _machine_memory(field: str) -> list[int]:
    """A field of /proc/meminfo, or else the installed memory. Empty if the system gives neither."""
    with suppress(OSError):
        if found := re.search(rf"{field}:\s*(\d+) kB", (ROOT / "proc/meminfo").read_text()):
            return [int(found[1]) << 10]
    with suppress(OSError, ValueError):
        if (pages := os.sysconf("SC_PHYS_PAGES")) > 0:
            return [pages * os.sysconf("SC_PAGE_SIZE")]
    return []


def _least_memory(field: str) -> int | None:
    names = ("memory.max", "memory.high", "memory.limit_in_bytes")
    sizes = [size for folder in _cgroup_folders("memory") for name in names for size in _numbers(folder / name)]
    return min(sizes + _machine_memory(field), default=None)


def memory_limit() -> int | None:
    """The bytes that this process and its page cache could ever take."""
    return _least_memory("MemTotal")


def available_memory() -> int | None:
    """Likewise, given what else is running, where /proc says.

    Elsewhere it is all the memory: a count of free pages would leave out the page cache, and so a loaded index.
    """
    return _least_memory("MemAvailable")


def thread_count(requested: int | None) -> int:
    require_range("`threads`", requested, 1, MAX_THREADS)
    return requested or usable_cores()


def parse_size(option: str, size: int | str) -> int:
    """A size such as 300M or 1.5G; the units are powers of 1024."""
    found = re.fullmatch(r"(\d+(?:\.\d+)?) ?([KMGT]?)(?:I?B)?", str(size).strip().upper())
    if not found:
        raise UsageError(f"{option} takes a size such as 500M or 2G, not {size!r}.")
    return int(float(found[1]) * 1024 ** " KMGT".index(found[2] or " "))


def readable_size(size: float) -> str:
    return f"{size / 2**30:.1f}G" if size >= 2**30 else f"{size / 2**20:.1f}M"
