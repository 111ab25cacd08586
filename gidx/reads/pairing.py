"""Choosing among a short read's or a pair's candidates, and how sure that choice is."""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.jit.arrays import Array, Record, fields
from gidx.jit.bits import popcount
from gidx.jit.kernel import helper, inline
from gidx.reads.candidates import WORD, Bench, differences, differing_letters, first_slot, try_place
from gidx.reads.seeding import strand_start
from gidx.sequences.text import bases_at, record_at

_WIDTH = 5  # standard deviations within which a pair is proper
_IMPROPER = 0.01  # the prior probability that a pair's mates are unrelated
_WIDEST_RESCUE = 20_000
_RESCUE_TRIES = 8
_LEAST_SAMPLE = 20
# The chance that a better place exists, where the seeds do not rule one out: in a repeat, and elsewhere.
_REPEAT_RISK, _UNIQUE_RISK = 0.05, 1e-4

# The choice for one read. `slot` is -1 for none.
Verdicts = Annotated[Array, fields("slot is_proper", "mismap")]


class Inserts(NamedTuple):
    """The distance from the first mate's 5' end to the second's, along the first's strand.

    It is negative if they face outward.
    """

    is_opposite: bool
    mean: float
    deviation: float
    places: float  # on both strands of the reference


def estimate_inserts(distances: Array, is_opposite: Array, places: int) -> Inserts | None:
    """From confidently placed pairs: the commonest orientation, with a median and spread that outliers do not move."""
    kinds = np.where(np.abs(distances) > 100_000, 4, 2 * is_opposite + (distances > 0))
    counts = np.bincount(kinds, minlength=5)[:4]
    if counts.max() < _LEAST_SAMPLE:
        return None
    low, median, high = np.percentile(distances[kinds == counts.argmax()], [16, 50, 84])
    return Inserts(
        bool(counts.argmax() >= 2), float(median), max(float(high - median), float(median - low), 5.0), places
    )


@inline
def five_prime(row: Record, bench: Bench, read: int) -> int:
    """Where the read's first letter lies, or would lie if it were not clipped."""
    query, length = strand_start(bench.reads, read, row.query < 0)[0], bench.reads.lengths[read]
    start = row.reference - (row.query - query)
    return start if row.query >= 0 else start + row.reference_size - row.query_size + length


@inline
def _highest_odds(inserts: Inserts) -> float:
    return inserts.places * 0.375 / inserts.deviation / _IMPROPER


@helper
def _pair_odds(bench: Bench, inserts: Inserts, starts: Array, first: Record, second: Record) -> float:
    """How much likelier two rows are as a proper pair than as unrelated, with the long tails of Student's t."""
    distance = five_prime(second, bench, bench.mates[1].read) - five_prime(first, bench, bench.mates[0].read)
    z = ((distance if first.query >= 0 else -distance) - inserts.mean) / inserts.deviation
    if abs(z) > _WIDTH or ((first.query < 0) != (second.query < 0)) != inserts.is_opposite:
        return 0.0
    is_one_record = record_at(starts, first.reference) == record_at(starts, second.reference)
    return _highest_odds(inserts) / (1 + z * z / 4) ** 2.5 if is_one_record else 0.0


@helper
def _next_near_match(bench: Bench, offset: int, length: int, start: int, stop: int) -> int:
    """The first place in a range where the read's first, middle or last word nearly matches; or the range's end."""
    size, letters, strip = min(length, WORD), bench.pair.reference.letters, bench.reads.strip.letters
    middle, last = length - size >> 1, length - size
    words = bases_at(strip, offset), bases_at(strip, offset + middle), bases_at(strip, offset + last)
    for place in range(start, stop):
        fewest = min(
            popcount(differences(bases_at(letters, place), words[0], size)),
            popcount(differences(bases_at(letters, place + middle), words[1], size)),
            popcount(differences(bases_at(letters, place + last), words[2], size)),
        )
        if 5 * fewest <= size:
            return place
    return stop


@helper
def _search_near(bench: Bench, inserts: Inserts, m: int, row: Record) -> None:
    """Look for mate m near the other mate's row."""
    read, is_minus = bench.mates[m].read, (row.query < 0) != inserts.is_opposite
    length, offset = bench.reads.lengths[read], strand_start(bench.reads, read, is_minus)[1]
    direction = (1 if row.query >= 0 else -1) if m else (1 if is_minus else -1)
    middle = five_prime(row, bench, bench.mates[1 - m].read) + int(direction * inserts.mean) - length * is_minus
    reach = min(int(_WIDTH * inserts.deviation), _WIDEST_RESCUE)
    bench.mates[m].gapped_left = max(bench.mates[m].gapped_left, 2)
    start, stop = max(middle - reach, 0), min(middle + reach, bench.pair.reference.length - length - 32)
    for _ in range(_RESCUE_TRIES if length >= 12 else 0):
        start = _next_near_match(bench, offset, length, start, stop)
        if start >= stop:
            break
        try_place(bench, m, 2 * start + is_minus)
        start += 1


