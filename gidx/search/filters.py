"""LASTZ's filters: on hits by their letters and by twins, and on anchors by entropy."""

from math import log

from gidx.alignments.pair import WINDOW, Pair, load_window
from gidx.index.probe import Hits, keep_hit
from gidx.jit.arrays import Ints
from gidx.jit.kernel import kernel
from gidx.search.diagonals import Diagonals, add_stretch, find_stretch
from gidx.search.gapless import Anchors
from gidx.sequences.alphabet import CODE
from gidx.sequences.text import symbol_at


@kernel
def keep_alike(pair: Pair, origin: int, least_matches: int, most_transversions: int, hits: Hits) -> int:
    """Count over all of each seed's letters, whatever its pattern. Move the hits that pass to the front."""
    kept = 0
    for h in range(len(hits.reference)):
        matches = transversions = 0
        for i in range(load_window(pair, hits.reference[h], hits.lengths[h])):
            difference = (pair.window[i] ^ symbol_at(pair.query, origin + hits.offsets[h] + i)) & CODE
            matches, transversions = matches + (difference == 0), transversions + (difference & 1)
        kept = keep_hit(hits, h, kept) if matches >= least_matches and transversions <= most_transversions else kept
    return kept


@kernel
def keep_twins(seen: Diagonals, least_gap: int, most_gap: int, hits: Hits) -> int:
    """Keep the hits that start least_gap to most_gap letters after an earlier one on their diagonal ends."""
    kept = 0
    for h in range(len(hits.reference)):
        reference, offset, length = hits.reference[h], hits.offsets[h], hits.lengths[h]
        has_twin = find_stretch(seen, reference - most_gap, offset - most_gap, most_gap - least_gap + 1) != 0
        add_stretch(seen, reference + length, offset + length, 1, 0, 0)
        kept = keep_hit(hits, h, kept) if has_twin else kept
    return kept


@kernel
def weigh_by_entropy(pair: Pair, threshold: int, anchors: Anchors, counts: Ints) -> None:
    """Scale each score below three thresholds by the entropy of its matching bases, which is 1 if all four are as
    common.
    """
    for anchor in anchors:
        if anchor.score < 3 * threshold:
            for base in range(4):
                counts[base] = 0
            for done in range(0, anchor.length, WINDOW):
                for i in range(load_window(pair, anchor.reference + done, anchor.length - done)):
                    code = symbol_at(pair.query, anchor.query + done + i) & CODE
                    counts[code & 3] += code < 4 and code == pair.window[i] & CODE
            total, entropy = counts[0] + counts[1] + counts[2] + counts[3], 0.0
            for count in counts:
                entropy -= count / total * log(count / total) / log(4) if count else 0.0
            anchor.score = int(anchor.score * entropy)
