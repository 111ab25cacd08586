"""Culling: drop an HSP whose query range lies in those of several others that score more for their length."""

import numpy as np

from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.kernel import kernel
from gidx.jit.sorting import order_by
from gidx.search.extend.gapless import Hsps, forward_starts


@kernel
def _mark_kept(hsps: Hsps, limit: int, open_hsps: Ints, is_kept: Bytes) -> None:
    """Whatever a culled HSP would cull, the HSPs that culled it cull too, so only kept ones are compared."""
    open_count = 0
    for i in range(len(hsps)):
        hsp = hsps[i]
        still_open = 0
        better = 0
        for k in range(open_count):
            other = hsps[open_hsps[k]]
            if other.query + other.length > hsp.query:
                open_hsps[still_open] = open_hsps[k]
                still_open += 1
                covers = other.query + other.length >= hsp.query + hsp.length
                better += covers and other.score * hsp.length > hsp.score * other.length
        is_kept[i] = better < limit
        open_hsps[still_open] = i
        open_count = still_open + (better < limit)


def culled(hsps: Array, limit: int) -> Array:
    """Both strands compete."""
    forward = hsps.view(np.int64).copy().view(hsps.dtype)  # NumPy copies records a field at a time
    forward["query"] = forward_starts(hsps)
    order = order_by(forward["query"], -hsps["length"], -hsps["score"])
    is_kept = np.empty(len(hsps), np.uint8)
    _mark_kept(forward.take(order), limit, np.empty(len(hsps), np.int64), is_kept)
    return hsps.take(order[is_kept.view(bool)])
