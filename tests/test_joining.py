"""Chains in the formats that hold them, and variants."""

import gzip
import re
from pathlib import Path

import numpy as np
import pysam
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import HOXD, dna, examples, flipped, mutated, write_fasta

import gidx
from gidx.formats.dotplot import reference_layout
from gidx.formats.segments import Side

GENOME = dna(1, 30_000)


def align(run, reference, query, *options):
    references = reference if isinstance(reference, dict) else {"r": reference}
    queries = query if isinstance(query, dict) else {"q": query}
    return run("align", write_fasta("r.fa", references), write_fasta("q.fa", queries), *options)


def cigar(fields):
    return next(field[5:] for field in fields if field.startswith("cg:Z:"))


def long_gaps(fields):
    return [(int(size), kind) for size, kind in re.findall(r"(\d+)([ID])", cigar(fields)) if int(size) >= 50]


@st.composite
def edited(draw):
    """A query with variants of every kind, far enough apart to be aligned as they were made."""
    seed = draw(st.integers(0, 999))
    reference = query = dna(seed, 3000)
    for k in range(8):
        size = draw(st.sampled_from([1, 2, 9, 40, 200, 1500]))
        new = dna(2000 * seed + k + 1000, size)
        old, new = draw(
            st.sampled_from(
                [
                    ("A", "C"),
                    ("", new),
                    (new, ""),
                    (new, new * 2),
                    (new * 2, new),
                    ("G" + new, "T"),
                    ("CA" * 12, "CA" * 15),
                    (new, dna(seed + 5000, size + 300)),
                ]
            )
        )
        flank = dna(2000 * seed + k + 1100, 3000)
        reference += old + flank
        query += new + flank
    return reference, query


@examples(25)
@given(edited(), st.booleans(), st.sampled_from(["--split", "--one-to-one"]))
def test_the_variants_rebuild_the_query_and_are_normalised(run, folder, pair, is_minus, option):
    reference, query = pair
    given_query = flipped(query) if is_minus else query
    rebuilt = ""
    done = 0
    for _, position, _, old, new, _, status, info, _, _ in align(
        run, reference, given_query, option, "-f", "vcf"
    ).table:
        start = int(position) - 1
        assert start >= done and reference[start : start + len(old)] == old and status == "PASS"
        assert old[-1] != new[-1] and (min(len(old), len(new)) == 1 or old[0] != new[0])
        query_start = int(re.search(r"QSTART=(\d+)", info)[1]) - 1
        assert given_query[query_start : query_start + len(new)] == (flipped(new) if is_minus else new)
        rebuilt += reference[done:start] + new
        done = start + len(old)
    assert rebuilt + reference[done:] == query


@examples(10)
@given(edited(), st.booleans())
def test_each_format_has_the_chain_as_one_true_record(run, folder, pair, is_minus):
    reference, query = pair

    def written(format):
        return align(run, reference, flipped(query) if is_minus else query, "--one-to-one", "-f", format)

    (paf,) = written("paf").table
    assert (paf[2:4], paf[7:9], "tp:A:P" in paf) == (["0", str(len(query))], ["0", str(len(reference))], True)
    i = j = matches = 0
    for size, kind in re.findall(r"(\d+)(\D)", cigar(paf)):
        size = int(size)
        matches += sum(map(str.__eq__, reference[i : i + size], query[j : j + size])) if kind == "M" else 0
        i += size * (kind != "I")
        j += size * (kind != "D")
    assert (i, j, matches) == (len(reference), len(query), int(paf[9]))
    assert [fields[5] for fields in written("sam").table] == [cigar(paf)]
    assert [fields[0] for fields in written("psl").table] == [paf[9]]
    assert written("chain").out.count("chain") == 1
    (bed,) = written("bed").table
    assert int(bed[9]) == 1 + sum(kind == "D" for _, kind in long_gaps(paf)) == bed[10].count(",")


def test_a_chain_spans_100_kb_and_no_more(run, folder):
    for size, records in (99_900, 1), (100_100, 2):
        assert (
            len(align(run, GENOME[:5000] + dna(2, size) + GENOME[5000:], GENOME, "--split", "-f", "paf").table)
            == records
        )


def test_an_inserted_transposon_is_an_insertion_and_keeps_its_own_alignment(run, folder):
    transposon = dna(2, 6000)
    reference = {"r": GENOME, "source": transposon}
    query = GENOME[:2000] + mutated(3, transposon, 0.01) + GENOME[1995:4000]
    chain, inserted = align(run, reference, query, "--split", "-f", "paf").table
    assert (chain[5], long_gaps(chain), inserted[5]) == ("r", [(6005, "I")], "source")
    calls = align(run, reference, {"q": query, "other": transposon}, "--split", "-f", "vcf").table
    assert [(call[0], len(call[4]) - len(call[3])) for call in calls] == [("r", 6005)]
    assert len(align(run, reference, query, "--split", "--no-join", "-f", "paf").table) == 3
    index = gidx.build_index(reference, "r.gidx")
    assert [part.chain for part in index.align(query, split=True)] == [1, 2, 1]
    assert {part.chain for part in index.align(query, split=True, join=False)} == {None}


def test_a_chain_ends_at_an_inversion(run, folder):
    query = GENOME[:10_000] + flipped(GENOME[10_000:12_000]) + GENOME[12_000:]
    assert [fields[4] for fields in align(run, GENOME, query, "--split", "-f", "paf").table] == ["+", "-", "+"]


