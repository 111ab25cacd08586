"""Arguments and options that several commands share."""

from typing import Annotated, Any

from typer import Argument, Option


def option(*names: str, help: str, panel: str | None = None, metavar: str | None = None) -> Any:
    return Option(*names, help=help, rich_help_panel=panel, metavar=metavar, show_default=False)


def argument(metavar: str, help: str) -> Any:
    return Argument(metavar=metavar, help=help, show_default=False)


def given(**choices: Any) -> dict[str, Any]:
    """The options that the user set."""
    return {name: value for name, value in choices.items() if value is not None and value is not False}


SCORES, SEEDS, STAGES, INDEXING, RUNNING = "Scores", "Seeds", "Search stages", "If REF is a sequence file", "Running"

Reference = Annotated[str, argument("REF", "An index, or a sequence file to index first.")]
IndexFile = Annotated[str, argument("INDEX", "A file made by `gidx index`.")]
Queries = Annotated[list[str], argument("QUERY...", "FASTA, FASTQ or 2bit, compressed or not; - is standard input.")]
MafFile = Annotated[str, argument("MAF", "Pairwise alignments; - is standard input.")]
OutputFile = Annotated[
    str | None,
    option("-o", "--output", metavar="FILE", help="Write here, not to standard output. The extension picks the format and compression."),
]
Format = Annotated[
    str | None,
    option("-f", "--format", metavar="NAME", help="maf, maf-strict, paf, sam, bam, cram, axt, psl, chain, blast or tab."),
]
Eqx = Annotated[bool, option("--eqx", help="In PAF and SAM, write = and X in place of M.", panel="Output details")]
Cs = Annotated[bool, option("--cs", help="In PAF, add the cs tag.", panel="Output details")]
Threads = Annotated[int | None, option("-t", "--threads", metavar="N", help="Default: all cores.", panel=RUNNING)]
Quiet = Annotated[bool, option("-q", "--quiet", help="Show only warnings and errors.", panel=RUNNING)]
Verbose = Annotated[bool, option("-v", "--verbose", help="Also show the settings in use.", panel=RUNNING)]

GapOpen = Annotated[int | None, option("--gap-open", metavar="N", help="A gap of length k costs open + k x extend.", panel=SCORES)]
GapExtend = Annotated[int | None, option("--gap-extend", metavar="N", help="The cost of each letter in a gap.", panel=SCORES)]
MinScore = Annotated[int | None, option("--min-score", metavar="N", help="Report alignments that score at least this.", panel=SCORES)]
OneToOne = Annotated[bool, option("--one-to-one", help="Align each query letter and each reference letter at most once.")]
MaxMismap = Annotated[
    float | None, option("--max-mismap", metavar="P", help="Drop split alignments whose mismap probability is above this.")
]

SEED_HELP = "yass (default), near, exact, 12of19, mam4, mam8, or patterns of 1, T and 0. Proteins: exact, imai, cbabcb."
STEP_HELP = "Index every Nth position only."
ALPHABET_HELP = "dna or protein. Default: detected."
RENAME_HELP = "Add _2, _3 and so on to reference names that are taken."
Seed = Annotated[str | None, option("--seed", metavar="SEED", help=SEED_HELP, panel=INDEXING)]
Step = Annotated[int | None, option("--step", metavar="N", help=STEP_HELP, panel=INDEXING)]
Alphabet = Annotated[str | None, option("--alphabet", metavar="NAME", help=ALPHABET_HELP, panel=INDEXING)]
RenameDuplicates = Annotated[bool, option("--rename-duplicates", help=RENAME_HELP, panel=INDEXING)]
