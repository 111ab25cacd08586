"""Options, an index and a score scheme, resolved into the numbers that each stage needs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gidx.alignments.pair import Pair, pair_of
from gidx.errors import UsageError, require_range
from gidx.index.probe import SeedRule
from gidx.index.store import Store
from gidx.jit.arrays import Array
from gidx.scoring.scheme import Scheme, Scores
from gidx.scoring.statistics import Gumbel, Significance
from gidx.search.anchors import identity_scores
from gidx.search.band import UNLIMITED, WIDEST_BAND, Drop
from gidx.search.gapless import GaplessRule
from gidx.search.gapped import GappedRule
from gidx.search.hits import Seeding
from gidx.search.interpolate import LASTZ_SEED, MISMATCH_SEED, InnerSeed
from gidx.search.options import AlignOptions, ball_threshold
from gidx.search.promise import Promise, promise_for
from gidx.search.screen import Screen, screens_for
from gidx.search.words import LONGEST_WORD, Ball, ball_of
from gidx.seeds.keys import seed_depth
from gidx.seeds.patterns import DNA_SEEDS
from gidx.sequences.alphabet import LOWER, REPEAT
from gidx.sequences.batches import Batch

_LEAST_DROP, _USUAL_MOST_DROP = 11, 100  # in units of the scale
_PROTEIN_LENIENCY = 3  # related proteins have many gaps, so this many times more chance hits are let through
_DROP_SHARE = 9  # sixteenths
_PROMISING = 0.7  # of the threshold
_MARK, _HOPE = 0.9, 0.4  # of the threshold, for the test of anchors
_MOST_PROMISE = 50  # in units of the scale; the band is too small to show more
_SPLIT_DEPTH, _LONG_WEIGHT = 32, 8
_LASTZ_DROP = 9400
_ANCHOR_LENGTH, _ANCHOR_STEP, _ANCHOR_DISTANCE = 18, 3, 5000
_INNER_DISTANCE, _INNER_GAPLESS_SCORE = 20_000, 10  # letters, and units of the scale
_MOST_BALL_WORDS = 512
LETTERS_PER_CHANCE = 1_000_000  # by default, one chance alignment is expected in so much query
MASKED = LOWER | REPEAT


class Inner(NamedTuple):
    """How to interpolate."""

    seed: InnerSeed
    distance: int
    gapless: GaplessRule


@dataclass(frozen=True, eq=False)
class Plan:
    options: AlignOptions
    scheme: Scheme
    significance: Significance | None
    scores: Scores
    gapless_scores: Scores
    is_plus: tuple[bool, ...]  # the strands to search
    seeding: Seeding
    screens: list[Screen]
    gapless: GaplessRule
    cull: int
    gapped: GappedRule
    unit_size: int
    inner: Inner | None
    kinds: Array | None = None  # of a quantum query, which is one batch
    balls: tuple[
        tuple[Ball, list[int]], ...
    ] = ()  # for each pattern: its ball, and the depths at which the index prunes it

    @property
    def anchor_distance(self) -> int:
        return self.options.anchor_distance or _ANCHOR_DISTANCE

    @cached_property
    def promise(self) -> Promise | None:
        """Only when splitting. Otherwise weak alignments get the full drop, and a safe test would pass them all."""
        if (
            not (self.screens and self.options.is_split and self.scheme.alphabet.is_dna)
            or self.options.gapped_drop is not None
        ):
            return None
        aim = min(self.gapped.least_score, _MOST_PROMISE * self.scheme.scale)
        return promise_for(self.scheme, aim * _MARK, aim * _HOPE)

    def pair(self, store: Store, batch: Batch) -> Pair:
        return pair_of(store.records.text, batch.symbols, self.scores, self.kinds)

    def for_queries(self, lengths: Array) -> "Plan":
        """With --evalue the threshold depends on the query, so it is lowered to what the shortest one needs."""
        if not (self.options.evalue and self.significance):
            return self
        least = min(self.significance.least_score(self.options.evalue, int(lengths.min())), self.gapped.least_score)
        gapless = self.gapless._replace(least_score=self.options.gapless_score or min(self.gapless.least_score, least))
        return replace(self, gapless=gapless, gapped=self.gapped._replace(least_score=least))


def gapless_threshold(scale: float, letters: int, rareness: int, patterns: int) -> int:
    """Frith and Noe's d, which lets about one chance hit through for each thousand query letters."""
    return max(1, round(scale * math.log(max(1000 * letters / (rareness * patterns), math.e))))


