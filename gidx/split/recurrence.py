"""The repeated-matches recurrence of Frith and Kawaguchi (2015), and its forward-backward form.

A part starts afresh at the existence cost, or more cheaply by a transition from the part before it, if that is
collinear. Only the state at each span's start is kept; the backward pass recomputes the rest. Forward values are
rescaled at each span so that the paper's G is 1.
"""

from math import exp, log, log10
from typing import Annotated

from gidx.jit.arena import BufferFull
from gidx.jit.arrays import Array, Bytes, Record, fields
from gidx.jit.kernel import helper, inline, kernel
from gidx.split.candidates import Candidates, expand
from gidx.split.collinear import transitions_into
from gidx.split.trellis import Trellis

SUREST = 93  # on the phred scale
_NEVER = -(1 << 62)
_MAX_START_NATS = 300.0  # a dearer start would underflow

# A chosen part. `cost` is that of its start. Its letters' errors begin at
# `first_error`.
Parts = Annotated[Array, fields("candidate start stop cost first_error", "mismap")]


@inline
def _steps(span: Record) -> int:
    return 1 if span.is_sure else span.stop - span.start


@inline
def _members_of(trellis: Trellis, span: Record) -> Array:
    return trellis.members[span.first_member : span.first_member + span.count]


@helper
def _overlaps_in(candidates: Candidates, trellis: Trellis, span: Record) -> Array:
    """The transitions whose two candidates are both present. Their odds change from letter to letter."""
    members = _members_of(trellis, span)
    count = 0
    for member in members:
        for transition in transitions_into(trellis.transitions, member.candidate):
            if candidates.stops[transition.source] > span.start:
                if count == len(trellis.overlaps):
                    raise BufferFull("overlaps")
                overlap = trellis.overlaps[count]
                overlap.source = transition.source
                overlap.target = member.candidate
                overlap.cost = transition.cost
                overlap.odds = transition.odds
                overlap.member = 0
                while members[overlap.member].candidate != transition.source:
                    overlap.member += 1
                count += 1
    return trellis.overlaps[:count]


@helper
def _forward(candidates: Candidates, trellis: Trellis, span: Record, overlaps: Array) -> float:
    """Expand a span's cells and give them their forward values. Return G at the span's end."""
    cells = trellis.cells
    members = _members_of(trellis, span)
    if span.is_sure:
        cells[0].gain = span.gain
        cells[0].odds = exp(span.gain / candidates.scale)
        cells[0].gap = 0
        cells[0].gap_odds = 1.0
    for m, member in enumerate(members):
        trellis.states[member.candidate].arriving = member.arriving
        if not span.is_sure:
            expand(candidates, member.candidate, span.start, span.stop, cells[m:], span.count)
    total = 1.0
    for first in range(0, _steps(span) * span.count, span.count):
        earlier_total = total
        for m in range(span.count):
            cell = cells[first + m]
            state = trellis.states[members[m].candidate]
            before = cells[first + m - span.count].forward if first else members[m].forward
            cell.forward = (before * cell.gap_odds + (earlier_total * state.start_odds + state.arriving)) * cell.odds
            total += cell.forward
        for overlap in overlaps:
            trellis.states[overlap.target].arriving += overlap.odds * cells[first + overlap.member].forward
    return total


@inline
def _offer(source: Record, target: Record, cost: int) -> None:
    if source.exit - cost > target.entry:
        target.entry = source.exit - cost
        target.entry_cost = cost
        target.entry_piece = source.exit_piece
        target.entry_stop = source.exit_stop


@helper
def _open_span(candidates: Candidates, trellis: Trellis, span: Record, log_scale: float) -> None:
    """Bring in the transitions from before the span, and note its starting forward values."""
    for member in _members_of(trellis, span):
        state = trellis.states[member.candidate]
        for transition in transitions_into(trellis.transitions, member.candidate):
            source = trellis.states[transition.source]
            _offer(source, state, transition.cost)
            if candidates.starts[member.candidate] == span.start:
                transition.carried = transition.odds * exp(log_scale - source.log_scale)
                state.arriving += transition.carried * source.ended
        member.forward = state.forward
        member.arriving = state.arriving


@helper
def _close_span(trellis: Trellis, span: Record, log_scale: float) -> None:
    for m, member in enumerate(_members_of(trellis, span)):
        state = trellis.states[member.candidate]
        state.forward = trellis.cells[(_steps(span) - 1) * span.count + m].forward * span.rescale
        state.arriving *= span.rescale
        if trellis.transitions.savings[member.candidate]:
            ended = state.ended
            for step in range(_steps(span)):
                ended += trellis.cells[step * span.count + m].forward
            state.ended = ended * span.rescale
            state.log_scale = log_scale


@inline
def _new_piece(trellis: Trellis, number: int, candidate: int) -> None:
    if number == len(trellis.pieces):
        raise BufferFull("pieces")
    state = trellis.states[candidate]
    piece = trellis.pieces[number]
    piece.candidate = candidate
    piece.start = state.start
    piece.cost = state.cost
    piece.parent = state.parent
    piece.parent_stop = state.parent_stop
    state.piece = number


@inline
def _start_part(state: Record, position: int, cost: int, parent: int, parent_stop: int) -> None:
    state.start = position
    state.cost = cost
    state.parent = parent
    state.parent_stop = parent_stop
    state.piece = -1


