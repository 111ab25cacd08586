"""Running `align` and `map` on a cluster or in shards, and `gidx merge`."""

from argparse import ArgumentParser, Namespace
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from gidx.errors import UsageError

from .invocation import Invocation, log
from .options import Command, Input, alignment_output_options, running_options

if TYPE_CHECKING:
    from gidx.index.store import Store
    from gidx.threads import Workers


def distributing_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("beyond one machine")
    group.add_argument("--scheduler", metavar="ADDRESS", help="search on a Dask cluster, such as tcp://head:8786")
    group.add_argument("--shard", metavar="I/N", help="do part I of N, into the file given by -o, for `gidx merge`")


def carry_out(
    args: Namespace,
    run: Invocation,
    default_format: str,
    open_store: Callable[[], "Store"],
    start: Callable[["Store", "Workers"], Any],
) -> None:
    """The output is checked before any work is done."""
    from gidx.formats.sinks import extensions_of
    from gidx.formats.writer import FORMATS, choose_output
    from gidx.running.cluster import on_cluster

    output = choose_output(args.output, args.format, default_format, args.eqx, args.cs, args.columns)
    shard = None
    if args.shard:  # which imports both kinds of run
        from gidx.running.shards import Shard, write_shard

        shard = Shard(args.shard)
    if shard and args.output in (None, "-"):
        raise UsageError("--shard needs -o FILE.")
    if shard and (args.format or args.eqx or args.cs or args.columns):
        raise UsageError("With --shard, the format and its options are chosen later, in `gidx merge`.")
    if shard and extensions_of(args.output)[0][1:] in FORMATS:
        log.warning("%s will be a shard, whatever its name says. `gidx merge` makes the format.", args.output)
    store = open_store()
    if shard and not store.is_on_disk:
        raise UsageError("--shard needs an index, which `gidx merge` reads too. Build one with `gidx index`.")
    with on_cluster(args.scheduler, store, run.workers) as workers:
        if shard:
            batches = write_shard(start(store, workers), shard, args.output, run.command)
            shared = f", in {shard.shared} of which it searched only its part" if shard.shared else ""
            log.info("Shard %s has %d of %d batches%s; %.1f s", args.shard, batches, shard.batches, shared, run.seconds)
        else:
            run.summarise(start(store, workers).write(output, run.command))


def _declare_merge(parser: ArgumentParser) -> None:
    parser.add_argument(
        "shards", type=Input, nargs="+", metavar="SHARD", help="all the shards of one run, in any order"
    )
    parser.add_argument("--index", type=Input, metavar="FILE", help="the index, if it has moved")
    alignment_output_options(parser)
    running_options(parser)


def _merge(args: Namespace, run: Invocation) -> None:
    """Join shards into the output of one run."""
    from gidx.formats.writer import choose_output
    from gidx.running.shards import merge

    run.summarise(
        merge(
            args.shards,
            args.index,
            lambda usual: choose_output(args.output, args.format, usual, args.eqx, args.cs, args.columns),
            run.command,
            run.workers,
        )
    )


MERGE = Command(_declare_merge, _merge)
