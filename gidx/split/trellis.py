"""The axis of a split alignment, cut into short *spans* in which the same candidates are present."""

from typing import Annotated, NamedTuple

from gidx.jit.arena import BufferFull
from gidx.jit.arrays import Array, fields
from gidx.jit.kernel import kernel
from gidx.split.candidates import Candidates, Cells, score_and_dip
from gidx.split.collinear import Transitions

_SURE_DIPS = 4  # a dip of a quarter of the existence cost makes a cut about as likely as the surest phred score says

# Span s has the members[first_member : first_member + count]. A span that `is_sure` is one step, which scores `gain`.
# One that `is_first` depends on no earlier span.
Spans = Annotated[Array, fields("start stop first_member count is_first is_sure gain dip", "rescale")]
# A candidate in one span, with its forward value, and the odds of the transitions into it, at the span's start.
Members = Annotated[Array, fields("candidate", "forward arriving")]
# A candidate's running state in the search for the best path:
# - its best path has been in it since `start`, at the given `cost`, after the piece `parent` up to `parent_stop`;
# - `exit` is the best score of a path that has ended in it, with the piece `exit_piece` up to `exit_stop`;
# - `entry` is the best score of a transition into it, which has the `entry_cost` and leaves such a piece.
# And in forward-backward, as sums over paths:
# - `ended` and `arriving` are forward odds of those two kinds, and `log_scale` is how far `ended` has been rescaled;
# - `entering`, `entered` and `leaving` are backward odds: of a start in it here, here or later, and of its transitions.
States = Annotated[
    Array,
    fields(
        "score start cost parent parent_stop piece exit exit_piece exit_stop entry entry_cost entry_piece entry_stop",
        "start_odds forward ended arriving log_scale backward entering entered leaving",
    ),
]
Pieces = Annotated[Array, fields("candidate start cost parent parent_stop")]
# A transition between two members of one span. `member` is the source's number there.
Overlaps = Annotated[Array, fields("source member target cost", "odds")]


class Trellis(NamedTuple):
    longest_span: int
    transitions: Transitions
    spans: Spans
    members: Members
    states: States
    pieces: Pieces
    cells: Cells
    overlaps: Overlaps  # of the span in hand


@kernel
def cut_spans(candidates: Candidates, trellis: Trellis) -> int:
    count = used = present = waiting = position = 0
    members = trellis.members
    reach = 0
    while True:
        previous = used - present
        before = present
        present = 0
        if used + before + 1 > len(members):
            raise BufferFull("members")
        for m in range(previous, previous + before):
            members[used + present].candidate = members[m].candidate
            present += candidates.stops[members[m].candidate] > position
        if present == 0:
            if waiting == len(candidates.starts):
                return count
            position = candidates.starts[waiting]
        is_first = reach <= position
        while waiting < len(candidates.starts) and candidates.starts[waiting] == position:
            reach = max(reach, trellis.transitions.reaches[waiting])
            if used + present == len(members):
                raise BufferFull("members")
            members[used + present].candidate = waiting
            present += 1
            waiting += 1
        stop = position + trellis.longest_span
        if waiting < len(candidates.starts):
            stop = min(stop, candidates.starts[waiting])
        for m in range(used, used + present):
            stop = min(stop, candidates.stops[members[m].candidate])
        if count == len(trellis.spans):
            raise BufferFull("spans")
        if present * (stop - position) > len(trellis.cells):
            raise BufferFull("split cells")
        span = trellis.spans[count]
        span.start = position
        span.stop = stop
        span.first_member = used
        span.count = present
        span.is_first = is_first
        span.is_sure = False
        count += 1
        used += present
        position = stop


@kernel
def mark_sure_spans(candidates: Candidates, trellis: Trellis) -> None:
    """No part can start or end in a span whose one candidate scores well there, and in the spans on each side."""
    run = 0
    for s in range(len(trellis.spans)):
        span = trellis.spans[s]
        c = trellis.members[span.first_member].candidate
        cost = candidates.existence_costs[c]
        span.gain, span.dip = score_and_dip(candidates, c, span.start, span.stop) if span.count == 1 else (0, 0)
        if span.count > 1 or span.gain < cost or 2 * span.dip > cost:
            run = 0
            continue
        run = run + 1 if run and trellis.members[trellis.spans[s - 1].first_member].candidate == c else 1
        if run >= 3 and _SURE_DIPS * trellis.spans[s - 1].dip <= cost:
            trellis.spans[s - 1].is_sure = True
