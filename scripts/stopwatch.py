"""Running a command for the benchmarks: its wall time, its CPU time, and its peak of private memory."""

import os
import re
import subprocess
import time
from contextlib import suppress
from pathlib import Path
from threading import Event, Thread


def _private_kb(pid: int | str) -> int:
    """Anonymous resident memory, children included. Mapped index pages are shared, so they do not count."""
    with suppress(OSError):
        found = re.search(r"RssAnon:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())
        children = " ".join(path.read_text() for path in Path(f"/proc/{pid}/task").glob("*/children")).split()
        return (int(found[1]) if found else 0) + sum(map(_private_kb, children))
    return 0


def timed(command: str, show: bool = True) -> float:
    """Print a row of a Markdown table, and return the wall time."""
    samples, ended, began = [0], Event(), time.perf_counter()
    with open("messages.log", "w") as messages:
        process = subprocess.Popen(["bash", "-o", "pipefail", "-c", command], stdout=messages, stderr=messages)

    def sample() -> None:
        while not ended.wait(0.05):
            samples.append(_private_kb(process.pid))

    Thread(target=sample, daemon=True).start()
    _, status, usage = os.wait4(process.pid, 0)
    wall = time.perf_counter() - began
    ended.set()
    if status:
        raise SystemExit(f"{command} failed:\n{Path('messages.log').read_text()}")
    if show:
        print(
            f"| `{command}` | {wall:.1f} s | {usage.ru_utime + usage.ru_stime:.1f} s CPU | {max(samples) // 1024} MB |",
            flush=True,
        )
    return wall
