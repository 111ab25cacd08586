"""Building and opening indexes."""

import os
from collections.abc import Iterator, Sequence
from dataclasses import replace
from types import TracebackType
from typing import Any, NoReturn, Self, Unpack

from gidx.api.options import AlignKeywords, IndexKeywords, MapKeywords, checked
from gidx.api.records import Sequences, WordList, is_small, query_source, source_of, words_in
from gidx.api.search import Search, workers_for
from gidx.errors import UsageError, require_choice
from gidx.index.builder import build
from gidx.index.database import Region, letters_of, record_named, verify
from gidx.index.options import IndexOptions
from gidx.index.store import SequenceInfo, Store
from gidx.machine import thread_count
from gidx.progress import SILENT
from gidx.reads.bam import ReadSource
from gidx.reads.options import MapOptions
from gidx.running.align import AlignRun
from gidx.running.map import MapRun
from gidx.running.references import temporary_store
from gidx.search.options import AlignOptions
from gidx.search.settings import Settings
from gidx.sequences.sources import Path, Source
from gidx.threads import Workers, thread_workers
from gidx.words.listing import WordSite, counts_of, sites_of
from gidx.words.query import word_query


class Index:
    """An open index. Threads may share it, and it pickles as its path."""

    def __init__(self, path: Path) -> None:
        self.path = os.path.abspath(path)
        self._open_store: Store | None = Store(path)
        self._resolved: dict[object, Settings] = {}

    @property
    def _store(self) -> Store:
        if (store := self._open_store) is None:
            raise UsageError(f"The index {self.path} is closed.")
        return store

    def close(self) -> None:
        """The file is unmapped once the searches that have begun are over."""
        self._open_store = None

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        self.close()

    def __reduce__(self) -> tuple[type[Self], tuple[str]]:
        return type(self), (self.path,)

    def __repr__(self) -> str:
        return f"gidx.Index({self.path!r})"

    def info(self) -> dict[str, Any]:
        """What `gidx info` shows."""
        return self._store.facts()

    def sequences(self) -> list[SequenceInfo]:
        """The name, length and MD5 of each record."""
        return self._store.listing()

    def verify(self) -> None:
        """Raise DataError, naming the damaged datasets, unless all match their checksums."""
        verify(self._store)

    def fetch(self, name: str, start: int = 0, end: int | None = None, strand: str = "+") -> str:
        """Letters as they were given, from 0 and without the end. A range is cut at the record's end."""
        store = self._store
        if start < 0 or (end is not None and end < start):
            raise UsageError(f"The range {start} to {end} starts below 0, or ends before it starts.")
        require_choice("`strand`", strand, ("+", "-"))
        region = Region(record_named(store, name), start, store.letters if end is None else end, strand == "-")
        return b"".join(letters_of(store, region)).decode()

    def count(self, word: str, strand: str | None = None, *, mismatches: int = 0) -> int:
        """How often a word occurs: on both strands, or on "plus" or "minus". It may have IUPAC letters."""
        return self.count_words([word], strand, mismatches=mismatches, threads=1)[0]

    def locate(
        self, word: str, strand: str | None = None, *, mismatches: int = 0
    ) -> Iterator[tuple[str, int, int, str]]:
        """The name, start, end and strand of each occurrence of a word, in order along the reference."""
        sites = self.locate_words([word], strand, mismatches=mismatches, threads=1)
        return ((site.reference_name, site.start, site.end, site.strand) for site in sites)

    def count_words(
        self, words: WordList, strand: str | None = None, *, mismatches: int = 0, threads: int | None = None
    ) -> list[int]:
        """Like `count`, for many words: a list of them, a mapping of names to them, or the Path of a file."""
        query = word_query(self._store.alphabet, words_in(words), mismatches)
        with workers_for(threads) as workers:
            return counts_of(self._store, query, strand, workers, SILENT)

    def locate_words(
        self, words: WordList, strand: str | None = None, *, mismatches: int = 0, threads: int | None = None
    ) -> Iterator[WordSite]:
        """The places of each word in turn, with their mismatches."""
        store = self._store
        query = word_query(store.alphabet, words_in(words), mismatches)
        store.strands(strand)  # so that a mistake is found by the call, not by the first use of its result

        def sites() -> Iterator[WordSite]:
            with workers_for(threads) as workers:
                yield from sites_of(store, query, strand, workers)

        return sites()

    def _align(self, sources: list[Source], threads: int | None, options: AlignOptions, is_small: bool) -> Search:
        store = self._store
        inputs = [self.path, options.scores, options.code, *(source.path for source in sources)]

        def start(workers: Workers) -> AlignRun:
            return AlignRun(store, options, sources, workers, SILENT, resolved=self._resolved)

        return Search(start, threads, inputs, is_small)

    def align(self, queries: Sequences, *, threads: int | None = None, **options: Unpack[AlignKeywords]) -> Search:
        """Align letters, a mapping of names to letters, or any number of (name, letters) pairs or records.

        In place of letters, a NumPy array with a row of four probabilities for each position is quantum DNA.

        The options are those of `gidx align`, with underscores: split=True, min_score=4500.
        """
        return self._align([query_source(queries)], threads, checked(AlignOptions, options), is_small(queries))

    def align_files(self, *paths: Path, threads: int | None = None, **options: Unpack[AlignKeywords]) -> Search:
        """Like `align`, for sequence files."""
        return self._align([Source(path) for path in paths], threads, checked(AlignOptions, options), False)

    def map(
        self,
        reads: Sequences,
        mates: Sequences | None = None,
        *,
        threads: int | None = None,
        **options: Unpack[MapKeywords],
    ) -> Search:
        """Map reads held in memory, given as to `align` or as (name, letters, qualities); with `mates`, as pairs.

        The options are those of `gidx map`, with underscores.
        """
        store = self._store
        chosen = checked(MapOptions, options)
        chosen = replace(chosen, quality_offset=chosen.quality_offset or 33)  # a few reads could not show it
        sources = [source_of(given, keeps_qualities=True) for given in (reads, mates) if given is not None]
        return Search(
            lambda workers: MapRun(store, chosen, sources, workers, SILENT, are_mates=mates is not None),
            threads,
            [self.path, chosen.junctions],
            is_small(reads),
        )

    def map_files(
        self,
        reads: Path | Sequence[Path],
        mates: Path | Sequence[Path] | None = None,
        *,
        threads: int | None = None,
        **options: Unpack[MapKeywords],
    ) -> Search:
        """Map the reads of a file or of a list of files, or the pairs of two files or of two lists of files.

        The options are those of `gidx map`, with underscores.
        """
        store = self._store
        chosen = checked(MapOptions, options)
        firsts, seconds = ([files] if isinstance(files, str | os.PathLike) else files for files in (reads, mates or []))
        if not firsts or len(seconds) not in (0, len(firsts)):
            raise UsageError("Give files of `reads`, with no files of `mates` or with as many.")
        paths = [path for files in zip(firsts, seconds, strict=True) for path in files] if seconds else firsts
        sources = [ReadSource(path, keeps_pairs=not seconds and chosen.interleaved is not False) for path in paths]
        return Search(
            lambda workers: MapRun(store, chosen, sources, workers, SILENT, are_mates=bool(seconds)),
            threads,
            [self.path, chosen.junctions, *paths],
        )


