"""Gumbel statistics of gapped local alignment, estimated by the island method (Altschul et al. 2001), and E-values.

An island is all the cells of a Smith-Waterman matrix whose best paths share a start. Between random sequences the peak
scores of islands fall off as exp(-lambda * score), and their number gives K.
"""

import math
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Annotated, NamedTuple

import numpy as np

from gidx.jit.arrays import Array, Bytes, Int32s, Int32Table, dtype_of, fields
from gidx.jit.bits import trailing_zeros
from gidx.jit.kernel import helper, kernel
from gidx.jit.lanes import LANES, greater_bits, load, maximum, splat, store
from gidx.scoring.scheme import Gaps, Scheme, gapless_lambda
from gidx.threads import NoWorkers, Workers

_TAG_BITS = 15  # below its score, each cell carries a tag made from its island's start
_TAG = (1 << _TAG_BITS) - 1
_COLUMNS = 512
_ROWS = 1 << 15
_SECTION_ROWS = 1 << 13  # in one job
_LARGEST_SCALE = 250  # larger scores are scaled down, to leave room for the tags
_CUTOFF_NATS = 8.0  # lower peaks do not yet fall off exponentially
_MAX_ISLANDS = 1 << 17
Islands = Annotated[Array, fields("peak first_row last_row")]
_TAG_STRIDE = 20249  # odd and large, so that neighbouring rows' tags differ
_ISLAND_ROWS = 200  # a tag that has not been seen for so long belongs to a new island
_MAX_COST = 8000  # which, shifted above the tag, still fits 32 bits
_MAX_REMEMBERED = 32
_TAIL_ISLANDS = 6000  # as far into the tail as a 1.3% standard error allows


class Gumbel(NamedTuple):
    lambda_: float
    k: float
    letters_per_score: float  # how long chance alignments are


class _Simulation(NamedTuple):
    """One reference against a different query in each lane. Scores are shifted up by _TAG_BITS."""

    reference: Bytes
    profile: Int32Table  # [reference code, column * LANES + lane]
    gaps: Gaps
    cutoff: int


class _Section(NamedTuple):
    """The working memory for some of a simulation's rows."""

    start: int
    stop: int
    cells: Int32s
    deletions: Int32s
    latest: Int32s  # for each lane and tag, 1 + the number of the last island seen with it
    islands: Islands


@helper
def _note_peaks(simulation: _Simulation, section: _Section, i: int, count: int) -> int:
    cutoff = splat(section.cells, simulation.cutoff - 1)
    for j in range(0, len(section.cells), LANES):
        high = greater_bits(load(section.cells, j), cutoff)
        while high and count < len(section.islands):
            cell = section.cells[j + trailing_zeros(high)]
            slot = (trailing_zeros(high) << _TAG_BITS) | (cell & _TAG)
            if section.latest[slot] == 0 or section.islands[section.latest[slot] - 1].last_row < i - _ISLAND_ROWS:
                section.islands[count].first_row = i
                count += 1
                section.latest[slot] = count
            island = section.islands[section.latest[slot] - 1]
            island.peak = max(island.peak, cell >> _TAG_BITS)
            island.last_row = i
            high &= high - 1
    return count


@kernel
def _find_islands(simulation: _Simulation, section: _Section) -> int:
    cells = section.cells
    deletions = section.deletions
    gaps = simulation.gaps
    count = 0
    zero = splat(cells, 0)
    cutoff = splat(cells, simulation.cutoff - 1)
    for i in range(section.start, section.stop):
        scores = simulation.profile[simulation.reference[i]]
        diagonal = zero
        inserted = zero
        top = zero
        fresh = splat(cells, (i * _TAG_STRIDE) & _TAG)
        for j in range(0, len(cells), LANES):
            deleted = load(deletions, j)
            fresh = (fresh + 1) & _TAG
            cell = maximum(maximum(diagonal + load(scores, j), maximum(deleted, fresh)), inserted)
            diagonal = load(cells, j)
            top = maximum(top, cell)
            store(cells, j, cell)
            store(
                deletions,
                j,
                maximum(cell - (gaps.deletion_open + gaps.deletion_extend), deleted - gaps.deletion_extend),
            )
            inserted = maximum(cell - (gaps.insertion_open + gaps.insertion_extend), inserted - gaps.insertion_extend)
        if greater_bits(top, cutoff):
            count = _note_peaks(simulation, section, i, count)
            if greater_bits(top, splat(cells, 8 * simulation.cutoff)):
                return len(section.islands)
    return count


def _section_peaks(simulation: _Simulation, start: int) -> Array:
    """Of the islands that rise in some rows. Those beside them are filled in too, so that no island is cut."""
    stop = start + _SECTION_ROWS
    section = _Section(
        start=max(start - _ISLAND_ROWS, 0),
        stop=min(stop + _ISLAND_ROWS, _ROWS),
        cells=np.zeros(_COLUMNS * LANES, np.int32),
        deletions=np.zeros(_COLUMNS * LANES, np.int32),
        latest=np.zeros(LANES << _TAG_BITS, np.int32),
        islands=np.zeros(_MAX_ISLANDS, dtype_of(Islands)),
    )
    count = _find_islands(simulation, section)
    if count == _MAX_ISLANDS:
        return section.islands["peak"]
    islands = section.islands[:count]
    return islands["peak"][(start <= islands["first_row"]) & (islands["first_row"] < stop)]


