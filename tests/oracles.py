"""Slow, plain statements of what the kernels compute."""

import functools
import itertools
import math

from hypothesis import strategies as st
from support import dna, mutated

NEVER = -math.inf


@st.composite
def repetitive_records(draw):
    """Records with near and exact copies, tandem repeats, and runs of odd letters."""
    seed = draw(st.integers(0, 999))
    unit = dna(seed, 290)
    pieces = st.one_of(
        st.integers(0, 999).map(lambda s: dna(s, s % 300)),
        st.integers(0, 999).map(lambda s: mutated(s, unit, 0.02)),
        st.sampled_from([unit, "N", "R", "N" * 300, "A" * 60, "CAG" * 100]),
    )
    return {
        f"r{i}": "".join(parts)
        for i, parts in enumerate(draw(st.lists(st.lists(pieces, max_size=5), min_size=1, max_size=3)))
    }


def laid_out(records):
    return "$" * 320 + "$".join(records.values()).upper() + "$" * 320


@functools.cache
def bits_of(groups, alphabet):
    width = max(groups).bit_length()
    return {letter: f"{groups[i]:0{width}b}" if width else "" for i, letter in enumerate(alphabet)}


def key_of(text, pattern, alphabet="ACGT"):
    """A string of bits; odd letters count as the first letter."""
    cycle = [bits_of(tuple(groups), alphabet) for groups in pattern.groups]
    return "".join([bits.get(c, bits[alphabet[0]]) for c, bits in zip(text, itertools.cycle(cycle))])


def gapless_extension(scores, drop):
    """The best score and length along a list of column scores."""
    score, best = 0, (0, 0)
    for length, value in enumerate(scores, 1):
        score += value
        if score < best[0] - drop:
            break
        best = max(best, (score, length), key=lambda pair: pair[0])
    return best


def xdrop_extension(reference, query, score_of, gaps, drop):
    """The best score of Gotoh's recurrence from the start of both, where cells die by the best of each 8 rows."""
    deletion_open, deletion_extend, insertion_open, insertion_extend = gaps
    best, above, deleted = 0, [NEVER] * (len(query) + 1), [NEVER] * (len(query) + 1)
    for i in range(len(reference) + 1):
        if i == 0 or i % 8 == 1:
            floor = best - drop
        row, inserted = [], NEVER
        for j in range(len(query) + 1):
            deleted[j] = max(above[j] - deletion_open, deleted[j]) - deletion_extend
            paired = above[j - 1] + score_of(reference[i - 1], query[j - 1]) if i and j else 0 if i == j else NEVER
            cell = max(paired, deleted[j], inserted)
            row.append(cell if cell >= floor else NEVER)
            inserted = max(row[j] - insertion_open, inserted) - insertion_extend
        above, best = row, max(best, *row)
    return best
