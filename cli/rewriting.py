"""Commands that read alignments."""

from argparse import ArgumentParser, Namespace

from gidx.search.options import AlignOptions
from gidx.wording import plural

from .invocation import Invocation, log
from .options import (
    Command,
    Input,
    alignment_output_options,
    declare_fields,
    given,
    quiet_option,
    running_options,
)


def _declare_maf_job(parser: ArgumentParser, *more: str) -> None:
    parser.add_argument("maf", type=Input, metavar="MAF", help="pairwise alignments; - is standard input")
    declare_fields(
        parser,
        AlignOptions,
        only=("scores", "gap_open", "gap_extend", *more),
        scores="the scores that the alignments were made with (default: those in the header)",
        min_score="keep parts that score at least N (default: the header's threshold)",
        join="join collinear parts across gaps of up to 100 kb, in PAF, chain, PSL and BED",
    )
    alignment_output_options(parser)
    running_options(parser)


def _declare_split(parser: ArgumentParser) -> None:
    _declare_maf_job(parser, "one_to_one", "join", "max_mismap", "min_score")


def _split(args: Namespace, run: Invocation) -> None:
    """Cut the best alignment for each part of each query from a MAF file."""
    from gidx.formats.writer import choose_output
    from gidx.running.rewrite import split_maf
    from gidx.sequences.sources import Source

    output = choose_output(args.output, args.format, "maf", args.eqx, args.cs, args.columns)
    options = AlignOptions(split=True, **given(args, AlignOptions))
    run.summarise(split_maf(Source(args.maf), options, output, run.command, run.workers))


def _convert(args: Namespace, run: Invocation) -> None:
    """Turn MAF into another format."""
    from gidx.formats.writer import choose_output
    from gidx.running.rewrite import convert_maf
    from gidx.sequences.sources import Source

    output = choose_output(args.output, args.format, "maf", args.eqx, args.cs, args.columns)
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
SPLIT = Command(_declare_split, _split)
CONVERT = Command(_declare_maf_job, _convert)
