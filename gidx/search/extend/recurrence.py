"""Gotoh's recurrence for one vector of a row, which X-drop extension and gap filling share."""

from typing import NamedTuple

from gidx.jit.arrays import Array, Record
from gidx.jit.kernel import inline
from gidx.jit.lanes import Lanes, keep_above, lane_count, lane_numbers, maximum, running_maximum, splat
from gidx.scoring.scheme import Gaps


class LaneCosts(NamedTuple):
    deletion_first: Lanes
    deletion_next: Lanes
    ramp: Lanes  # the cost of extending an insertion from lane 0 to each lane
    ramp_and_open: Lanes
    stride: Lanes  # and across all the lanes


@inline
def next_cells(
    costs: LaneCosts, paired: Lanes, deleted: Lanes, carry: Lanes, floor: Lanes
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """One vector of the recurrence. Adding the ramp turns the best insertion into a running maximum.

    Return the cells, the deletion scores of the row below, the carry into the next vector, and candidates for the best.
    """
    own = maximum(paired, deleted)
    prefix, greatest = running_maximum(own + costs.ramp)
    cell = keep_above(maximum(own, maximum(prefix, carry) - costs.ramp_and_open), floor)
    below = maximum(cell - costs.deletion_first, deleted - costs.deletion_next)
    return cell, below, maximum(carry, greatest) - costs.stride, own


@inline
def set_row(row: Record, origin: int, low: int, high: int, offset: int, code: int) -> None:
    row.origin = origin
    row.low = low
    row.high = high
    row.offset = offset
    row.code = code


@inline
def lane_costs(gaps: Gaps, cells: Array | Lanes) -> LaneCosts:
    ramp = lane_numbers(cells) * gaps.insertion_extend
    first = splat(cells, gaps.deletion_open + gaps.deletion_extend)
    following = splat(cells, gaps.deletion_extend)
    return LaneCosts(
        first, following, ramp, ramp + gaps.insertion_open, splat(cells, lane_count(ramp) * gaps.insertion_extend)
    )
