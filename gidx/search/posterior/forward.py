"""The pair HMM's forward pass within a band, and one cell of its backward pass."""

from typing import NamedTuple

from gidx.jit.arrays import Array, Bytes, Int16s, Ints, RealTable
from gidx.jit.kernel import helper, inline


class Band(NamedTuple):
    """Row i has the cells low[i] <= j < high[i], numbered from origins[i] + j. Codes past 3 are all 4."""

    reference: Bytes
    query: Int16s  # a quantum letter is its column of the profile
    low: Ints
    high: Ints
    origins: Ints


class PairOdds(NamedTuple):
    pairs: RealTable
    stay: float
    open: float
    extend: float


@helper
def forward(band: Band, odds: PairOdds, cells: Array, rescales: Array) -> None:
    """A cell has three odds: of ending in a pair, a deletion and an insertion. Each row is rescaled to sum to 1."""
    for i in range(len(band.low)):
        low, high, above = (band.low[i - 1], band.high[i - 1], band.origins[i - 1]) if i else (0, 0, 0)
        paired = inserted = total = 0.0
        rescale = rescales[i - 1] if i else 1.0
        for j in range(band.low[i], band.high[i]):
            inserted = paired * odds.open + inserted * odds.extend
            paired = 1.0 if i == 0 and j == 0 else 0.0
            deleted = 0.0
            over = 3 * (above + j)
            if low < j <= high:
                paired = (
                    cells[over - 3] * odds.stay + (cells[over - 2] + cells[over - 1]) * (1 - odds.extend)
                ) * rescale
                paired *= odds.pairs[band.reference[i - 1], band.query[j - 1]]
            if low <= j < high:
                deleted = (cells[over] * odds.open + cells[over + 1] * odds.extend) * rescale
            here = 3 * (band.origins[i] + j)
            cells[here] = paired
            cells[here + 1] = deleted
            cells[here + 2] = inserted
            total += paired + deleted + inserted
        rescales[i] = 1 / total


@inline
def backward_step(
    odds: PairOdds, to_pair: float, to_deletion: float, to_insertion: float
) -> tuple[float, float, float]:
    """A cell's three backward odds, from those of going on by each kind of column."""
    closing = to_pair * (1 - odds.extend)
    paired = to_pair * odds.stay + (to_deletion + to_insertion) * odds.open
    return paired, closing + to_deletion * odds.extend, closing + to_insertion * odds.extend
