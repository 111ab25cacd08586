"""The Python API, and the examples in the README and docs."""

import io
import pickle
import re
import shlex
from concurrent.futures import ThreadPoolExecutor

import pytest
from Bio import SeqIO
from support import FIXTURES, HOXD, QUERY, REFERENCE, ROOT, maf_blocks, read_fasta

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


@pytest.mark.parametrize("page", [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))], ids=lambda page: page.name)
def test_examples(run, folder, page):
    """Python blocks run, as do shell blocks that use the fixtures; links lead somewhere."""
    (folder / "fixtures").symlink_to(FIXTURES)
    text, names = page.read_text(), {}
    for language, code in re.findall(r"(?s)```(sh|python)\n(.*?)```", text):
        if language == "python":
            exec(code, names)
        elif "fixtures/" in code:
            for words in (shlex.split(line, comments=True) for line in code.splitlines() if line.startswith("gidx ")):
                run(*words[1:])
    assert all((page.parent / link).exists() for link in re.findall(r"\]\((?!http)([^)#]+)", text))