@helper
def rescue(bench: Bench, inserts: Inserts, starts: Array, most: int) -> None:
    """Look for partners of the good candidates that have none."""
    for m in range(2):
        left, other = most, first_slot(1 - m)
        for slot in range(first_slot(m), first_slot(m) + bench.mates[m].count):
            row, has_partner = bench.rows[slot], False
            for partner in bench.rows[other : other + bench.mates[1 - m].count]:
                has_partner |= (
                    _pair_odds(bench, inserts, starts, partner, row)
                    if m
                    else _pair_odds(bench, inserts, starts, row, partner)
                ) > 0
            if not has_partner and left and bench.merits[slot].merit > bench.mates[m].best - 60:
                _search_near(bench, inserts, 1 - m, row)
                has_partner, left = True, left - 1
            bench.merits[slot].is_rescued = has_partner


@helper
def _weigh(bench: Bench, m: int) -> tuple[float, float, float]:
    """Give a mate's candidates their weights.

    Return their sum, and the most and the likely weight of places not seen.
    """
    mate, total = bench.mates[m], 0.0
    for merit in bench.merits[first_slot(m) : first_slot(m) + mate.count]:
        merit.weight = 10.0 ** ((merit.merit - mate.best) / 10) if merit.merit < mate.best else 1.0
        total += merit.weight
    most = 10.0 ** (min(max(mate.unseen - mate.best, -300), 100) / 10)
    by_chance = 10.0 ** (min(max(bench.least_merit - 15 - mate.best, -300), 0) / 10)
    return total, most, min(most, 1.0) * (_REPEAT_RISK if mate.is_repetitive else _UNIQUE_RISK) + by_chance


@inline
def _tie_breaker(bench: Bench, slot: int) -> float:
    """A factor a hair above 1 that depends on the read's letters and the place, so that ties spread over the copies."""
    offset = strand_start(bench.reads, bench.mates[0].read, 0)[1]
    mixed = (differing_letters(bench, 0, offset, 28) + bench.rows[slot].reference) * 0x2545F4914F6CDD1D
    return 1 + ((mixed ^ mixed >> 29) * 0x2545F4914F6CDD1D >> 40 & 0xFFFF) * 1e-12


@helper
def judge_single(bench: Bench, m: int, verdict: Record) -> bool:
    """Fill in the verdict, and say whether more seeds could change it."""
    total, most, likely = _weigh(bench, m)
    best, verdict.slot, verdict.is_proper = 0.0, -1, False
    for slot in range(first_slot(m), first_slot(m) + bench.mates[m].count):
        if bench.merits[slot].weight * _tie_breaker(bench, slot) > best:
            best, verdict.slot = bench.merits[slot].weight * _tie_breaker(bench, slot), slot
    verdict.mismap = 1 - 1 / (total + likely) if total else 1.0
    return total == 0 or most > max(1e-3, total - 1)


@helper
def judge_pair(bench: Bench, inserts: Inserts, starts: Array, verdicts: Array) -> bool:
    """Like `judge_single`, by the sum over every pairing."""
    is_doubtful = judge_single(bench, 0, verdicts[0]) | judge_single(bench, 1, verdicts[1])
    if verdicts[0].slot < 0 or verdicts[1].slot < 0:
        return is_doubtful
    (sum_a, most_a, likely_a), (sum_b, most_b, likely_b) = _weigh(bench, 0), _weigh(bench, 1)
    firsts = range(bench.mates[0].count)
    seconds = range(first_slot(1), first_slot(1) + bench.mates[1].count)
    total, best, highest = sum_a * sum_b, 1.0 + 1e-6, _highest_odds(inserts)
    for a in firsts:
        for b in seconds:
            weight = (
                bench.merits[a].weight
                * bench.merits[b].weight
                * _pair_odds(bench, inserts, starts, bench.rows[a], bench.rows[b])
            )
            total += weight
            if weight > 0.5 and weight * _tie_breaker(bench, a) > best:
                best, verdicts[0].slot, verdicts[1].slot = weight * _tie_breaker(bench, a), a, b
                verdicts[0].is_proper = verdicts[1].is_proper = True
    # A proper pair may yet be missing if neither mate was seen, or if no partner was looked for.
    open_a = open_b = 0.0
    for a in firsts:
        open_a += 0.0 if bench.merits[a].is_rescued else bench.merits[a].weight
    for b in seconds:
        open_b += 0.0 if bench.merits[b].is_rescued else bench.merits[b].weight
    most = highest * (most_a * most_b + open_a * most_b + open_b * most_a) + most_a * sum_b + most_b * sum_a
    risk = _REPEAT_RISK if bench.mates[0].is_repetitive and bench.mates[1].is_repetitive else _UNIQUE_RISK
    missing = risk * min(most, best)
    a, b = verdicts[0].slot, verdicts[1].slot
    kept_a, kept_b = bench.merits[a].weight * (sum_b + likely_b), bench.merits[b].weight * (sum_a + likely_a)
    for other in seconds:
        kept_a += (
            bench.merits[a].weight
            * bench.merits[other].weight
            * _pair_odds(bench, inserts, starts, bench.rows[a], bench.rows[other])
        )
    for other in firsts:
        kept_b += (
            bench.merits[b].weight
            * bench.merits[other].weight
            * _pair_odds(bench, inserts, starts, bench.rows[other], bench.rows[b])
        )
    whole = total + missing + likely_a * sum_b + likely_b * sum_a
    verdicts[0].mismap = max(1 - kept_a / whole, 0.0)
    verdicts[1].mismap = max(1 - kept_b / whole, 0.0)
    return most > max(1e-3 * total, total - best)
