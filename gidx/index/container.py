"""The HDF5 container: contiguous, aligned, checksummed datasets that are written in order and read by mapping."""

import io
import json
import mmap
import os
import weakref
import zlib
from collections.abc import Iterator
from concurrent.futures import Executor, Future
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np

from gidx.errors import DataError
from gidx.jit.arrays import Array
from gidx.output import replacing
from gidx.sequences.sources import HDF5_MAGIC, Path
from gidx.spool import HUGE_PAGE
from gidx.threads import thread_workers

try:
    from isal.isal_zlib import crc32  # xopen brings it where it can, and it is several times faster
except ImportError:
    from zlib import crc32  # type: ignore[assignment]

FORMAT_NAME = b"gidx index"
FORMAT_VERSION = 2
REBUILD = "Copy it again, or rebuild it with `gidx index`"
_PAGE = 1 << 12


class _Forgiving(io.FileIO):
    """HDF5 does not recover from a failed write, so the failure is kept from it and raised afterwards."""

    failure: OSError | None = None

    def write(self, data: Any) -> int:
        try:
            _write_at(self.fileno(), data, self.tell())
        except OSError as error:
            self.failure = error
        self.seek(len(data), os.SEEK_CUR)
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self.failure = error
            return size or 0


def _write_at(descriptor: int, data: Any, offset: int) -> None:
    rest = memoryview(data).cast("B")
    while len(rest):
        written = os.pwrite(descriptor, rest, offset)
        rest = rest[written:]
        offset = offset + written


