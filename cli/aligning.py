"""`gidx align`."""

from argparse import ArgumentParser, Namespace

from .invocation import Invocation, log
from .options import (
    SEQUENCE_FILES,
    Command,
    Input,
    alignment_output_options,
    flag,
    given,
    indexing_options,
    number,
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

    indexing_options(parser.add_argument_group("if REF is a sequence file"))


def _align(args: Namespace, run: Invocation) -> None:
    """Align genomes, or search sequences against a reference."""
    from gidx.formats.writer import choose_output
    from gidx.index.builder import IndexOptions
    from gidx.running.align import AlignRun
    from gidx.running.references import store_for
    from gidx.search.options import AlignOptions
    from gidx.sequences.sources import Source

    options, sources = AlignOptions(**given(args, AlignOptions)), [Source(path) for path in args.queries]
    output = choose_output(args.output, args.format, "maf", args.eqx, args.cs)
    store = store_for(
        Source(args.reference), given(args, IndexOptions), sources, run.workers, run.progress, options.seed
    )
    search = AlignRun(store, options, sources, run.workers, run.progress, trusts_alphabet=bool(args.alphabet))
    log.debug("%s", "; ".join(search.heading(run.command).notes[:2]))
    run.summarise(search.write(output, run.command))


ALIGN = Command(_declare, _align)
