"""Commands that use an index as a database."""

from argparse import ArgumentParser, Namespace
from typing import TYPE_CHECKING

from gidx.errors import UsageError
from gidx.wording import plural

from .invocation import Invocation, log
from .options import Command, Input, index_argument, output_option, quiet_option, running_options, strand_option

if TYPE_CHECKING:
    from gidx.index.store import Store
    from gidx.words.query import WordQuery


def _declare_fetch(parser: ArgumentParser) -> None:
    index_argument(parser)
    parser.add_argument(
        "regions", nargs="*", metavar="REGION", help="NAME or NAME:FROM-TO, counting from 1 (default: all records)"
    )
    parser.add_argument(
        "-r", "--region-file", type=Input, metavar="FILE", help="regions, one a line, or BED, whose strands count"
    )
    output_option(parser)


def _fetch(args: Namespace, _: Invocation) -> None:
    """Write regions of the reference as FASTA, as samtools faidx does."""
    from gidx.formats.sinks import opened
    from gidx.index.database import Region, fasta_of, letters_of, listed_regions, parse_region
    from gidx.index.store import Store
    from gidx.sequences.sources import Source

    store = Store(args.index)
    regions = [(title, parse_region(store, title)) for title in args.regions]
    if args.region_file:
        regions += listed_regions(store, Source(args.region_file))
    if not args.regions and not args.region_file:
        regions = [(record.name, Region(i, 0, record.length)) for i, record in enumerate(store.listing())]
    with opened(args.output) as write:
        for title, region in regions:
            if region.stop > (length := store.records.lengths[region.record]):
                log.warning("%s runs past the end of its sequence, which has %s.", title, plural(length, "letter"))
            for text in fasta_of(title, letters_of(store, region)):
                write(text)


def _declare_words(parser: ArgumentParser) -> None:
    index_argument(parser)
    parser.add_argument("words", nargs="*", metavar="WORD", help="letters in either case, which may be IUPAC's")
    parser.add_argument("--words", dest="word_file", type=Input, metavar="FILE", help="FASTA, or a word a line")
    parser.add_argument("--mismatches", type=int, default=0, metavar="N", help="the most to allow (default: 0)")
    strand_option(parser)
    output_option(parser)
    running_options(parser)


def _words(args: Namespace) -> tuple["Store", "WordQuery"]:
    from gidx.index.store import Store
    from gidx.sequences.sources import Source
    from gidx.words.query import given_word, read_words, word_query

    if not args.words and not args.word_file:
        raise UsageError("Give some words, or a file of them with --words.")
    store = Store(args.index)
    words = [given_word(word) for word in args.words]
    if args.word_file:
        words += read_words(Source(args.word_file))
    if not words:
        log.warning("%s has no words.", args.word_file)
    return store, word_query(store.alphabet, words, args.mismatches)


def _count(args: Namespace, run: Invocation) -> None:
    """Count the places of words, exact or with mismatches."""
    from gidx.formats.sinks import opened
    from gidx.words.listing import counts_of

    store, query = _words(args)
    with opened(args.output) as write:
        counts = counts_of(store, query, args.strand, run.workers, run.progress)
        write(b"".join(b"%s\t%d\n" % line for line in zip(query.names.as_list(), counts, strict=True)))


def _locate(args: Namespace, run: Invocation) -> None:
    """List every place of words, exact or with mismatches, as BED."""
    from gidx.formats.sinks import opened
    from gidx.words.listing import bed_of

    store, query = _words(args)
    with opened(args.output) as write:
        for text in bed_of(store, query, args.strand, run.workers, run.progress):
            write(text.data)


def _declare_verify(parser: ArgumentParser) -> None:
    index_argument(parser)
    quiet_option(parser)


def _verify(args: Namespace, _: Invocation) -> None:
    """Check an index against its checksums."""
    from gidx.index.database import verify
    from gidx.index.store import Store

    log.info("%s is intact: all %d datasets match their checksums.", args.index, verify(Store(args.index)))


FETCH = Command(_declare_fetch, _fetch)
VERIFY = Command(_declare_verify, _verify)
COUNT = Command(_declare_words, _count)
LOCATE = Command(_declare_words, _locate)
