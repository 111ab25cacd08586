"""Commands that read alignments."""

from typing import Annotated

from .invocation import invoked
from .options import (
    SCORES,
    Cs,
    Eqx,
    Format,
    GapExtend,
    GapOpen,
    MafFile,
    MaxMismap,
    MinScore,
    OneToOne,
    OutputFile,
    Quiet,
    Threads,
    option,
)

_Scores = Annotated[
    str | None, option("--scores", metavar="NAME|FILE", help="The aligner's scores. Default: those in the header.", panel=SCORES)
]


def split(
    maf: MafFile,
    output: OutputFile = None,
    format: Format = None,
    one_to_one: OneToOne = False,
    max_mismap: MaxMismap = None,
    scores: _Scores = None,
    gap_open: GapOpen = None,
    gap_extend: GapExtend = None,
    min_score: MinScore = None,
    eqx: Eqx = False,
    cs: Cs = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Cut the best alignment for each part of each query from a MAF file."""
    with invoked(threads, quiet, inputs=[maf, scores], output=output) as run:
        from gidx.formats.writer import choose_output
        from gidx.running.rewrite import ScoreChoice, split_maf
        from gidx.sequences.sources import Source

        choice, target = ScoreChoice(scores=scores, gap_open=gap_open, gap_extend=gap_extend), choose_output(output, format, "maf", eqx, cs)
        run.summarise(split_maf(Source(maf), choice, min_score, one_to_one, max_mismap, target, run.command, run.workers))


def convert(
    maf: MafFile,
    output: OutputFile = None,
    format: Format = None,
    scores: _Scores = None,
    gap_open: GapOpen = None,
    gap_extend: GapExtend = None,
    eqx: Eqx = False,
    cs: Cs = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Turn MAF into another format."""
    with invoked(threads, quiet, inputs=[maf, scores], output=output) as run:
        from gidx.formats.writer import choose_output
        from gidx.running.rewrite import ScoreChoice, convert_maf
        from gidx.sequences.sources import Source

        choice, target = ScoreChoice(scores=scores, gap_open=gap_open, gap_extend=gap_extend), choose_output(output, format, "maf", eqx, cs)
        run.summarise(convert_maf(Source(maf), choice, target, run.command, run.workers))
