"""Commands that build and describe an index."""

import json
import os
from argparse import ArgumentParser, Namespace

from gidx.wording import plural

from .invocation import Invocation, log
from .options import (
    SEQUENCE_FILES,
    Command,
    Input,
    flag,
    given,
    index_argument,
    indexing_options,
    number,
    quiet_option,
    running_options,
)


def _declare_index(parser: ArgumentParser) -> None:
    parser.add_argument("references", type=Input, nargs="+", metavar="REF", help=SEQUENCE_FILES)
    parser.add_argument("-o", "--output", metavar="FILE", required=True, help="the index to write, such as ref.gidx")
    indexing_options(parser)
    parser.add_argument("--preset", metavar="NAME", help="reads: the index that `gidx map` is fastest with")
    group = parser.add_argument_group("memory")
    group.add_argument("--max-size", metavar="SIZE", help="the best index that fits, such as 5G for a human genome")
    number(group, "--sparsity", "index one position in 2, 4, 8 or 16, chosen by its letters")
    flag(group, "--compressed", "a smaller, slower index that finds the same alignments")
    group.add_argument(
        "--memory", metavar="SIZE", help="the memory to build in (default: 2G, or half of what there is)"
    )
    group.add_argument("--volume-size", metavar="SIZE", help="search in parts of so many letters, such as 500M")
    running_options(parser)


def _index(args: Namespace, run: Invocation) -> None:
    """Build an index of a genome or of proteins."""
    from gidx.index.builder import build
    from gidx.index.options import IndexOptions
    from gidx.index.store import Store
    from gidx.sequences.sources import Source

    options = IndexOptions(**given(args, IndexOptions))
    log.debug("%s", options)
    build([Source(path) for path in args.references], args.output, options, run.workers, run.progress)
    facts = Store(args.output).facts()
    letters = plural(facts["letters"], "letter")
    records = plural(facts["records"], "record")
    log.info("Indexed %s in %s; %.1f s", letters, records, run.seconds)


def _declare_info(parser: ArgumentParser) -> None:
    index_argument(parser)
    flag(parser, "--json", "write JSON, with every record's name, length and MD5")


def _info(args: Namespace, _: Invocation) -> None:
    """Describe an index."""
    from gidx.index.store import Store
    from gidx.machine import readable_size

    store = Store(args.index)
    if args.json:
        print(json.dumps(store.facts() | {"sequences": [record._asdict() for record in store.listing()]}, indent=1))
        return
    for name, value in store.facts().items():
        if name == "file_size":
            value = f"{value:,} bytes ({readable_size(value)})"
        if isinstance(value, dict):
            value = [f"{letter} {count:,}" for letter, count in value.items()]
        shown = ", ".join(value) if isinstance(value, list) else f"{value:,}" if type(value) is int else value
        print(f"{name.replace('_', ' '):17}{shown}")


def _warmup(_: Namespace, run: Invocation) -> None:
    """Compile all kernels for this very processor, now."""
    import compileall

    from gidx.jit.sources import PACKAGE
    from gidx.running.warmup import warm_up

    for folder in (PACKAGE, os.path.dirname(__file__)):  # an editable install may be told to write no bytecode
        compileall.compile_dir(folder, quiet=2)
    count = warm_up()
    if count:
        log.info("Compiled %s in %.0f s.", plural(count, "kernel"), run.seconds)
    else:
        log.info("All kernels are compiled.")


INDEX = Command(_declare_index, _index)
INFO = Command(_declare_info, _info)
WARMUP = Command(quiet_option, _warmup)
