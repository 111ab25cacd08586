"""Which alignments are collinear, and what a transition from one to the next costs."""

from math import exp
from typing import Annotated, NamedTuple

import numpy as np

from gidx.alignments.batch import Rows
from gidx.jit.arrays import Array, Ints, Record, dtype_of, fields
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.sorting import order_by
from gidx.split.candidates import Candidates, runs_backward, transition_nats
from gidx.split.tuning import MAX_GAP, TRANSITIONS_KEPT

# A way into a candidate from the candidate `source`. `odds` is what it adds to those of a fresh start, and `carried` is
# that times the rescaling of the forward values between the two candidates.
TransitionList = Annotated[Array, fields("source cost", "odds carried")]


class Transitions(NamedTuple):
    """Those into candidate c are `into[c * TRANSITIONS_KEPT :][: counts[c]]`."""

    into: TransitionList
    counts: Ints
    savings: Ints  # the most that a transition out of each candidate saves over a fresh start
    reaches: Ints  # the axis position up to which each candidate, or a transition out of it, matters


@inline
def strand_place(row: Record) -> int:
    """Where a row starts in its query, in a count that rises along its strand."""
    return row.query - row.query_origin if row.query >= 0 else row.query + row.query_origin


@inline
def gaps_between(first: Record, second: Record) -> tuple[int, int]:
    """In the reference and in the query. An overlap is negative."""
    reference_step = (second.reference - second.reference_origin) - (first.reference - first.reference_origin)
    return reference_step - first.reference_size, strand_place(second) - strand_place(first) - first.query_size


@inline
def shares_strand(first: Record, second: Record) -> bool:
    shares_records = first.query_id == second.query_id and first.reference_id == second.reference_id
    return shares_records and (first.query < 0) == (second.query < 0)


@inline
def is_collinear(first: Record, second: Record) -> bool:
    """Whether the second row starts and ends after the first in both sequences, and is near. They share a strand."""
    reference_gap, query_gap = gaps_between(first, second)
    advances_in_reference = reference_gap > -min(first.reference_size, second.reference_size)
    advances_in_query = query_gap > -min(first.query_size, second.query_size)
    is_near = max(reference_gap, query_gap, abs(reference_gap - query_gap)) <= MAX_GAP
    return advances_in_reference and advances_in_query and is_near


@inline
def _nats_between(first: Record, second: Record) -> float:
    reference_gap, query_gap = gaps_between(first, second)
    distance = max(min(reference_gap, query_gap), 0)
    return transition_nats(distance, abs(reference_gap - query_gap))


def by_strand(rows: Rows, places: Array) -> Array:
    """The order by pair of records, then by strand, then by the places."""
    return order_by(rows["query_id"], rows["reference_id"], rows["query"] < 0, places)


@helper
def _keep_if_cheap(kept: Array, count: int, source: int, cost: int) -> int:
    """The transitions are kept cheapest first. Return their new count."""
    if count == TRANSITIONS_KEPT and cost >= kept[count - 1].cost:
        return count
    place = min(count, TRANSITIONS_KEPT - 1)
    while place and kept[place - 1].cost > cost:
        kept[place].source = kept[place - 1].source
        kept[place].cost = kept[place - 1].cost
        place -= 1
    kept[place].source = source
    kept[place].cost = cost
    return min(count + 1, TRANSITIONS_KEPT)


@kernel
def _find_transitions(candidates: Candidates, order: Ints, out: Transitions) -> None:
    """`order` is by strand, and then by the candidates' stops."""
    rows = candidates.alignments.rows
    for i, c in enumerate(order):
        kept = out.into[c * TRANSITIONS_KEPT :]
        existence_cost = candidates.existence_costs[c]
        for back in range(i - 1, -1, -1):
            source = order[back]
            if not shares_strand(rows[source], rows[c]) or candidates.stops[source] < candidates.starts[c] - MAX_GAP:
                break
            first, second = (c, source) if runs_backward(candidates, c) else (source, c)
            if is_collinear(rows[first], rows[second]):
                cost = round(candidates.scale * _nats_between(rows[first], rows[second]))
                if cost < existence_cost:
                    out.counts[c] = _keep_if_cheap(kept, out.counts[c], source, cost)
        for transition in kept[: out.counts[c]]:
            source = transition.source
            transition.odds = exp(-transition.cost / candidates.scale) - exp(-existence_cost / candidates.scale)
            out.savings[source] = max(out.savings[source], existence_cost - transition.cost)
            out.reaches[source] = max(out.reaches[source], candidates.starts[c] + 1)


def transitions_of(candidates: Candidates) -> Transitions:
    """Without any, split alignment is that of Frith and Kawaguchi."""
    count = len(candidates.starts)
    transitions = Transitions(
        into=np.empty(count * TRANSITIONS_KEPT if candidates.has_transitions else 0, dtype_of(TransitionList)),
        counts=np.zeros(count, np.int64),
        savings=np.zeros(count, np.int64),
        reaches=candidates.stops.copy(),
    )
    if candidates.has_transitions:
        _find_transitions(candidates, by_strand(candidates.alignments.rows, candidates.stops), transitions)
    return transitions


@inline
def transitions_into(transitions: Transitions, c: int) -> Array:
    first = c * TRANSITIONS_KEPT if transitions.counts[c] else 0
    return transitions.into[first : first + transitions.counts[c]]
