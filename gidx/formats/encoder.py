"""BAM and CRAM, encoded from SAM text by a child process, so that encoding runs beside the search."""

import hashlib
import os
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import numpy as np

from gidx.errors import DataError, UsageError
from gidx.formats.chunk import Header
from gidx.formats.sinks import Destination, Write, opened, path_of
from gidx.jit.arrays import Array
from gidx.output import replacing, temporary_errors_named
from gidx.sequences.text import symbols_of

_PIECE = 1 << 22
_ENCODER = """
import signal, sys, pysam
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
try:
    pysam.view("--no-PG", "-@", sys.argv[2], "-O", sys.argv[1], "-o", sys.argv[3], "-", catch_stdout=False)
except pysam.SamtoolsError as error:
    sys.exit(error.value.partition("stderr=")[2] or error.value)
"""


def _supply_references(header: Header, folder: str, records: Array) -> None:
    """CRAM stores differences from the reference. The encoder finds a record's letters in a file named by their MD5."""
    assert header.md5s is not None
    reference = header.reference
    for record in np.unique(records).tolist():
        name = header.md5s[record].tobytes().hex()
        start = int(reference.starts[record])
        stop = start + int(reference.lengths[record])
        for thymine in () if os.path.exists(os.path.join(folder, name)) else (b"T", b"U"):  # the index has T for U
            digest = hashlib.md5(usedforsecurity=False)
            table = reference.decoding.tobytes().upper().replace(b"T", thymine)
            with temporary_errors_named(), open(os.path.join(folder, name), "wb") as file:
                for first in range(start, stop, _PIECE):
                    letters = symbols_of(reference.text, first, min(first + _PIECE, stop)).tobytes().translate(table)
                    digest.update(letters)
                    file.write(letters)
            if digest.hexdigest() == name:
                break


@contextmanager
def _encoded_into(path: str, name: str, options: str, threads: int, folder: str) -> Iterator[Write]:
    with tempfile.TemporaryFile() as messages:
        command = [sys.executable, "-P", "-c", _ENCODER, options, str(threads), path]
        places = os.path.join(folder, "%s")
        environment = os.environ | {"TMPDIR": folder, "REF_PATH": places, "REF_CACHE": places}
        encoder = subprocess.Popen(command, stdin=subprocess.PIPE, stderr=messages, env=environment)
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
                cause = f"cannot write {options.partition(',')[0].upper()} ({detail or 'its encoder was stopped'})"
                raise DataError(name, cause, "Check the disk's free space and the limit on file size, or write SAM")
        finally:
            encoder.kill()
            encoder.wait()
            with suppress(OSError):
                encoder.stdin.close()


@contextmanager
def _encoding(destination: Destination, options: str, threads: int, folder: str) -> Iterator[Write]:
    if (path := path_of(destination)) is not None and not path.startswith(("/dev/fd/", "/proc/self/fd/")):
        with replacing(path) as partial, _encoded_into(partial, path, options, threads, folder) as write:
            yield write
    elif destination in (None, "-") and sys.stdout is sys.__stdout__:
        if os.isatty(1):
            raise UsageError("BAM and CRAM are binary, and standard output is a terminal. Give -o FILE, or a pipe.")
        with _encoded_into("/dev/stdout", "standard output", options, threads, folder) as write:
            yield write
    else:
        with tempfile.NamedTemporaryFile(dir=folder) as file, opened(destination) as copy:
            with _encoded_into(file.name, "the output", options, threads, folder) as write:
                yield write
            while chunk := file.read(1 << 20):
                copy(chunk)


@contextmanager
def encoded(
    destination: Destination, kind: str, header: Header, threads: int
) -> Iterator[tuple[Write, Callable[[Array], None]]]:
    """Yield a function that takes SAM text, and one that must first be told which reference records the text uses."""
    needs_letters = kind == "cram" and header.md5s is not None  # from MAF, the whole reference is not known
    options = "bam,level=4" if kind == "bam" else f"cram,version=3.0,no_ref={int(not needs_letters)}"
    with temporary_errors_named():
        temporary = tempfile.TemporaryDirectory(prefix="gidx-")
    with temporary as folder, _encoding(destination, options, threads, folder) as write:
        yield write, lambda records: _supply_references(header, folder, records) if needs_letters else None
