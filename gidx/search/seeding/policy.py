"""Where seeds start: the one policy for masks and steps."""

import math
from typing import NamedTuple

from gidx.index.probe import (
    MIN_CROWDED_LENGTH,
    WHOLE_QUERY,
    WINDOW_MARGIN,
    QueryWindow,
    SeedRule,
    Seeds,
    empty_window,
    pack_window,
)
from gidx.index.sparsity import Context, is_chosen
from gidx.index.store import Store
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array, Bytes
from gidx.jit.kernel import inline, kernel
from gidx.sequences.alphabet import CODE, FIRST_END
from gidx.sequences.text import symbol_at


class Seeding(NamedTuple):
    """A sparse index needs a *group* of `index_step` seeds for one to lie on each diagonal's indexed positions.

    If the two steps share a factor, the seeds move on by one more letter after each `phase_length` of them. Otherwise
    some diagonals would have no seeds at all.
    """

    rule: SeedRule
    step: int
    index_step: int
    phase_length: int
    core: int
    masked: int  # the flags of query letters that may not be in a seed
    is_packed: bool
    context: Context  # that the letters before a seed must fit
    min_whole_query: int = MIN_CROWDED_LENGTH  # a short query of at least this length is a seed however common it is


def seeding_for(store: Store, rule: SeedRule, step: int = 1, masked: int = 0) -> Seeding:
    return Seeding(
        rule=rule,
        step=step,
        index_step=store.step,
        phase_length=store.step // math.gcd(step, store.step),
        core=store.alphabet.core,
        masked=masked,
        is_packed=store.alphabet.is_dna,
        context=store.context,
    )


@inline
def _is_end(symbols: Array, strand_position: int) -> bool:
    return (symbol_at(symbols, strand_position) & CODE) >= FIRST_END


@inline
def _distance_to_next(seeding: Seeding, members: int) -> int:
    """After a seed that makes so many in its group."""
    if seeding.phase_length == seeding.index_step or members % seeding.phase_length:
        return seeding.step
    if members < seeding.index_step:
        return seeding.step + 1
    return seeding.step + 1 - seeding.index_step // seeding.phase_length


@kernel
def _place_seeds(seeding: Seeding, symbols: Bytes, size: int, window: QueryWindow, seeds: Seeds) -> int:
    pack_window(window, size, symbols, seeding.core, seeding.masked, seeding.is_packed)
    count = group = members = wait = 0
    record_start = WINDOW_MARGIN if size and _is_end(symbols, window.origin + WINDOW_MARGIN - 1) else -WINDOW_MARGIN
    for offset in range(WINDOW_MARGIN, WINDOW_MARGIN + size):
        if window.max_lengths[offset] == 0 and _is_end(symbols, window.origin + offset):
            group = members = wait = 0
            record_start = offset + 1
        elif wait:
            wait -= 1
        elif is_chosen(seeding.context, window.letters, offset):
            length = window.max_lengths[offset]
            seeds[count].offset = offset
            seeds[count].group = group
            if group == 0 and length < MIN_CROWDED_LENGTH and _is_end(symbols, window.origin + offset + length):
                if record_start >= 0 and offset + length - record_start >= seeding.min_whole_query:
                    seeds[count].group = WHOLE_QUERY
            count += length >= seeding.rule.min_length
            members += 1
            wait = _distance_to_next(seeding, members) - 1
            if members == seeding.index_step:
                group += 1
                members = 0
    return count


def place_seeds(arena: Arena, seeding: Seeding, symbols: Array, start: int, size: int) -> tuple[QueryWindow, Array]:
    """The window of `size` strand positions, and its seeds. The step restarts in each record."""
    window = empty_window(arena, size, start)
    seeds = arena.array("seeds", Seeds, size + 1)
    return window, seeds[: _place_seeds(seeding, symbols, size, window, seeds)]
