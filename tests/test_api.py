"""The Python API."""

import io
import pickle
from concurrent.futures import ThreadPoolExecutor

import pysam
import pytest
from Bio import SeqIO
from support import HOXD, QUERY, REFERENCE, dna, flipped, maf_blocks, mutated, read_fasta

import gidx

OPTIONS = {"scores": "hoxd70", "min_score": 4500, "split": True}


def test_alignments_are_those_of_the_command(run, reference):
    blocks = maf_blocks(run("align", reference, QUERY, "--split", *HOXD).out)
    with gidx.open_index(reference) as index:
        alignments = list(index.align_files(QUERY, **OPTIONS))
    for block, alignment in zip(blocks, alignments, strict=True):
        columns = alignment.columns()
        assert (alignment.score, alignment.strand, alignment.rows()) == (
            block.score,
            block.bottom.strand,
            (block.top.text, block.bottom.text),
        )
        for row, positions in (block.top, columns.reference_positions), (block.bottom, columns.query_positions):
            assert positions.tolist() == [-1 if p is None else p for p in row.positions()]
        assert columns.mismaps == pytest.approx([10 ** ((33 - ord(symbol)) / 10) for symbol in block.errors])
    assert pickle.loads(pickle.dumps(alignments)) == alignments
    with pytest.raises(gidx.UsageError, match="closed"):
        index.align("ACGT")


def test_kinds_of_input(folder):
    index = gidx.build_index(read_fasta(REFERENCE), "r.gidx", seed="near")
    queries = read_fasta(QUERY)
    expected = list(index.align_files(QUERY, **OPTIONS))
    for given in queries, queries.items(), SeqIO.parse(QUERY, "fasta"):
        assert list(index.align(given, **OPTIONS)) == expected
    with pytest.raises(gidx.UsageError, match="align_files"):
        index.align(str(QUERY))
    for given in queries["contig2"], queries["contig2"].encode(), [queries["contig2"]]:
        assert [a.cigar for a in index.align(given, **OPTIONS)] == [
            a.cigar for a in expected if a.query_name == "contig2"
        ]
    with pytest.raises(gidx.DataError, match="is not a DNA letter"):
        list(index.align("ACGT" * 20 + ".fa"))
    with pytest.raises(TypeError):
        index.align("ACGT", no_such_option=1)


def test_threads_and_pickling(reference):
    index = pickle.loads(data := pickle.dumps(gidx.open_index(reference)))
    queries = list(read_fasta(QUERY).items()) * 4
    assert len(data) < 300
    with ThreadPoolExecutor(6) as pool:
        found = list(pool.map(lambda query: list(index.align([query], **OPTIONS)), queries))
    assert found == [list(index.align([query], threads=1, **OPTIONS)) for query in queries]


def test_writing(run, folder, reference):
    index = gidx.open_index(reference)
    expected = run("align", reference, QUERY, "--split", "-f", "paf", *HOXD).out
    search, text, binary = index.align_files(QUERY, **OPTIONS), io.StringIO(), io.BytesIO()
    assert search.write("out.paf") == index.align_files(QUERY, **OPTIONS).write(text, "paf") == 6
    assert (folder / "out.paf").read_text() == text.getvalue() == expected
    index.align_files(QUERY).write(binary, "bam")
    assert binary.getvalue().startswith(b"\x1f\x8b")
    with pytest.raises(gidx.UsageError, match="has been used"):
        list(search)


def test_next_and_the_tags_of_a_hit(folder):
    text = dna(1, 9000)
    index = gidx.build_index(
        {"r": text[:2000] + "N" + text[2001:5000] + "GTAAGT" + text[5006:5994] + "TTTCAG" + text[6000:]}
    )
    reads = {
        "a": mutated(1, text[1500:2500], 0.03, 0.02),
        "b": flipped(mutated(2, text[4500:5000] + text[6000:6500], 0.02)),
    }
    search = index.map(reads, spliced=True)
    hits = [next(search), *search]
    index.map(reads, spliced=True).write("out.sam")
    index.map(reads, spliced=True).write("out.paf", cs=True)
    assert [(a.NM, a.MD) for a in hits] == [(r.get_tag("NM"), r.get_tag("MD")) for r in pysam.AlignmentFile("out.sam")]
    assert [a.cs for a in hits] == [line.split("cs:Z:")[1] for line in (folder / "out.paf").read_text().splitlines()]
    assert next(index.map("ACGT" * 9), None) is None
    assert next(index.map(("cDNA", text[:200]))).query_name == "cDNA"
    assert len(list(index.map((text[:200], text[300:500])))) == 2
