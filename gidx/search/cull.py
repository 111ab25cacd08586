"""Culling: drop an anchor whose query range lies in those of several others that score more for their length."""

import numpy as np

from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.kernel import kernel
from gidx.jit.sorting import order_by
from gidx.search.anchors import forward_starts
from gidx.search.gapless import Anchors


@kernel
def _mark_kept(anchors: Anchors, limit: int, open_anchors: Ints, is_kept: Bytes) -> None:
    """Whatever a culled anchor would cull, the anchors that culled it cull too, so only kept ones are compared."""
    open_count = 0
    for i in range(len(anchors)):
        anchor, still_open, better = anchors[i], 0, 0
        for k in range(open_count):
            other = anchors[open_anchors[k]]
            if other.query + other.length > anchor.query:
                open_anchors[still_open] = open_anchors[k]
                still_open += 1
                covers = other.query + other.length >= anchor.query + anchor.length
                better += covers and other.score * anchor.length > anchor.score * other.length
        is_kept[i] = better < limit
        open_anchors[still_open] = i
        open_count = still_open + (better < limit)


def culled(anchors: Array, limit: int) -> Array:
    """Both strands compete."""
    forward = anchors.copy()
    forward["query"] = forward_starts(anchors)
    order = order_by(forward["query"], -anchors["length"], -anchors["score"])
    is_kept = np.empty(len(anchors), np.uint8)
    _mark_kept(forward[order], limit, np.empty(len(anchors), np.int64), is_kept)
    return anchors[order[is_kept.view(bool)]]
