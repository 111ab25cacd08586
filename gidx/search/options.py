"""What users may ask of a search. This file imports little, as the command line's help is made from it."""

import math
import re
from dataclasses import dataclass

from gidx.errors import UsageError
from gidx.options import LARGEST_SCORE, FileName, check_declared, option

_THRESHOLDS = (1, 10**15)
_DROPS = (0, 100 * LARGEST_SCORE)
_COUNTS = (1, 1_000_000)
_PERCENT = (1, 100)
_HITS = "choosing hits"
_SCORES = "scores"
_SEEDS = "seeds"
_STAGES = "stages"
_LASTZ = "LASTZ's strategies"
_ANCHORED = "anchored alignment, for close genomes"
_TRANSLATED = "DNA against proteins"
_QUANTUM = "quantum queries"


def number_pair(name: str, text: str | None) -> tuple[int, int] | None:
    if text is None:
        return None
    found = re.fullmatch(r"(-?\d{1,4})(?:\.\.|,)(-?\d{1,4})", text)
    is_range = name == "twins"
    if not found or (is_range and int(found[1]) > int(found[2])):
        raise UsageError(f"`{name}` takes two numbers, such as {'-10..10' if is_range else '2,14'}, not {text!r}.")
    return int(found[1]), int(found[2])


def ball_threshold(ball: str | int, best: int) -> int:
    """A score, or a percentage of the best possible."""
    found = re.fullmatch(r"(-?\d{1,9})|(\d*\.?\d+)%", str(ball))
    if not found or float(found[2] or 0) > 100:
        raise UsageError(f"`ball` takes a score, or a percentage such as 70%, not {ball!r}.")
    return int(found[1]) if found[1] else math.ceil(best * float(found[2]) / 100)


