"""Split alignment of translated alignments.

The splitter only needs each candidate's score at each base. So each is given to it as one gapless row, whose query
letters are columns of a made-up matrix that hold those scores.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from gidx.alignments.batch import CIGAR_I, CIGAR_M, OPCODE_BITS, Alignments, opcode_and_length, operation, operations_of
from gidx.alignments.context import QueryProfile, gap_cost
from gidx.alignments.results import Results
from gidx.alignments.translation import bases_of, is_frameshift
from gidx.jit.arrays import Array, Bytes, Ints, Record
from gidx.jit.kernel import helper, inline, kernel
from gidx.scoring.scheme import QUERY_SYMBOLS, REFERENCE_SYMBOLS
from gidx.search.translated.frameshift import FrameshiftRule
from gidx.sequences.alphabet import CODE
from gidx.sequences.genetic_codes import amino_acid_at
from gidx.sequences.strings import offsets_of
from gidx.sequences.text import SLACK, Text
from gidx.split.splitter import SplitJob, Splitter, split_jobs
from gidx.threads import Workers


@inline
def _cost(rule: FrameshiftRule, opcode: int, length: int) -> int:
    if is_frameshift(opcode, length):
        return rule.frameshift_cost
    return gap_cost(rule.scores.gaps, opcode, length // 3 if opcode == CIGAR_I else length)


@kernel
def _score_bases(rule: FrameshiftRule, proteins: Bytes, symbols: Bytes, source: Alignments, gains: Ints) -> None:
    """The rows' bases lie end to end, each along the plus strand. A codon's score is at its middle base."""
    done = 0
    for row in source.rows:
        own = gains[done : done + row.query_size]
        reference = row.reference
        base = 0
        for packed in operations_of(source, row):
            opcode, length = opcode_and_length(packed)
            if opcode != CIGAR_M:
                own[base if row.query >= 0 else len(own) - 1 - base] -= _cost(rule, opcode, length)
            for k in range(length * (opcode == CIGAR_M)):
                middle = base + 3 * k + 1
                codon = amino_acid_at(rule.codons, symbols, row.query + middle - 1)
                score = rule.scores.matrix[proteins[reference + k] & CODE, codon]
                own[middle if row.query >= 0 else len(own) - 1 - middle] += score
            reference += length * (opcode != CIGAR_I)
            base += bases_of(opcode, length)
        done += row.query_size


@helper
def _cut_row(
    rule: FrameshiftRule, texts: tuple[Array, Array], row: Record, whole: Array, span: Array, out: Array, used: int
) -> int:
    """Keep the pairs whose codons lie within a span of strand positions, and the gaps between them."""
    reference, query = row.reference, row.query
    row.first_operation = kept = used
    score = row.score = 0
    for packed in whole:
        opcode, length = opcode_and_length(packed)
        if opcode == CIGAR_M:
            first = max(-((query - span[0]) // 3), 0)
            last = min((span[1] - query) // 3, length)
            if first < last:
                if used == row.first_operation:
                    row.reference = reference + first
                    row.query = query + 3 * first
                for k in range(first, last):
                    codon = amino_acid_at(rule.codons, texts[1], query + 3 * k)
                    score += rule.scores.matrix[texts[0][reference + k] & CODE, codon]
                out[used] = operation(CIGAR_M, last - first)
                kept = used = used + 1
                row.score = score
                row.reference_size = reference + last - row.reference
                row.query_size = query + 3 * last - row.query
        elif used > row.first_operation:
            out[used] = packed
            used += 1
            score -= _cost(rule, opcode, length)
        reference += length * (opcode != CIGAR_I)
        query += bases_of(opcode, length)
    row.operation_count = kept - row.first_operation
    return kept


@kernel
def _cut(
    rule: FrameshiftRule, proteins: Bytes, symbols: Bytes, source: Alignments, spans: Ints, out: Alignments
) -> None:
    used = 0
    for r in range(len(out.rows)):
        whole = operations_of(source, out.rows[r])
        used = _cut_row(rule, (proteins, symbols), out.rows[r], whole, spans[2 * r :], out.operations, used)


def _split_job(rule: FrameshiftRule, scale: float, thresholds: Array, job: SplitJob) -> Alignments:
    results = job.results
    source = job.alignments
    texts = results.reference.text.letters, results.query.text.letters
    sizes = source.rows["query_size"]
    offsets = offsets_of(sizes)
    gains = np.zeros(offsets[-1], np.int64)
    _score_bases(rule, *texts, source, gains)
    values, numbers = np.unique(gains, return_inverse=True)
    matrix = np.tile(np.append(np.zeros(QUERY_SYMBOLS), values.repeat(4)).astype(np.int32), (REFERENCE_SYMBOLS, 1))
    profile = QueryProfile((QUERY_SYMBOLS + 4 * numbers).astype(np.int16), rule.scores._replace(matrix=matrix))
    rows = source.rows.copy()
    rows["query_origin"] += offsets[:-1] - source.query_starts
    rows["query"] = offsets[:-1]
    rows["reference"] = rows["reference_origin"] = 0
    rows["reference_size"] = sizes
    rows["reference_id"] = rows["first_operation"] = np.arange(len(rows))
    rows["operation_count"] = 1
    gapless = replace(
        results,
        reference=results.reference._replace(text=Text.plain(np.zeros(sizes.max() + SLACK, np.uint8))),
        alignments=Alignments(rows, sizes << OPCODE_BITS, source.column_errors),
        profile=profile,
    )
    splitter = Splitter(profile.scores, scale, thresholds)
    parts = splitter.split(replace(job, results=gapless, alignments=gapless.alignments)).rows

    rows = source.rows[parts["reference_id"]]
    rows["mismap"] = parts["mismap"]
    starts = parts["query"] - parts["query_origin"] + rows["query_origin"]
    stops = starts + parts["query_size"] + 1  # a part runs from the middle of a codon to the middle of another
    starts = np.maximum(starts - 1, np.append(0, stops[:-1]))
    spans = np.where(rows["query"] < 0, [-stops, -starts], [starts, stops]).T.ravel()
    out = Alignments(rows, np.empty(rows["operation_count"].sum() + 1, np.int64), source.column_errors)
    _cut(rule, *texts, source, spans, out)
    return out.picked(rows["operation_count"] > 0)


def split_translated(
    rule: FrameshiftRule, scale: float, thresholds: Array, results: Results, workers: Workers
) -> Results:
    if not len(results.alignments.rows):
        return results
    parts = workers.map(partial(_split_job, rule, scale, thresholds), split_jobs(results, is_by_reference=False))
    return replace(results, alignments=Alignments.joined(list(parts)).in_query_order())