@helper
def _trace_parts(trellis: Trellis, piece_number: int, stop: int, parts: Array) -> int:
    count = 0
    while piece_number >= 0:
        if count == len(parts):
            raise BufferFull("parts")
        piece = trellis.pieces[piece_number]
        part = parts[count]
        part.candidate = piece.candidate
        part.start = piece.start
        part.stop = stop
        part.cost = piece.cost
        part.mismap = 1.0
        count += 1
        piece_number = piece.parent
        stop = piece.parent_stop
    return count


@kernel
def choose_parts(candidates: Candidates, trellis: Trellis, parts: Parts) -> int:
    """Find the best set of parts, last first, and note each span's starting forward values.

    The states must be all zeros. Return the number of parts.
    """
    for c, state in enumerate(trellis.states):
        state.score = state.exit = state.entry = _NEVER
        state.start_odds = exp(-min(candidates.existence_costs[c] / candidates.scale, _MAX_START_NATS))
    best = 0
    best_piece = -1
    best_stop = 0
    pieces = 0
    log_scale = 0.0
    for span in trellis.spans:
        members = _members_of(trellis, span)
        overlaps = _overlaps_in(candidates, trellis, span)
        log_scale = 0.0 if span.is_first else log_scale
        _open_span(candidates, trellis, span, log_scale)
        span.rescale = 1 / _forward(candidates, trellis, span, overlaps)
        log_scale += log(span.rescale)
        _close_span(trellis, span, log_scale)
        for position in range(span.start, span.start + _steps(span)):
            earlier_best = best
            earlier_piece = best_piece
            earlier_stop = best_stop
            for overlap in overlaps:
                _offer(trellis.states[overlap.source], trellis.states[overlap.target], overlap.cost)
            for m in range(span.count):
                c = members[m].candidate
                cell = trellis.cells[(position - span.start) * span.count + m]
                state = trellis.states[c]
                score = state.score + cell.gap
                if earlier_best - candidates.existence_costs[c] > score:
                    score = earlier_best - candidates.existence_costs[c]
                    _start_part(state, position, candidates.existence_costs[c], earlier_piece, earlier_stop)
                if state.entry > score:
                    score = state.entry
                    _start_part(state, position, state.entry_cost, state.entry_piece, state.entry_stop)
                score += cell.gain
                state.score = score
                if score + trellis.transitions.savings[c] > best and score > state.exit:
                    if state.piece < 0:
                        _new_piece(trellis, pieces, c)
                        pieces += 1
                    state.exit = score
                    state.exit_piece = state.piece
                    state.exit_stop = span.stop if span.is_sure else position + 1
                    if score > best:
                        best = score
                        best_piece = state.piece
                        best_stop = state.exit_stop
    return _trace_parts(trellis, best_piece, best_stop, parts)


@inline
def _phred(error: float) -> int:
    return SUREST if error < 5e-10 else max(int(-10 * log10(error)), 0)


@helper
def _carry_back(candidates: Candidates, trellis: Trellis, span: Record) -> None:
    """From the candidates that start with this span, to the earlier ones that have transitions into them."""
    for member in _members_of(trellis, span):
        if candidates.starts[member.candidate] == span.start:
            entered = trellis.states[member.candidate].entered
            for transition in transitions_into(trellis.transitions, member.candidate):
                if candidates.stops[transition.source] <= span.start:
                    trellis.states[transition.source].leaving += transition.carried * entered


@kernel
def weigh_parts(
    candidates: Candidates, trellis: Trellis, parts: Parts, letter_errors: Bytes, gap_errors: Bytes
) -> None:
    """The backward pass.

    For each axis letter of each part, in axis order, give the error of it and of the gap before it.
    """
    p = len(parts) - 1
    rest = 1.0
    for s in range(len(trellis.spans) - 1, -1, -1):
        span = trellis.spans[s]
        members = _members_of(trellis, span)
        overlaps = _overlaps_in(candidates, trellis, span)
        _forward(candidates, trellis, span, overlaps)
        rest *= span.rescale  # the paper's C
        for member in members:
            state = trellis.states[member.candidate]
            state.backward *= span.rescale  # its B times D
            state.entered *= span.rescale
            state.leaving *= span.rescale
        for overlap in overlaps:
            if candidates.stops[overlap.source] == span.stop:
                trellis.states[overlap.source].leaving += overlap.odds * trellis.states[overlap.target].entered
        for position in range(span.start + _steps(span) - 1, span.start - 1, -1):
            if p >= 0 and parts[p].start > position:
                p -= 1
            chosen = parts[p].candidate if p >= 0 and position < parts[p].stop else -1
            first = (position - span.start) * span.count
            starting = 0.0
            for m in range(span.count):
                cell = trellis.cells[first + m]
                state = trellis.states[members[m].candidate]
                after = state.backward + rest + state.leaving
                state.entering = after * cell.odds
                state.entered += state.entering
                starting += state.entering * state.start_odds
                state.backward = state.entering * cell.gap_odds
                if members[m].candidate == chosen:
                    part = parts[p]
                    error = 1 - cell.forward * after
                    place = part.first_error + position - part.start
                    letter_errors[place] = phred = _phred(error)
                    for i in range(place, place + (span.stop - span.start) * span.is_sure):
                        letter_errors[i] = gap_errors[i] = phred
                    part.mismap = min(part.mismap, error)
                    if cell.gap:
                        before = trellis.cells[first + m - span.count].forward if first else members[m].forward
                        gap_errors[place] = _phred(1 - before * state.backward)
            rest += starting
            for overlap in overlaps:
                trellis.states[overlap.source].leaving += overlap.odds * trellis.states[overlap.target].entering
        _carry_back(candidates, trellis, span)
        if span.is_first:
            rest = 1.0  # which is known here, so no rounding error carries over to another query
