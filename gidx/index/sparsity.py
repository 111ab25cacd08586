"""Choosing positions by the letters before them, so that reference and query choose the same ones.

A *context* is a few purines (R) and pyrimidines (Y) that cannot overlap themselves, which spreads the chosen positions
evenly. It lies before the seed, so the keys stay uniform, and a transition in it does no harm.
"""

from typing import NamedTuple

import numpy as np

from gidx.jit.arrays import Array
from gidx.jit.kernel import inline
from gidx.sequences.text import bases_at

CONTEXTS = {1: "", 2: "R", 4: "RY", 8: "RYY", 16: "RRYY"}  # by sparsity


class Context(NamedTuple):
    length: int
    mask: int  # the low bit of each packed base, which is set in a pyrimidine
    pyrimidines: int


def context_of(letters: str) -> Context:
    pyrimidines = sum(1 << (2 * i) for i, letter in enumerate(letters) if letter == "Y")
    return Context(len(letters), (4 ** len(letters) - 1) // 3, pyrimidines)


NO_CONTEXT = context_of("")


@inline
def is_chosen(context: Context, letters: Array, position: int) -> bool:
    return not context.length or (bases_at(letters, position - context.length) & context.mask) == context.pyrimidines


def context_sieve(context: Context) -> Array:
    """For two bytes of text, a bit for each letter of the second: whether it is chosen."""
    sieve = np.zeros(1 << 16, np.uint8)
    for letter in range(4):
        before = np.arange(1 << 16) >> (2 * (4 + letter - context.length))
        sieve[(before & context.mask) == context.pyrimidines] |= 1 << letter
    return sieve
