"""Where output goes: standard output, an open file, or a path, compressed as its extension says."""

import io
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any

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
def opened(destination: Destination, is_indexed: bool = False) -> Iterator[Write]:
    """Yield a function that writes bytes. For a format that `is_indexed` by other tools, gzip means BGZF."""
    if (path := path_of(destination)) is not None:
        compression = extensions_of(path)[1]
        compression = "bgz" if is_indexed and compression == "gz" else compression
        with replacing(path) as partial, _compressed(partial, compression) as file:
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
