"""`gidx align`."""

from argparse import ArgumentParser, Namespace

from .distributing import carry_out, distributing_options
from .invocation import Invocation
from .options import (
    SEQUENCE_FILES,
    Command,
    Input,
    alignment_output_options,
    flag,
    given,
    indexing_options,
    number,
    output_option,
    real,
    reference_argument,
    running_options,
    score_options,
    splitting_options,
    strand_option,
)


def _declare(parser: ArgumentParser) -> None:
    reference_argument(parser)
    parser.add_argument("queries", type=Input, nargs="+", metavar="QUERY", help=SEQUENCE_FILES)
    flag(parser, "--split", "align each query letter at most once, to its best match")
    splitting_options(parser)
    real(parser, "--sensitivity", "X", "from 0 (fastest) to 1 (finds most); default: 0.5")
    strand_option(parser)
    parser.add_argument(
        "--mask",
        metavar="STAGE",
        help="where lower case and simple repeats do not count: none (default), seeds, gapless or post",
    )
    alignment_output_options(parser)
    running_options(parser)

    group = score_options(
        parser,
        "auto (default for DNA), hoxd70, hoxd55, human-chimp.v2, a BLOSUM or PAM matrix, match and mismatch scores "
        "such as 1,-1, or a file",
    )
    number(group, "--min-score", "report alignments that score at least N")
    real(group, "--evalue", "E", "report alignments whose E-value is at most E")

    group = parser.add_argument_group("seeds")
    number(group, "--rareness", "lengthen each seed until it has at most N hits (default: 10)")
    number(group, "--min-length", "the shortest seed")
    number(group, "--max-length", "the longest seed; one this long is used however common it is")
    number(group, "--query-step", "start a seed at every Nth query letter")

    group = parser.add_argument_group("stages")
    number(group, "--gapless-score", "the score that a gapless alignment needs to be extended")
    number(group, "--gapless-drop", "the X-drop of gapless extension")
    number(group, "--gapped-drop", "the X-drop of gapped extension")
    number(group, "--cull", "drop gapless alignments that lie in N better ones (default: 2 when splitting, else off)")
    flag(group, "--no-screens", "extend every hit and anchor in full: slower, and a little more sensitive")
    flag(group, "--no-find-repeats", "with --mask, use only the input's lower case")

    flag(group, "--chain", "keep only the best collinear chain of each pair of sequences and strand")
    flag(group, "--interpolate", "search again, more sensitively, between neighbouring alignments")
    flag(group, "--no-interpolate", "do not, even where it is the default")

    group = parser.add_argument_group("LASTZ's strategies")
    group.add_argument("--preset", metavar="NAME", help="lastz: its default seed, scores, thresholds and masking")
    flag(group, "--fixed", "seeds are as long as their pattern, however common")
    number(group, "--transitions", "allow up to N transitions anywhere in a fixed-length seed")
    group.add_argument(
        "--seed-filter", metavar="T,M", help="keep hits with at most T transversions and at least M matches"
    )
    group.add_argument(
        "--twins",
        metavar="MIN..MAX",
        help="need two hits on a diagonal, so far apart; write --twins=-10..10 for overlaps",
    )
    flag(group, "--entropy", "drop weak gapless alignments of skewed composition")

    group = parser.add_argument_group("anchored alignment, for close genomes")
    group.add_argument("--method", metavar="NAME", help="extend (default) or anchored")
    number(group, "--anchor-length", "the shortest exact match to use (default: 18)")
    real(group, "--anchor-share", "X", "use only matches of at least this share of a query's longest")
    number(group, "--anchor-distance", "join anchors up to N letters apart (default: 5000)")

    group = parser.add_argument_group("quantum queries")
    flag(group, "--quantum", "read FASTQ qualities and IUPAC letters as probabilities")
    group.add_argument(
        "--ball", metavar="SCORE|N%", help="the score that a seed word needs (default: 75%%), or a motif (80%%)"
    )
    group.add_argument("--code", type=Input, metavar="FILE", help="the probabilities of a qdna file's symbols")

    distributing_options(parser)
    indexing_options(parser.add_argument_group("if REF is a sequence file"))


def _align(args: Namespace, run: Invocation) -> None:
    """Align genomes, or search sequences against a reference."""
    from gidx.index.builder import IndexOptions
    from gidx.running.align import AlignRun
    from gidx.running.references import store_for
    from gidx.search.options import AlignOptions
    from gidx.sequences.sources import Source

    options = AlignOptions(**given(args, AlignOptions))
    sources = [Source(path) for path in args.queries]
    choices = given(args, IndexOptions) | {"preset": None}  # this command's --preset is not the index's
    carry_out(
        args,
        run,
        AlignRun.default_format,
        lambda: store_for(Source(args.reference), choices, sources, run.workers, run.progress, options.seed),
        lambda store, workers: AlignRun(
            store, options, sources, workers, run.progress, trusts_alphabet=bool(args.alphabet)
        ),
    )


def _declare_mems(parser: ArgumentParser) -> None:
    reference_argument(parser)
    parser.add_argument("queries", type=Input, nargs="+", metavar="QUERY", help=SEQUENCE_FILES)
    parser.add_argument("-l", "--min-length", type=int, default=20, metavar="N", help="default: 20")
    parser.add_argument(
        "--unique",
        nargs="?",
        const="both",
        metavar="WHERE",
        help="only matches that are unique in the reference, or in both (the default)",
    )
    strand_option(parser)
    output_option(parser)
    running_options(parser)
    indexing_options(parser.add_argument_group("if REF is a sequence file"))


def _mems(args: Namespace, run: Invocation) -> None:
    """List maximal exact or unique matches, as MUMmer does."""
    from gidx.formats.sinks import opened
    from gidx.index.builder import IndexOptions
    from gidx.running.mems import list_mems
    from gidx.running.references import store_for
    from gidx.sequences.sources import Source

    sources = [Source(path) for path in args.queries]
    store = store_for(Source(args.reference), given(args, IndexOptions), sources, run.workers, run.progress, "exact")
    with opened(args.output) as write:
        for text in list_mems(store, sources, args.min_length, args.strand, args.unique, run.workers, run.progress):
            write(text)


ALIGN, MEMS = Command(_declare, _align), Command(_declare_mems, _mems)