# The annotation is quoted, or every command would wait for NumPy to import its generators.
def _shuffled(frequencies: Array, size: int, random: "np.random.RandomState") -> Array:
    return random.permutation(np.searchsorted(frequencies.cumsum(), (np.arange(size) + 0.5) / size)).astype(np.uint8)


def estimate_gumbel(matrix: Array, gaps: Gaps, reference: Array, query: Array, workers: Workers) -> Gumbel | None:
    """For letters of the given frequencies. None if gaps are so cheap that chance alignments grow without limit."""
    gapless = gapless_lambda(matrix, reference, query)
    if gapless is None:
        return None
    unit = max(1 / (gapless * _LARGEST_SCALE), np.gcd.reduce([*matrix.flat, *gaps]))
    scaled = np.rint(matrix / unit).clip(-_MAX_COST, _MAX_COST).astype(np.int32)
    costs = Gaps(*(min(max(round(cost / unit), i % 2), _MAX_COST) << _TAG_BITS for i, cost in enumerate(gaps)))
    random = np.random.RandomState(1)  # the one generator whose stream NumPy never changes
    cutoff = math.ceil(_CUTOFF_NATS / (gapless * unit))
    size = _COLUMNS * LANES
    profile = np.ascontiguousarray(scaled[:, _shuffled(query, size, random)] << _TAG_BITS)
    simulation = _Simulation(_shuffled(reference, _ROWS, random), profile, costs, cutoff << _TAG_BITS)
    sections = workers.map(partial(_section_peaks, simulation), range(0, _ROWS, _SECTION_ROWS))
    peaks = np.sort(np.concatenate(list(sections)))
    count = len(peaks)
    if not 100 < count < _MAX_ISLANDS:
        return None
    cutoff = int(peaks[max(count - _TAIL_ISLANDS, 0)])
    peaks = peaks[peaks >= cutoff]
    lambda_ = float(min(math.log1p(1 / max(peaks.mean() - cutoff, 1e-9)) / unit, gapless))
    letters_per_score = 1 / float(reference @ (matrix * np.exp(gapless * matrix)) @ query)
    area = size * _ROWS * max(1 - cutoff * unit * letters_per_score / _COLUMNS, 0.5)
    return Gumbel(lambda_, float(len(peaks) * math.exp(lambda_ * cutoff * unit) / area), letters_per_score)


_remembered: dict[tuple[bytes, Gaps, bytes, bytes], Gumbel | None] = {}


def gumbel_of(
    scheme: Scheme, reference: Array | None = None, query: Array | None = None, workers: Workers | None = None
) -> Gumbel | None:
    """For the given letter frequencies, or those that the matrix implies."""
    assert scheme.model is not None
    reference = scheme.model.reference if reference is None else reference
    query = scheme.model.query if query is None else query
    key = scheme.core.tobytes(), scheme.gaps, reference.tobytes(), query.tobytes()
    with suppress(KeyError):
        return _remembered[key]
    if len(_remembered) >= _MAX_REMEMBERED:
        _remembered.clear()
    gumbel = estimate_gumbel(scheme.core, scheme.gaps, reference, query, workers or NoWorkers())
    _remembered[key] = gumbel
    return gumbel


@dataclass(frozen=True)
class Significance:
    """What a score means against one reference."""

    gumbel: Gumbel
    letters: int
    records: int
    strands: int
    query_unit: int = 1  # the query letters that pair with one of the reference: 3 for a codon

    @cached_property
    def _log_k(self) -> float:
        return math.log(self.gumbel.k)

    def evalues(self, scores: Array, query_lengths: Array) -> Array:
        """The expected number of chance alignments at least as good, for a query of that length."""
        lost = scores * self.gumbel.letters_per_score  # an alignment cannot start this close to an end
        query = np.maximum(
            query_lengths - self.query_unit * lost, np.minimum(query_lengths, self.query_unit / self.gumbel.k)
        )
        reference = np.maximum(self.letters - self.records * lost, min(self.letters, self.records / self.gumbel.k))
        return self.strands * query * reference * np.exp(self._log_k - self.gumbel.lambda_ * scores)

    def bit_scores(self, scores: Array) -> Array:
        return (self.gumbel.lambda_ * scores - self._log_k) / math.log(2)

    def min_scores(self, evalue: float, query_lengths: Array) -> Array:
        """For each query, the lowest score whose E-value is at most the given one."""
        lengths, numbers = np.unique(query_lengths, return_inverse=True)
        areas = np.maximum(float(self.strands * self.letters) * lengths, 1)
        high = np.ceil((np.log(areas) + self._log_k - math.log(evalue)) / self.gumbel.lambda_).astype(np.int64).clip(1)
        low = np.ones_like(high)
        while (low < high).any():
            middle = (low + high) // 2
            is_enough = self.evalues(middle, lengths) <= evalue
            high = np.where(is_enough, middle, high)
            low = np.where(is_enough, low, np.minimum(middle + 1, high))
        return low[numbers]

    def scores_by_area(self, evalue: float, areas: Array) -> Array:
        """The scores that have an E-value in searches of so many pairs of letters."""
        return np.ceil((np.log(areas) + self._log_k - math.log(evalue)) / self.gumbel.lambda_).astype(np.int64)

    def min_score(self, evalue: float, query_length: int) -> int:
        return int(self.min_scores(evalue, np.array([query_length]))[0])