@dataclass(frozen=True, kw_only=True)
class AlignOptions:
    """Each field is the `gidx align` option of the same name. `resolve.py` chooses for those that are not given."""

    split: bool | None = option("align each query letter at most once, to its best match")
    one_to_one: bool | None = option("align each query letter and each reference letter at most once")
    join: bool | None = option(
        "when splitting, join collinear parts across gaps of up to 100 kb (default for DNA, without --min-score)",
        help_off="write each part as a record of its own",
    )
    max_mismap: float | None = option(
        "drop split alignments whose mismap probability is above P", metavar="P", limits=(0, 1)
    )
    sensitivity: float | None = option("from 0 (fastest) to 1 (finds most); default: 0.5", limits=(0, 1))
    strand: str | None = option("both (default), plus or minus", choices=("both", "plus", "minus"))
    mask: str | None = option(
        "where lower case and simple repeats do not count: none, seeds, gapless or post "
        "(default: simple repeats do not count toward a threshold that gidx chooses)",
        metavar="STAGE",
        choices=("none", "seeds", "gapless", "post"),
    )

    max_hits: int | None = option("keep each query's N best subjects", group=_HITS, limits=(1, 10**9))
    min_identity: float | None = option(
        "keep alignments in which at least this share of the columns match",
        group=_HITS,
        metavar="PERCENT",
        limits=_PERCENT,
    )
    min_query_cover: float | None = option(
        "keep alignments that span at least this share of the query", group=_HITS, metavar="PERCENT", limits=_PERCENT
    )
    min_subject_cover: float | None = option(
        "and this share of the reference's record", group=_HITS, metavar="PERCENT", limits=_PERCENT
    )
    self_hits: bool | None = option(help_off="leave out a subject that has the query's name and length", group=_HITS)

    scores: FileName | None = option(
        "auto (default for DNA), hoxd70, hoxd55, human-chimp.v2, a BLOSUM or PAM matrix, match and mismatch scores "
        "such as 1,-1, or a file; blosum80 is in third bits, and blosum80-blast in BLAST's half bits",
        group=_SCORES,
        metavar="NAME|FILE",
        is_input=True,
    )
    gap_open: int | None = option("a gap of length k costs open + k x extend", group=_SCORES, limits=(0, LARGEST_SCORE))
    gap_extend: int | None = option("the cost of each letter in a gap", group=_SCORES, limits=(1, LARGEST_SCORE))
    min_score: int | None = option("report alignments that score at least N", group=_SCORES, limits=_THRESHOLDS)
    evalue: float | None = option(
        "report alignments whose E-value is at most E", group=_SCORES, metavar="E", limits=(1e-300, 10**12)
    )

    rareness: int | None = option(
        "lengthen each seed until it has at most N hits (default: 10)", group=_SEEDS, limits=_COUNTS
    )
    min_length: int | None = option("the shortest seed", group=_SEEDS)
    max_length: int | None = option("the longest seed; one this long is used however common it is", group=_SEEDS)
    query_step: int | None = option("start a seed at every Nth query letter", group=_SEEDS, limits=_COUNTS)

    gapless_score: int | None = option(
        "the score that a gapless alignment needs to be extended", group=_STAGES, limits=_THRESHOLDS
    )
    gapless_drop: int | None = option("the X-drop of gapless extension", group=_STAGES, limits=_DROPS)
    gapped_drop: int | None = option("the X-drop of gapped extension", group=_STAGES, limits=_DROPS)
    cull: int | None = option(
        "drop gapless alignments that lie in N better ones (default: 2 when splitting, else off)",
        group=_STAGES,
        limits=(0, 1_000_000),
    )
    screens: bool | None = option(
        help_off="use no prefilters or other shortcuts: slower, and a little more sensitive", group=_STAGES
    )
    find_repeats: bool | None = option(help_off="with --mask, use only the input's lower case", group=_STAGES)
    chain: bool | None = option(
        "keep only the best collinear chain of each pair of sequences and strand", group=_STAGES
    )
    interpolate: bool | None = option(
        "search again, more sensitively, between neighbouring alignments",
        help_off="do not, even where it is the default",
        group=_STAGES,
    )

    decode: bool | None = option(
        "when splitting, choose columns by their posterior probabilities (default: with --scores auto)",
        help_off="keep the best-scoring path",
        group=_STAGES,
    )

    preset: str | None = option(
        "lastz: its default seed, scores, thresholds and masking", group=_LASTZ, choices=("lastz",)
    )
    fixed: bool | None = option("seeds are as long as their pattern, however common", group=_LASTZ)
    transitions: int | None = option(
        "allow up to N transitions anywhere in a fixed-length seed", group=_LASTZ, limits=(0, 2)
    )
    seed_filter: str | None = option(
        "keep hits with at most T transversions and at least M matches", group=_LASTZ, metavar="T,M"
    )
    twins: str | None = option(
        "need two hits on a diagonal, so far apart; write --twins=-10..10 for overlaps",
        group=_LASTZ,
        metavar="MIN..MAX",
    )
    entropy: bool | None = option("drop weak gapless alignments of skewed composition", group=_LASTZ)

    method: str | None = option("extend (default) or anchored", group=_ANCHORED, choices=("extend", "anchored"))
    anchor_length: int | None = option(
        "the shortest exact match to use (default: 10 to 18, by the identity that the scores suit)",
        group=_ANCHORED,
        limits=(8, 10**9),
    )
    anchor_share: float | None = option(
        "use only matches of at least this share of a query's longest", group=_ANCHORED, limits=(0, 1)
    )
    anchor_distance: int | None = option(
        "join anchors up to N letters apart (default: 5000)", group=_ANCHORED, limits=(1, 10**6)
    )
    inner_seed_length: int | None = option(
        "the length of the seeds between anchors, of which a third may mismatch (default: 12)",
        group=_ANCHORED,
        limits=(8, 18),
    )

    translate: bool | None = option("the query is DNA: search its six frames, with frameshifts", group=_TRANSLATED)
    genetic_code: int | None = option(
        "NCBI's number for it (default: 1, the standard code)", group=_TRANSLATED, limits=(1, 33)
    )
    frameshift: int | None = option(
        "its cost (default: 15 with BLOSUM62)", group=_TRANSLATED, limits=(1, LARGEST_SCORE)
    )

    quantum: bool | None = option("read FASTQ qualities and IUPAC letters as probabilities", group=_QUANTUM)
    ball: str | int | None = option(
        "the score that a seed word needs (default: 75%), or a motif (80%)", group=_QUANTUM, metavar="SCORE|N%"
    )
    pvalue: float | None = option(
        "report a motif's sites whose p-value is at most P", group=_QUANTUM, metavar="P", limits=(1e-300, 1)
    )
    code: FileName | None = option(
        "the probabilities of a qdna file's symbols", group=_QUANTUM, metavar="FILE", is_input=True
    )

    def __post_init__(self) -> None:
        check_declared(self)
        number_pair("twins", self.twins)
        number_pair("seed_filter", self.seed_filter)
        if self.ball is not None:
            ball_threshold(self.ball, 1)

    @property
    def is_split(self) -> bool:
        return bool(self.split or self.one_to_one)

    @property
    def is_anchored(self) -> bool:
        return self.method == "anchored"

    @property
    def has_threshold(self) -> bool:
        return self.min_score is not None or self.evalue is not None

    @property
    def has_fixed_drop(self) -> bool:
        """In the classical search a given drop holds from the start. Otherwise it is what the drop grows to."""
        return self.gapped_drop is not None and self.min_score is not None

    @property
    def asks_for_quantum(self) -> bool:
        return bool(self.quantum or self.code or self.pvalue or self.ball is not None)
