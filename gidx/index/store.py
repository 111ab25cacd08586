"""An open index file, as the arrays that kernels take."""

import logging
import mmap
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from gidx.errors import UsageError, require_choice
from gidx.index.compressed import mapped_compressed
from gidx.index.container import Container
from gidx.index.lookup import AnyTable
from gidx.index.paging import load
from gidx.index.reference import flag_bytes
from gidx.index.sparsity import context_of
from gidx.index.table import TAIL_SLACK, Table
from gidx.index.wide import mapped_wide
from gidx.jit.arrays import Array
from gidx.machine import available_memory, readable_size
from gidx.progress import SILENT, Progress
from gidx.seeds.keys import keying_of
from gidx.seeds.patterns import parse_pattern
from gidx.sequences.alphabet import ALPHABETS
from gidx.sequences.sources import Path
from gidx.sequences.strings import Strings, as_text
from gidx.sequences.text import Records, Text

log = logging.getLogger("gidx")
_MIN_RARE_BITS = 16  # shorter seeds would hit too often even in a small reference
_BYTES_READ_PER_LETTER = 1 << 17  # of the query, by a search of a cold index: about one read-ahead window
_STRANDS = {"both": (True, False), "plus": (True,), "minus": (False,)}


class SequenceInfo(NamedTuple):
    name: str
    length: int
    md5: str  # of the upper-case letters, as in SAM