def _setting(name: str, options: AlignOptions, scheme: Scheme, default: int) -> int:
    """What the user gave, else what the score file asks for, else the default."""
    given = getattr(options, name)
    return int(scheme.settings.get(name, default) if given is None else given)


def _dial(sensitivity: float, index_step: int) -> tuple[int, int]:
    """The rareness and the query step. The thresholds follow the rareness."""
    query_step = round(2 ** max(6 * (0.5 - sensitivity), 0))
    while math.gcd(query_step, index_step) > 1:  # or some diagonals would have no seeds at all
        query_step -= 1
    return round(10 ** (2 * sensitivity if sensitivity > 0.5 else 0.5 + sensitivity)), query_step


def _gapped_rule(options: AlignOptions, scheme: Scheme, least_score: int, rareness: int) -> GappedRule:
    widest = WIDEST_BAND * min(scheme.gaps.deletion_extend, scheme.gaps.insertion_extend)
    most = _setting(
        "gapped_drop",
        options,
        scheme,
        min(_LASTZ_DROP if options.preset else min(least_score - 1, round(_USUAL_MOST_DROP * scheme.scale)), widest),
    )
    require_range("With these gap costs, --gapped-drop", most, 0, widest)
    grows = options.screens and options.gapped_drop is None
    # Split alignment weighs a weak alignment by its excess over the threshold, but otherwise each one counts in full.
    full_from = UNLIMITED if options.is_split else round(_PROMISING * least_score)
    drop = Drop(min(round(_LEAST_DROP * scheme.scale), most) if grows else most, most, _DROP_SHARE, full_from)
    depth = (_SPLIT_DEPTH, _LONG_WEIGHT) if options.is_split else (max(32, 2 * rareness), 1)
    return GappedRule(least_score, drop, *depth, options.is_split and options.screens)


