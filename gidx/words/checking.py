"""Scoring a whole word at the places that seeds or a scan propose."""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.context import ScoringContext, diagonal_score, profile_column
from gidx.index.probe import Hits
from gidx.jit.arrays import Array, Ints, IntTable, fields
from gidx.jit.bits import prefetch
from gidx.jit.kernel import helper, inline, kernel
from gidx.sequences.alphabet import CODE
from gidx.sequences.text import bases_at, record_at

# `word` is a word's number, and `reference` a text position.
Sites = Annotated[Array, fields("word reference is_minus score")]
_PACKED_BYTES = 7  # of the reference, which one read gives
_PREFETCH_HITS = 16


class WordCheck(NamedTuple):
    context: ScoringContext
    starts: Ints  # of the words
    lengths: Ints
    threshold: int
    by_byte: IntTable  # the score of four packed bases, for each of the word's first bytes


def empty_byte_scores() -> Array:
    return np.empty((_PACKED_BYTES, 256), np.int64)


@helper
def _prepare(check: WordCheck, query: int, length: int) -> int:
    """Fill `by_byte` for the word at a strand position. Return what those letters must score, at least."""
    context = check.context
    matrix = context.scores.matrix
    for byte in range(_PACKED_BYTES):
        scores = check.by_byte[byte]
        scores[0] = 0
        for i in range(4):
            known = 1 << (2 * i)
            is_inside = 4 * byte + i < length
            column = profile_column(context, query + 4 * byte + i) if is_inside else 0
            for base in range(3, -1, -1):
                added = matrix[base, column] if is_inside else 0
                for earlier in range(known):
                    scores[base * known + earlier] = scores[earlier] + added
    needed = check.threshold
    for i in range(4 * _PACKED_BYTES, length):
        column = profile_column(context, query + i)
        needed -= max(matrix[0, column], matrix[1, column], matrix[2, column], matrix[3, column])
    return needed


@inline
def _may_reach(check: WordCheck, reference: int, query: int, length: int, needed: int) -> bool:
    """A quick test. Packed text has A for an ambiguous letter, which can only raise the score."""
    text = check.context.reference
    score = 0
    if text.is_packed:
        bases = bases_at(text.letters, reference)
        for byte in range(_PACKED_BYTES):
            score += check.by_byte[byte, (bases >> (8 * byte)) & 255]
        return score >= needed
    for i in range(length):  # no letter of a peptide scores above 0
        score += check.context.scores.matrix[text.letters[reference + i] & CODE, check.context.query[query + i]]
        if score < check.threshold:
            return False
    return True


@helper
def _add_site(check: WordCheck, word: int, reference: int, query: int, sites: Array, count: int) -> int:
    site = sites[count]
    site.word = word
    site.reference = reference
    site.is_minus = query < 0
    site.score = diagonal_score(check.context, reference, query, check.lengths[word])
    return count + (site.score >= check.threshold)


@inline
def _strand_start(check: WordCheck, word: int, is_plus: bool) -> int:
    return check.starts[word] if is_plus else -check.starts[word] - check.lengths[word]


@kernel
def check_hits(check: WordCheck, hits: Hits, sites: Sites) -> int:
    """A hit's offset is the strand position of its seed. Return the number of sites."""
    text = check.context.reference
    count = word = query = length = needed = 0
    for h in range(len(hits.reference)):
        prefetch(text.letters, hits.reference[min(h + _PREFETCH_HITS, len(hits.reference) - 1)] >> (2 * text.is_packed))
        seed = hits.offsets[h]
        if not query <= seed < query + length:
            word = record_at(check.starts, seed if seed >= 0 else ~seed)
            query = _strand_start(check, word, seed >= 0)
            length = check.lengths[word]
            needed = _prepare(check, query, length)
        reference = hits.reference[h] - (seed - query)
        if 0 <= reference < _last_start(check, length) and _may_reach(check, reference, query, length, needed):
            count = _add_site(check, word, reference, query, sites, count)
    return count


@inline
def _last_start(check: WordCheck, length: int) -> int:
    """The text ends in a margin, which has room for a read of packed bases."""
    return check.context.reference.length - max(length, 8 * (_PACKED_BYTES + 1))


@kernel
def scan(check: WordCheck, word: int, is_plus: bool, start: int, sites: Sites) -> int:
    """Try as many positions as there is room for sites. Return the number of sites."""
    query = _strand_start(check, word, is_plus)
    length = check.lengths[word]
    needed = _prepare(check, query, length)
    count = 0
    for reference in range(start, min(start + len(sites), _last_start(check, length))):
        if _may_reach(check, reference, query, length, needed):
            count = _add_site(check, word, reference, query, sites, count)
    return count
