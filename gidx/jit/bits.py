"""Scalar intrinsics. Kernels compute in int64, because Numba turns a mix of uint64 and int64 into floats."""

from typing import Any

from gidx.jit.arrays import Array, Bytes
from gidx.jit.kernel import intrinsic


@intrinsic
def i64(value: Any) -> int:
    """Any number as an int64."""


@intrinsic
def popcount(word: int) -> int:
    """The number of set bits."""


@intrinsic
def trailing_zeros(word: int) -> int:
    """The number of clear bits below the lowest set one; 64 for zero."""


@intrinsic
def leading_zeros(word: int) -> int:
    """The number of clear bits above the highest set one; 64 for zero."""


@intrinsic
def byte_swap(word: int) -> int:
    """The eight bytes in the opposite order."""


@intrinsic
def word_at(array: Bytes, index: int) -> int:
    """Eight bytes from any offset, the first in the lowest bits."""


@intrinsic
def put_word(array: Bytes, index: int, word: int) -> None:
    """Overwrite eight bytes at any offset."""


@intrinsic
def prefetch(array: Array, index: int) -> None:
    """Start to bring an element into the cache. Any index is safe."""


@intrinsic
def emit(out: Bytes, at: int, *pieces: Any) -> int:
    """Write literal strings, integers in decimal, and byte arrays from `at` on, and return where they end.

    What does not fit is counted but not written, so the caller learns the size that it needs.
    """
