"""VCF: the query's differences from the reference, as one haploid sample."""

import re
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gidx.alignments.columns import OutputBatch, column_counts, output_batch
from gidx.alignments.results import Results
from gidx.alignments.roles import mapping_qualities
from gidx.alignments.variants import Variants, variants_in
from gidx.errors import DataError
from gidx.formats.chunk import Header, one_line, put_query, put_reference, rendered, strand_of
from gidx.jit.arrays import Array, Bytes, Ints
from gidx.jit.bits import emit
from gidx.jit.kernel import kernel
from gidx.jit.sorting import order_by
from gidx.sequences.alphabet import CODE
from gidx.sequences.strings import Strings, as_text, offsets_of, string_at
from gidx.split.chains import inserted_parts
from gidx.version import VERSION

_BYTES_PER_VARIANT = 100
_DEFINITIONS = [
    '##FILTER=<ID=PASS,Description="All filters passed">',
    '##FILTER=<ID=MULTI,Description="Several chains cover this place, so the query may have other alleles">',
    '##INFO=<ID=QNAME,Number=1,Type=String,Description="Query name">',
    '##INFO=<ID=QSTART,Number=1,Type=Integer,Description="Lowest query position of the ALT allele, from 1">',
    '##INFO=<ID=QSTRAND,Number=1,Type=String,Description="Query strand">',
    '##FORMAT=<ID=GT,Number=1,Type=String,Description="Genotype">',
    "#CHROM\tPOS\tID\tREF\tALT\tQUAL\tFILTER\tINFO\tFORMAT\tsample",
]


class _Calls(NamedTuple):
    variants: Variants
    qualities: Ints
    depths: Ints  # the chains that cover each
    query_names: Strings  # fit for an INFO field


def header_text(header: Header) -> str:
    lines = ["##fileformat=VCFv4.2", f"##source=gidx {VERSION}"]
    if header.command:
        lines.append(f"##gidxCommand={one_line(header.command)}")
    for name, length in zip(header.reference.names.as_list(), header.reference.lengths.tolist(), strict=True):
        if re.search(rb'[,<>"]|^#', name):
            cause = f"the reference name {as_text(name)} has a character that VCF keeps for its header"
            raise DataError("VCF output", cause, "Rename it, or choose a format such as PAF or MAF")
        lines.append(f"##contig=<ID={as_text(name)},length={length}>")
    return "\n".join([*lines, *_DEFINITIONS, ""])


@kernel
def _write_calls(batch: OutputBatch, calls: _Calls, out: Bytes) -> int:
    at = 0
    for v, variant in enumerate(calls.variants):
        row = batch.alignments.rows[variant.row]
        name = string_at(batch.reference.names, row.reference_id)
        at = emit(out, at, name, "\t", variant.reference - row.reference_origin + 1, "\t.\t")
        at = put_reference(batch, out, at, variant.reference, variant.reference_stop - variant.reference, CODE)
        at = put_query(batch, out, emit(out, at, "\t"), variant.query, variant.query_stop - variant.query, CODE)
        at = emit(out, at, "\t", calls.qualities[v])
        at = emit(out, at, "\tMULTI") if calls.depths[v] > 1 else emit(out, at, "\tPASS")
        query_start = (variant.query if row.query >= 0 else -variant.query_stop) - row.query_origin
        at = emit(out, at, "\tQNAME=", string_at(calls.query_names, row.query_id), ";QSTART=", query_start + 1)
        at = emit(out, at, ";QSTRAND=", strand_of(row), "\tGT\t1\n")
    return at


def _depths(rows: Array, variants: Array) -> Array:
    begun = np.searchsorted(np.sort(rows["reference"]), variants["reference_stop"])
    return begun - np.searchsorted(np.sort(rows["reference"] + rows["reference_size"]), variants["reference"], "right")


class VcfWriter:
    """For all the results of a split alignment: its parts, and its chains."""

    def __init__(self, parts: Results, chains: Results) -> None:
        self.chains = chains
        self.query_offsets = offsets_of(parts.query.lengths)
        rows = parts.alignments.rows
        self.is_inserted = inserted_parts(chains) & (chains.alignments.rows["chain"] > 0)
        keys = self._keys(rows, parts.places())
        order = np.argsort(keys)
        self.part_starts = keys[order]
        self.part_stops = self.part_starts + rows["query_size"][order]
        self.part_qualities = mapping_qualities(rows["mismap"][order])
        names = parts.query.names.as_list()
        self.query_names = Strings.of(re.sub(rb"[%;=,]", lambda found: b"%%%02X" % found[0][0], n) for n in names)

    def by_reference(self) -> Iterator[Array]:
        """The numbers of the chains on each reference record."""
        records = self.chains.alignments.rows["reference_id"]
        order = order_by(records)
        return iter(np.split(order, np.flatnonzero(np.diff(records[order])) + 1))

    def _keys(self, rows: Array, places: Array) -> Array:
        """Numbers that put places in the queries in order of chain first."""
        return rows["chain"] * self.query_offsets[-1] + places

    def _qualities(self, rows: Array, variants: Array) -> Array:
        """That of the variant's part; between two parts, the lower."""
        rows = rows[["query", "query_id", "query_origin", "chain"]][variants["row"]]
        sizes = variants["query_stop"] - variants["query"]
        starts = np.where(rows["query"] < 0, -variants["query_stop"], variants["query"])
        starts = self._keys(rows, starts + self.query_offsets[rows["query_id"]] - rows["query_origin"])
        before = np.searchsorted(self.part_starts, starts, "right") - 1
        after = np.searchsorted(self.part_stops, starts + sizes)
        return np.minimum(self.part_qualities[before], self.part_qualities[after])

    def render(self, numbers: Array) -> tuple[Array, Array]:
        """The lines of one reference record, and its chains' column counts.

        A chain that lies in another's insertion is a copy of its place, and is called only where no other chain is.
        """
        chains = replace(self.chains, alignments=self.chains.alignments.picked(numbers))
        rows = chains.alignments.rows
        counts = column_counts(chains)
        batch = output_batch(chains)
        variants = variants_in(batch, counts)
        variants = variants.take(order_by(variants["reference"]))
        is_inserted = self.is_inserted[numbers]
        depths = _depths(rows[~is_inserted], variants)
        is_called = ~is_inserted[variants["row"]] | (depths == 0)
        depths = np.where(depths > 0, depths, _depths(rows[is_inserted], variants))[is_called]
        variants = variants.compress(is_called)
        calls = _Calls(variants, self._qualities(rows, variants), depths, self.query_names)
        return rendered(partial(_write_calls, batch, calls), _BYTES_PER_VARIANT * len(variants)), counts
