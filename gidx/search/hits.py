"""Seed hits: where the query's adaptive seeds occur in the reference."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from gidx.index.lookup import AnyTable, hits_of, look_up
from gidx.index.probe import STRIP_MARGIN, Hits, SeedRule, Seeds, Strip, fill_strip, strip_room
from gidx.jit.arrays import Array, Bytes
from gidx.jit.kernel import kernel
from gidx.jit.scratch import scratch
from gidx.search.screen import STAGE_SIZE, Screen, screen_dna_hits, screen_protein_hits
from gidx.search.words import transition_hits
from gidx.seeds.patterns import Pattern
from gidx.sequences.alphabet import CODE, FIRST_END
from gidx.sequences.text import Text, symbol_at


class Seeding(NamedTuple):
    rule: SeedRule
    step: int
    core: int
    masked: int  # the flags of query letters that may not be in a seed
    is_packed: bool
    transitions: int = 0


@kernel
def _place_seeds(seeding: Seeding, symbols: Bytes, size: int, strip: Strip, seeds: Seeds) -> int:
    fill_strip(strip, size, symbols, seeding.core, seeding.masked, seeding.is_packed)
    count = serial = wait = 0
    for offset in range(STRIP_MARGIN, STRIP_MARGIN + size):
        if symbol_at(symbols, strip.origin + offset) & CODE >= FIRST_END:
            serial = wait = 0
        elif wait:
            wait -= 1
        else:
            seeds[count].offset, seeds[count].serial = offset, serial
            count += strip.reach[offset] >= seeding.rule.least_length
            serial, wait = serial + 1, seeding.step - 1
    return count


def place_seeds(seeding: Seeding, symbols: Array, start: int, size: int) -> tuple[Strip, Array]:
    """The strip of `size` strand positions, and its seeds. The step restarts in each record."""
    strip, seeds = strip_room(size, start), scratch.array("seeds", Seeds, size + 1)
    return strip, seeds[: _place_seeds(seeding, symbols, size, strip, seeds)]


def screened_hits(
    seeding: Seeding,
    screens: Sequence[Screen],
    text: Text,
    tables: Sequence[AnyTable],
    symbols: Array,
    start: int,
    size: int,
    patterns: Sequence[Pattern] = (),
) -> Iterator[Hits]:
    """The hits that pass the screens, a buffer at a time. Seeds with transitions need the tables' patterns."""
    strip, seeds = place_seeds(seeding, symbols, start, size)
    stage = scratch.array("stage", Bytes, STAGE_SIZE)
    screen_hits = screen_dna_hits if text.is_packed else screen_protein_hits
    for number, table in enumerate(tables):
        if seeding.transitions:
            found = transition_hits(
                table, patterns[number], strip, seeds, seeding.rule.most_length, seeding.transitions
            )
        else:
            look_up(table, strip, seeding.rule, seeds)
            found = hits_of(table, seeding.rule, seeds)
        for hits in found:
            count = len(hits.reference)
            for screen in screens:
                count = screen_hits(screen, text.letters, strip, hits, count, stage)
            yield hits._replace(reference=hits.reference[:count])
