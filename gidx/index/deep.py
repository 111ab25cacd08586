"""Seeds longer than the keys that a plain table stores, which are narrowed down by reading the text."""

from typing import NamedTuple

import numpy as np

from gidx.index.probe import BLOCK, QueryWindow, SeedRule
from gidx.index.table import Table, position_at
from gidx.jit.arrays import Array, Ints, IntTable, Record
from gidx.jit.bits import i64, prefetch
from gidx.jit.kernel import helper, inline
from gidx.seeds.keys import CHUNKS, Keying, chunk_key, compare_keys


@helper
def _first_not_less(table: Table, low: int, high: int, chunks: Array, bits: int, past_equals: bool) -> int:
    shift = 2 * table.keying.is_packed
    while low < high:
        middle = (low + high) >> 1
        prefetch(table.letters, position_at(table, (low + middle) >> 1) >> shift)
        prefetch(table.letters, position_at(table, (middle + high) >> 1 if middle + 1 < high else middle) >> shift)
        shared, is_less = compare_keys(table.keying, table.letters, position_at(table, middle), chunks, bits)
        if is_less or (past_equals and shared == bits):
            low = middle + 1
        else:
            high = middle
    return low


@helper
def deep_range(table: Table, low: int, high: int, chunks: Array, bits: int) -> tuple[int, int]:
    low = _first_not_less(table, low, high, chunks, bits, False)
    return low, _first_not_less(table, low, high, chunks, bits, True)


@inline
def _shared(table: Table, suffix: int, is_inside: bool, chunks: Array, bits: int) -> int:
    return compare_keys(table.keying, table.letters, position_at(table, suffix), chunks, bits)[0] if is_inside else -1


@helper
def _deep_rare_range(table: Table, seed: Record, place: int, chunks: Array, rareness: int) -> tuple[int, int, int]:
    """From the key's place among more than `rareness` suffixes, take its neighbours, most alike first.

    The first one too many shows how long the seed must be.
    """
    low = seed.low
    high = seed.high
    limit = table.keying.bits_at_length[seed.length]
    left = right = kept_left = kept_right = place
    left_shares = _shared(table, left - 1, left > low, chunks, limit)
    right_shares = _shared(table, right, right < high, chunks, limit)
    bits = limit + 1
    for _ in range(rareness + 1):
        shared = max(left_shares, right_shares)
        if shared < limit and shared + 1 < bits:
            bits = shared + 1
            kept_left = left
            kept_right = right
        if left_shares > right_shares:
            left -= 1
            left_shares = _shared(table, left - 1, left > low, chunks, limit)
        else:
            right += 1
            right_shares = _shared(table, right, right < high, chunks, limit)
    if bits > limit:
        return (
            _first_not_less(table, low, left, chunks, limit, False),
            _first_not_less(table, right, high, chunks, limit, True),
            limit,
        )
    return kept_left, kept_right, bits


@helper
def load_chunks(keying: Keying, window: QueryWindow, offset: int, bits: int, chunks: Array) -> None:
    chunk = 0
    while chunk < CHUNKS and keying.chunk_starts[chunk] < bits:
        chunks[chunk] = chunk_key(keying, window.letters, offset, chunk)
        chunk += 1


class LookupWorkspace(NamedTuple):
    """For each seed of a block."""

    pending: Ints
    unplaced: Ints
    deep: Ints
    chunks: IntTable


def lookup_workspace() -> LookupWorkspace:
    pending, unplaced, deep = np.empty((3, BLOCK), np.int64)
    return LookupWorkspace(pending, unplaced, deep, np.empty((BLOCK, CHUNKS), np.int64))


@inline
def settle(table: Table, rule: SeedRule, seed: Record, found: tuple[int, int, int]) -> None:
    seed.low, seed.high, bits = found
    if seed.high - seed.low <= rule.rareness:
        seed.length = max(table.keying.length_at_bits[bits], rule.min_length)


@helper
def _place_deep(table: Table, rareness: int, seeds: Array, workspace: LookupWorkspace, count: int) -> None:
    """Close each deep seed's second range on its key's place. The binary searches advance together."""
    shift = 2 * table.keying.is_packed
    while count:
        for i in workspace.unplaced[:count]:
            prefetch(table.letters, position_at(table, (seeds[i].second_low + seeds[i].second_high) >> 1) >> shift)
        waiting = 0
        for i in workspace.unplaced[:count]:
            seed = seeds[i]
            middle = (seeds[i].second_low + seeds[i].second_high) >> 1
            limit = table.keying.bits_at_length[seed.length]
            is_less = i64(
                compare_keys(table.keying, table.letters, position_at(table, middle), workspace.chunks[i], limit)[1]
            )
            seed.second_low += (middle + 1 - seed.second_low) * is_less
            seed.second_high -= (seed.second_high - middle) * (1 - is_less)
            prefetch(table.positions.low, (seed.second_low + seed.second_high) >> 1)
            if seed.second_low < seed.second_high:
                workspace.unplaced[waiting] = i
                waiting += 1
            else:
                for suffix in range(
                    max(seed.low, middle - rareness // 2 - 1), min(seed.high, middle + rareness // 2 + 2)
                ):
                    prefetch(table.letters, position_at(table, suffix) >> shift)
        count = waiting


@helper
def look_up_deep(
    table: Table, window: QueryWindow, rule: SeedRule, seeds: Array, workspace: LookupWorkspace, count: int
) -> None:
    for k in range(count):
        workspace.unplaced[k] = i = workspace.deep[k]
        seeds[i].second_low = seeds[i].low
        seeds[i].second_high = seeds[i].high
        load_chunks(
            table.keying, window, seeds[i].offset, table.keying.bits_at_length[seeds[i].length], workspace.chunks[i]
        )
    _place_deep(table, rule.rareness, seeds, workspace, count)
    for i in workspace.deep[:count]:
        seed = seeds[i]
        low, high, bits = _deep_rare_range(table, seed, seed.second_low, workspace.chunks[i], rule.rareness)
        if bits < seed.digits:
            low, high = deep_range(table, seed.low, seed.high, workspace.chunks[i], seed.digits)
            bits = seed.digits
        seed.second_low = seed.second_high = 0
        settle(table, rule, seed, (low, high, bits))
