"""What an alignment's columns hold."""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.batch import DELETION, PAIRS, Alignments, advanced, kind_and_length, operations_of
from gidx.alignments.pair import WINDOW, Pair, score_profile
from gidx.alignments.results import Results
from gidx.jit.arrays import Array, Bytes, Ints, dtype_of, fields
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.scratch import scratch
from gidx.sequences.alphabet import CODE
from gidx.sequences.text import SLACK, Records, symbol_at, unpack

# `unknown` counts the pairs with an N or X, which are also among the `mismatches`.
Counts = Annotated[Array, fields("matches mismatches unknown insertions inserted deletions deleted")]


class Scene(NamedTuple):
    """Results as kernels take them."""

    reference: Records
    query: Records
    alignments: Alignments
    likeness: Bytes  # by code: 0 for an unknown letter; equal for equal letters
    window: Bytes


def scene_of(results: Results) -> Scene:
    """The result belongs to the calling thread."""
    letters = results.reference.decoding[: CODE + 1]
    is_dna = letters[2] == ord("G")
    likeness = np.where((letters == ord("X")) | (is_dna & (letters == ord("N"))), 0, letters).astype(np.uint8)
    return Scene(
        results.reference, results.query, results.alignments, likeness, scratch.array("window", Bytes, WINDOW + SLACK)
    )


@inline
def query_symbol(scene: Scene, strand_position: int) -> int:
    return symbol_at(scene.query.text.letters, strand_position)


@helper
def matching_run(scene: Scene, reference: int, query: int, length: int, is_match: bool) -> int:
    """How many pairs, from the given one and up to `length`, are all matches or all mismatches."""
    done, size = 0, 32
    while done < length:
        size = min(size, length - done)
        unpack(scene.reference.text, reference + done, size, scene.window)
        for i in range(size):
            letter = scene.likeness[scene.window[i]]
            if ((letter == scene.likeness[query_symbol(scene, query + done + i) & CODE]) & (letter != 0)) != is_match:
                return done + i
        done, size = done + size, min(2 * size, WINDOW)
    return length


@kernel
def _count_columns(scene: Scene, counts: Counts) -> None:
    for r in range(len(counts)):
        row, count = scene.alignments.rows[r], counts[r]
        reference, query = row.reference, row.query
        for packed in operations_of(scene.alignments, row):
            kind, length = kind_and_length(packed)
            if kind == PAIRS:
                matches = unknown = 0
                for done in range(0, length, WINDOW):
                    unpack(scene.reference.text, reference + done, min(WINDOW, length - done), scene.window)
                    for i in range(min(WINDOW, length - done)):
                        a = scene.likeness[scene.window[i]]
                        b = scene.likeness[query_symbol(scene, query + done + i) & CODE]
                        matches += (a == b) & (a != 0)
                        unknown += (a == 0) | (b == 0)
                count.matches += matches
                count.mismatches += length - matches
                count.unknown += unknown
            elif kind == DELETION:
                count.deletions, count.deleted = count.deletions + 1, count.deleted + length
            else:
                count.insertions, count.inserted = count.insertions + 1, count.inserted + length
            reference, query = advanced(reference, query, packed)


def column_counts(scene: Scene) -> Array:
    counts = np.zeros(len(scene.alignments.rows), dtype_of(Counts))
    _count_columns(scene, counts)
    return counts


@kernel
def _best_segments(pair: Pair, alignments: Alignments, scores: Ints) -> None:
    for r in range(len(scores)):
        row = alignments.rows[r]
        scores[r] = score_profile(pair, row.reference, row.query, operations_of(alignments, row)).best_segment


def best_segments(pair: Pair, alignments: Alignments) -> Array:
    """The score of each alignment's best part."""
    scores = np.empty(len(alignments.rows), np.int64)
    _best_segments(pair, alignments, scores)
    return scores
