"""Choosing a format, and writing results in it with all threads."""

import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gidx.alignments.columns import column_counts, output_batch
from gidx.alignments.ranking import best_first, pair_numbers
from gidx.alignments.results import SCORE_PER_BIT, SECONDARY, Results, gathered
from gidx.alignments.roles import mapping_qualities, placements_of, secondary_rows
from gidx.errors import UsageError, require_choice
from gidx.formats.axt import write_axt
from gidx.formats.bed import write_bed
from gidx.formats.blast import STANDARD, blast_writer, column_names
from gidx.formats.chain import write_chain
from gidx.formats.chunk import Header, OutputChunk, rendered
from gidx.formats.encoder import encoded
from gidx.formats.maf import comments, write_maf
from gidx.formats.maf import header_text as maf_header
from gidx.formats.paf import write_paf
from gidx.formats.psl import write_psl
from gidx.formats.sam import SamContext, check_queries, write_sam
from gidx.formats.sam import header_text as sam_header
from gidx.formats.sinks import Destination, Write, extensions_of, opened
from gidx.formats.summary import Summary
from gidx.formats.tab import write_tab
from gidx.formats.vcf import VcfWriter
from gidx.formats.vcf import header_text as vcf_header
from gidx.jit.arrays import Array
from gidx.output import is_stream
from gidx.scoring.statistics import Significance
from gidx.sequences.strings import Strings, as_array, as_bytes, offsets_of
from gidx.split.joining import joined_chains
from gidx.threads import NoWorkers, Workers

log = logging.getLogger("gidx")
_SAM_FAMILY = ("sam", "bam", "cram")
_TEXT_FORMATS: dict[str, Callable[[OutputChunk, Array], int]] = {
    "maf": lambda chunk, out: write_maf(chunk, False, out),
    "maf-strict": lambda chunk, out: write_maf(chunk, True, out),
    "paf": write_paf,
    "axt": write_axt,
    "psl": write_psl,
    "chain": write_chain,
    "tab": write_tab,
    "bed": write_bed,
}
FORMATS = (*_TEXT_FORMATS, "blast", *_SAM_FAMILY, "vcf")
_CHAINED_FORMATS = ("paf", "psl", "chain", "bed", *_SAM_FAMILY, "vcf")  # these can hold a long gap
_HEADERS = {"maf": maf_header, "maf-strict": maf_header, "tab": comments, "vcf": vcf_header} | dict.fromkeys(
    _SAM_FAMILY, sam_header
)
_ALIASES = {"bed12": "bed", "m8": "blast", "blast6": "blast", "blasttab": "blast"}
_NEUTRAL_EXTENSIONS = ("", "out", "shard", "tmp", "txt")
_CHUNK_LETTERS = 1 << 20
# Generous guesses at the size of the text. One that is too small only costs a second rendering.
_BYTES_PER_LETTER = 4
_BYTES_PER_RECORD = 400


@dataclass(frozen=True)
class Output:
    destination: Destination
    format: str
    eqx: bool
    cs: bool
    columns: tuple[str, ...] = STANDARD  # of BLAST's table

    @property
    def is_sam(self) -> bool:
        return self.format in _SAM_FAMILY


def choose_output(
    destination: Destination,
    format: str | None,
    default: str,
    eqx: bool | None = None,
    cs: bool | None = None,
    columns: str | Iterable[str] | None = None,
) -> Output:
    default = default if columns is None else "blast"
    extension, compression = extensions_of(destination)
    implied = _ALIASES.get(extension[1:], extension[1:])
    if format is None and implied not in (*FORMATS, *_NEUTRAL_EXTENSIONS) and not is_stream(str(destination)):
        log.warning(
            "gidx does not write %s files, so %s will hold %s. `format` chooses.",
            extension,
            destination,
            default.upper(),
        )
    format = _ALIASES.get(format.lower(), format.lower()) if format else implied if implied in FORMATS else default
    require_choice("`format`", format, FORMATS)
    if compression and format in ("bam", "cram"):
        raise UsageError(f"{format.upper()} is compressed already. Remove the last extension from the output's name.")
    if eqx and format not in ("paf", *_SAM_FAMILY):
        raise UsageError(f"`eqx` applies to PAF, SAM, BAM and CRAM, but the format is {format}.")
    if eqx and format == "cram":
        log.warning("CRAM cannot hold = and X, so its readers will show M in spite of `eqx`.")
    if cs and format != "paf":
        raise UsageError(f"`cs` applies to PAF, but the format is {format}.")
    if columns is not None and format != "blast":
        raise UsageError(f"`columns` applies to the blast format, but the format is {format}.")
    return Output(destination, format, bool(eqx), bool(cs), STANDARD if columns is None else column_names(columns))


