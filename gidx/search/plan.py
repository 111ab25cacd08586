"""Options, an index and a score scheme, resolved into the numbers that each stage needs."""

import math
from dataclasses import dataclass, replace

from gidx.errors import UsageError, require_range
from gidx.index.probe import SeedRule
from gidx.index.store import Store
from gidx.scoring.scheme import Scheme, Scores
from gidx.scoring.statistics import Gumbel, Significance
from gidx.search.gapless import GaplessRule
from gidx.search.gapped import GappedRule
from gidx.search.hits import Seeding
from gidx.search.options import AlignOptions
from gidx.search.screen import Screen, screens_for
from gidx.search.xdrop import UNLIMITED, WIDEST_BAND, Drop
from gidx.seeds.keys import seed_depth
from gidx.sequences.alphabet import LOWER, REPEAT

_LEAST_DROP, _USUAL_MOST_DROP = 11, 100  # in units of the scale
_PROTEIN_LENIENCY = 4  # related proteins have many gaps, so this many times more chance hits are let through
_DROP_SHARE = 9  # sixteenths
_PROMISING = 0.7  # of the threshold
_SPLIT_DEPTH, _LONG_WEIGHT = 32, 8
LETTERS_PER_CHANCE = 1_000_000  # by default, one chance alignment is expected in so much query
MASKED = LOWER | REPEAT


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

    def for_queries(self, shortest: int) -> "Plan":
        """With --evalue the threshold depends on the query, so it is lowered to what the shortest one needs."""
        if not (self.options.evalue and self.significance):
            return self
        least = min(self.significance.least_score(self.options.evalue, shortest), self.gapped.least_score)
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
        "gapped_drop", options, scheme, min(least_score - 1, round(_USUAL_MOST_DROP * scheme.scale), widest)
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
            f"The scores {scheme.name} are for {scheme.alphabet.name}, but the index holds {alphabet.name}."
        )
    for option, length in ("--min-length", options.min_length), ("--max-length", options.max_length):
        require_range(option, length, 1, seed_depth(alphabet.is_dna))
    letters, masked = int(store.core_counts.sum()), MASKED if options.mask in ("seeds", "gapless") else 0
    is_plus, (rareness, query_step) = store.strands(options.strand), _dial(options.sensitivity, store.step)
    rareness = _setting("rareness", options, scheme, rareness)
    significance = Significance(gumbel, letters, len(store.records.starts), len(is_plus)) if gumbel else None
    least_score = _setting(
        "min_score", options, scheme, significance.least_score(1, LETTERS_PER_CHANCE) if significance else 0
    )
    if not significance and (options.evalue or not least_score):
        raise UsageError(
            "With these scores gaps are so cheap that unrelated sequences align from end to end, so there are no "
            "E-values. "
            "Raise --gap-open or --gap-extend, or give --min-score."
        )
    share = len(store.volumes) * (1 if alphabet.is_dna else _PROTEIN_LENIENCY)
    usual = gapless_threshold(scheme.scale, letters // share, rareness, patterns)
    gapless_score = _setting("gapless_score", options, scheme, min(usual, least_score))
    gapped = _gapped_rule(options, scheme, least_score, rareness)
    gapless_drop = _setting("gapless_drop", options, scheme, min(round(10 * scheme.scale), gapped.drop.most))
    rule = SeedRule(rareness, options.min_length or 1, options.max_length or 0)
    return Plan(
        options,
        scheme,
        significance,
        scheme.scores(),
        scheme.scores(masked if options.mask == "gapless" else 0),
        is_plus,
        Seeding(rule, options.query_step or query_step, alphabet.core, masked, alphabet.is_dna),
        screens_for(scheme, min(gapless_score, usual)) if options.screens else [],
        GaplessRule(gapless_score, gapless_drop, alphabet.core, masked, 32 * max(rareness, 10)),
        (2 if options.is_split else 0) if options.cull is None else options.cull,
        gapped,
        max(1 << 12, min(1 << 16, (1 << 21) // (rareness * patterns))),
    )
