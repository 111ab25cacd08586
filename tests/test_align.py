"""Whole searches."""

import pytest
from simulate import Random, evolve, letters, random_codes
from support import (
    FIXTURES,
    HOXD,
    HOXD70,
    QUERY,
    REFERENCE,
    aligned_pairs,
    assert_true_blocks,
    dna,
    flipped,
    maf_blocks,
    mutated,
    read_fasta,
    write_fasta,
)

from gidx.running import align
from gidx.search.resolve import gapless_threshold


@pytest.mark.parametrize(
    "options",
    [
        (),
        ("--compressed",),
        *(("--seed", seed) for seed in ("exact", "near", "12of19", "mam4", "mam8", "11T0,101")),
        ("--step", 3),
        ("--query-step", 4),
    ]
    + [
        ("--volume-size", "10K"),
        ("--min-length", 12, "--max-length", 12),
        ("--no-screens",),
        ("--sensitivity", 0),
        ("--method", "anchored"),
        ("--interpolate",),
        ("--entropy",),
    ],
)
def test_finds_the_simulated_rearrangements(run, folder, options):
    is_for_index = options[:1] in [("--seed",), ("--step",), ("--volume-size",), ("--compressed",)]
    run("index", REFERENCE, "-o", "r.gidx", *options * is_for_index)
    found = run("align", "r.gidx", QUERY, "--split", "-f", "paf", *HOXD, *options * (not is_for_index)).table
    truth = [line.split("\t") for line in (FIXTURES / "truth.tsv").read_text().splitlines()[1:]]
    assert [(f[0], f[4], f[5]) for f in found] == [(t[0], t[3], t[4]) for t in truth]
    assert [int(f[i]) for f in found for i in (2, 3, 7, 8)] == pytest.approx(
        [int(t[i]) for t in truth for i in (1, 2, 5, 6)], abs=40
    )


def test_mitochondria(run):
    queries = [FIXTURES / f"{name}-mito.fa" for name in ("mouse", "chicken", "fugu")]
    blocks = maf_blocks(run("align", FIXTURES / "human-mito.fa", *queries, "--split", *HOXD).out)
    assert_true_blocks(
        blocks, read_fasta(FIXTURES / "human-mito.fa"), {k: v for path in queries for k, v in read_fasta(path).items()}
    )
    assert len(aligned_pairs(blocks)) > 3 * 14_500


def test_long_query_is_one_alignment_whatever_the_threads(run, folder, monkeypatch):
    ancestor = random_codes(Random(1), 400_000)
    descendant = evolve(Random(2), ancestor, 0.1, 0.01)
    references = {"r": letters(ancestor)}
    queries = {"a": dna(3, 900), "q": letters(descendant.codes), "z": flipped(letters(ancestor[:999]))}
    arguments = ("align", write_fasta("r.fa", references), write_fasta("q.fa", queries), "--split", *HOXD)
    found = run(*arguments, "-t", 1)
    monkeypatch.setattr(align, "BATCH_SIZE", 500)
    assert found.body == run(*arguments, "-t", 5).body
    assert_true_blocks(blocks := maf_blocks(found.out), references, queries)
    assert [block.bottom.name for block in blocks] == ["q", "z"]
    assert sum(descendant.origins[y] == x for _, x, _, y in aligned_pairs(blocks[:1])) > 0.97 * len(ancestor)


def test_nothing_crosses_a_sequence_end(run, folder):
    text = dna(1, 900)
    references, queries = {"a": text[:300], "b": text[301:600], "c": text[600:]}, {"x": text[:450], "y": text[451:]}
    found = run("align", write_fasta("r.fa", references), write_fasta("q.fa", queries), "-f", "paf", *HOXD).table
    assert [(f[0], f[5], f[10]) for f in found] == [
        ("x", "a", "300"),
        ("x", "b", "149"),
        ("y", "b", "149"),
        ("y", "c", "300"),
    ]


