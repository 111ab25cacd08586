"""The differences that alignments show, as normalised variants: parsimonious, and as far left as they can lie."""

from typing import Annotated

import numpy as np

from gidx.alignments.batch import CIGAR_M, advanced, opcode_and_length, operations_of
from gidx.alignments.columns import OutputBatch, is_match, matching_run, query_symbol, reference_code
from gidx.jit.arrays import Array, Record, dtype_of, fields
from gidx.jit.kernel import helper, inline, kernel
from gidx.sequences.alphabet import CODE

# The two alleles are ranges of the reference's text positions and of the query's strand positions. Neither is empty.
Variants = Annotated[Array, fields("row reference reference_stop query query_stop")]
_BASES = 4
_MIN_SCAFFOLD_GAP = 5  # Ns
_CLUSTER_DISTANCE = 15  # matches; misaligned letters seldom have so many in a row


@inline
def _shortest(variant: Record) -> int:
    return min(variant.reference_stop - variant.reference, variant.query_stop - variant.query)


@helper
def _normalise(batch: OutputBatch, row: Record, variants: Array, first: int, count: int) -> int:
    """Normalise variants[count]. Where it reaches the one before, they become one. Return the new count."""
    variant = variants[count]
    while True:
        if _shortest(variant):
            if not is_match(batch, variant.reference_stop - 1, variant.query_stop - 1):
                break
            variant.reference_stop -= 1
            variant.query_stop -= 1
        elif variant.reference == variant.reference_stop and variant.query == variant.query_stop:
            return count
        elif count > first and variants[count - 1].reference_stop == variant.reference:
            count -= 1
            variants[count].reference_stop = variant.reference_stop
            variants[count].query_stop = variant.query_stop
            variant = variants[count]
        elif variant.reference == row.reference:  # no letter is aligned before it, so it takes the one after
            variant.reference_stop += 1
            variant.query_stop += 1
            break
        else:
            variant.reference -= 1
            variant.query -= 1
    while _shortest(variant) > 1 and is_match(batch, variant.reference, variant.query):
        variant.reference += 1
        variant.query += 1
    return count + 1


@inline
def _note(variant: Record, row: int, start: tuple[int, int], stop: tuple[int, int]) -> None:
    variant.row = row
    variant.reference, variant.query = start
    variant.reference_stop, variant.query_stop = stop


@helper
def _unknown_letters(batch: OutputBatch, variant: Record) -> int:
    count = 0
    for reference in range(variant.reference, variant.reference_stop):
        count += reference_code(batch, reference) >= _BASES
    for query in range(variant.query, variant.query_stop):
        count += (query_symbol(batch, query) & CODE) >= _BASES
    return count


@helper
def _keep_known(batch: OutputBatch, variants: Array) -> int:
    """A scaffold gap has a guessed length, so the cluster of differences around it means nothing either."""
    kept = cluster_start = unknown = 0
    for v in range(len(variants)):
        variant = variants[v]
        own = _unknown_letters(batch, variant)
        unknown += own
        is_last = v + 1 == len(variants) or variants[v + 1].row != variant.row
        is_last = is_last or variants[v + 1].reference - variant.reference_stop > _CLUSTER_DISTANCE
        if own == 0:
            variants[kept] = variant
            kept += 1
        if is_last:
            kept = cluster_start if unknown >= _MIN_SCAFFOLD_GAP else kept
            cluster_start = kept
            unknown = 0
    return kept


@kernel
def _find_variants(batch: OutputBatch, variants: Variants) -> int:
    count = 0
    for r, row in enumerate(batch.alignments.rows):
        first = count
        reference, query = row.reference, row.query
        gap_start = reference, query
        for packed in operations_of(batch.alignments, row):
            opcode, length = opcode_and_length(packed)
            if opcode == CIGAR_M:
                if gap_start != (reference, query):
                    _note(variants[count], r, gap_start, (reference, query))
                    count = _normalise(batch, row, variants, first, count)
                done = matching_run(batch, reference, query, length, True)
                while done < length:
                    place = reference + done, query + done
                    _note(variants[count], r, place, (place[0] + 1, place[1] + 1))
                    count += 1
                    done += 1 + matching_run(batch, place[0] + 1, place[1] + 1, length - done - 1, True)
                gap_start = reference + length, query + length
            reference, query = advanced(reference, query, packed)
    return _keep_known(batch, variants[:count])


def variants_in(batch: OutputBatch, counts: Array) -> Array:
    """`counts` are the rows' column counts. Variants with an N, or another ambiguous letter, are left out."""
    most = (counts["mismatches"] + counts["insertions"] + counts["deletions"]).sum()
    variants = np.empty(most, dtype_of(Variants))
    return variants[: _find_variants(batch, variants)]
