"""`gidx align`."""

from typing import Annotated

from .invocation import invoked, log
from .options import (
    SCORES,
    SEEDS,
    STAGES,
    Alphabet,
    Cs,
    Eqx,
    Format,
    GapExtend,
    GapOpen,
    MaxMismap,
    MinScore,
    OneToOne,
    OutputFile,
    Queries,
    Quiet,
    Reference,
    RenameDuplicates,
    Seed,
    Step,
    Threads,
    Verbose,
    given,
    option,
)

_SCORES_HELP = "hoxd70, hoxd55, human-chimp.v2, a BLOSUM or PAM matrix, match and mismatch scores such as 1,-1, or a file."


def _number(name: str, help: str, panel: str) -> object:
    return option(name, metavar="N", help=help, panel=panel)


def align(
    reference: Reference,
    queries: Queries,
    output: OutputFile = None,
    format: Format = None,
    split: Annotated[bool, option("--split", help="Align each query letter at most once, to its best match.")] = False,
    one_to_one: OneToOne = False,
    max_mismap: MaxMismap = None,
    strand: Annotated[str | None, option("--strand", metavar="NAME", help="both (default), plus or minus.")] = None,
    mask: Annotated[
        str, option("--mask", metavar="STAGE", help="Where lower case and simple repeats do not count: none (default), seeds, gapless or post.")
    ] = "none",
    scores: Annotated[str | None, option("--scores", metavar="NAME|FILE", help=_SCORES_HELP, panel=SCORES)] = None,
    gap_open: GapOpen = None,
    gap_extend: GapExtend = None,
    min_score: MinScore = None,
    evalue: Annotated[float | None, option("--evalue", metavar="E", help="Report alignments with at most this E-value.", panel=SCORES)] = None,
    rareness: Annotated[int | None, _number("--rareness", "Lengthen each seed until it has at most N hits. Default: 10.", SEEDS)] = None,
    min_length: Annotated[int | None, _number("--min-length", "The shortest seed.", SEEDS)] = None,
    max_length: Annotated[int | None, _number("--max-length", "The longest seed. One this long is used however common.", SEEDS)] = None,
    query_step: Annotated[int | None, _number("--query-step", "Start a seed at every Nth query letter.", SEEDS)] = None,
    gapless_score: Annotated[int | None, _number("--gapless-score", "The score a gapless alignment needs to go on.", STAGES)] = None,
    gapless_drop: Annotated[int | None, _number("--gapless-drop", "The X-drop of gapless extension.", STAGES)] = None,
    gapped_drop: Annotated[int | None, _number("--gapped-drop", "The X-drop of gapped extension.", STAGES)] = None,
    cull: Annotated[int | None, _number("--cull", "Drop gapless alignments within N better ones. Default: 2 if splitting, else 0 (off).", STAGES)] = None,
    no_screens: Annotated[bool, option("--no-screens", help="Extend every hit and anchor in full: slower, a little more sensitive.", panel=STAGES)] = False,
    no_find_repeats: Annotated[bool, option("--no-find-repeats", help="With --mask, use only the input's lower case.", panel=STAGES)] = False,
    seed: Seed = None,
    step: Step = None,
    alphabet: Alphabet = None,
    rename_duplicates: RenameDuplicates = False,
    eqx: Eqx = False,
    cs: Cs = False,
    threads: Threads = None,
    quiet: Quiet = False,
    verbose: Verbose = False,
) -> None:
    """Align genomes, or search sequences against a reference. Writes MAF by default."""
    with invoked(threads, quiet, verbose, [reference, *queries, scores], output) as run:
        from gidx.formats.writer import choose_output
        from gidx.running.align import AlignRun
        from gidx.running.references import store_for
        from gidx.search.options import AlignOptions
        from gidx.sequences.sources import Source

        options = AlignOptions(
            scores=scores,
            gap_open=gap_open,
            gap_extend=gap_extend,
            min_score=min_score,
            evalue=evalue,
            split=split,
            one_to_one=one_to_one,
            max_mismap=max_mismap,
            strand=strand,
            mask=mask,
            find_repeats=not no_find_repeats,
            rareness=rareness,
            min_length=min_length,
            max_length=max_length,
            query_step=query_step,
            cull=cull,
            gapless_score=gapless_score,
            gapless_drop=gapless_drop,
            gapped_drop=gapped_drop,
            screens=not no_screens,
        )
        target, sources = choose_output(output, format, "maf", eqx, cs), [Source(path) for path in queries]
        choices = given(seed=seed, step=step, alphabet=alphabet, rename_duplicates=rename_duplicates)
        store = store_for(Source(reference), choices, sources, run.workers, run.progress)
        search = AlignRun(store, options, sources, run.workers, run.progress, trusts_alphabet=bool(alphabet))
        log.debug("%s", "; ".join(search.heading(run.command).notes[:2]))
        run.summarise(search.write(target, run.command))
