"""Seeds in a family: sequence that the reference holds more often than the rareness allows.

An adaptive seed there grows until the query differs, and then matches nothing. So at intervals one is taken a letter
shorter, with a sample of its matches. The samples take turns, and together they cover a family of moderate size.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gidx.index.lookup import AnyTable, hits_of, look_up
from gidx.index.probe import SAMPLE_BITS, Hits, QueryWindow, SeedRule, Seeds, hits_to_take, match_count
from gidx.jit.arena import Arena
from gidx.jit.arrays import Array
from gidx.jit.kernel import kernel
from gidx.search.tuning import FAMILY_SPACING


class FamilyRule(NamedTuple):
    min_length: int
    sample: int  # hits for each seed
    needs_all: bool  # otherwise a stretch whose long seeds have any hit needs no more


class FamilySeeds(NamedTuple):
    hits: Iterator[Hits]
    left_out: int  # matches that their samples leave out


@kernel
def _choose_longest(family: FamilyRule, rule: SeedRule, origin: int, seeds: Seeds, chosen: Seeds) -> int:
    """From seeds that were looked up, copy the longest of each interval, at the length at which it was common."""
    count = first = 0
    while first < len(seeds):
        interval = (origin + seeds[first].offset) // FAMILY_SPACING
        longest = first
        has_hit = False
        last = first
        while last < len(seeds) and (origin + seeds[last].offset) // FAMILY_SPACING == interval:
            if seeds[last].length > family.min_length:
                has_hit |= hits_to_take(rule, seeds[last])[1] > 0
                longest = last if seeds[last].length > seeds[longest].length else longest
            last += 1
        seed = seeds[longest]
        if seed.length > family.min_length and (family.needs_all or not has_hit):
            chosen[count] = seed
            chosen[count].length -= match_count(seed) <= rule.rareness
            count += 1
        first = last
    return count


def family_seeds(
    arena: Arena, table: AnyTable, window: QueryWindow, seeds: Array, rule: SeedRule, family: FamilyRule
) -> FamilySeeds:
    """The `seeds` have been looked up by the rule."""
    chosen = arena.array("family seeds", Seeds, len(window.max_lengths) // FAMILY_SPACING + 2)
    chosen = chosen[: _choose_longest(family, rule, window.origin, seeds, chosen)]
    if not len(chosen):
        return FamilySeeds(iter(()), 0)
    lengths = window.max_lengths.copy()
    lengths[chosen["offset"]] = chosen["length"]
    look_up(table, window._replace(max_lengths=lengths), SeedRule(0, 1, 0), chosen)
    counts = chosen["high"] - chosen["low"] + chosen["second_high"] - chosen["second_low"]
    spare = (counts - family.sample).clip(0)
    firsts = np.minimum(chosen["group"].clip(0) // FAMILY_SPACING * family.sample % counts.clip(1), spare)
    chosen["group"] = -(-(firsts << SAMPLE_BITS) // (spare + 1))
    return FamilySeeds(hits_of(arena, table, SeedRule(family.sample, 1, 0, samples=True), chosen), int(spare.sum()))