class _TemporaryIndex(Index):
    """Its file was removed as soon as it was mapped."""

    def __init__(self, store: Store) -> None:
        self.path = store.path
        self._open_store = store
        self._resolved = {}

    def __reduce__(self) -> NoReturn:
        raise UsageError("An index with no path cannot be pickled. Give `build_index` a path.")

    def __repr__(self) -> str:
        return "<gidx.Index with no path>"


def open_index(path: Path) -> Index:
    return Index(path)


def build_index(
    references: Path | Sequence[Path] | Sequences,
    path: Path | None = None,
    *,
    threads: int | None = None,
    **options: Unpack[IndexKeywords],
) -> Index:
    """Index a file, a list of files, or named sequences as `Index.align` takes them. Return the index, open.

    With no path, it lives in a temporary file that goes when the index does.
    The options are those of `gidx index`, with underscores: seed="near", memory="500M".
    """
    listed: Any = [references] if isinstance(references, str | os.PathLike) else references
    are_paths = (
        isinstance(listed, list | tuple) and listed and all(isinstance(item, str | os.PathLike) for item in listed)
    )
    sources = [Source(item) for item in listed] if are_paths else [source_of(listed)]
    chosen = checked(IndexOptions, options)
    with thread_workers(thread_count(threads)) as workers:
        if path is None:
            return _TemporaryIndex(temporary_store(sources, chosen, workers, SILENT))
        build(sources, path, chosen, workers, SILENT)
    return Index(path)
