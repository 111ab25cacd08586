"""Chains of seed hits to fill: each link is charged for its change of diagonal, and far less for its length.

`chain.py` finds exactly the best chain, but its links cannot depend on the diagonal. That suits HSPs, and would let a
chain of short hits wander through a tandem repeat.
"""

from typing import Annotated, NamedTuple

import numpy as np

from gidx.jit.arrays import Array, Ints, Record, dtype_of, fields
from gidx.jit.bits import leading_zeros
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.sorting import sort_distinct
from gidx.search.tuning import (
    DRIFT_LETTERS,
    JUMP_COST,
    LETTERS_PER_LINK_COST,
    LOOKBACK,
    MAX_LINK,
    MAX_SKIPPED_SPAN,
    MIN_JUMP,
    MIN_POINT_SPACING,
    MIN_RUN_SPAN,
)
from gidx.sequences.text import Records, record_at

# An anchor is the middle pair of letters of a seed hit. Its group is one strand of one query, and its weight is the
# query letters that its seed stands for. `copies` is how many matches that seed had.
Anchors = Annotated[Array, fields("reference query group weight copies")]
# A chain's anchors are members[first : first + count].
Chains = Annotated[Array, fields("group first count score")]
_FRACTION_BITS = 4


class ChainRule(NamedTuple):
    min_score: int  # the weights, less the links' costs
    max_query_gap: int = MAX_LINK
    max_reference_gap: int = MAX_LINK
    letters_per_deletion_cost: int = LETTERS_PER_LINK_COST
    jump_cost: int = JUMP_COST


class AnchorChains(NamedTuple):
    anchors: Anchors
    members: Ints
    chains: Chains


class _ChainWorkspace(NamedTuple):
    """For one group's anchors, in order along the reference."""

    keys: Ints
    numbers: Ints
    references: Ints
    queries: Ints
    totals: Ints
    parents: Ints


