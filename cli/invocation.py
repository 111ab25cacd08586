"""What surrounds each command: its command line, its messages and progress, its workers, and its end."""

import atexit
import logging
import os
import shlex
import sys
import time
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

from gidx.errors import UsageError
from gidx.progress import SILENT, Progress
from gidx.wording import plural

from .options import Input, with_flags

if TYPE_CHECKING:
    from gidx.formats.summary import Summary
    from gidx.threads import Workers

log = logging.getLogger("gidx")
_SECONDS_BETWEEN_LINES = 30


def tell(message: str) -> None:
    """A message that nobody can read must not end the job."""
    with suppress(OSError, ValueError):
        print(f"gidx: {with_flags(message)}", file=sys.stderr, flush=True)


class _Messages(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        tell("warning: " * (record.levelno >= logging.WARNING) + record.getMessage())


def _amount(count: float) -> str:
    size, prefix = next((pair for pair in ((1e9, "G"), (1e6, "M"), (1e3, "k")) if count >= pair[0]), (1, ""))
    return f"{count / size:.3g}{prefix}" if count / size < 999.5 else f"{count / size:.0f}{prefix}"


class _LogLines(Progress):
    """For a log: a plain line now and then."""

    def start(self, task: str, unit: str = "letters") -> None:
        self.task = task
        self.unit = unit
        self.began = self.shown = time.monotonic()

    def update(self, done: int, total: int | None) -> None:
        now = time.monotonic()
        is_under_way = done not in (0, total)
        if is_under_way and now - self.shown >= _SECONDS_BETWEEN_LINES:
            self.shown = now
            rate = done / (now - self.began)
            rest = f", {done / total:.0%}, about {(total - done) / rate:.0f} s left" if total else ""
            log.info("%s: %s %s, %s/s%s", self.task, _amount(done), self.unit, _amount(rate), rest)


class _Bar(Progress):
    """For a terminal."""

    def __init__(self) -> None:
        from rich import console, progress

        columns: list[Any] = [
            "{task.description}",
            progress.BarColumn(),
            progress.TaskProgressColumn(),
            "{task.fields[rate]}",
        ]
        self.display = progress.Progress(
            *columns,
            progress.TimeRemainingColumn(),
            "left",
            console=console.Console(stderr=True),
            transient=True,
            redirect_stdout=False,
        )
        self.line = self.display.add_task("", rate="", total=None)

    def start(self, task: str, unit: str = "letters") -> None:
        self.unit = unit
        self.began = time.monotonic()
        self.display.reset(self.line, description=task, rate="")
        self.display.start()

    def update(self, done: int, total: int | None) -> None:
        rate = f"{_amount(done)} {self.unit}, {_amount(done / max(time.monotonic() - self.began, 1e-3))}/s"
        self.display.update(self.line, completed=done, total=total, rate=rate)


class Invocation(NamedTuple):
    workers: "Workers"
    progress: Progress
    began: float
    command: str

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.began

    def summarise(self, summary: "Summary") -> None:
        share = summary.aligned_letters / max(summary.query_letters, 1)
        identity = summary.matches / max(summary.pairs, 1)
        if summary.discounted:
            log.info(
                "Left out %s of simple repeats or skewed composition; --mask none keeps them.",
                plural(summary.discounted, "alignment"),
            )
        log.info(
            f"{plural(summary.alignments, 'alignment')} for {summary.aligned_queries:,} of "
            f"{plural(summary.queries, 'query', 'queries')}; "
            f"{summary.aligned_letters:,} of {plural(summary.query_letters, 'letter')} aligned ({share:.1%}); "
            f"{f'{identity:.1%} identity; ' if summary.pairs else ''}{self.seconds:.1f} s"
        )


@contextmanager
def invoked(arguments: Sequence[str], args: Namespace) -> Iterator[Invocation]:
    from gidx.machine import thread_count
    from gidx.output import refuse_overwriting
    from gidx.threads import thread_workers

    threads, quiet, verbose, output = (getattr(args, name, None) for name in ("threads", "quiet", "verbose", "output"))
    values = [item for value in vars(args).values() for item in (value if isinstance(value, list) else [value])]
    inputs = [value for value in values if isinstance(value, Input)]
    if inputs.count(Input("-")) > 1:
        raise UsageError("Standard input (-) can be read only once.")
    refuse_overwriting(output, inputs)
    handler = _Messages()
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.WARNING if quiet else logging.DEBUG if verbose else logging.INFO)
    shares_terminal = output in (None, "-") and sys.stdout.isatty()  # a bar would garble the results
    progress = SILENT if quiet else _Bar() if sys.stderr.isatty() and not shares_terminal else _LogLines()
    try:
        with thread_workers(thread_count(threads)) as workers:
            workers.may_fork = True
            yield Invocation(workers, progress, time.monotonic(), shlex.join(["gidx", *arguments]))
    finally:
        if isinstance(progress, _Bar):
            progress.display.stop()
        log.removeHandler(handler)
        log.setLevel(level)


def leave(status: int) -> NoReturn:
    """End at once: kernels that are still running cannot be stopped, and tearing down takes longer than a small job."""
    for stream in (sys.stdout, sys.stderr):
        with suppress(OSError, ValueError):
            stream.flush()
    atexit._run_exitfuncs()
    os._exit(status)
