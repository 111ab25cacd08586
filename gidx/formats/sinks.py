"""Where output goes: standard output, an open file, or a path, compressed as its extension says."""

import io
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO, Any

from gidx.errors import DataError
from gidx.output import replacing, write_errors_named

Destination = str | os.PathLike[str] | IO[Any] | None
Write = Callable[[Any], object]
COMPRESSIONS = {".gz": "gz", ".bgz": "bgz", ".bz2": "bz2", ".xz": "xz", ".zst": "zst"}


def path_of(destination: Destination) -> str | None:
    is_path = isinstance(destination, str | os.PathLike) and destination != "-"
    return os.fspath(destination) if is_path else None  # type: ignore[arg-type]


def extensions_of(destination: Destination) -> tuple[str, str | None]:
    """The extension that names the format, and the compression."""
    stem, extension = os.path.splitext((path_of(destination) or "").lower())
    return (os.path.splitext(stem)[1], COMPRESSIONS[extension]) if extension in COMPRESSIONS else (extension, None)


def _compressed(path: str, compression: str | None) -> Any:
    if compression == "bgz":
        from pysam import BGZFile

        return BGZFile(path, "wb", None)
    if compression:
        from xopen import xopen

        return xopen(path, "wb", threads=0, format=compression)  # type: ignore[call-overload]
    return open(path, "ab")  # the file is new, or a stream that must not be truncated


@contextmanager
def opened(destination: Destination) -> Iterator[Write]:
    """Yield a function that writes bytes."""
    if (path := path_of(destination)) is not None:
        with replacing(path) as partial, _compressed(partial, compression := extensions_of(path)[1]) as file:
            yield (lambda data: file.write(bytes(data))) if compression else file.write
        return
    stream: Any = sys.stdout if destination in (None, "-") else destination
    with write_errors_named("standard output" if stream is sys.stdout else getattr(stream, "name", "the output")):
        if isinstance(stream, io.TextIOBase) and not hasattr(stream, "buffer"):
            yield lambda data: stream.write(bytes(data).decode(errors="surrogateescape"))
        else:
            stream.flush()
            yield getattr(stream, "buffer", stream).write
        stream.flush()


# A child process, so that encoding runs beside the search. CRAM is written to need no reference file.
_ENCODER = """
import signal, sys, pysam
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
options = {"bam": "bam,level=4", "cram": "cram,version=3.0,no_ref=1"}[sys.argv[1]]
try:
    pysam.view("--no-PG", "-@", sys.argv[2], "-O", options, "-o", sys.argv[3], "-", catch_stdout=False)
except pysam.SamtoolsError as error:
    sys.exit(error.value.partition("stderr=")[2] or error.value)
"""


@contextmanager
def _encoded_into(path: str, name: str, kind: str, threads: int) -> Iterator[Write]:
    with tempfile.TemporaryFile() as messages:
        command = [sys.executable, "-P", "-c", _ENCODER, kind, str(threads), path]
        encoder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=messages)
        assert encoder.stdin is not None
        try:
            with suppress(BrokenPipeError):  # the encoder has stopped, and will say why
                yield encoder.stdin.write
                encoder.stdin.close()
            if encoder.wait() == -signal.SIGPIPE:
                raise BrokenPipeError
            if encoder.returncode:
                messages.seek(0)
                detail = " ".join(messages.read().decode(errors="replace").split())
                raise DataError(
                    name, f"cannot write {kind.upper()} ({detail})", "Check the disk's free space, or write SAM"
                )
        finally:
            encoder.kill()
            encoder.wait()
            with suppress(OSError):
                encoder.stdin.close()


@contextmanager
def encoded(destination: Destination, kind: str, threads: int) -> Iterator[Write]:
    """Yield a function that takes SAM text and writes it as BAM or CRAM."""
    if (path := path_of(destination)) is not None and not path.startswith(("/dev/fd/", "/proc/self/fd/")):
        with replacing(path) as partial, _encoded_into(partial, path, kind, threads) as write:
            yield write
    elif destination in (None, "-") and sys.stdout is sys.__stdout__:
        with _encoded_into("/dev/stdout", "standard output", kind, threads) as write:
            yield write
    else:
        with tempfile.NamedTemporaryFile() as file, opened(destination) as copy:
            with _encoded_into(file.name, "the output", kind, threads) as write:
                yield write
            while chunk := file.read(1 << 20):
                copy(chunk)
