"""Keeping a candidate whole across a long indel or a poor stretch, where no other candidate took the letters."""

from typing import NamedTuple

from gidx.alignments.batch import CIGAR_M, opcode_and_length
from gidx.jit.kernel import helper, kernel
from gidx.split.candidates import Candidates, operation_at, runs_backward
from gidx.split.recurrence import Parts


class Rejoining(NamedTuple):
    """For a split along the query."""

    max_hole: int  # unaligned letters in both sequences at once; in only one of them, they are an indel of any length
    deletion_per_flank: int  # a deletion may be so many times as long as the shorter part beside it


@helper
def _reference_at(candidates: Candidates, c: int, position: int) -> int:
    """The reference position at one of a candidate's query letters."""
    k, offset = operation_at(candidates, c, position)
    is_paired = opcode_and_length(candidates.alignments.operations[k])[0] == CIGAR_M
    return candidates.waypoints[k].reference + offset * is_paired


@kernel
def rejoin(candidates: Candidates, rejoining: Rejoining, parts: Parts) -> int:
    """Join neighbouring parts of one candidate, which are in query order. Return how many parts are left."""
    count = 0
    for p in range(len(parts)):
        part = parts[p]
        if count and parts[count - 1].candidate == part.candidate:
            last = parts[count - 1]
            c = part.candidate
            distance = _reference_at(candidates, c, part.start) - _reference_at(candidates, c, last.stop - 1)
            reference_hole = (-distance if runs_backward(candidates, c) else distance) - 1
            query_hole = part.start - last.stop
            flank = min(last.stop - last.start, candidates.stops[c] - part.start)
            is_supported = reference_hole - query_hole <= rejoining.deletion_per_flank * flank
            if is_supported and min(reference_hole, query_hole) <= rejoining.max_hole:
                last.stop = part.stop
                continue
        parts[count] = part
        count += 1
    return count