class DatasetWriter:
    def __init__(self, descriptor: int, dataset: h5py.Dataset) -> None:
        self.descriptor = descriptor
        self.dtype = dataset.dtype
        self.dataset = dataset
        self.offset = dataset.id.get_offset()
        self.remaining = dataset.nbytes
        self.checksum = 0
        self.buffer = np.empty(min(self.remaining, HUGE_PAGE), np.uint8)
        self.buffered = 0

    def append(self, values: Array) -> None:
        flat = values.reshape(-1)
        assert len(flat) * self.dtype.itemsize <= self.remaining
        while len(flat):
            room = min(HUGE_PAGE - self.offset % HUGE_PAGE - self.buffered, self.remaining)
            size = min(room, len(flat) * self.dtype.itemsize)
            self.buffer[self.buffered : self.buffered + size].view(self.dtype)[:] = flat[: size // self.dtype.itemsize]
            flat = flat[size // self.dtype.itemsize :]
            self.buffered += size
            self.remaining -= size
            if size == room:
                _write_at(self.descriptor, self.buffer[: self.buffered], self.offset)
                self.checksum = crc32(self.buffer[: self.buffered].data, self.checksum)
                self.offset = self.offset + self.buffered
                self.buffered = 0
        if not self.remaining:
            self.buffer = self.buffer[:0].copy()


class ContainerWriter:
    def __init__(self, stream: _Forgiving, file: h5py.File, flusher: Executor | None) -> None:
        self.stream = stream
        self.file = file
        self.flusher = flusher
        self.flush: Future[None] | None = None
        self.datasets: list[DatasetWriter] = []

    def reserve(self, name: str, dtype: Any, *shape: int) -> DatasetWriter:
        properties = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
        properties.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
        dataset = self.file.create_dataset(
            name, shape, np.dtype(dtype).newbyteorder("<"), dcpl=properties, fill_time="never"
        )
        self.datasets.append(DatasetWriter(self.stream.fileno(), dataset))
        return self.datasets[-1]

    def add(self, name: str, values: Array) -> None:
        self.reserve(name, values.dtype, *values.shape).append(values)

    def start_flush(self) -> None:
        """Have the disk catch up meanwhile, so that the final fsync is short."""
        if self.flusher and (self.flush is None or self.flush.done()):
            self.finish_flush()
            self.flush = self.flusher.submit(os.fsync, self.stream.fileno())

    def finish_flush(self) -> None:
        if self.flush:
            self.flush.result()

    def describe(self, description: dict[str, Any], version: int) -> None:
        self.file.attrs["format_version"] = version
        self.add("description", np.frombuffer(json.dumps(description, indent=1).encode(), np.uint8))


@contextmanager
def writing(path: Path, durable: bool = True) -> Iterator[ContainerWriter]:
    with replacing(path) as partial, _Forgiving(partial, "r+") as stream, thread_workers(1) as flusher:
        # From its 1.8 layout on, HDF5 checksums its own metadata.
        with h5py.File(stream, "w", libver=("v108", "v108"), alignment_threshold=1, alignment_interval=_PAGE) as file:
            file.attrs["format"] = np.bytes_(FORMAT_NAME)
            container = ContainerWriter(stream, file, flusher.executor if durable else None)
            yield container
            for writer in container.datasets:
                assert writer.remaining == 0, writer.dataset.name
                writer.dataset.attrs["crc32"] = np.uint32(writer.checksum)
        if stream.failure:
            raise stream.failure
        if durable:
            container.finish_flush()
            os.fsync(stream.fileno())


def is_container(path: Path) -> bool:
    """Whether a path is an HDF5 file. A pipe is not, and is not read."""
    try:
        if not os.path.isfile(path):
            return False
        with open(path, "rb") as file:
            return file.read(len(HDF5_MAGIC)) == HDF5_MAGIC
    except OSError:
        return False


class Container:
    """A mapped index file. The metadata and the mapping come from one descriptor, so replacing the file is harmless."""

    def __init__(self, path: Path) -> None:
        self.path = os.fspath(path)
        self._places: dict[str, tuple[int, np.dtype[Any], tuple[int, ...], int]] = {}
        try:
            with open(path, "rb") as stream:
                if not os.path.isfile(path) or stream.read(len(HDF5_MAGIC)) != HDF5_MAGIC:
                    raise DataError(path, "this is not a gidx index", "Build one with `gidx index`")
                self._read_metadata(stream)
                self.mapping = mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ)
                self.descriptor = os.dup(stream.fileno())
                weakref.finalize(self, os.close, self.descriptor)
        except OSError as error:
            raise DataError(path, f"cannot read it ({error.strerror})", "Check the path and its permissions") from error
        self.description: dict[str, Any] = json.loads(self.checked("description").tobytes())

    def _read_metadata(self, stream: io.BufferedReader) -> None:
        def note(name: str, item: Any) -> None:
            if isinstance(item, h5py.Dataset):
                if item.size and item.id.get_offset() is None:
                    raise ValueError(f"{name} is not contiguous")
                self._places[name] = (item.id.get_offset() or 0, item.dtype, item.shape, int(item.attrs["crc32"]))

        try:
            with h5py.File(stream, "r") as file:
                if "format" not in file.attrs or file.attrs["format"] != FORMAT_NAME:
                    raise DataError(self.path, "this HDF5 file is not a gidx index", "Build one with `gidx index`")
                self.version = int(file.attrs["format_version"])
                if self.version > FORMAT_VERSION:
                    cause = f"this index has format version {self.version}, newer than this gidx's {FORMAT_VERSION}"
                    raise DataError(self.path, cause, "Upgrade gidx, or rebuild the index with this version")
                file.visititems(note)
        except (OSError, KeyError, ValueError, RuntimeError, TypeError, OverflowError) as error:
            raise self.damaged(str(error).strip("'\"")) from error

    def damaged(self, detail: str) -> DataError:
        return DataError(self.path, f"the index is truncated or damaged ({detail})", REBUILD)

    @property
    def names(self) -> list[str]:
        return list(self._places)

    @property
    def identity(self) -> int:
        """A number that differs between indexes of different content."""
        return zlib.crc32(repr([(name, place[2:]) for name, place in self._places.items()]).encode())

    def array(self, name: str, dtype: Any = None, *shape: int | None) -> Array:
        """A dataset, checked against a type and a shape in which None stands for any size."""
        if name not in self._places:
            raise self.damaged(f"{name} is missing")
        offset, stored_type, stored_shape, _ = self._places[name]
        fits = len(shape) == len(stored_shape) and all(a in (None, b) for a, b in zip(shape, stored_shape, strict=True))
        if dtype is not None and (stored_type != dtype or not fits):
            raise self.damaged(f"{name} has the wrong type or shape")
        count = int(np.prod(stored_shape))
        if offset + count * stored_type.itemsize > len(self.mapping):
            raise self.damaged(f"{name} runs past the end of the file")
        return np.frombuffer(self.mapping, stored_type, count, offset).reshape(stored_shape)

    def is_intact(self, name: str) -> bool:
        return crc32(self.array(name).reshape(-1).view(np.uint8).data) == self._places[name][3]

    def checked(self, name: str, dtype: Any = None, *shape: int | None) -> Array:
        """A dataset whose checksum has been verified."""
        values = self.array(name, dtype, *shape)
        if not self.is_intact(name):
            raise self.damaged(f"{name} fails its checksum")
        return values

    def extents(self, prefix: str) -> list[tuple[int, int]]:
        """The whole pages of the datasets whose names start with a prefix: where they start, and their size."""
        extents = []
        for name, (offset, dtype, shape, _) in self._places.items():
            if name.startswith(prefix) and (size := int(np.prod(shape)) * dtype.itemsize):
                extents.append((offset - offset % mmap.PAGESIZE, size + offset % mmap.PAGESIZE))
        return sorted(extents)

    def advise(self, prefix: str, advice: int) -> None:
        for extent in self.extents(prefix):
            self.mapping.madvise(advice, *extent)
