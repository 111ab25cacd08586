"""Commands that build and describe an index."""

import json
from typing import Annotated

from .invocation import invoked, log
from .options import (
    ALPHABET_HELP,
    RENAME_HELP,
    SEED_HELP,
    STEP_HELP,
    IndexFile,
    Quiet,
    Threads,
    Verbose,
    argument,
    given,
    option,
)

_SIZE = "Size"


def index(
    references: Annotated[list[str], argument("REF...", "FASTA, FASTQ or 2bit, compressed or not; - is standard input.")],
    output: Annotated[str, option("-o", "--output", metavar="FILE", help="The index to write, such as ref.gidx.")],
    seed: Annotated[str | None, option("--seed", metavar="SEED", help=SEED_HELP)] = None,
    alphabet: Annotated[str | None, option("--alphabet", metavar="NAME", help=ALPHABET_HELP)] = None,
    rename_duplicates: Annotated[bool, option("--rename-duplicates", help=RENAME_HELP)] = False,
    memory: Annotated[str | None, option("--memory", metavar="SIZE", help="The memory to build in. Default: 2G.", panel=_SIZE)] = None,
    step: Annotated[int | None, option("--step", metavar="N", help=STEP_HELP, panel=_SIZE)] = None,
    volume_size: Annotated[
        str | None, option("--volume-size", metavar="LETTERS", help="Search in parts of this size, such as 500M.", panel=_SIZE)
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
    verbose: Verbose = False,
) -> None:
    """Build an index of a genome or of proteins."""
    with invoked(threads, quiet, verbose, references, output) as run:
        from gidx.index.builder import IndexOptions, build
        from gidx.index.store import Store
        from gidx.sequences.sources import Source

        choices = given(seed=seed, step=step, memory=memory, volume_size=volume_size, alphabet=alphabet)
        options = IndexOptions(**choices, rename_duplicates=rename_duplicates)
        log.debug("%s", options)
        build([Source(path) for path in references], output, options, run.workers, run.progress)
        facts = Store(output).facts()
        log.info("%s", f"Indexed {facts['letters']:,} letters in {facts['records']:,} records; {run.seconds:.1f} s")


def info(path: IndexFile, as_json: Annotated[bool, option("--json", help="Write JSON, with every record's name, length and MD5.")] = False) -> None:
    """Describe an index."""
    with invoked():
        from gidx.index.store import Store

        store = Store(path)
        if as_json:
            print(json.dumps(store.facts() | {"sequences": [record._asdict() for record in store.listing()]}, indent=1))
            return
        for name, value in store.facts().items():
            if isinstance(value, dict):
                value = [f"{letter} {count:,}" for letter, count in value.items()]
            shown = ", ".join(value) if isinstance(value, list) else f"{value:,}" if isinstance(value, int) else value
            print(f"{name.replace('_', ' '):17}{shown}")


def warmup(quiet: Quiet = False) -> None:
    """Compile all kernels now, so that no later run has to."""
    with invoked(quiet=quiet) as run:
        from gidx.running.warmup import warm_up

        count = warm_up()
        log.info("%s", f"Compiled {count} kernels in {run.seconds:.0f} s." if count else "All kernels are compiled.")
