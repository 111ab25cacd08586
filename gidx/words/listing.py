"""The sites of words as counts, as BED, and as Python objects."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gidx.index.store import Store
from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.bits import emit
from gidx.jit.kernel import kernel
from gidx.progress import Progress
from gidx.sequences.strings import Strings, string_at
from gidx.sequences.text import Records, record_at
from gidx.threads import Workers
from gidx.words.checking import Sites
from gidx.words.query import WordQuery
from gidx.words.search import WordSearch


class WordSite(NamedTuple):
    """One place of a word, with the fields of BED."""

    reference_name: str
    start: int
    end: int
    word: str  # its name
    mismatches: int
    strand: str


@kernel
def _write_sites(reference: Records, names: Strings, lengths: Ints, sites: Sites, out: Bytes) -> int:
    at = 0
    for site in sites:
        record = record_at(reference.starts, site.reference)
        start = site.reference - reference.starts[record]
        at = emit(out, at, string_at(reference.names, record), "\t", start, "\t", start + lengths[site.word], "\t")
        at = emit(out, at, string_at(names, site.word), "\t", -site.score)
        at = emit(out, at, "\t-\n") if site.is_minus else emit(out, at, "\t+\n")
    return at


def bed_of(store: Store, query: WordQuery, strand: str | None, workers: Workers, progress: Progress) -> Iterator[Array]:
    def text_of(sites: Array) -> Array:
        arguments = store.records, query.names, query.words.lengths, sites
        out = np.empty(_write_sites(*arguments, np.empty(0, np.uint8)), np.uint8)
        _write_sites(*arguments, out)
        return out

    return WordSearch(store, query, strand, text_of).run(workers, progress)


def counts_of(store: Store, query: WordQuery, strand: str | None, workers: Workers, progress: Progress) -> list[int]:
    """A word that is its own reverse complement is counted on each strand."""
    counts = np.zeros(len(query.words.starts), np.int64)
    search = WordSearch(store, query, strand, lambda sites: np.unique(sites["word"], return_counts=True))
    for words, found in search.run(workers, progress):
        counts[words] += found
    return counts.tolist()


def sites_of(store: Store, query: WordQuery, strand: str | None, workers: Workers) -> Iterator[WordSite]:
    reference = store.records
    for sites in WordSearch(store, query, strand, lambda sites: sites).run(workers):
        records = np.searchsorted(reference.starts, sites["reference"], "right") - 1
        names = {record: reference.names.text(record) for record in np.unique(records).tolist()}
        words = {word: query.names.text(word) for word in np.unique(sites["word"]).tolist()}
        starts = sites["reference"] - reference.starts[records]
        ends = starts + query.words.lengths[sites["word"]]
        columns = records, starts, ends, sites["word"], -sites["score"], sites["is_minus"]
        for record, start, end, word, mismatches, is_minus in np.column_stack(columns).tolist():
            yield WordSite(names[record], start, end, words[word], mismatches, "+-"[is_minus])