def test_a_part_that_is_dropped_does_not_become_a_variant(run, folder):
    middle = dna(2, 1000)
    reference = GENOME[:5000] + dna(3, 500) + middle + dna(4, 500) + middle + dna(5, 500) + GENOME[5000:]
    query = GENOME[:5000] + dna(6, 700) + middle + dna(7, 700) + GENOME[5000:]
    assert len(align(run, reference, query, "--split", "-f", "paf").table) == 1
    assert len(align(run, reference, query, "--split", "--max-mismap", 1e-5, "-f", "paf").table) == 2


def test_the_classical_method_is_joined_only_on_request(run, folder):
    query = GENOME[:9000] + GENOME[10_000:15_000] + dna(2, 700) + GENOME[15_000:21_000] + GENOME[20_000:]
    for letters in query, flipped(query):
        assert len(align(run, GENOME, letters, "--split", *HOXD, "-f", "paf").table) == 4
        (joined,) = align(run, GENOME, letters, "--split", *HOXD, "--join", "-f", "paf").table
        assert long_gaps(joined) == [(1000, "D"), (700, "I"), (1000, "I")]
        align(run, GENOME, letters, *HOXD, "-o", "all.maf")
        assert len(run("split", "all.maf", "-f", "paf").table) == 4
        (rejoined,) = run("split", "all.maf", "--join", "-f", "paf").table
        assert (rejoined[:12], long_gaps(rejoined)) == (joined[:12], long_gaps(joined))
    assert "lacks the letters" in run("split", "all.maf", "--join", "-f", "sam", status=2).err
    assert "holds blocks" in run("split", "all.maf", "--join").err


def test_vcf_calls_nothing_at_n_and_marks_places_covered_twice(run, folder):
    def changed(text, place):
        return text[:place] + flipped(text[place]) + text[place + 1 :]

    first = changed(changed(GENOME[:20_000], 1000), 16_000)
    queries = {"a;b=c": first[:3000] + "N" + first[3001:6000] + "N" * 500 + first[6200:], "second": GENOME[15_000:]}
    align(run, GENOME, queries, "--split", "-o", "out.vcf.gz")
    assert Path("out.vcf.gz").read_bytes()[12:14] == b"BC" and b"QNAME=a%3Bb%3Dc;" in gzip.open("out.vcf.gz").read()
    pysam.tabix_index("out.vcf.gz", preset="vcf")
    calls = [(call.pos, call.qual, *call.filter) for call in pysam.VariantFile("out.vcf.gz").fetch("r")]
    assert calls == [(1001, 60, "PASS"), (16_001, 60, "MULTI")]


def test_a_variant_in_a_repeat_has_a_low_quality(run, folder):
    (call,) = align(run, {"a": GENOME, "b": GENOME}, GENOME[:900] + GENOME[905:2000], "--split", "-f", "vcf").table
    assert call[5] == "0"


def test_vcf_needs_a_split_search_and_may_be_empty(run, folder):
    assert align(run, GENOME, dna(2, 500), "--split", "-f", "vcf").out.splitlines()[-1].startswith("#CHROM")
    assert "--split" in run("align", "r.fa", "q.fa", "-f", "vcf", status=2).err


@pytest.mark.parametrize(
    "names",
    [
        ["chrI", "chrII", "chrIV", "chrV", "chrIX", "chrX", "chrXIV", "chrXVI", "chrM"],
        ["I", "II", "V", "X", "MtDNA"],
        ["chr2", "chr10", "chrX", "chrY"],
    ],
)
def test_plots_order_chromosomes_by_their_numbers(names):
    shuffled = sorted(names)
    offsets = reference_layout(Side(shuffled, np.ones(len(names), np.int64), *[np.empty(0)] * 3)).offsets
    assert [shuffled[k] for k in offsets.argsort()] == names


def test_one_to_one_keeps_the_resident_copy_of_a_transposon(run, folder):
    transposon = GENOME[20_000:21_000]
    query = GENOME[:10_000] + transposon + GENOME[10_000:20_000] + mutated(2, transposon, 0.06) + GENOME[21_000:]
    (chain,) = align(run, GENOME, query, "--one-to-one", "-f", "paf").table
    assert long_gaps(chain) == [(1000, "I")]


def test_an_insertion_is_as_sure_as_its_flanks(run, folder):
    transposon = dna(2, 900)
    query = GENOME[:5000] + transposon + GENOME[4995:]
    (call,) = align(run, {"r": GENOME, "a": transposon, "b": transposon}, query, "--split", "-f", "vcf").table[:1]
    assert (call[0], call[5]) == ("r", "60")
    assert "--join" in align(run, GENOME, query, "--split", "--no-join", "-f", "vcf").err


def test_scaffold_gaps_of_guessed_length_give_no_calls(run, folder):
    query = "".join(GENOME[1000 * k : 1000 * k + 999 - 2 * k] + "N" * (10, 25, 50)[k % 3] for k in range(29))
    assert align(run, GENOME, query + GENOME[29_000:], "--split", "-f", "vcf").table == []


def test_inversions_of_70_bases_are_found(run, folder):
    query = "".join(GENOME[k : k + 1930] + flipped(GENOME[k + 1930 : k + 2000]) for k in range(0, 28_000, 2000))
    assert (
        sum(fields[4] == "-" for fields in align(run, GENOME, query + GENOME[28_000:], "--split", "-f", "paf").table)
        >= 12
    )
