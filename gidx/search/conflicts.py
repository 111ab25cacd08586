"""Refusing options that contradict each other, the index or the query, or that could have no effect."""

import math
from collections.abc import Iterable

from gidx.errors import UsageError, require_range
from gidx.index.store import Store
from gidx.options import LARGEST_SCORE
from gidx.scoring.scheme import Scheme
from gidx.search import tuning
from gidx.search.options import AlignOptions
from gidx.search.presets import fixed_seed_length, sensitivity_of
from gidx.seeds.keys import seed_depth

_ADAPTIVE_SEEDS = ("exact", "near", "yass", "mam4", "mam8")
# These values ask for what happens anyway, so they conflict with nothing.
_NEUTRAL = {
    "mask": "none",
    "sensitivity": tuning.SENSITIVITY,
    "method": "extend",
    "transitions": 0,
    "screens": True,
    "find_repeats": True,
    "self_hits": True,
}
_NOT_FOR_QUANTUM = ("mask", "transitions", "preset", "fixed", "method", "translate")
_NOT_WITH_BALL = ("min_length", "rareness", "sensitivity")
_NOT_FOR_MOTIFS = (
    "split one_to_one chain interpolate evalue gap_open gap_extend gapless_score gapless_drop gapped_drop cull "
    "max_length query_step entropy twins seed_filter screens max_hits min_identity min_query_cover "
    "min_subject_cover self_hits decode scores min_length rareness sensitivity"
).split()


def _refuse(options: AlignOptions, names: Iterable[str], reason: str) -> None:
    for name in names:
        value = getattr(options, name)
        is_neutral = value == _NEUTRAL[name] if name in _NEUTRAL else value is False
        if value is not None and not is_neutral:
            raise UsageError(f"`{name}{'=False' if value is False else ''}` {reason}.")


def check_options(options: AlignOptions) -> None:
    """What can be told from the given options alone, before a genome is indexed for nothing."""
    if options.min_score and options.evalue:
        raise UsageError("Give `min_score` or `evalue`, not both.")
    if options.mask == "none" or (options.mask is None and not options.preset):
        _refuse(options, ["find_repeats"], "needs `mask`: nothing is masked without it")
    if not options.is_split:
        _refuse(options, ["max_mismap"], "needs `split` or `one_to_one`, which compute mismap probabilities")
        _refuse(options, ["decode", "join"], "needs `split` or `one_to_one`")
    else:
        _refuse(options, ["self_hits"], "would leave nothing of a split alignment, which chooses the self hit")
    if options.is_anchored:
        names = ("preset", "entropy", "gapless_score", "gapless_drop")
        _refuse(options, names, "does not apply to `method` anchored, which starts from exact matches")
    else:
        _refuse(
            options,
            ("anchor_length", "anchor_share", "anchor_distance", "inner_seed_length"),
            "needs `method` anchored",
        )
    if options.translate:
        unsuited = ("one_to_one", "chain", "method", "mask", "twins", "quantum", "ball", "code", "find_repeats")
        _refuse(options, unsuited, "does not apply to `translate`")
    else:
        _refuse(options, ["genetic_code", "frameshift"], "needs `translate`")
    if options.interpolate is False:
        _refuse(options, ["inner_seed_length"], "is for interpolation, which is turned off")
    if options.fixed and (options.min_length or options.max_length):
        raise UsageError("`fixed` sets the seed's length, so give it or `min_length` and `max_length`, not both.")
    if options.min_length and options.max_length and options.min_length > options.max_length:
        raise UsageError("`min_length` is greater than `max_length`.")


def check_quantum(options: AlignOptions, is_motifs: bool) -> None:
    _refuse(options, _NOT_FOR_QUANTUM, f"does not apply to {'motifs' if is_motifs else 'quantum queries'}")
    if is_motifs:
        _refuse(options, _NOT_FOR_MOTIFS, "does not apply to motifs")
        if sum(value is not None for value in (options.min_score, options.ball, options.pvalue)) > 1:
            raise UsageError("A motif has one threshold, so give only one of `pvalue`, `min_score` and `ball`.")
    else:
        _refuse(options, ["pvalue"], "is for motifs, in JASPAR's, MEME's or HOMER's form. Others take `evalue`")
        if options.ball is not None:
            _refuse(options, _NOT_WITH_BALL, "is for adaptive seeds, and `ball` asks for balls alone")


def check_index(given: AlignOptions, options: AlignOptions, store: Store, scheme: Scheme) -> None:
    """`options` are those given, completed by the presets."""
    if scheme.alphabet is not store.alphabet:
        raise UsageError(
            f"The scores {scheme.name} are for DNA, but the index holds proteins. Give a matrix such as blosum62."
            if scheme.alphabet.is_dna
            else f"The scores {scheme.name} are for proteins, but the index holds DNA. Give DNA scores, or none."
        )
    if store.alphabet.is_dna:
        _refuse(given, ["translate"], "searches DNA against proteins, but the index holds DNA")
    else:
        names = ("preset", "transitions", "seed_filter", "entropy", "interpolate", "decode", "join")
        _refuse(given, names, "is for DNA, but the index holds proteins")
    cheapest = math.ceil(tuning.MIN_FRAMESHIFT_NATS * scheme.scale)
    require_range("For true E-values with these scores, `frameshift`", given.frameshift, cheapest, LARGEST_SCORE)
    for name in ("min_length", "max_length"):
        require_range(f"`{name}`", getattr(given, name), 1, seed_depth(store.alphabet.is_dna))
    has_lengths = given.min_length or given.max_length
    if given.preset and store.is_on_disk and store.description["seed"].lower() in _ADAPTIVE_SEEDS and not has_lengths:
        raise UsageError(
            "`preset` lastz contradicts the index, whose seeds are adaptive. Give a sequence file, or build the index "
            "with `seed` 12of19, 14of22 or a pattern of your own."
        )
    is_fixed = options.fixed or (options.transitions and not has_lengths)
    if is_fixed and not fixed_seed_length(store):
        raise UsageError(
            "The index's patterns do not give a fixed seed its length. Give `min_length` and `max_length`."
        )
    if is_fixed and (given.gapless_score or given.preset):
        reason = "has no effect when the seeds' length and the gapless threshold are both set"
        _refuse(given, ["rareness", *["sensitivity"] * (sensitivity_of(given) > tuning.SENSITIVITY)], reason)
    if given.rareness and given.query_step and store.is_on_disk:
        _refuse(given, ["sensitivity"], "only chooses `rareness` and `query_step`, and both are given")
