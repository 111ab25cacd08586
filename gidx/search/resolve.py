"""Options are resolved here, in a fixed order.

`resolve` applies the presets, refuses conflicts and settles what holds for the whole run. `thresholds.py` then gives
each query its threshold, and `stage_rules` derives the prefilters, and all else that follows from a threshold.
"""

import math
from functools import lru_cache

import numpy as np

from gidx.errors import UsageError, require_range
from gidx.index.probe import SeedRule
from gidx.index.sparsity import NO_CONTEXT
from gidx.index.store import Store
from gidx.scoring.scheme import Scheme, identity_scores
from gidx.scoring.statistics import Gumbel, Significance
from gidx.search import tuning
from gidx.search.conflicts import check_index, check_options
from gidx.search.extend.anchored import FillRule
from gidx.search.extend.diagonals import no_diagonals
from gidx.search.extend.gapless import NO_BUDGET, GaplessRule
from gidx.search.extend.gapped import GappedRule
from gidx.search.extend.workspace import UNLIMITED, WIDEST_BAND, Drop
from gidx.search.options import AlignOptions, ball_threshold, number_pair
from gidx.search.prefilter.banded import BandedPrefilter, banded_prefilter
from gidx.search.prefilter.shared_word import word_screen
from gidx.search.prefilter.ungapped import UngappedPrefilter, ungapped_prefilters
from gidx.search.presets import fixed_seed_length, lastz_score, sensitivity_of, with_presets
from gidx.search.seeding.families import FamilyRule
from gidx.search.seeding.local import LASTZ_SEED, mismatch_seed
from gidx.search.seeding.neighbourhood import LONGEST_WORD, balls_for
from gidx.search.seeding.policy import Seeding, seeding_for
from gidx.search.seeding.similar import Similarity, similarity_for
from gidx.search.settings import HspRules, InterpolationRules, Settings, SparseRules, StageRules
from gidx.search.statistics import frequencies_of, statistics_for
from gidx.sequences.alphabet import FIRST_END, MASKED

# These ask for one kind of seed or HSP, which the sparse pass does not have.
_DENSE_OPTIONS = (
    "max_length chain preset fixed transitions seed_filter twins entropy anchor_length anchor_share".split()
)


