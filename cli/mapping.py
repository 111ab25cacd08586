"""`gidx map`."""

from argparse import ArgumentParser, Namespace

from gidx.reads.options import MapOptions

from .distributing import carry_out, distributing_options
from .invocation import Invocation
from .options import (
    Command,
    Input,
    alignment_output_options,
    declare_fields,
    flag,
    given,
    reference_argument,
    running_options,
)


def _declare(parser: ArgumentParser) -> None:
    reference_argument(parser)
    parser.add_argument(
        "reads",
        type=Input,
        metavar="READS",
        help="FASTQ, FASTA or BAM, compressed or not; - is standard input",
    )
    parser.add_argument(
        "mates",
        type=Input,
        nargs="*",
        metavar="[MORE]",
        help="the mates of READS, and then the pairs of files of other lanes; or more files of single reads, or of BAM",
        default=[],
    )
    declare_fields(parser, MapOptions)
    alignment_output_options(parser)
    running_options(parser)
    distributing_options(parser)
    flag(
        parser.add_argument_group("if REF is a sequence file"),
        "--rename-duplicates",
        "add _2, _3 and so on to names that are taken",
    )


def _map(args: Namespace, run: Invocation) -> None:
    """Map short, paired or long reads."""
    from gidx.index.options import PRESET_SEEDS, IndexOptions
    from gidx.reads.bam import ReadSource
    from gidx.running.map import MapRun
    from gidx.running.references import store_for
    from gidx.sequences.sources import Source

    options = MapOptions(**given(args, MapOptions))
    keeps_pairs = None if args.mates and options.interleaved is None else options.interleaved is not False
    sources = [ReadSource(path, keeps_pairs) for path in (args.reads, *args.mates)]
    choices = given(args, IndexOptions)
    carry_out(
        args,
        run,
        MapRun.default_format,
        lambda: store_for(Source(args.reference), choices, sources, run.workers, run.progress, PRESET_SEEDS["reads"]),
        lambda store, workers: MapRun(store, options, sources, workers, run.progress),
    )


MAP = Command(_declare, _map)