def warn_unless_chained(output: Output) -> None:
    if output.format not in _CHAINED_FORMATS:
        log.warning(
            "%s holds blocks, not chains, in spite of `join`. Choose a format such as PAF.", output.format.upper()
        )


def _chunk(
    results: Results, output: Output, significance: Significance | None, serial: int, flags: Array
) -> OutputChunk:
    batch = output_batch(results)
    rows = results.alignments.rows
    evalues = bits = np.empty(0)
    if significance:
        evalues = results.evalues(significance)
        scores = rows["score"] - rows["excess"]
        bits = scores / SCORE_PER_BIT if results.score_tail else significance.bit_scores(scores)
    return OutputChunk(
        batch=batch,
        counts=column_counts(results),
        qualities=mapping_qualities(rows["mismap"]),
        flags=flags,
        evalues=evalues,
        bit_scores=bits,
        pvalues=results.score_tail.at(rows["score"]) if results.score_tail else np.empty(0),
        serial=serial,
        marks_mismatches=output.eqx,
        has_cs=output.cs,
    )


def _cuts(sizes: Array) -> list[int]:
    """Where to cut a list so that each page has about _CHUNK_LETTERS."""
    return [0, *(np.flatnonzero(np.diff(offsets_of(sizes)[:-1] // _CHUNK_LETTERS)) + 1).tolist(), len(sizes)]


def _render_text(
    results: Results, output: Output, header: Header, significance: Significance | None, serial: int, flags: Array
) -> tuple[Array, Array]:
    chunk = _chunk(results, output, significance, serial, flags)
    rows = results.alignments.rows
    estimate = _BYTES_PER_LETTER * int(rows["reference_size"].sum()) + _BYTES_PER_RECORD * len(rows)
    if output.format == "blast":
        return rendered(blast_writer(results, chunk, output.columns, header.descriptions), estimate), chunk.counts
    return rendered(partial(_TEXT_FORMATS[output.format], chunk), estimate), chunk.counts


def _render_sam(results: Results, output: Output, read_group: Array, soft_clips: bool) -> tuple[Array, Array]:
    check_queries(results.query)
    chunk = _chunk(results, output, None, 0, np.empty(0, np.int64))
    lines = placements_of(results) if results.placements is None else results.placements
    tags = results.comments or Strings.of([])
    sam = SamContext(lines, results.has_whole_queries, results.qualities, tags, read_group, soft_clips)
    estimate = _BYTES_PER_LETTER * len(results.query.text.letters) + _BYTES_PER_RECORD * len(lines) + len(tags.data)
    return rendered(partial(write_sam, chunk, sam), estimate), chunk.counts


def _paf_flags(results: Results) -> Array:
    """Each part of a split alignment is the best for its letters, so none is secondary."""
    if results.placements is not None:
        return results.row_flags()
    if (results.alignments.rows["mismap"] >= 0).all():
        return np.zeros(len(results.alignments.rows), np.int64)
    return np.where(secondary_rows(results), SECONDARY, 0)


def _as_hit_table(results: Results, cuts: list[int]) -> tuple[Results, list[int]]:
    """Best first, and with the cuts moved so that they do not part a subject's rows."""
    alignments = results.alignments.picked(best_first(results.alignments.rows))
    firsts = np.flatnonzero(np.diff(pair_numbers(alignments.rows), prepend=-1, append=-2))
    return replace(results, alignments=alignments), np.unique(firsts[np.searchsorted(firsts, cuts)]).tolist()


def check_format(header: Header, significance: Significance | None, output: Output) -> None:
    if header.is_translated and (output.format not in ("maf", "blast", "paf", "bed") or output.eqx or output.cs):
        raise UsageError("Translated alignments are written as maf, blast, paf or bed, without `eqx` or `cs`.")
    if not header.is_dna and output.format in (*_SAM_FAMILY, "axt", "chain", "vcf"):
        raise UsageError(f"{output.format.upper()} is for DNA. For proteins choose maf, blast, tab, paf or psl.")
    if output.format == "blast" and not significance:
        raise UsageError("The blast format needs E-values, which these scores do not have. Choose another format.")
    if "stitle" in output.columns and header.descriptions is None:
        log.warning(
            "The index has no descriptions, so stitle is only the name. If its FASTA headers had any, it is from "
            "before gidx 0.3: build it again."
        )
    if output.format == "vcf" and not header.is_split_search:
        raise UsageError("VCF is written by gidx align, with `split` or `one_to_one`.")


class Rendered(NamedTuple):
    """A stretch of the output."""

    text: Array
    summary: Summary
    references: Array  # the records that it uses, if it is for CRAM


class Renderer(NamedTuple):
    header: Header
    significance: Significance | None
    output: Output

    @property
    def needs_order(self) -> bool:
        """Whether the text of a batch depends on the other batches."""
        return self.output.format in ("chain", "vcf")

    def pieces(self, parts: Results, serial: int, workers: Workers) -> tuple[list[Callable[[], Rendered]], int]:
        """Jobs that each render some of a batch, and the number of its records. `serial` records come before them."""
        header, significance, output = self
        results = workers.run(joined_chains, parts) if output.format in _CHAINED_FORMATS else parts
        rows = results.alignments.rows
        jobs: list[Callable[[], tuple[Array, Array]]] = []
        if output.format == "vcf":
            writer = VcfWriter(parts, results)
            jobs += (partial(writer.render, numbers) for numbers in writer.by_reference())
        elif output.is_sam:
            found = re.search(r"\tID:([^\t]+)", header.read_group or "")
            read_group = as_array(as_bytes(found[1]) if found else b"")
            jobs.append(partial(_render_sam, results, output, read_group, header.soft_clips))
        else:
            flags = _paf_flags(results) if output.format == "paf" else results.row_flags()
            cuts = _cuts(rows["reference_size"] + 100)
            if output.format == "blast":
                results, cuts = workers.run(_as_hit_table, results, cuts)
            for first, last in pairwise(cuts):
                part = replace(results, alignments=results.alignments.picked(slice(first, last)))
                own_flags = flags[first:last]
                jobs.append(partial(_render_text, part, output, header, significance, serial + first, own_flags))

        def render(number: int) -> Rendered:
            summary = Summary()
            text = as_array(b"")
            if number == 0:
                summary.alignments = len(rows)
                summary.add_queries(parts)
            if jobs:
                text, counts = jobs[number]()
                summary.add_columns(counts)
            return Rendered(text, summary, rows["reference_id"][: len(rows) * (output.format == "cram")].copy())

        return [partial(render, number) for number in range(max(len(jobs), 1))], len(rows)

    def whole(self, results: Results) -> list[Rendered]:
        """On this thread, for a format that needs no order."""
        return [job() for job in self.pieces(results, 0, NoWorkers())[0]]


def write_rendered(stream: Iterable[Rendered], header: Header, output: Output, threads: int) -> Summary:
    summary = Summary()
    opening = as_bytes(_HEADERS[output.format](header)) if output.format in _HEADERS else b""
    with ExitStack() as stack:
        write: Write
        supply = None
        if output.format in ("bam", "cram"):
            write, supply = stack.enter_context(encoded(output.destination, output.format, header, threads))
        else:
            write = stack.enter_context(opened(output.destination, is_indexed=output.format == "vcf"))
        for piece in stream:
            if supply:
                supply(piece.references)
            write(opening)  # not sooner, so that input that is bad from the start leaves no output
            write(piece.text.data)
            opening = b""
            summary += piece.summary
        write(opening)
    return summary


def write_results(
    all_results: Iterable[Results],
    header: Header,
    significance: Significance | None,
    output: Output,
    workers: Workers,
) -> Summary:
    check_format(header, significance, output)
    if output.format == "vcf":  # which is in the reference's order
        whole = gathered(all_results, workers)
        all_results = [whole] if whole else []

    def jobs() -> Iterator[tuple[Callable[[], Rendered], int]]:
        serial = 0
        for results in all_results:
            pieces, records = Renderer(header, significance, output).pieces(results, serial, workers)
            serial += records
            weight = 1 + len(results.query.text.letters) // (4 * _CHUNK_LETTERS) if output.is_sam else 1
            yield from ((piece, weight) for piece in pieces)

    stream = workers.map(lambda job: job[0](), jobs(), lambda job: job[1])
    return write_rendered(stream, header, output, workers.count)
