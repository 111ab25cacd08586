"""The first stages: seeds, their hits, the ungapped prefilter, gapless extension into HSPs, and culling."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from gidx.alignments.context import ScoringContext
from gidx.index.lookup import AnyTable
from gidx.index.probe import WINDOW_MARGIN, Hits
from gidx.index.store import Store
from gidx.index.table import Table
from gidx.jit.arena import Arena, with_arena
from gidx.jit.arrays import Array, dtype_of
from gidx.search.cull import culled
from gidx.search.extend.diagonals import empty_diagonals
from gidx.search.extend.gapless import GaplessBounds, GaplessRule, Hsps, Tally, extend_hits
from gidx.search.prefilter.fused import passing_adaptive_hits
from gidx.search.prefilter.ungapped import passing_hits
from gidx.search.queries import Unit
from gidx.search.seeding.adaptive import adaptive_hits
from gidx.search.seeding.families import family_seeds
from gidx.search.seeding.filters import alike_hits, twin_hits, weigh_by_entropy
from gidx.search.seeding.neighbourhood import ball_hits, transition_hits
from gidx.search.seeding.policy import place_seeds
from gidx.search.seeding.similar import similar_hits
from gidx.search.settings import HspRules

_USUAL_MAX_HSPS = 1 << 18  # memory that is not written costs nothing


class FoundHsps(NamedTuple):
    hsps: Array
    skipped: int  # hits that the guard against tandem arrays, or a family's samples, passed over


def seed_hits(
    arena: Arena,
    store: Store,
    volume: int,
    rules: HspRules,
    unit: Unit,
    is_plus: bool,
    left_out: list[int] | None = None,
) -> Iterator[Hits]:
    """The hits of one strand of a unit that pass the prefilters, a buffer at a time.

    The numbers of matches that samples leave out are added to the given list.
    """
    size = unit.stop - unit.start
    context = unit.queries.context(store, rules.scores)
    window, seeds = place_seeds(arena, rules.seeding, context.query, unit.strand_start(is_plus), size)

    def all_hits(number: int, table: AnyTable) -> Iterator[Hits]:
        if rules.transitions:
            length = rules.seeding.rule.max_length
            yield from transition_hits(arena, table, store.patterns[number], window, seeds, length, rules.transitions)
        else:
            yield from adaptive_hits(arena, table, window, seeds, rules.seeding.rule)

    def prefiltered_hits() -> Iterator[Hits]:
        is_usual = store.alphabet.is_dna and rules.prefilters and not rules.transitions
        for number, table in enumerate(store.volumes[volume][: rules.max_patterns]):
            if rules.balls:
                yield from ball_hits(arena, table, context, rules.balls[number], window.origin, seeds)
            if rules.has_balls_alone:
                continue
            if is_usual and isinstance(table, Table):
                yield from passing_adaptive_hits(arena, rules.prefilters, table, window, seeds, rules.seeding.rule)
            else:
                yield from passing_hits(arena, rules.prefilters, context.reference, window, all_hits(number, table))
            if rules.families:
                family = family_seeds(arena, table, window, seeds, rules.seeding.rule, rules.families)
                yield from passing_hits(arena, rules.prefilters, context.reference, window, family.hits)
                if left_out is not None:
                    left_out.append(family.left_out)
            if rules.similarity and rules.word_screen:
                yield from similar_hits(arena, table, rules.similarity, rules.word_screen, context, window, seeds)

    hits = prefiltered_hits()
    if rules.seed_filter:
        hits = alike_hits(context, window.origin, rules.seed_filter, hits)
    if rules.twins:
        hits = twin_hits(arena, unit.queries.starts, window.origin, size, rules.twins, hits)
    return hits


def extend_gaplessly(
    arena: Arena, context: ScoringContext, rule: GaplessRule, bounds: GaplessBounds, found: Iterable[Hits], size: int
) -> FoundHsps:
    """The hits come from about `size` query letters."""
    hsps = arena.array("hsps", Hsps, _USUAL_MAX_HSPS)
    seen = empty_diagonals(arena, size)
    tally = np.zeros(1, dtype_of(Tally))
    tally["record"] = -1
    for hits in found:
        extend_hits(context, rule, bounds, hits, seen, hsps, tally)
    return FoundHsps(hsps[: tally["hsps"][0]].copy(), int(tally["skipped"][0]))


def select_hsps(context: ScoringContext, rules: HspRules, hsps: Array) -> Array:
    if rules.entropy:
        weigh_by_entropy(context, rules.gapless.min_score, hsps, np.empty(4, np.int64))
        hsps = hsps[hsps["score"] >= rules.gapless.min_score]
    return culled(hsps, rules.cull) if rules.cull else hsps


def find_hsps(store: Store, volume: int, rules: HspRules, unit: Unit) -> FoundHsps:
    context = unit.queries.context(store, rules.scores, rules.reads_case)
    size = unit.stop - unit.start
    left_out: list[int] = []

    def search_strand(arena: Arena, is_plus: bool) -> FoundHsps:
        start = unit.strand_start(is_plus)
        bounds = GaplessBounds(
            start=start - rules.margin,
            stop=start + size + rules.margin,
            origin=start - WINDOW_MARGIN,
            record_starts=unit.queries.starts,
        )
        hits = seed_hits(arena, store, volume, rules, unit, is_plus, left_out)
        return extend_gaplessly(arena, context, rules.gapless, bounds, hits, size)

    by_strand = [with_arena(search_strand, is_plus) for is_plus in rules.strands]
    hsps = select_hsps(context, rules, np.concatenate([found.hsps for found in by_strand]))
    return FoundHsps(hsps, sum(left_out) + sum(found.skipped for found in by_strand))