def make_plan(options: AlignOptions, store: Store, scheme: Scheme, gumbel: Gumbel | None) -> Plan:
    alphabet, patterns = store.alphabet, len(store.patterns)
    if scheme.alphabet is not alphabet:
        raise UsageError(
            f"The scores {scheme.name} are for DNA, but the index holds proteins. Give a matrix such as blosum62."
            if scheme.alphabet.is_dna
            else f"The scores {scheme.name} are for proteins, but the index holds DNA. Give DNA scores, or none."
        )
    for option, length in ("--min-length", options.min_length), ("--max-length", options.max_length):
        require_range(option, length, 1, seed_depth(alphabet.is_dna))
    letters, masked = int(store.core_counts.sum()), MASKED if options.mask in ("seeds", "gapless") else 0
    is_plus = store.strands(options.strand)
    rareness, query_step = _dial(options.sensitivity, store.step)
    rareness = _setting("rareness", options, scheme, rareness)
    significance = Significance(gumbel, letters, len(store.records.starts), len(is_plus)) if gumbel else None
    least_score = _setting(
        "min_score", options, scheme, significance.least_score(1, LETTERS_PER_CHANCE) if significance else 0
    )
    if not significance and (options.evalue or not least_score):
        raise UsageError(
            "With these scores gaps are so cheap that unrelated sequences align from end to end, so there are no "
            "E-values. Raise --gap-open or --gap-extend, or give --min-score."
        )
    share = len(store.volumes) * (1 if alphabet.is_dna else _PROTEIN_LENIENCY)
    usual = gapless_threshold(scheme.scale, letters // share, rareness, patterns)
    gapless_score = _setting("gapless_score", options, scheme, min(usual, least_score))
    gapped = _gapped_rule(options, scheme, least_score, rareness)
    gapless_drop = _setting("gapless_drop", options, scheme, min(round(10 * scheme.scale), gapped.drop.most))
    seeding = Seeding(
        _seed_rule(options, store, rareness),
        options.query_step or query_step,
        alphabet.core,
        masked,
        alphabet.is_dna,
        options.transitions or 0,
    )
    gapless = GaplessRule(gapless_score, gapless_drop, alphabet.core, masked, 32 * max(rareness, 10))
    plan = Plan(
        options,
        scheme,
        significance,
        scheme.scores(),
        scheme.scores(masked if options.mask == "gapless" else 0),
        is_plus,
        seeding,
        screens_for(scheme, min(gapless_score, max(usual, 24 * scheme.scale * bool(options.preset))))
        if options.screens
        else [],
        gapless,
        (2 if options.is_split else 0) if options.cull is None else options.cull,
        gapped,
        max(1 << 12, min(1 << 16, (1 << 21) // (rareness * patterns))),
        _inner(options, scheme, gapless) if significance or options.interpolate else None,
    )
    return _anchored(plan, store) if options.method == "anchored" else plan


def _seed_rule(options: AlignOptions, store: Store, rareness: int) -> SeedRule:
    lengths = {len(pattern.groups) for pattern in store.patterns}
    if options.preset and [pattern.text for pattern in store.patterns] not in (
        [DNA_SEEDS["12of19"]],
        [DNA_SEEDS["14of22"]],
    ):
        raise UsageError(
            "--preset lastz contradicts the index. It needs one built with --seed 12of19 or 14of22, or a sequence file."
        )
    if not store.alphabet.is_dna and (
        options.transitions or options.seed_filter or options.entropy or options.interpolate
    ):
        raise UsageError(
            "--transitions, --seed-filter, --entropy and --interpolate are for DNA, but the index holds proteins."
        )
    is_fixed = options.fixed or (options.transitions and not options.min_length and not options.max_length)
    if is_fixed and (len(lengths) > 1 or min(lengths) < 6):
        raise UsageError(
            "The index's patterns do not give a fixed seed its length. Give --min-length and --max-length."
        )
    least, most = (*lengths, *lengths) if is_fixed else (options.min_length or 1, options.max_length or 0)
    if options.transitions and not least == most <= LONGEST_WORD:
        raise UsageError(f"--transitions needs seeds of one length, at most {LONGEST_WORD}.")
    return SeedRule(rareness, least, most)


def _inner(options: AlignOptions, scheme: Scheme, gapless: GaplessRule) -> Inner | None:
    """By default only where no threshold was given, and only for split alignment, whose truth it was measured
    against.
    """
    is_anchored = options.method == "anchored"
    is_untuned = not (options.min_score or options.evalue or options.preset or "min_score" in scheme.settings)
    is_usual = scheme.alphabet.is_dna and (is_anchored or (options.is_split and is_untuned))
    if not (is_usual if options.interpolate is None else options.interpolate):
        return None
    rule = gapless._replace(
        least_score=min(round(_INNER_GAPLESS_SCORE * scheme.scale), gapless.least_score), allowance=1 << 30
    )
    return (
        Inner(MISMATCH_SEED, options.anchor_distance or _ANCHOR_DISTANCE, rule)
        if is_anchored
        else Inner(LASTZ_SEED, _INNER_DISTANCE, rule)
    )


def _anchored(plan: Plan, store: Store) -> Plan:
    """Gapless extension that ends at any mismatch, from sparse seeds."""
    options, step = plan.options, _ANCHOR_STEP if store.step == 1 else 1
    return replace(
        plan,
        gapless_scores=identity_scores(store.alphabet),
        seeding=plan.seeding._replace(step=options.query_step or max(step, plan.seeding.step)),
        screens=[],
        gapless=plan.gapless._replace(least_score=options.anchor_length or _ANCHOR_LENGTH, drop=0),
    )


def for_quantum(plan: Plan, store: Store, scores: Scores, kinds: Array) -> Plan:
    """Words are as long as it takes for one to have less than one chance hit, and the index prunes them from just
    before that.
    """
    options, balls, bits = plan.options, [], max(store.description["suffixes"]).bit_length()
    require_range("For a quantum query, --max-length", options.max_length, 1, LONGEST_WORD)
    for pattern, keying in zip(store.patterns, store.keyings, strict=True):
        length = options.max_length or min(int(np.searchsorted(keying.bits_at_length, max(bits + 1, 16))), LONGEST_WORD)
        ball = ball_of(pattern, length, 0, _MOST_BALL_WORDS)
        choice, count = options.ball or plan.scheme.settings.get("ball", "75%"), len(ball.places)
        sparse_from = int(np.searchsorted(keying.bits_at_length[ball.places + 1], bits + 1)) + 1
        balls.append(
            (
                ball._replace(threshold=ball_threshold(choice, scores.highest * count)),
                [*range(sparse_from, count - 1, 2), count],
            )
        )
    return replace(
        plan,
        scores=scores,
        gapless_scores=scores,
        screens=[],
        inner=plan.inner if options.interpolate else None,
        kinds=kinds,
        balls=tuple(balls),
    )
