"""Quantum DNA."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulate import Random, letters
from support import HOXD70, QUERY, REFERENCE, codes_of, dna, flipped, maf_blocks, mutated, read_fasta, tool, write_fasta

import gidx
from gidx.quantum.ancestor import Substitutions, has_root_base, infer_ancestor, root_likelihoods
from gidx.quantum.files import table_text
from gidx.quantum.phylogeny import read_tree
from gidx.sequences.sources import Source

MODEL = Substitutions(np.array([0.3, 0.2, 0.2, 0.3]), np.array([1, 4, 0.5, 1, 4, 1]))
TREE = "((a:0.2,b:0.2):0.1,(c:0.3,'d e':0.1)inner:0.1);"


def blurred(text, seed=1):
    probabilities = 0.7 * np.eye(4)[codes_of(text)] + 0.3 * Random(seed).dirichlet([0.3] * 4, len(text))
    return probabilities.round(5)


def scores_of(probabilities):
    return np.rint(
        96.173495
        * np.log(probabilities / probabilities.sum(axis=1, keepdims=True) @ np.exp(np.array(HOXD70) / 96.173495))
    )


@given(st.integers(0, 999), st.integers(1, 6), st.integers(-300, 400))
def test_balls_equal_enumeration(run, folder, seed, length, threshold):
    (folder / "word.txt").write_text(table_text("word", probabilities := blurred(dna(seed, length), seed)))
    scores = scores_of(probabilities)
    words = {
        "".join("ACGT"[c] for c in word): int(scores[range(length), word].sum())
        for word in itertools.product(range(4), repeat=length)
    }
    found = run("quantum", "ball", "word.txt", f"--ball={threshold}").table
    assert {word: int(score) for word, score in found} == {
        word: score for word, score in words.items() if score >= threshold
    }


@pytest.mark.parametrize("format", ["maf", "paf", "sam", "axt", "psl", "chain", "blast", "tab"])
def test_quantum_queries_on_the_default_index(run, folder, reference, format):
    queries = read_fasta(QUERY)
    (folder / "q.txt").write_text("".join(table_text(name, blurred(text)) for name, text in queries.items()))
    found = run("align", reference, "q.txt", "--scores", "hoxd70", "--ball", "60%", "--split", "-f", format)
    assert "6 alignments for 3 of 3" in found.err
    for block in maf_blocks(found.out) if format == "maf" else ():
        scores = scores_of(blurred(queries[block.bottom.name]))
        pairs = [
            (x if block.bottom.strand == "+" else flipped(x), y)
            for x, y in zip(block.top.text, block.bottom.positions(), strict=True)
        ]
        gaps = sum(
            400 + 30 * len(list(run_))
            for row in (block.top, block.bottom)
            for is_gap, run_ in itertools.groupby(row.text, "-".__eq__)
            if is_gap
        )
        exact = sum(scores[y, "ACGT".index(x)] for x, y in pairs if x != "-" and y is not None) - gaps
        assert block.score == pytest.approx(exact, rel=0.01)  # many distinct distributions are rounded


def test_qualities_and_iupac_letters_as_distributions(run, folder, reference):
    text = read_fasta(REFERENCE)["chrB"][:300]
    write_fasta(
        "q.fa", {"q": "".join({"A": "R", "G": "R", "C": "Y", "T": "Y"}[c] if i % 3 else c for i, c in enumerate(text))}
    )
    assert run("align", reference, "q.fa", "--scores", "hoxd70").body == []
    assert run("align", reference, "q.fa", "--ball", "50%", "--split", "-f", "paf").table[0][5:9] == [
        "chrB",
        "12000",
        "0",
        "300",
    ]
    scores = []
    for quality in "I+":
        (folder / "q.fq").write_text(f"@q\n{text}\n+\n{quality * 300}\n")
        scores.append(
            maf_blocks(run("align", reference, "q.fq", "--quantum", "--scores", "hoxd70", "--split").out)[0].score
        )
    assert scores[0] > scores[1] > 0.8 * scores[0]


def test_encoded_files_give_lastzs_alignments(run, folder):
    text = read_fasta(REFERENCE)["chrB"]
    (folder / "q.txt").write_text(table_text("q", blurred(mutated(1, text, 0.1, 0.01))))
    run("quantum", "encode", "q.txt", "-o", "q.qdna", "--code", "q.code", "--symbols", 60)
    run("quantum", "scores", "q.code", "--distance", 0.3, "-o", "q.scores")
    assert len(Path("q.code").read_text().splitlines()) == 62
    write_fasta("r.fa", {"r": text})
    ours = maf_blocks(run("align", "r.fa", "q.qdna", "--scores", "q.scores", "--ball", "50%", "--min-score", 3000).out)
    theirs = tool(
        "lastz",
        "r.fa",
        "q.qdna[quantum]",
        "--scores=q.scores",
        "--ball=50%",
        "--strand=plus",
        "--format=general-:score",
    )
    assert max(block.score for block in ours) >= max(map(int, theirs.split())) > 300_000
    assert len(run("align", "r.fa", "q.qdna", "--code", "q.code", "--split", "-f", "paf").table) == 1
    assert "needs --scores" in run("align", "r.fa", "q.qdna", status=2).err


@pytest.mark.parametrize("style", ["jaspar", "meme"])
def test_motif_hits_equal_a_naive_scan(run, folder, style):
    counts = Random(1).multinomial(20, [0.7, 0.1, 0.1, 0.1], 7)
    counts = np.array([np.roll(row, i) for i, row in enumerate(counts)])
    jaspar = ">MA1 name\n" + "".join(
        f"{base} [ {' '.join(map(str, row))} ]\n" for base, row in zip("ACGT", counts.T, strict=True)
    )
    meme = (
        "MEME version 4\n\nMOTIF MA1\nletter-probability matrix: alength= 4 w= 7 nsites= 20\n"
        + table_text("", counts / 20)[2:]
    )
    (folder / "motif").write_text(jaspar if style == "jaspar" else meme)
    records = {"a": dna(1, 20_000) + "N" + dna(3, 90), "b": dna(2, 3000)}
    weights = np.rint(100 * np.log2(4 * (counts + 0.25) / 21))
    expected = []
    for name, text in records.items():
        for start in range(len(text) - 6):
            for sign, word in ("+", text[start : start + 7]), ("-", flipped(text[start : start + 7])):
                if (
                    "N" not in word
                    and (score := weights[range(7), codes_of(word)].sum()) >= 0.6 * weights.max(axis=1).sum()
                ):
                    expected.append((name, start, sign, score))
    blocks = maf_blocks(run("align", write_fasta("r.fa", records), "motif", "--ball", "60%").out)
    assert sorted((b.top.name, b.top.start, b.bottom.strand, b.score) for b in blocks) == sorted(expected) != []
    assert "does not apply to motifs" in run("align", "r.fa", "motif", "--split", status=2).err


def test_pruning_and_parsimony():
    tree, leaves = read_tree(Source("tree", [TREE.encode()])), {"a": [0, 1], "b": [2, 1], "c": [0, 5], "d e": [3, 4]}
    likelihoods, scale = root_likelihoods(tree, {name: np.array(states) for name, states in leaves.items()}, MODEL)
    p = {length: np.hstack([MODEL.transitions(length), np.ones((4, 2))]) for length in (0.1, 0.2, 0.3)}
    for column, root in itertools.product(range(2), range(4)):
        a, b, c, d = (states[column] for states in leaves.values())
        paths = (
            p[0.1][root, x] * p[0.1][root, y] * p[0.2][x, a] * p[0.2][x, b] * p[0.3][y, c] * p[0.1][y, d]
            for x in range(4)
            for y in range(4)
        )
        assert likelihoods[column, root] * np.exp(scale[column]) == pytest.approx(sum(paths))
    present = np.array([[1, 0, 1, 0], [1, 1, 0, 0], [1, 0, 0, 0], [0, 0, 0, 0]], bool).T
    assert has_root_base(tree, dict(zip(leaves, present, strict=True))).tolist() == [True, True, False, False]


def test_the_model_is_fitted_and_the_ancestor_inferred(run, folder):
    random = Random(1)

    def descend(codes, length):
        return (random.rand(len(codes), 1) > MODEL.transitions(length).cumsum(axis=1)[codes]).sum(axis=1).clip(0, 3)

    root = random.choice(4, 8000, p=MODEL.frequencies)
    left, right = descend(root, 0.1), descend(root, 0.1)
    rows = {
        name: letters(descend(*branch))
        for name, branch in {"a": (left, 0.2), "b": (left, 0.2), "c": (right, 0.3), "d": (right, 0.1)}.items()
    }
    (folder / "tree").write_text("((a,b),(c,d));")
    [(probabilities, _)], model, distance = infer_ancestor(Source(write_fasta("rows.fa", rows)), Source("tree"))
    assert distance == pytest.approx(0.3, abs=0.03)
    assert model.rates == pytest.approx(MODEL.rates, rel=0.25)
    assert (probabilities.argmax(axis=1) == root).mean() == pytest.approx(probabilities.max(axis=1).mean(), abs=0.02)
    (folder / "rows.maf").write_text(
        "a\n" + "".join(f"s {name}.chr1 0 8000 + 8000 {text}\n" for name, text in rows.items())
    )
    assert (
        run("quantum", "infer", "rows.maf", "tree").body[1:]
        == table_text("ancestor", probabilities, [f"a.chr1:{i + 1}" for i in range(8000)]).splitlines()[1:]
    )
    (folder / "tree").write_text("((a,b),(c,z));")
    assert "leaf 'z' has no row" in run("quantum", "infer", "rows.fa", "tree", status=1).err


def guessed(seed, text):
    """Most positions are sure, and at the others the likeliest base is a guess."""
    random = Random(seed + 1000)
    guesses = 0.24 + 0.04 * np.eye(4)[random.randint(0, 4, len(text))]
    return np.where(random.rand(len(text), 1) < 0.5, np.eye(4)[codes_of(text)], guesses)


def test_a_quantum_query_finds_more_than_its_likeliest_bases(folder):
    text = dna(1, 30_000)
    queries = {f"q{i}": guessed(i, mutated(i, text[300 * i :][:120], 0.15)) for i in range(60)}
    queries["long"] = guessed(99, mutated(99, text[20_000:], 0.15, 0.01))
    index = gidx.build_index({"r": text})
    plain = {name: letters(table.argmax(axis=1)) for name, table in queries.items()}
    counts = [len({a.query_name for a in index.align(query, split=True)}) for query in (plain, queries)]
    assert counts[1] > 1.3 * counts[0]


@pytest.mark.parametrize("mode", ["--split", "--one-to-one"])
def test_quantum_queries_go_through_the_whole_pipeline(run, folder, reference, mode, monkeypatch):
    monkeypatch.setattr("gidx.running.quantum._BATCH_SIZE", 1000)
    text = read_fasta(REFERENCE)["chrB"]
    pieces = {"gap": text[:3000] + text[4000:7000], "plain": text[8000:]}
    tables = (table_text(name, blurred(mutated(1, piece, 0.1, 0.01)).round(1)) for name, piece in pieces.items())
    Path("q.txt").write_text("".join(tables))
    options = reference, "q.txt", mode, "--sensitivity", 0.7
    whole = run("align", *options, "-f", "paf")
    assert "Inferred scores" in whole.err and [row[0] for row in whole.table] == ["gap", "plain"]
    for shard in (1, 2):
        run("align", *options, "--shard", f"{shard}/2", "-o", f"{shard}.shard")
    assert run("merge", "1.shard", "2.shard", "-f", "paf").out == whole.out
    assert "Scores inferred" in run("train", reference, "q.txt").out


def test_scores_with_no_distance_act_as_the_code_does(run, folder, reference):
    Path("q.txt").write_text(table_text("q", blurred(mutated(1, read_fasta(REFERENCE)["chrB"], 0.2, 0.01))))
    run("quantum", "encode", "q.txt", "-o", "q.qdna", "--code", "q.code")
    run("quantum", "scores", "q.code", "-o", "q.scores")
    by_code = run("align", reference, "q.qdna", "--code", "q.code", "-f", "paf").out
    assert run("align", reference, "q.qdna", "--scores", "q.scores", "-f", "paf").out == by_code != ""
    assert "qdna file" in run("align", reference, REFERENCE, "--scores", "q.scores", status=2).err
    Path("other.qdna").write_bytes(Path("q.qdna").read_bytes()[:-2] + b"\1\2")
    assert "another qdna" in run("align", reference, "other.qdna", "--scores", "q.scores").err


def test_a_table_may_have_other_columns(run, folder, reference):
    rows = blurred(read_fasta(REFERENCE)["chrB"][:100])
    Path("plain.txt").write_text(table_text("q", rows))
    lines = (f"{i},{t},{a},{c},{g},{'looks fine' * (i % 2)}\n" for i, (a, c, g, t) in enumerate(rows))
    Path("q.csv").write_text("position,T,A,C,G,remark\n" + "".join(lines))
    Path("q.tsv").write_text(
        "A\tC\tG\tT\n" + "".join(f"{i}\t{a}\t{c}\t{g}\t{t}\n" for i, (a, c, g, t) in enumerate(rows))
    )
    assert run("align", reference, "q.tsv").body == run("align", reference, "plain.txt").body
    assert run("align", reference, "q.csv").body == run("align", reference, "plain.txt").body != []