def resolve(
    given: AlignOptions, store: Store, scheme: Scheme, has_statistics: bool = True, is_quantum: bool = False
) -> Settings:
    options = with_presets(given, store, scheme)
    check_options(given)
    check_index(given, options, store, scheme)

    gumbel, background = statistics_for(options, store, scheme) if has_statistics else (None, None)
    is_trusting = options.min_score or options.mask == "none"
    strands = store.strands(None if options.translate else options.strand)
    letters = int(store.core_counts.sum())
    significance = _significance(options, store, gumbel) if gumbel else None
    min_score = _min_score(options, significance)
    seeding = _seeding(options, store)
    has_balls_alone = is_quantum and (options.ball is not None or "ball" in scheme.settings)
    if is_quantum:  # an uncertain letter may be a purine or a pyrimidine
        seeding = seeding._replace(context=NO_CONTEXT)
    hits_per_letter = seeding.rule.rareness * len(store.patterns)
    max_prefilter_score: float
    max_gapless_score, max_prefilter_score = _gapless_scores(options, store, scheme, seeding.rule.rareness)
    similarity = _similarity(options, store, scheme)
    if similarity and "gapless_score" not in scheme.settings:
        max_gapless_score = max_prefilter_score = _similar_gapless_score(options, store, scheme)
    gapped_drop = _gapped_drop(options, scheme, min_score)
    usual_gapless_drop = min(round(tuning.GAPLESS_DROP_NATS * scheme.scale), gapped_drop)
    return Settings(
        options=options,
        scheme=scheme,
        significance=significance,
        frequencies=frequencies_of(store.core_counts),
        background=None if is_trusting else background,
        min_score=min_score,
        seeding=seeding,
        strands=strands,
        balls=balls_for(store, options.max_length) if is_quantum else (),
        has_balls_alone=has_balls_alone,
        similarity=similarity,
        families=None if has_balls_alone else _family_rule(options, store, seeding),
        max_gapless_score=max_gapless_score,
        max_prefilter_score=max_prefilter_score,
        gapless_drop=usual_gapless_drop if options.gapless_drop is None else options.gapless_drop,
        gapped_drop=gapped_drop,
        cull=tuning.SPLIT_CULL * options.is_split if options.cull is None else options.cull,
        interpolation_distance=_interpolation_distance(options, scheme, bool(significance)),
        sparse=None if is_quantum else _sparse_rules(options, store, scheme, min_score, gapped_drop),
        unit_size=int(np.clip(letters // tuning.REFERENCE_LETTERS_PER_UNIT_LETTER, *tuning.SIMILAR_UNITS))
        if similarity
        else int(np.clip(tuning.HITS_PER_UNIT // hits_per_letter, tuning.MIN_UNIT, tuning.MAX_UNIT)),
    )


def _significance(options: AlignOptions, store: Store, gumbel: Gumbel) -> Significance:
    letters = int(store.core_counts.sum())
    if not options.translate:
        return Significance(gumbel, letters, len(store.records.starts), len(store.strands(options.strand)))
    strands = (
        2 if options.strand in (None, "both") else 1
    )  # three frames have as many amino acids as a strand has bases
    gumbel = gumbel._replace(letters_per_score=tuning.FRAMESHIFT_STRETCH * gumbel.letters_per_score)
    return Significance(gumbel, letters, len(store.records.starts), strands, query_unit=3)


def _min_score(options: AlignOptions, significance: Significance | None) -> int:
    if options.min_score:
        return options.min_score
    if not significance:
        raise UsageError(
            "With these scores gaps are so cheap that unrelated sequences align from end to end, so there are no "
            "E-values. Raise `gap_open` or `gap_extend`, or give `min_score`."
        )
    return significance.min_score(1, tuning.LETTERS_PER_CHANCE)


def _seeding(options: AlignOptions, store: Store) -> Seeding:
    """The dial sets the rareness, from 3 through 10 to 100, and below its middle the query step too."""
    sensitivity = sensitivity_of(options)
    below_middle = max(tuning.SENSITIVITY - sensitivity, 0)
    rareness = round(10 ** (1 - below_middle if below_middle else sensitivity / tuning.SENSITIVITY))
    step = round(2 ** (tuning.MAX_STEP_DOUBLINGS * below_middle / tuning.SENSITIVITY))
    if options.is_anchored and store.step == store.sparsity == 1:
        step = max(step, tuning.ANCHOR_STEP)

    min_length = options.min_length or 1
    max_length = options.max_length or 0
    if options.fixed or (options.transitions and not options.min_length and not options.max_length):
        min_length = max_length = fixed_seed_length(store) or 0
    if options.transitions and not min_length == max_length <= LONGEST_WORD:
        raise UsageError(f"`transitions` needs seeds of one length, at most {LONGEST_WORD}.")
    rule = SeedRule(rareness=options.rareness or rareness, min_length=min_length, max_length=max_length)
    masked = MASKED if options.mask in ("seeds", "gapless") else 0
    return seeding_for(store, rule, options.query_step or step, masked)


def _family_rule(options: AlignOptions, store: Store, seeding: Seeding) -> FamilyRule | None:
    """For adaptive seeds. Split alignment needs only a few of a family's copies."""
    if options.min_score or seeding.rule.max_length:
        return None
    return FamilyRule(
        min_length=max(store.rare_length(tuning.FAMILY_SURPLUS_BITS), seeding.rule.min_length),
        sample=seeding.rule.rareness * (1 if options.is_split else tuning.FAMILY_SPACING),
        needs_all=not options.is_split,
    )


def _dial(options: AlignOptions, at_middle: float, at_top: float) -> float:
    """A quantity that grows by equal factors along the dial."""
    return at_middle * (at_top / at_middle) ** (sensitivity_of(options) / tuning.SENSITIVITY - 1)


def _similarity(options: AlignOptions, store: Store, scheme: Scheme) -> Similarity | None:
    """For proteins in an index of exact seeds, unless something given says how to seed."""
    is_exact = len(store.patterns) == 1 and all(len(set(groups)) == len(groups) for groups in store.patterns[0].groups)
    is_directed = (options.min_length or 1) > 1 or options.max_length or options.fixed or options.is_anchored
    is_directed = is_directed or bool(options.min_score and options.rareness)
    if store.alphabet.is_dna or not is_exact or is_directed or options.twins:
        return None
    if sensitivity_of(options) < tuning.MIN_SIMILAR_SENSITIVITY:
        return None
    hits = _dial(options, *tuning.TRANSLATED_HITS if options.translate else tuning.SIMILAR_HITS)
    return similarity_for(scheme.core, frequencies_of(store.core_counts), max(store.description["suffixes"]), hits)


def _similar_gapless_score(options: AlignOptions, store: Store, scheme: Scheme) -> int:
    chances = _dial(options, *tuning.TRANSLATED_CHANCES if options.translate else tuning.SIMILAR_CHANCES)
    return max(round(scheme.scale * math.log(max(int(store.core_counts.sum()) / chances, math.e))), 1)


def gapless_threshold(scale: float, letters: int, rareness: int, patterns: int) -> int:
    """Frith and Noe's d."""
    chances = tuning.QUERY_LETTERS_PER_CHANCE_HSP * letters / (rareness * patterns)
    return max(1, round(scale * math.log(max(chances, math.e))))


def _gapless_scores(options: AlignOptions, store: Store, scheme: Scheme, rareness: int) -> tuple[int, float]:
    """The most that an HSP is asked to score, and the most that the ungapped prefilter asks."""
    shares = len(store.volumes) * (1 if store.alphabet.is_dna else tuning.PROTEIN_LENIENCY)
    shares *= tuning.BANDED_LENIENCY if _has_banded_prefilter(options, scheme) else 1
    usual = gapless_threshold(scheme.scale, int(store.core_counts.sum()) // shares, rareness, len(store.patterns))
    if not options.preset:
        return int(scheme.settings.get("gapless_score", usual)), usual
    threshold = scheme.settings.get("gapless_score", lastz_score(tuning.LASTZ_THRESHOLD, scheme))
    return int(threshold), max(usual, tuning.LASTZ_PREFILTER_NATS * scheme.scale)


def _gapped_drop(options: AlignOptions, scheme: Scheme, min_score: int) -> int:
    widest = WIDEST_BAND * min(scheme.gaps.deletion_extend, scheme.gaps.insertion_extend)
    if options.gapped_drop is not None:
        require_range("With these gap costs, `gapped_drop`", options.gapped_drop, 0, widest)
        return options.gapped_drop
    if options.preset:
        return min(lastz_score(tuning.LASTZ_GAPPED_DROP, scheme), widest)
    return min(min_score - 1, round(tuning.MAX_DROP_NATS * scheme.scale), widest)


def _interpolation_distance(options: AlignOptions, scheme: Scheme, has_statistics: bool) -> int:
    """By default only for split alignment with no threshold given, where it was measured against the truth."""
    is_usual = options.is_anchored or (options.is_split and not options.has_threshold)
    if options.interpolate or (options.interpolate is None and is_usual and scheme.alphabet.is_dna and has_statistics):
        return options.anchor_distance or (tuning.ANCHOR_DISTANCE if options.is_anchored else tuning.INNER_DISTANCE)
    return 0


def _sparse_rules(options: AlignOptions, store: Store, scheme: Scheme, min_score: int, drop: int) -> SparseRules | None:
    """Only where each query letter needs just its best alignment, and nothing given says how to find that."""
    is_wanted = options.is_anchored or (options.is_split and not options.min_score)
    is_usual = sensitivity_of(options) <= tuning.SENSITIVITY and options.mask in (None, "none", "post")
    is_directed = any(getattr(options, name) not in (None, False) for name in _DENSE_OPTIONS)
    if not (is_wanted and is_usual and store.alphabet.is_dna) or is_directed or options.screens is False:
        return None
    if len(store.volumes) > 1:  # it would read them all at once
        return None
    rule = SeedRule(tuning.SPARSE_RARENESS, store.rare_length(tuning.SPARSE_SURPLUS_BITS), max_length=0)
    seeding = seeding_for(store, rule, step=max(tuning.SPARSE_STEP // store.step, 1))
    scores = scheme.scores()
    hsps = HspRules(seeding, store.strands(options.strand), scores, GaplessRule(0, 0, 4), margin=0, max_patterns=1)
    fill = FillRule(
        long_gaps=scheme.gaps,
        lowest=int(scheme.by_code[:FIRST_END, :FIRST_END].min()),
        drop=drop,
        min_dip=min(round(tuning.COVERED_DIP_NATS * scheme.scale), drop),
        nothing_known=no_diagonals(),
        max_dip=drop,
    )
    return SparseRules(hsps, scores, fill, min_score)


@lru_cache(maxsize=64)
def stage_rules(settings: Settings, min_score: int, best_match: int = 0) -> StageRules:
    """For queries of one threshold. `best_match` is the highest score of a quantum query's letters."""
    hsps = _hsp_rules(settings, min_score, best_match)
    gapped = _gapped_rule(settings, min_score)
    return StageRules(
        hsps=_exact_match_rules(settings, hsps, min_score) if settings.options.is_anchored else hsps,
        banded=_banded_prefilter(settings, min_score),
        scores=settings.scheme.scores(),
        gapped=gapped,
        interpolation=_interpolation_rules(settings, hsps, gapped) if settings.interpolation_distance else None,
    )


def _hsp_rules(settings: Settings, min_score: int, best_match: int) -> HspRules:
    options = settings.options
    scheme = settings.scheme
    gapless = GaplessRule(
        min_score=options.gapless_score or min(settings.max_gapless_score, min_score),
        drop=settings.gapless_drop,
        core=scheme.alphabet.core,
        masked=settings.seeding.masked,
        budget=max(tuning.BUDGET_PER_HIT * settings.seeding.rule.rareness, tuning.MIN_BUDGET),
    )
    has_prefilters = settings.takes_shortcuts and not settings.has_balls_alone
    cutoff = min(gapless.min_score, settings.max_prefilter_score)
    ball = scheme.settings.get("ball", tuning.BALL) if options.ball is None else options.ball
    return HspRules(
        seeding=settings.seeding._replace(min_whole_query=min_score // int(scheme.core.max())),
        strands=settings.strands,
        scores=scheme.scores(MASKED if options.mask == "gapless" else 0),
        gapless=gapless,
        margin=tuning.GAPLESS_MARGIN,
        prefilters=ungapped_prefilters(scheme, cutoff) if has_prefilters else (),
        reads_case=options.mask == "gapless",
        transitions=options.transitions or 0,
        balls=tuple(b._replace(threshold=ball_threshold(ball, best_match * len(b.places))) for b in settings.balls),
        has_balls_alone=settings.has_balls_alone,
        similarity=settings.similarity,
        word_screen=word_screen(scheme, settings.frequencies, cutoff) if settings.similarity else None,
        twins=number_pair("twins", options.twins),
        seed_filter=number_pair("seed_filter", options.seed_filter),
        entropy=bool(options.entropy),
        cull=settings.cull,
        families=settings.families,
    )


def _exact_match_rules(settings: Settings, hsps: HspRules, min_score: int) -> HspRules:
    """Gapless extension that ends at any mismatch, so that HSPs are MEMs."""
    scheme = settings.scheme
    length = settings.options.anchor_length
    prefilters: tuple[UngappedPrefilter, ...] = ()
    if not length:
        identity = scheme.column_shares()[0] if scheme.alphabet.is_dna else 1
        usual = round(math.log(tuning.ANCHORS_PER_RUN) / max(-math.log(identity), 1e-3))
        length = int(
            np.clip(min(usual, min_score // scheme.core.max()), tuning.MIN_ANCHOR_LENGTH, tuning.ANCHOR_LENGTH)
        )
        if length < tuning.ANCHOR_LENGTH and settings.takes_shortcuts:  # most such matches are chance, so test them
            long_anchor = tuning.ANCHOR_LENGTH * int(scheme.core.diagonal().min())
            prefilters = ungapped_prefilters(scheme, max(min(hsps.gapless.min_score, long_anchor), 1))
    return hsps._replace(
        scores=identity_scores(scheme.alphabet, MASKED if hsps.reads_case else 0),
        gapless=hsps.gapless._replace(min_score=length, drop=0),
        prefilters=prefilters,
    )


def _has_banded_prefilter(options: AlignOptions, scheme: Scheme) -> bool:
    """Only when splitting. Otherwise weak alignments get the full drop, and a safe test would pass them all."""
    return options.screens is not False and options.is_split and scheme.alphabet.is_dna and not options.has_fixed_drop


def _banded_prefilter(settings: Settings, min_score: int) -> BandedPrefilter | None:
    if not _has_banded_prefilter(settings.options, settings.scheme):
        return None
    aim = min(min_score, tuning.BANDED_MAX_NATS * settings.scheme.scale)
    return banded_prefilter(settings.scheme, aim * tuning.BANDED_CUTOFF, aim * tuning.BANDED_END_BONUS)


def _gapped_rule(settings: Settings, min_score: int) -> GappedRule:
    is_split = settings.options.is_split
    full = settings.gapped_drop
    grows = settings.takes_shortcuts and not settings.options.has_fixed_drop
    drop = Drop(
        initial=min(round(tuning.INITIAL_DROP_NATS * settings.scheme.scale), full) if grows else full,
        full=full,
        share=tuning.DROP_SIXTEENTHS,
        # Split alignment weighs a weak alignment by its excess over the threshold; otherwise each counts in full.
        full_from=UNLIMITED if is_split else round(tuning.FULL_DROP_SHARE * min_score),
    )
    return GappedRule(
        min_score=min_score,
        drop=drop,
        max_depth=tuning.MAX_DEPTH if is_split else max(tuning.MAX_DEPTH, 2 * settings.seeding.rule.rareness),
        long_weight=tuning.LONG_WEIGHT if is_split else 1,
        is_splitting=is_split and settings.takes_shortcuts,
        nat=settings.scheme.scale,
    )


def _interpolation_rules(settings: Settings, hsps: HspRules, gapped: GappedRule) -> InterpolationRules:
    """Masks, and whatever step and thresholds were given, hold here as in the first search."""
    options = settings.options
    scale = settings.scheme.scale
    seed = mismatch_seed(options.inner_seed_length or tuning.INNER_SEED_LENGTH) if options.is_anchored else LASTZ_SEED
    gapless_score = options.gapless_score or min(round(tuning.INNER_GAPLESS_NATS * scale), hsps.gapless.min_score)
    lowest = UNLIMITED
    if settings.significance and not options.has_threshold:
        lowest = int(settings.significance.scores_by_area(tuning.CHANCE_PER_WINDOW, np.array(tuning.INNER_MIN_AREA)))
    return InterpolationRules(
        seed=seed._replace(step=options.query_step or 1, masked=hsps.seeding.masked),
        hsps=hsps._replace(
            gapless=hsps.gapless._replace(min_score=gapless_score, budget=NO_BUDGET),
            cull=tuning.SPLIT_CULL if options.cull is None else options.cull,
        ),
        gapped=gapped._replace(min_score=min(lowest, gapped.min_score), drop=gapped.drop._replace(full_from=UNLIMITED)),
    )