@inline
def _link_cost(rule: ChainRule, reference_gap: int, query_gap: int) -> int:
    distance = min(reference_gap, query_gap)
    shift = max(abs(reference_gap - query_gap) - distance // DRIFT_LETTERS, 0) << _FRACTION_BITS
    letters_per_cost = rule.letters_per_deletion_cost if reference_gap > query_gap else LETTERS_PER_LINK_COST
    shift_cost = shift // 2
    if shift_cost > (rule.jump_cost << _FRACTION_BITS):
        shift_cost = (rule.jump_cost << _FRACTION_BITS) + shift // letters_per_cost
    return shift_cost + (distance << _FRACTION_BITS) // LETTERS_PER_LINK_COST


@helper
def _sort_group(anchors: Array, first: int, last: int, reference: Records, work: _ChainWorkspace) -> int:
    """Return how many anchors are left. The index stores ENDs as A, so a few lie between records."""
    bits = 64 - leading_zeros(last - first)
    for i in range(last - first):
        work.keys[i] = (anchors[first + i].reference << bits) | i
    sort_distinct(work.keys, 0, last - first)
    count = start = stop = 0
    for i in range(last - first):
        number = first + (work.keys[i] & ((1 << bits) - 1))
        position = anchors[number].reference
        if position >= stop:
            record = record_at(reference.starts, position)
            start = reference.starts[record]
            stop = start + reference.lengths[record]
        work.numbers[count] = number
        work.references[count] = position
        work.queries[count] = anchors[number].query
        work.parents[count] = start  # until the anchor is linked
        count += start <= position < stop
    return count


@helper
def _link_group(anchors: Array, count: int, rule: ChainRule, work: _ChainWorkspace) -> None:
    """Each anchor tries the best chain within reach, and unless that is a near neighbour, the last few anchors."""
    nearest = top = 0
    for i in range(count):
        reference, query = work.references[i], work.queries[i]
        while work.references[nearest] < max(reference - rule.max_reference_gap, work.parents[i]):
            nearest += 1
        best = 0
        parent = -1
        if top < nearest:
            top = nearest
            for j in range(max(nearest, i - LOOKBACK), i):
                top = j if work.totals[j] > work.totals[top] else top
        for back in range(min(i - nearest, LOOKBACK) + (nearest < i)):
            j = i - back if back else top
            reference_gap = reference - work.references[j]
            query_gap = query - work.queries[j]
            if reference_gap > 0 and 0 < query_gap <= rule.max_query_gap and work.totals[j] > best:
                total = work.totals[j] - _link_cost(rule, reference_gap, query_gap)
                if total > best:
                    best = total
                    parent = j
                if back == 0 and j == i - 1 and abs(reference_gap - query_gap) < MIN_JUMP:
                    break
        work.totals[i] = best + (anchors[work.numbers[i]].weight << _FRACTION_BITS)
        work.parents[i] = parent
        top = i if work.totals[i] > work.totals[top] else top


@helper
def _extract_group(count: int, group: int, rule: ChainRule, work: _ChainWorkspace, out: AnchorChains, made: int) -> int:
    """Best first, follow each anchor back until a better chain's anchor. Return the new number of chains."""
    bits = 64 - leading_zeros(count)
    ends = 0
    for i in range(count):
        work.keys[ends] = (-work.totals[i] << bits) | i
        is_continued = i + 1 < count and work.parents[i + 1] == i and work.totals[i + 1] > work.totals[i]
        ends += work.totals[i] >= (rule.min_score << _FRACTION_BITS) and not is_continued
    sort_distinct(work.keys, 0, ends)
    used = out.chains[made - 1].first + out.chains[made - 1].count if made else 0
    for k in range(ends):
        i = last = work.keys[k] & ((1 << bits) - 1)
        size = 0
        while i >= 0 and work.numbers[i] >= 0:
            out.members[used + size] = work.numbers[i]
            work.numbers[i] = -1
            size += 1
            i = work.parents[i]
        # The link into a better chain was charged for, and is not part of this one.
        joined = 0
        if size and i >= 0:
            own = out.anchors[out.members[used + size - 1]]
            joined = work.totals[i] - _link_cost(rule, own.reference - work.references[i], own.query - work.queries[i])
        score = (work.totals[last] - joined) >> _FRACTION_BITS
        if size and score >= rule.min_score:
            for m in range(size >> 1):
                mirror = used + size - 1 - m
                out.members[used + m], out.members[mirror] = out.members[mirror], out.members[used + m]
            chain = out.chains[made]
            chain.group = group
            chain.first = used
            chain.count = size
            chain.score = score
            made += 1
            used += size
    return made


@kernel
def _chain_groups(reference: Records, rule: ChainRule, work: _ChainWorkspace, out: AnchorChains) -> int:
    made = first = 0
    while first < len(out.anchors):
        group = out.anchors[first].group
        last = first
        while last < len(out.anchors) and out.anchors[last].group == group:
            last += 1
        count = _sort_group(out.anchors, first, last, reference, work)
        _link_group(out.anchors, count, rule, work)
        made = _extract_group(count, group, rule, work, out, made)
        first = last
    return made


def chain_anchors(reference: Records, anchors: Array, rule: ChainRule) -> AnchorChains:
    """The anchors are in order of group."""
    out = AnchorChains(anchors, np.empty(len(anchors), np.int64), np.empty(len(anchors), dtype_of(Chains)))
    work = _ChainWorkspace(*np.empty((len(_ChainWorkspace._fields), len(anchors) + 1), np.int64))
    return out._replace(chains=out.chains[: _chain_groups(reference, rule, work, out)])


@inline
def _jump(before: Record, after: Record) -> int:
    """The change of diagonal between two anchors, if sequencing errors cannot account for it; or else 0."""
    reference_gap = after.reference - before.reference
    query_gap = after.query - before.query
    shift = abs(reference_gap - query_gap)
    return shift if shift >= MIN_JUMP + 2 * min(reference_gap, query_gap) // DRIFT_LETTERS else 0


@inline
def _diagonal(anchor: Record) -> int:
    return anchor.reference - anchor.query


@inline
def _is_alone(anchors: Array, members: Array, m: int) -> bool:
    """Whether neither neighbour is on an anchor's diagonal."""
    diagonal = _diagonal(anchors[members[m]])
    follows_one = m > 0 and _diagonal(anchors[members[m - 1]]) == diagonal
    return not follows_one and not (m + 1 < len(members) and _diagonal(anchors[members[m + 1]]) == diagonal)


@helper
def points_of(chained: AnchorChains, chain: Record, points: Array, has_few_indels: bool) -> int:
    """Choose the anchors that the alignment must go through, and return their number.

    A short run of anchors between two jumps is often in a tandem repeat or in a copy of something near, and would cut
    one indel in two. It is left out, and the band is widened to hold it, so that the bases decide. Where indels
    are few, so is an anchor that is alone on its diagonal.
    """
    anchors = chained.anchors
    members = chained.members[chain.first : chain.first + chain.count]
    count = first = jump_before = 0
    lowest = highest = anchors[members[0]].reference - anchors[members[0]].query
    while first < len(members):
        last = first + 1
        while last < len(members) and not _jump(anchors[members[last - 1]], anchors[members[last]]):
            last += 1
        is_last = last == len(members)
        jump_after = 0 if is_last else _jump(anchors[members[last - 1]], anchors[members[last]])
        stop = anchors[members[last - 1]].query
        span = stop - anchors[members[first]].query
        is_doubtful = count > 0 and not is_last and stop - points[count - 1].query < MAX_SKIPPED_SPAN
        is_doubtful = is_doubtful and span < max(jump_before + jump_after, MIN_RUN_SPAN)
        for m in range(first, last):
            anchor = anchors[members[m]]
            diagonal = _diagonal(anchor)
            lowest = min(lowest, diagonal)
            highest = max(highest, diagonal)
            is_edge = count == 0 or m == first or m == last - 1
            is_needed = is_edge or anchor.query - points[count - 1].query >= MIN_POINT_SPACING
            if has_few_indels and _is_alone(anchors, members, m):
                previous_query = points[count - 1].query if count else anchors[members[0]].query
                is_needed = anchor.query - previous_query > MAX_SKIPPED_SPAN or (count == 0 and m == len(members) - 1)
            if is_needed and not is_doubtful:
                previous = points[count - 1].reference - points[count - 1].query if count else diagonal
                points[count].reference = anchor.reference
                points[count].query = anchor.query
                points[count].margin = max(min(previous, diagonal) - lowest, highest - max(previous, diagonal))
                points[count].dip = 0
                count += 1
                lowest = highest = diagonal
        first = last
        jump_before = jump_after
    return count
