"""What it costs for an intron to have a given six letters at one of its ends."""

import numpy as np

from gidx.jit.arrays import Array
from gidx.jit.kernel import inline
from gidx.reads import tuning

SIGNAL_LETTERS = 6
_CODES = 4**SIGNAL_LETTERS


@inline
def signal_code(code: int, letter: int) -> int:
    """The code of the last letters met, after one more."""
    return ((code << 2) | (letter & 3)) & (_CODES - 1)


def _end_costs(inward: Array, is_donor: bool) -> Array:
    """`inward` has the transcript's letters from the end of the intron inward, a row for each place."""
    ends = np.full((4, 4), tuning.NO_SIGNAL)
    for signal, cost in (tuning.DONORS if is_donor else tuning.ACCEPTORS).items():
        outer, inner = ("ACGT".index(letter) for letter in (signal if is_donor else signal[::-1]))
        ends[outer, inner] = cost
    context = np.array(tuning.DONOR_CONTEXT if is_donor else tuning.ACCEPTOR_CONTEXT)
    costs = ends[inward[0], inward[1]] + np.take_along_axis(context, inward[2:], axis=1).sum(axis=0)
    if is_donor:
        costs[(inward.T == ["ACGT".index(letter) for letter in tuning.MINOR_DONOR]).all(axis=1)] = 0
    return np.minimum(costs, tuning.NO_SIGNAL)


def _signal_costs() -> Array:
    """Row 4 * (is minus transcript) + 2 * (is read leftward) + (is the end met last), by the code of the letters."""
    met = (np.arange(_CODES) >> (2 * np.arange(SIGNAL_LETTERS)[::-1, None])) & 3
    costs = np.empty((8, _CODES), np.int64)
    for row in range(8):
        is_minus, is_leftward, is_last = (bool(row & bit) for bit in (4, 2, 1))
        inward = met[::-1] if is_last else met
        costs[row] = _end_costs(3 - inward if is_minus else inward, is_donor=is_last == (is_minus != is_leftward))
    return costs


SIGNAL_COSTS = _signal_costs()
