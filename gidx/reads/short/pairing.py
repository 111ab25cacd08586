"""How well two candidates suit each other as mates, and looking for a mate near the other."""

from typing import NamedTuple

from gidx.jit.arrays import Ints, Record
from gidx.jit.bits import popcount
from gidx.jit.kernel import helper, inline
from gidx.reads.inserts import Inserts
from gidx.reads.packing import WORD, differences, strand_start
from gidx.reads.short.candidates import try_place
from gidx.reads.short.workspace import ReadWorkspace, first_slot
from gidx.reads.tuning import (
    BROAD_SHARE,
    IMPROPER_PRIOR,
    LETTERS_PER_RESCUE_MISMATCH,
    MIN_RESCUE_LENGTH,
    PAIR_MARGIN,
    RESCUE_MARGIN,
    RESCUE_TRIES,
    WIDEST_RESCUE,
)
from gidx.sequences.text import bases_at, record_at

_PEAK_DENSITY = 0.375  # of Student's t with four degrees of freedom, whose tails are long


class Pairing(NamedTuple):
    inserts: Inserts
    places: float  # on both strands of the reference
    record_starts: Ints
    reach: int  # no two mates of a proper pair start further apart


@inline
def _five_prime(workspace: ReadWorkspace, read: int, row: Record) -> int:
    """Where the read's first letter lies, or would lie if it were not clipped."""
    start = row.reference - (row.query - strand_start(workspace.reads, read, row.query < 0)[0])
    return start if row.query >= 0 else start + row.reference_size - row.query_size + workspace.reads.lengths[read]


@inline
def odds_at(pairing: Pairing, z: float) -> float:
    """How much likelier a distance, z deviations from the mean, is for a proper pair than for unrelated mates."""
    inserts = pairing.inserts
    spread = 1 + z * z / 4
    density = _PEAK_DENSITY / (inserts.deviation * spread * spread * spread**0.5)
    return (density + BROAD_SHARE / (inserts.high - inserts.low)) * pairing.places / IMPROPER_PRIOR


@helper
def pair_odds(workspace: ReadWorkspace, pairing: Pairing, first: Record, second: Record) -> float:
    inserts = pairing.inserts
    distance = _five_prime(workspace, workspace.mates[1].read, second)
    distance -= _five_prime(workspace, workspace.mates[0].read, first)
    distance = distance if first.query >= 0 else -distance
    if not inserts.low <= distance <= inserts.high or ((first.query < 0) != (second.query < 0)) != inserts.is_opposite:
        return 0.0
    if record_at(pairing.record_starts, first.reference) != record_at(pairing.record_starts, second.reference):
        return 0.0
    return odds_at(pairing, (distance - inserts.mean) / inserts.deviation)


@helper
def _next_near_match(workspace: ReadWorkspace, offset: int, length: int, start: int, stop: int) -> tuple[int, int]:
    """The next place in a range where the read's first, middle or last word nearly matches, and where to go on."""
    size = min(length, WORD)
    window = workspace.reads.window.letters
    letters = workspace.context.reference.letters
    shifts = 0, (length - size) >> 1, length - size
    words = bases_at(window, offset), bases_at(window, offset + shifts[1]), bases_at(window, offset + shifts[2])
    allowed = size // LETTERS_PER_RESCUE_MISMATCH
    for position in range(start, stop):
        bases = bases_at(letters, position)
        first = popcount(differences(bases, words[0], size))
        middle = popcount(differences(bases, words[1], size))
        last = popcount(differences(bases, words[2], size))
        if min(first, middle, last) <= allowed:
            return position - (0 if first <= allowed else shifts[1] if middle <= allowed else shifts[2]), position + 1
    return stop, stop + 1


@helper
def _search_near(workspace: ReadWorkspace, inserts: Inserts, m: int, row: Record) -> None:
    """Look for mate m near the other mate's row."""
    read = workspace.mates[m].read
    is_minus = (row.query < 0) != inserts.is_opposite
    length = workspace.reads.lengths[read]
    offset = strand_start(workspace.reads, read, is_minus)[1]
    direction = (1 if row.query >= 0 else -1) if m else (1 if is_minus else -1)
    middle = _five_prime(workspace, workspace.mates[1 - m].read, row) - length * is_minus
    middle += int(direction * (inserts.low + inserts.high) / 2)
    half_width = min(int((inserts.high - inserts.low) / 2), WIDEST_RESCUE)
    workspace.mates[m].gapped_left = max(workspace.mates[m].gapped_left, 2)
    start = max(middle - half_width, 0)
    stop = min(middle + half_width + length, workspace.context.reference.length - length - 32)
    for _ in range(RESCUE_TRIES if length >= MIN_RESCUE_LENGTH else 0):
        place, start = _next_near_match(workspace, offset, length, start, stop)
        if start > stop:
            break
        try_place(workspace, m, 2 * place + is_minus, True)


@helper
def best_partner(workspace: ReadWorkspace, pairing: Pairing, m: int, row: Record) -> int:
    """The clipped score of the other mate's best candidate that suits a row of mate m; or 0."""
    best = 0
    first = first_slot(workspace, 1 - m)
    for slot in range(first, first + workspace.mates[1 - m].count):
        partner = workspace.rows[slot]
        if abs(partner.reference - row.reference) <= pairing.reach:
            rows = (partner, row) if m else (row, partner)
            if pair_odds(workspace, pairing, rows[0], rows[1]) > 0:
                best = max(best, workspace.scores[slot].clipped_score)
    return best


@helper
def rescue(workspace: ReadWorkspace, pairing: Pairing, max_searches: int) -> None:
    """Look for partners of the good candidates that have none, if one that the seeds missed could matter."""
    mates = workspace.mates
    surer = 0 if mates[0].unseen - mates[0].best <= mates[1].unseen - mates[1].best else 1
    best_pair = 0
    for m in (surer, 1 - surer):
        slots = range(first_slot(workspace, m), first_slot(workspace, m) + mates[m].count)
        for slot in slots:
            candidate = workspace.scores[slot]
            partner = best_partner(workspace, pairing, m, workspace.rows[slot])
            candidate.is_rescued = partner > 0
            best_pair = max(best_pair, candidate.clipped_score + partner if partner else 0)
        searches = 0
        for slot in slots:
            candidate = workspace.scores[slot]
            could_matter = candidate.clipped_score + mates[1 - m].unseen > best_pair - PAIR_MARGIN
            is_good = candidate.clipped_score > mates[m].best - RESCUE_MARGIN
            if is_good and could_matter and not candidate.is_rescued and searches < max_searches:
                _search_near(workspace, pairing.inserts, 1 - m, workspace.rows[slot])
                partner = best_partner(workspace, pairing, m, workspace.rows[slot])
                best_pair = max(best_pair, candidate.clipped_score + partner if partner else 0)
                candidate.is_rescued = True
                searches += 1
