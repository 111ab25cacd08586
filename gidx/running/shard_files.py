"""A shard's file: a zip of NumPy arrays, a folder for each batch, and last a JSON manifest.

It is read only by the version of gidx that wrote it.
"""

import errno
import io
import json
import os
import stat
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from gidx.alignments.batch import Alignments
from gidx.alignments.context import QueryProfile
from gidx.alignments.results import Results
from gidx.errors import DataError
from gidx.index.store import Store
from gidx.jit.arrays import Array
from gidx.scoring.scheme import Gaps, Scores
from gidx.search.extend.extender import Extended
from gidx.sequences.strings import Strings
from gidx.sequences.text import Records, Text
from gidx.version import VERSION

MANIFEST = "manifest.json"
_RERUN = "Run that shard again"


def arrays_of(results: Results, keeps_profile: bool) -> dict[str, Array | None]:
    profile = results.profile if keeps_profile else None
    query = results.query
    comments = results.comments and Strings.joined([results.comments])
    names = Strings.joined([query.names])
    return results.alignments._asdict() | {
        "symbols": query.text.letters,
        "names": names.data,
        "name_offsets": names.offsets,
        "starts": query.starts,
        "lengths": query.lengths,
        "qualities": results.qualities,
        "placements": results.placements,
        "discounted": np.array(results.discounted),
        "profile_columns": profile.columns if profile else None,
        "profile_matrix": profile.scores.matrix if profile else None,
        "profile_costs": np.array([*profile.scores.gaps, profile.scores.highest]) if profile else None,
        "comments": comments.data if comments else None,
        "comment_offsets": comments.offsets if comments else None,
    }


def results_from(store: Store, arrays: dict[str, Array]) -> Results:
    names = Strings(arrays["names"], arrays["name_offsets"])
    query = Records(Text.plain(arrays["symbols"]), names, arrays["starts"], arrays["lengths"], store.alphabet.decoding)
    comments = Strings(arrays["comments"], arrays["comment_offsets"]) if "comments" in arrays else None
    alignments = Alignments(*(arrays[name] for name in Alignments._fields))
    profile = None
    if "profile_columns" in arrays:
        *gaps, highest = arrays["profile_costs"].tolist()
        profile = QueryProfile(arrays["profile_columns"], Scores(arrays["profile_matrix"], Gaps(*gaps), highest))
    return Results(
        store.records,
        query,
        alignments,
        True,
        arrays["qualities"],
        comments,
        arrays.get("placements"),
        profile,
        discounted=int(arrays["discounted"]),
    )


def unit_arrays(by_unit: Sequence[Extended]) -> dict[str, Array | None]:
    arrays: dict[str, Array | None] = {"units": np.array(len(by_unit))}
    for unit, found in enumerate(by_unit):
        parts = found.alignments._asdict() | {"open_hsps": found.open_hsps, "skipped": np.array(found.skipped)}
        arrays |= {f"{unit}.{name}": array for name, array in parts.items()}
    return arrays


def units_from(arrays: dict[str, Array]) -> list[Extended]:
    return [
        Extended(
            Alignments(*(arrays[f"{unit}.{name}"] for name in Alignments._fields)),
            arrays[f"{unit}.open_hsps"],
            int(arrays[f"{unit}.skipped"]),
        )
        for unit in range(arrays["units"])
    ]


@contextmanager
def _read_errors_named(path: str) -> Iterator[None]:
    try:
        yield
    except FileNotFoundError as error:
        raise DataError(path, "there is no such file", _RERUN) from error
    except OSError as error:
        is_at_limit = error.errno in (errno.EMFILE, errno.ENFILE)
        remedy = "Raise the limit, which `ulimit -n` shows" if is_at_limit else "Check the path and its permissions"
        raise DataError(path, f"cannot read it ({error.strerror})", remedy) from error


class _ReopenedFile(io.RawIOBase):
    """A file that is open only during a read, since there may be more shards than a process can keep open.

    The system's errors leave as `DataError`, or zipfile would take them for damage.
    """

    def __init__(self, path: str) -> None:
        self.path = path
        self.position = 0
        with _read_errors_named(path):
            self.status = os.stat(path)
        if not stat.S_ISREG(self.status.st_mode):
            raise DataError(path, "this is not a regular file", "Give each shard's own file")

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        position = offset + {os.SEEK_SET: 0, os.SEEK_CUR: self.position, os.SEEK_END: self.status.st_size}[whence]
        if position < 0:
            raise OSError(errno.EINVAL, "a seek before the start")  # as zipfile expects of a short file
        self.position = position
        return position

    def read(self, size: int = -1) -> bytes:
        rest = self.status.st_size - self.position
        if rest <= 0:
            return b""
        with _read_errors_named(self.path), open(self.path, "rb") as file:
            now = os.fstat(file.fileno())
            if (now.st_size, now.st_mtime_ns) != (self.status.st_size, self.status.st_mtime_ns):
                raise DataError(self.path, "this shard changed during the merge", "Merge again once it is finished")
            file.seek(self.position)
            data = file.read(rest if size < 0 else min(size, rest))
        self.position += len(data)
        return data


class ShardFile:
    def __init__(self, path: str) -> None:
        self.path = path
        self.members = dict[int, list[str]]()
        with self._damage_named():
            self.file = zipfile.ZipFile(_ReopenedFile(path))
            manifest = json.loads(self.file.read(MANIFEST))
            self.common = manifest["common"]
            if (version := self.common["gidx version"]) != VERSION:
                cause = f"this shard was written by gidx {version}, and this is gidx {VERSION}"
                raise DataError(path, cause, "Run every shard and the merge with one version")
            self.own = manifest["own"]
            for name in self.file.namelist()[:-1]:
                self.members.setdefault(int(name.split("/")[0]), []).append(name)

    @contextmanager
    def _damage_named(self) -> Iterator[None]:
        try:
            yield
        except (OSError, KeyError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            remedy = "Give only the files that `shard` wrote; if this is one, run that shard again"
            raise DataError(self.path, "this is not a finished shard, or it is damaged", remedy) from error

    def batch(self, number: int) -> dict[str, Array]:
        with self._damage_named():
            return {name.split("/")[1]: np.load(io.BytesIO(self.file.read(name))) for name in self.members[number]}


def in_order(shards: list[ShardFile]) -> list[ShardFile]:
    by_number: dict[int, ShardFile] = {}
    expected = shards[0].common
    for shard in shards:
        for key in (key for key in expected if shard.common.get(key) != expected[key]):
            raise DataError(
                shard.path,
                f"this shard differs from {shards[0].path} in its {key}",
                "Merge the shards of one run",
            )
        if (other := by_number.setdefault(shard.own["number"], shard)) is not shard:
            raise DataError(
                shard.path, f"this is shard {shard.own['number']}, and so is {other.path}", "Give each shard once"
            )
    count = shards[0].common["number of shards"]
    if missing := [str(number) for number in range(1, count + 1) if number not in by_number]:
        raise DataError(
            shards[0].path,
            f"of this run's {count} shards, these are missing: {', '.join(missing[:20])}",
            "Give them all",
        )
    return [by_number[number] for number in sorted(by_number)]
