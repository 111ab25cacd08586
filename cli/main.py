"""The commands, and the one place where errors become messages and exit codes.

Commands import the library only when they run, which keeps `--help` quick.
"""

import os
import signal
import sys
from collections.abc import Sequence
from typing import Annotated, NoReturn

import typer

from gidx.errors import GidxError, UsageError
from gidx.version import VERSION

from . import aligning, indexing, invocation, rewriting

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False, no_args_is_help=True, context_settings={"help_option_names": ["-h", "--help"]})
for _panel, _commands in {
    "Main commands": [indexing.index, aligning.align],
    "Working with alignments": [rewriting.split, rewriting.convert],
    "Working with an index": [indexing.info],
    "Other": [indexing.warmup],
}.items():
    for _command in _commands:
        app.command(_command.__name__.rstrip("_"), rich_help_panel=_panel, no_args_is_help=_command is not indexing.warmup)(_command)


def _show_version(is_wanted: bool) -> None:
    if is_wanted:
        print(f"gidx {VERSION}")
        raise typer.Exit


@app.callback()
def _overview(_: Annotated[bool, typer.Option("--version", callback=_show_version, help="Show the version.")] = False) -> None:
    """A fast, sensitive sequence aligner around one memory-mapped index file."""


def main(arguments: Sequence[str]) -> int:
    """Run a command and return its exit status."""
    invocation.ARGUMENTS[:] = arguments
    try:
        app(list(arguments), prog_name="gidx")
    except SystemExit as stop:
        return int(stop.code or 0)
    except GidxError as error:
        print(f"gidx: error: {error}", file=sys.stderr)
        return 2 if isinstance(error, UsageError) else 1
    except MemoryError:
        print("gidx: error: out of memory. Use fewer threads, a smaller --memory, or a larger machine.", file=sys.stderr)
        return 1
    except OSError as error:
        print(f"gidx: error: {error}. Check the free space in the temporary folder (TMPDIR).", file=sys.stderr)
        return 1
    return 0


def _terminate(number: int, _: object) -> NoReturn:
    raise SystemExit(128 + number)  # unwinding removes partial output


def run() -> NoReturn:
    os.environ["OPENBLAS_NUM_THREADS"] = "1"  # its threads would only slow the start
    for number in (signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) == signal.SIG_DFL:
            signal.signal(number, _terminate)
    status = main(sys.argv[1:])
    invocation.leave(status)
