"""`gidx split` and `gidx convert`: jobs that read MAF."""

import logging
from dataclasses import replace

from gidx.alignments.results import Results
from gidx.errors import DataError, UsageError
from gidx.formats.chunk import Header
from gidx.formats.maf_reader import Maf, read_maf
from gidx.formats.notes import Noted, read_notes, score_notes
from gidx.formats.summary import Summary
from gidx.formats.writer import Output, warn_unless_chained, write_results
from gidx.running.scores import given_scheme
from gidx.scoring.scheme import Scheme
from gidx.scoring.statistics import Significance, gumbel_of
from gidx.search.options import AlignOptions
from gidx.search.tuning import LETTERS_PER_CHANCE
from gidx.sequences.sources import Source
from gidx.split.chains import chained, within_mismap
from gidx.split.splitter import Splitter
from gidx.threads import Workers

log = logging.getLogger("gidx")


def _scheme(maf: Maf, source: Source, options: AlignOptions) -> tuple[Scheme | None, Noted]:
    noted = read_notes(source.name, maf.comments, with_scheme=not options.scores)
    scheme = given_scheme(options.scores) if options.scores else noted.scheme
    if scheme is None and (options.gap_open, options.gap_extend) != (None, None):
        raise UsageError(f"{source.name} does not give its scores, so `gap_open` and `gap_extend` need `scores` too.")
    if scheme and scheme.alphabet is not maf.alphabet and len(maf.results.alignments.rows):
        raise UsageError(f"The scores are for {scheme.alphabet.name}, but {source.name} holds {maf.alphabet.name}.")
    return scheme and scheme.with_gaps(options.gap_open, options.gap_extend), noted


def _significance(maf: Maf, scheme: Scheme | None, noted: Noted) -> Significance | None:
    """The reference's size comes from the header; failing that, from the sequences that the file names."""
    if not (scheme and (gumbel := gumbel_of(scheme))):
        return None
    lengths = maf.results.reference.lengths
    letters = noted.number("letters") or lengths.sum()
    records = noted.number("sequences") or len(lengths)
    return Significance(gumbel, int(letters), int(records), int(noted.number("strands") or 1 + maf.alphabet.is_dna))


def _header(maf: Maf, command: str, notes: list[str], output: Output) -> Header:
    names = maf.results.reference.names.as_list()
    if output.is_sam and len(set(names)) < len(names):
        raise DataError("SAM output", "two references share a name but differ in length", "Make the names unique")
    return Header(reference=maf.results.reference, is_dna=maf.alphabet.is_dna, command=command, notes=notes)


def split_maf(source: Source, options: AlignOptions, output: Output, command: str, workers: Workers) -> Summary:
    if options.join:
        warn_unless_chained(output)
        if output.is_sam or output.cs:
            raise UsageError("MAF lacks the letters between parts, so `join` cannot write SAM or `cs` from it.")
    maf = read_maf(source)
    scheme, noted = _scheme(maf, source, options)
    if scheme is None:
        if len(maf.results.alignments.rows):
            raise DataError(
                source.name,
                "the header does not give the scores",
                "Give `scores`, and perhaps `gap_open` and `gap_extend`",
            )
        return write_results([], _header(maf, command, [], output), None, output, workers)
    if options.join and not maf.alphabet.is_dna:
        raise UsageError(f"`join` is for DNA, but {source.name} holds proteins.")
    if noted.values.get("query") == "quantum":
        log.warning(
            "%s is of a quantum query, but holds only its likeliest bases, so the parts are scored as those. "
            "To keep the quantum scores, give `split` to `gidx align`.",
            source.name,
        )
    significance = _significance(maf, scheme, noted)
    min_score = options.min_score or int(
        scheme.settings.get("min_score", 0) if options.scores else noted.number("e") or 0
    )
    if not min_score:
        if not significance:
            raise UsageError("These scores have no E-values to set a threshold by. Give `min_score`.")
        min_score = significance.min_score(1, LETTERS_PER_CHANCE)
        log.info("Keeping parts that score at least %d; `min_score` changes that.", min_score)
    results: Results = maf.results
    splitter = Splitter(scheme.scores(), scheme.scale, min_score)
    for is_by_reference in (False, True)[: 1 + bool(options.one_to_one)]:
        results = splitter.split_results(results, workers, is_by_reference)
    header = _header(maf, command, score_notes(scheme, {"e": min_score}, significance), output)
    parts = within_mismap(chained(results.alignments) if options.join else results.alignments, options.max_mismap)
    return write_results([replace(results, alignments=parts)], header, significance, output, workers)


def convert_maf(source: Source, options: AlignOptions, output: Output, command: str, workers: Workers) -> Summary:
    maf = read_maf(source)
    scheme, noted = _scheme(maf, source, options)
    significance = _significance(maf, scheme, noted)
    if output.format == "blast" and not scheme and len(maf.results.alignments.rows):
        raise DataError(source.name, "the header does not give the scores, which E-values need", "Give `scores`")
    notes = score_notes(scheme, {"e": noted.values["e"]} if "e" in noted.values else {}, significance) if scheme else []
    return write_results([maf.results], _header(maf, command, notes, output), significance, output, workers)