class Store:
    """The record tables are checksummed on opening, as kernels trust them. Kernels clamp what they read elsewhere."""

    def __init__(self, path: Path) -> None:
        self.container = container = Container(path)
        self.path = container.path
        self.description = container.description
        self.alphabet = ALPHABETS[self.description["alphabet"]]
        self.patterns = [parse_pattern(text, self.alphabet) for text in self.description["patterns"]]
        self.step: int = self.description["step"]
        self.context = context_of(self.description.get("context", ""))
        count = self.description["records"]
        name_offsets = container.checked("records/name_offsets", np.int64, count + 1)
        self.records = Records(
            self._text(),
            Strings(container.checked("records/names", np.uint8, int(name_offsets[-1])), name_offsets),
            container.checked("records/starts", np.int64, count),
            container.checked("records/lengths", np.int64, count),
            self.alphabet.decoding,
        )
        self.md5s = container.array("records/md5", np.uint8, count, 16)
        self.keyings = [keying_of(pattern, self.alphabet.is_dna) for pattern in self.patterns]
        self.volumes = [
            [self._table(f"tables/{v}/{p}", p, suffixes) for p in range(len(self.patterns))]
            for v, suffixes in enumerate(self.description["suffixes"])
        ]

    @property
    def is_on_disk(self) -> bool:
        """A temporary index is not."""
        return os.path.exists(self.path)

    @property
    def sparsity(self) -> int:
        return 1 << self.context.length

    def _text(self) -> Text:
        length = self.description["text_length"]
        array = self.container.array
        if not self.alphabet.is_dna:
            return Text.plain(array("text/letters", np.uint8, length))
        ambiguous_runs, lower_runs = (array(f"text/{name}", np.int64, None, 3) for name in ("odd_runs", "lower_runs"))
        flags = array("text/odd_flags", np.uint8, flag_bytes(length))
        return Text(array("text/letters", np.uint8, length // 4), length, True, flags, ambiguous_runs, lower_runs)

    def _table(self, group: str, pattern: int, suffixes: int) -> AnyTable:
        if self.description["compressed"]:
            return mapped_compressed(self.container, group, self.patterns[pattern], self.keyings[pattern], suffixes)
        bucket_bits = (len(self.container.array(f"{group}/buckets")) - 1).bit_length() - 1
        return Table(
            self.keyings[pattern],
            self.records.text.letters,
            self.records.text.length,
            mapped_wide(self.container, f"{group}/positions", suffixes),
            self.container.array(f"{group}/tails", np.uint8, suffixes + TAIL_SLACK),
            mapped_wide(self.container, f"{group}/buckets", (1 << bucket_bits) + 1),
            bucket_bits,
        )

    def fit_to_memory(self, is_by_volume: bool, query_bytes: int | None, progress: Progress) -> None:
        """Before a search. Where the tables cannot stay in memory, reading ahead only evicts what is needed next."""
        if query_bytes is not None and query_bytes * _BYTES_READ_PER_LETTER < len(self.container.mapping):
            return  # so small a search reads little of the index
        size = len(self.container.mapping) // (len(self.volumes) if is_by_volume else 1)
        free = available_memory()
        if free is not None and size > free:
            self.container.advise("tables/", mmap.MADV_RANDOM)
            log.warning(
                "Searching %s needs %s of it in memory, and %s is available, so the search will be very slow. "
                "An index built with %s needs less.",
                self.path,
                readable_size(size),
                readable_size(free),
                "`max_size`, or a small `volume_size`," if is_by_volume else "`max_size`",
            )
        else:
            load(self.container, "text/" if is_by_volume and len(self.volumes) > 1 else "", progress)

    @contextmanager
    def reading_volume(self, volume: int) -> Iterator[None]:
        """Read a volume ahead, and afterwards let the system reuse its memory first."""
        if len(self.volumes) == 1:
            yield
            return
        load(self.container, f"tables/{volume}/", SILENT)
        yield
        self.container.advise(f"tables/{volume}/", mmap.MADV_DONTNEED)

    @property
    def core_counts(self) -> Array:
        """How often each letter that can be seeded occurs."""
        counts = self.description["letter_counts"]
        return np.array([counts.get(letter, 0) for letter in self.alphabet.letters[: self.alphabet.core]])

    def rare_length(self, surplus_bits: int) -> int:
        """The length at which a seed of the first pattern has so many more bits than it takes to count the suffixes."""
        lengths = self.keyings[0].length_at_bits
        bits = max(max(self.description["suffixes"]).bit_length() + surplus_bits, _MIN_RARE_BITS)
        return int(lengths[min(bits, len(lengths) - 1)])

    def strands(self, choice: str | None) -> tuple[bool, ...]:
        """For each strand to search, whether it is the plus strand."""
        require_choice("`strand`", choice, tuple(_STRANDS))
        if not self.alphabet.is_dna and choice not in (None, "plus"):
            raise UsageError(f"`strand` {choice} contradicts the index, which holds proteins.")
        return _STRANDS[choice or ("both" if self.alphabet.is_dna else "plus")]

    @cached_property
    def descriptions(self) -> Strings | None:
        """What follows each name in its header. None if no record has any, or if the index does not keep them."""
        if "records/descriptions" not in self.container.names:
            return None
        offsets = self.container.checked("records/description_offsets", np.int64, len(self.records.starts) + 1)
        return Strings(self.container.array("records/descriptions", np.uint8, int(offsets[-1])), offsets)

    @cached_property
    def record_numbers(self) -> dict[bytes, int]:
        return {name: number for number, name in enumerate(self.records.names.as_list())}

    def listing(self) -> list[SequenceInfo]:
        records = zip(self.records.names.as_list(), self.records.lengths.tolist(), self.md5s, strict=True)
        return [SequenceInfo(as_text(name), length, md5.tobytes().hex()) for name, length, md5 in records]

    def facts(self) -> dict[str, Any]:
        """What `gidx info` shows."""
        description = self.description
        size = len(self.container.mapping)
        return {
            "path": self.path,
            "format_version": self.container.version,
            **{key: description[key] for key in ("gidx_version", "alphabet", "records")},
            "letters": self.letters,
            **{key: description[key] for key in ("letter_counts", "seed", "patterns", "step", "compressed")},
            "sparsity": self.sparsity,
            "volumes": len(self.volumes),
            "suffixes": sum(description["suffixes"]) * len(self.patterns),
            "file_size": size,
            "bytes_per_letter": round(size / max(self.letters, 1), 3),
        }

    @cached_property
    def letters(self) -> int:
        return int(sum(self.description["letter_counts"].values()))
