"""Resolved options: the numbers that each stage takes."""

from dataclasses import dataclass
from typing import NamedTuple

from gidx.jit.arrays import Array
from gidx.scoring.scheme import Scheme, Scores
from gidx.scoring.statistics import Significance
from gidx.search.chance import Background
from gidx.search.extend.anchored import FillRule
from gidx.search.extend.gapless import GaplessRule
from gidx.search.extend.gapped import GappedRule
from gidx.search.options import AlignOptions
from gidx.search.prefilter.banded import BandedPrefilter
from gidx.search.prefilter.shared_word import WordScreen
from gidx.search.prefilter.ungapped import UngappedPrefilter
from gidx.search.seeding.families import FamilyRule
from gidx.search.seeding.local import LocalSeed
from gidx.search.seeding.neighbourhood import Ball
from gidx.search.seeding.policy import Seeding
from gidx.search.seeding.similar import Similarity
from gidx.search.tuning import FRAMESHIFT_NATS


class HspRules(NamedTuple):
    """From seeds to HSPs."""

    seeding: Seeding
    strands: tuple[bool, ...]  # for each, whether it is the plus strand
    scores: Scores
    gapless: GaplessRule
    margin: int  # how far past its unit an HSP may run
    prefilters: tuple[UngappedPrefilter, ...] = ()
    reads_case: bool = False  # whether lower case in the reference changes the scores
    max_patterns: int | None = None
    transitions: int = 0
    balls: tuple[Ball, ...] = ()  # for a quantum query, one for each pattern
    has_balls_alone: bool = False  # and not the adaptive seeds of its likeliest bases too
    similarity: Similarity | None = None  # for proteins, besides the adaptive seeds
    word_screen: WordScreen | None = None  # which goes with it
    twins: tuple[int, int] | None = None
    seed_filter: tuple[int, int] | None = None
    entropy: bool = False
    cull: int = 0
    families: FamilyRule | None = None


class InterpolationRules(NamedTuple):
    seed: LocalSeed
    hsps: HspRules
    gapped: GappedRule


class SparseRules(NamedTuple):
    hsps: HspRules  # for its seeding
    scores: Scores
    fill: FillRule
    min_score: int


class StageRules(NamedTuple):
    """For the queries that share one threshold."""

    hsps: HspRules
    banded: BandedPrefilter | None
    scores: Scores
    gapped: GappedRule
    interpolation: InterpolationRules | None


@dataclass(frozen=True, eq=False, kw_only=True)
class Settings:
    """What holds for a whole run. `resolve.stage_rules` completes it for each threshold."""

    options: AlignOptions  # as given, and completed by the score file and the preset
    scheme: Scheme
    significance: Significance | None
    frequencies: Array  # of the reference's letters, on the strands searched
    background: Background | None  # if alignments are discounted for simple repeats and skewed composition
    min_score: int  # a short query may have a lower one
    seeding: Seeding
    strands: tuple[bool, ...]
    balls: tuple[Ball, ...]  # for a quantum query; their thresholds follow each query's best score
    has_balls_alone: bool
    similarity: Similarity | None
    families: FamilyRule | None
    max_gapless_score: int
    max_prefilter_score: float
    gapless_drop: int
    gapped_drop: int
    cull: int
    interpolation_distance: int  # 0 for no interpolation
    sparse: SparseRules | None  # if close stretches are aligned first, from sparse seeds
    unit_size: int

    @property
    def is_quantum(self) -> bool:
        return bool(self.balls)

    @property
    def is_classical(self) -> bool:
        """A given score asks for the search, and the split alignment, that LAST does."""
        return bool(self.options.min_score)

    @property
    def has_transitions(self) -> bool:
        """Whether split alignment favours collinear parts."""
        return self.options.is_split and self.scheme.alphabet.is_dna and not self.is_classical

    @property
    def joins(self) -> bool:
        return self.has_transitions if self.options.join is None else self.options.join

    @property
    def finds_repeats(self) -> bool:
        is_masked = self.options.mask not in (None, "none") or self.background is not None
        return is_masked and self.options.find_repeats is not False

    @property
    def genetic_code(self) -> int:
        """0 unless the queries are translated."""
        return (self.options.genetic_code or 1) if self.options.translate else 0

    @property
    def frameshift_cost(self) -> int:
        return self.options.frameshift or round(FRAMESHIFT_NATS * self.scheme.scale)

    @property
    def decodes(self) -> bool:
        is_usual = self.options.is_split and self.scheme.name == "auto" and not self.is_classical
        return is_usual if self.options.decode is None else self.options.decode

    @property
    def takes_shortcuts(self) -> bool:
        return self.options.screens is not False
