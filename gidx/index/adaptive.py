"""Adaptive seeds from a plain table. Lengths are in key bits here."""

from gidx.index.deep import LookupWorkspace, deep_range, load_chunks, look_up_deep, settle
from gidx.index.probe import BLOCK, QueryWindow, SeedRule, Seeds, allowed_length
from gidx.index.suffixes import TAIL_BITS
from gidx.index.table import Table, bucket_range, first_tail_from, tail_range, whole_range
from gidx.jit.arrays import Array, Record
from gidx.jit.bits import i64, popcount, prefetch
from gidx.jit.kernel import helper, inline, kernel
from gidx.jit.lanes import BYTE_LANES, greater_bits, load, splat
from gidx.seeds.keys import leading_key

_CLOSE = 42  # with the default rareness, a search that is this close leaves two vectors of tails
_LAG = 16  # seeds between one stage's prefetch and the next stage's read


@inline
def _rare_range(table: Table, window: QueryWindow, rule: SeedRule, seed: Record, chunks: Array) -> tuple[int, int, int]:
    """The suffixes and bits of the seed at one offset; or of the longest one allowed, if none is rare enough.

    Negative bits say that the seed needs at least so many, and that only the text can narrow its suffixes down.
    """
    keying = table.keying
    key = seed.key
    stored = table.bucket_bits + TAIL_BITS
    min_bits = keying.bits_at_length[rule.min_length]
    limit = keying.bits_at_length[seed.length]
    bits = min(limit, table.bucket_bits)
    low, high = (seed.low, seed.high) if bits == table.bucket_bits else bucket_range(table, key, bits)
    if high - low <= rule.rareness and min_bits <= bits:
        while bits > min_bits:
            wider_low, wider_high = bucket_range(table, key, bits - 1)
            if wider_high - wider_low > rule.rareness:
                break
            low = wider_low
            high = wider_high
            bits -= 1
        return low, high, bits
    if 2 * rule.rareness + 2 <= BYTE_LANES and min_bits <= bits and limit > stored:  # the usual case, without branches
        place = first_tail_from(table.tails, low, high, key & 255)
        low = max(low, place - rule.rareness - 1)
        high = min(high, place + rule.rareness + 1)
        differences = load(table.tails, low) ^ splat(table.tails, key & 255)
        for spare in range(TAIL_BITS):
            same = greater_bits(splat(differences, 1 << spare), differences) & ((1 << (high - low)) - 1)
            bits += popcount(same) > rule.rareness
        if bits < stored:
            low, high = tail_range(table, low, high, key, bits + 1)
            return low, high, bits + 1
    while bits < limit:
        bits = max(bits + 1, min_bits)
        if bits > stored:
            low, high = tail_range(table, low, high, key, stored)
            if high - low > rule.rareness:
                low, high = whole_range(table, key, stored)
                return low, high, -bits if high - low > rule.rareness else bits
            load_chunks(keying, window, seed.offset, bits, chunks)
            low, high = deep_range(table, low, high, chunks, bits)
            return low, high, bits
        low, high = tail_range(table, low, high, key, bits)
        if high - low <= rule.rareness:
            return low, high, bits
    low, high = whole_range(table, key, bits)
    return low, high, bits


@helper
def _close_in(table: Table, rareness: int, seeds: Array, pending: Array, count: int) -> None:
    """Cut large buckets down to the suffixes around each key's place, with enough on each side to tell what is rare.

    The binary searches advance together, so that their cache misses overlap.
    """
    while count:
        waiting = 0
        for k in range(count):
            seed = seeds[pending[k]]
            middle = (seed.low + seed.high) >> 1
            is_before = i64(table.tails[middle] < (seed.key & 255))
            seed.low += (middle + 1 - seed.low) * is_before
            seed.high -= (seed.high - middle) * (1 - is_before)
            prefetch(table.tails, (seed.low + seed.high) >> 1)
            pending[waiting] = pending[k]
            if seed.high - seed.low > _CLOSE:
                waiting += 1
            else:
                low, high = bucket_range(table, seed.key, table.bucket_bits)
                seed.low = max(low, seed.low - rareness - 1)
                seed.high = min(high, seed.high + rareness + 1)
        count = waiting


@inline
def _start(table: Table, window: QueryWindow, rule: SeedRule, seed: Record) -> None:
    seed.length = allowed_length(window, rule, seed)
    seed.second_low = 0
    seed.second_high = 0
    seed.key = leading_key(table.keying, window.letters, seed.offset, table.bucket_bits + TAIL_BITS)
    prefetch(table.buckets.low, seed.key >> TAIL_BITS)


@inline
def _find_bucket(table: Table, rareness: int, seed: Record) -> bool:
    """Say whether it is large."""
    low, high = bucket_range(table, seed.key, table.bucket_bits)
    seed.low = low
    seed.high = high
    is_large = high - low > 2 * rareness + 2 + _CLOSE
    prefetch(table.tails, (low + high) >> 1 if is_large else low)
    prefetch(table.tails, (low + high) >> 1 if is_large else low + 2 * BYTE_LANES - 1)
    return is_large


@kernel
def look_up_plain(
    table: Table, window: QueryWindow, rule: SeedRule, all_seeds: Seeds, workspace: LookupWorkspace
) -> None:
    """The stages run over a block of seeds at a time. The next block's first stages go along with this one's last,
    so that the processor has work while it waits for memory.
    """
    large = 0
    for block in range(-BLOCK, len(all_seeds), BLOCK):
        seeds = all_seeds[max(block, 0) : block + BLOCK]
        coming = all_seeds[block + BLOCK : block + 2 * BLOCK]
        later = all_seeds[block + BLOCK + _LAG :]
        for seed in coming[: _LAG * (block < 0)]:
            _start(table, window, rule, seed)
        _close_in(table, rule.rareness, seeds, workspace.pending, large)
        large = 0
        deep = 0
        for i in range(max(len(seeds), len(coming))):
            if i < len(later):
                prefetch(later, i + 2 * _LAG)
                _start(table, window, rule, later[i])
            if i < len(coming):
                workspace.pending[large] = i
                large += _find_bucket(table, rule.rareness, coming[i])
            if i >= len(seeds):
                continue
            seed = seeds[i]
            low, high, bits = _rare_range(table, window, rule, seed, workspace.chunks[0])
            if bits >= 0:
                settle(table, rule, seed, (low, high, bits))
            else:
                seed.low, seed.high = low, high
                seed.digits = -bits
                workspace.deep[deep] = i
                deep += 1
                prefetch(table.positions.low, (low + high) >> 1)
        look_up_deep(table, window, rule, seeds, workspace, deep)
