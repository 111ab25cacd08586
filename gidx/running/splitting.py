"""Split alignment of streams of results."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import groupby

import numpy as np

from gidx.alignments.batch import Alignments, shift_rows
from gidx.alignments.results import Results
from gidx.sequences.strings import Strings
from gidx.sequences.text import Records, Text
from gidx.split.splitter import Job, Splitter, jobs_of
from gidx.spool import Spool
from gidx.threads import Workers


def split_each(work: Iterable[tuple[Results, Splitter]], is_by_reference: bool, workers: Workers) -> Iterator[Results]:
    def split(job: tuple[Job, Splitter]) -> tuple[Results, Alignments]:
        return job[0].results, job[1].split(job[0])

    jobs = ((job, splitter) for results, splitter in work for job in jobs_of(results, is_by_reference))
    for _, group in groupby(workers.map(split, jobs), lambda done: id(done[0])):
        (results, *_), parts = zip(*group, strict=True)
        yield replace(results, alignments=Alignments.joined(parts).in_query_order())


def gathered(all_results: Iterable[Results]) -> Results | None:
    """Many results as one. What grows with the queries' letters goes to temporary files."""
    symbols, qualities, errors, operations = (Spool(None, dtype) for dtype in (np.uint8, np.uint8, np.uint8, np.int64))
    rows, names, starts, lengths, last = [], [], [], [], None
    queries = 0
    for last in all_results:
        moved = last.alignments.rows.copy()
        shift_rows(
            moved, query=symbols.size, query_id=queries, first_operation=operations.size, first_column=errors.size
        )
        rows.append(moved)
        names.append(last.query.names)
        starts.append(last.query.starts + symbols.size)
        lengths.append(last.query.lengths)
        queries += len(last.query.starts)
        if len(last.qualities):
            qualities.append(np.zeros(symbols.size - qualities.size, np.uint8))
        for spool, values in (
            (symbols, last.query.text.letters),
            (qualities, last.qualities),
            (errors, last.alignments.column_errors),
            (operations, last.alignments.operations),
        ):
            spool.append(values)
    if last is None:
        return None
    qualities.append(np.zeros(symbols.size - qualities.size if qualities.size else 0, np.uint8))
    query = Records(
        Text.plain(symbols.mapped()),
        Strings.joined(names),
        np.concatenate(starts),
        np.concatenate(lengths),
        last.query.decoding,
    )
    alignments = Alignments(np.concatenate(rows), operations.mapped(), errors.mapped())
    return replace(last, query=query, alignments=alignments, qualities=qualities.mapped())


def within_mismap(results: Results, most: float | None) -> Results:
    if most is None:
        return results
    return replace(results, alignments=results.alignments.picked(results.alignments.rows["mismap"] <= most))
