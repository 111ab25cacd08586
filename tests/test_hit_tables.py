"""BLAST's table: its order, its columns, and choosing hits."""

from pathlib import Path

import pytest
from Bio.Seq import Seq
from support import FIXTURES, dna, flipped, mutated, protein, write_fasta

import gidx


def changed(letters, every):
    return "".join(("W" if letter != "W" else "G") if i % every == 1 else letter for i, letter in enumerate(letters))


QUERY = protein(1, 300)
SUBJECTS = {
    "far with\ta tab": changed(QUERY, 3),
    "twice": QUERY[:60] + protein(2, 400) + QUERY[100:250],
    "q": QUERY,
    "near a close one": changed(QUERY, 20)[30:],
    "short": QUERY[200:],
}


@pytest.fixture
def table(run, folder):
    write_fasta("db.fa", SUBJECTS)
    write_fasta("q.fa", {"q": QUERY})
    return lambda *options: run("align", "db.fa", "q.fa", "-f", "blast", *options).table


def test_the_best_subject_is_first_and_its_rows_lie_together(table):
    rows = table("--columns", "sseqid,qstart,qcovs,qcovhsp")
    assert [row[0] for row in rows] == ["q", "near", "far", "twice", "twice", "short"]
    assert int(rows[3][1]) > int(rows[4][1])
    assert int(rows[3][2]) == int(rows[4][2]) == pytest.approx(int(rows[3][3]) + int(rows[4][3]), abs=1)


@pytest.mark.parametrize(
    ("options", "subjects"),
    [
        ("--max-hits 4", "q near far twice twice"),
        ("--max-hits 1 --no-self-hits", "near"),
        ("--max-hits 3 --min-identity 80", "q near twice twice"),
        ("--min-query-cover 95", "q far"),
        ("--min-subject-cover 95", "q near far short"),
    ],
)
def test_hits_are_chosen(table, options, subjects):
    assert [row[1] for row in table(*options.split())] == subjects.split()


def test_titles_are_whole_header_lines(table):
    rows = table("--columns", "6 std slen stitle")
    assert [row[:12] for row in rows] == table()
    assert [row[12:] for row in rows[:3]] == [["300", "q"], ["270", "near a close one"], ["300", "far with a tab"]]


def test_an_index_without_descriptions_says_so(run, folder):
    path = next(path for path in sorted(FIXTURES.rglob("*.gidx")) if gidx.open_index(path).info()["alphabet"] == "dna")
    index = gidx.open_index(path)
    name = index.sequences()[0].name
    write_fasta("q.fa", {"q": index.fetch(name)})
    done = run("align", path, "q.fa", "--columns", "stitle", "--max-hits", 1)
    assert set(done.body) == {name} and "no descriptions" in done.err


def test_columns_of_the_minus_strand_are_as_in_blast(folder):
    reference = dna(1, 500)
    query = flipped(reference[100:200] + reference[203:300])
    gidx.build_index({"r": reference}, "r.gidx").align(query).write("out", columns="sstart send sstrand gaps qseq sseq")
    *numbers, top, bottom = Path("out").read_text().split()
    assert numbers == ["300", "101", "minus", "3"]
    assert (top.replace("-", ""), bottom) == (query, flipped(reference[100:300]))


@pytest.mark.parametrize("frame", [1, 2, 3, -1, -2, -3])
def test_the_frame_of_a_translated_hit(folder, frame):
    gene = dna(1, 300).replace("T", "C")
    bases = "N" * (abs(frame) - 1) + gene + "N"
    index = gidx.build_index({"p": str(Seq(gene).translate())}, "p.gidx", alphabet="protein")
    index.align(bases if frame > 0 else flipped(bases), translate=True).write("out", columns=["qframe", "qseq"])
    assert Path("out").read_text().split()[:2] == [str(frame), str(Seq(gene).translate())]


def test_a_chain_is_kept_or_dropped_whole(folder):
    reference = dna(1, 9000)
    query = mutated(1, reference[:3000] + reference[6000:], 0.02)
    index = gidx.build_index({"r": reference}, "r.gidx")
    assert len(list(index.align(query, split=True, min_query_cover=90))) == 2
    assert not list(index.align(query, split=True, min_subject_cover=90))


def test_bad_choices_are_refused(run, table):
    for options, message in (
        ("--columns staxid", "qseqid"),
        ("--columns qlen -f paf", "blast format"),
        ("--min-identity 0.9", "100"),
        ("--split --no-self-hits", "split"),
    ):
        assert message in run("align", "db.fa", "q.fa", *options.split(), status=2).err
