"""Expected counts of pairs and gaps, by forward-backward in a band around each alignment.

A best alignment drops gaps that cancel, and draws gaps together, so counting its columns overstates the cost of a gap.
Summing over all the alignments near it does not.
"""

import numpy as np

from gidx.alignments.batch import Alignments, operations_of
from gidx.alignments.context import ScoringContext
from gidx.jit.arrays import Ints, Reals, RealTable
from gidx.jit.kernel import kernel
from gidx.search.posterior.band import cell_count, empty_band, lay_band
from gidx.search.posterior.forward import Band, PairOdds, backward_step, forward
from gidx.training.model import PairCounts, PairModel


@kernel
def _lay_whole_band(context: ScoringContext, alignments: Alignments, r: int, band: Band, diagonals: Ints) -> None:
    row = alignments.rows[r]
    lay_band(context, row.reference, row.query, operations_of(alignments, row), band, diagonals)


def band_of(context: ScoringContext, alignments: Alignments, r: int) -> Band:
    row = alignments.rows[r]
    band = empty_band(row["reference_size"], row["query_size"])
    _lay_whole_band(context, alignments, r, band, np.empty(len(band.low), np.int64))
    return band


@kernel
def _add_counts(band: Band, odds: PairOdds, cells: Reals, rescales: Reals, below: RealTable, counts: RealTable) -> None:
    """The backward pass. `below` has a row of pair and deletion values; gaps and their letters are counted in row 5."""
    forward(band, odds, cells, rescales)
    last = len(band.low) - 1
    gaps = 0.0
    gap_letters = 0.0
    for i in range(last, -1, -1):
        low, high = (band.low[i + 1], band.high[i + 1]) if i < last else (0, 0)
        inserted = next_pair = 0.0
        if low <= band.high[i] < high:
            next_pair = below[band.high[i], 0]
        for j in range(band.high[i] - 1, band.low[i] - 1, -1):
            cell = cells[3 * (band.origins[i] + j) :]
            to_pair = next_pair * odds.pairs[band.reference[i], band.query[j]] * rescales[i] if next_pair else 0.0
            next_pair, to_deletion = (below[j, 0], below[j, 1] * rescales[i]) if low <= j < high else (0.0, 0.0)
            opening = (to_deletion + inserted) * odds.open
            paired, deleted, inserted = backward_step(odds, to_pair, to_deletion, inserted)
            if i == last and j == len(band.query):
                paired = 1 / cell[0]
            below[j, 0] = paired
            below[j, 1] = deleted
            gaps += cell[0] * opening
            gap_letters = gap_letters + cell[1] * deleted + cell[2] * inserted
            if i and j:
                counts[band.reference[i - 1], band.query[j - 1]] += cell[0] * paired
    counts[5, 0] += gaps
    counts[5, 1] += gap_letters


def expected_counts(bands: list[Band], model: PairModel) -> PairCounts:
    odds = PairOdds(
        np.pad(model.odds, (0, 1), constant_values=1), 1 - 2 * model.gap_open, model.gap_open, model.gap_extend
    )
    counts = np.zeros((6, 5))
    for band in bands:
        cells = np.empty(3 * cell_count(band))
        _add_counts(band, odds, cells, np.empty(len(band.low)), np.empty((len(band.query) + 2, 2)), counts)
    return PairCounts(counts[:4, :4], counts[5, 0], counts[5, 1])