def test_strands(run, reference):
    both = run("align", reference, QUERY, "-f", "paf", *HOXD).table
    for name, sign in ("plus", "+"), ("minus", "-"):
        one = run("align", reference, QUERY, "-f", "paf", "--strand", name, *HOXD).table
        assert [f[:12] for f in one] == [f[:12] for f in both if f[4] == sign] != []


def test_self_comparison_with_tandem_repeats(run, folder):
    text = dna(1, 90_000) + dna(2, 23) * 40 + dna(3, 90_000) + "N" * 20 + dna(4, 9000)
    blocks = maf_blocks(run("align", write_fasta("r.fa", {"r": text}), "r.fa", *HOXD).out)
    assert [block.top.size for block in blocks if block.top.size > 1000] == [len(text)]


def test_satellite_arrays(run, folder):
    array = mutated(1, dna(2, 171) * 500, 0.02, 0.0005)
    arguments = (
        "align",
        write_fasta("r.fa", {"r": array}),
        write_fasta("q.fa", {"q": mutated(3, array, 0.01, 0.0005)}),
        "-f",
        "paf",
        *HOXD,
    )
    (best,) = run(*arguments, "--split").table
    assert int(best[9]) > 0.98 * len(array)
    assert "may be left out" in run(*arguments).err


def test_many_identical_copies_are_found(run, folder):
    write_fasta("r.fa", {f"r{i}": dna(1, 400) for i in range(30)})
    assert len(run("align", "r.fa", write_fasta("q.fa", {"q": dna(1, 400)}), "-f", "paf", *HOXD).table) == 30


def test_a_gap_that_nearly_reaches_the_drop_is_crossed(run, folder):
    text = dna(1, 4000)
    for size in range(132, 140):
        write_fasta("q.fa", {"q": text[:2000] + dna(size, size) + text[2000:]})
        assert (
            len(aligned_pairs(maf_blocks(run("align", write_fasta("r.fa", {"r": text}), "q.fa", "--split", *HOXD).out)))
            > 3990
        )


def test_scores_too_wide_for_narrow_lanes(run, folder, reference):
    wide = [[score * 1000 for score in row] for row in HOXD70]
    (folder / "wide.txt").write_text("A C G T\n" + "".join(" ".join(map(str, row)) + "\n" for row in wide))
    options = ("--scores", "wide.txt", "--gap-open", 400_000, "--gap-extend", 30_000, "--min-score", 4_500_000)
    blocks = maf_blocks(run("align", reference, QUERY, "--split", *options).out)
    assert_true_blocks(blocks, read_fasta(REFERENCE), read_fasta(QUERY), matrix=wide, gaps=(400_000, 30_000) * 2)
    assert [b.score for b in blocks] == [
        1000 * b.score for b in maf_blocks(run("align", reference, QUERY, "--split", *HOXD).out)
    ]


def test_the_papers_gapless_threshold():
    assert [gapless_threshold(96.1735, 1_363_595_724, *seeds) for seeds in ((10, 1), (1000, 8))] == [2466, 1823]


@pytest.mark.parametrize(
    "options",
    [
        ("--rareness", 0),
        ("--gap-extend", 0),
        ("--max-mismap", 0.1),
        ("--split", "--max-mismap", "nan"),
        ("--mask", "all"),
        ("-t", 0),
    ]
    + [
        ("--min-length", 9, "--max-length", 8),
        ("--max-length", 999),
        ("-f", "doc"),
        ("--cs",),
        ("--scores", "none"),
        ("--nonsense",),
    ],
)
def test_bad_options(run, reference, options):
    assert run("align", reference, QUERY, *options, status=2).out == ""


def test_counts_of_one_are_singular(run, folder):
    write_fasta("one.fa", {"one": dna(1, 2000)})
    assert "2,000 letters in 1 record;" in run("index", "one.fa", "-o", "one.gidx").err
    assert "1 alignment for 1 of 1 query;" in run("align", "one.gidx", "one.fa", *HOXD).err
