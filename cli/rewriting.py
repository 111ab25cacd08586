"""Commands that read alignments."""

from argparse import ArgumentParser, Namespace

from gidx.wording import plural

from .invocation import Invocation, log
from .options import (
    Command,
    Group,
    Input,
    alignment_output_options,
    given,
    number,
    quiet_option,
    running_options,
    score_options,
    splitting_options,
)


def _declare_maf_job(parser: ArgumentParser) -> Group:
    parser.add_argument("maf", type=Input, metavar="MAF", help="pairwise alignments; - is standard input")
    alignment_output_options(parser)
    running_options(parser)
    return score_options(parser, "the scores that the alignments were made with (default: those in the header)")


def _declare_split(parser: ArgumentParser) -> None:
    splitting_options(parser)
    number(
        _declare_maf_job(parser), "--min-score", "keep parts that score at least N (default: the header's threshold)"
    )


def _split(args: Namespace, run: Invocation) -> None:
    """Cut the best alignment for each part of each query from a MAF file."""
    from gidx.formats.writer import choose_output
    from gidx.running.rewrite import split_maf
    from gidx.search.options import AlignOptions
    from gidx.sequences.sources import Source

    output = choose_output(args.output, args.format, "maf", args.eqx, args.cs)
    options = AlignOptions(split=True, **given(args, AlignOptions))
    run.summarise(split_maf(Source(args.maf), options, output, run.command, run.workers))


def _convert(args: Namespace, run: Invocation) -> None:
    """Turn MAF into another format."""
    from gidx.formats.writer import choose_output
    from gidx.running.rewrite import convert_maf
    from gidx.search.options import AlignOptions
    from gidx.sequences.sources import Source

    output = choose_output(args.output, args.format, "maf", args.eqx, args.cs)
    run.summarise(
        convert_maf(Source(args.maf), AlignOptions(**given(args, AlignOptions)), output, run.command, run.workers)
    )


def _declare_plot(parser: ArgumentParser) -> None:
    parser.add_argument("alignments", type=Input, metavar="ALIGNMENTS", help="MAF or PAF; - is standard input")
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="the picture: .png, .svg or .pdf")
    parser.add_argument("--title", default="", help="a title for the picture")
    quiet_option(parser)


def _plot(args: Namespace, _: Invocation) -> None:
    """Draw a dot plot, with the queries ordered and oriented along the reference."""
    from gidx.formats.dotplot import plot
    from gidx.sequences.sources import Source

    log.info("Drew %s.", plural(plot(Source(args.alignments), args.output, args.title), "alignment"))


PLOT = Command(_declare_plot, _plot)
SPLIT, CONVERT = Command(_declare_split, _split), Command(_declare_maf_job, _convert)
