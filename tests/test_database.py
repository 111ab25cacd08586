"""The index family: as a database, with proteins, shared, damaged, and as stored by earlier releases."""

import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import h5py
import numpy as np
import pysam
import pytest
from Bio.Align import PairwiseAligner, substitution_matrices
from hypothesis import given
from hypothesis import strategies as st
from support import (
    FIXTURES,
    HOXD,
    QUERY,
    REFERENCE,
    assert_true_blocks,
    dna,
    maf_blocks,
    protein,
    read_fasta,
    write_fasta,
)

import gidx
from gidx.index.probe import Hits
from gidx.index.store import Store
from gidx.scoring.files import load_scheme
from gidx.search.prefilter.ungapped import STAGE_SIZE, filter_protein_hits, ungapped_prefilters
from gidx.sequences.alphabet import END
from gidx.sequences.text import symbols_of


def test_commands(run, folder):
    write_fasta("r.fa", {"a": dna(3, 200).lower() + "NNRY" + dna(2, 100), "b:1-2": "GATTACA" * 20, "c": "ACGT"})
    run("index", "r.fa", "-o", "r.gidx", "--step", 4)
    for regions in ["a"], ["a:61-180", "c:2", "a:190-1,000"], ["b:1-2", "{b:1-2}:3-9"]:
        pysam.faidx("r.fa", *regions, "-n", "60", "-o", "expected.fa")
        assert run("fetch", "r.gidx", *regions).out == (folder / "expected.fa").read_text()
    assert run("count", "r.gidx", "GATTACA", "tgtaatc").out == "GATTACA\t20\ntgtaatc\t20\n"
    assert run("locate", "r.gidx", "TGTAATC").table[1] == ["b:1-2", "7", "14", "TGTAATC", "0", "-"]
    assert "made of ACGT" in run("count", "r.gidx", "GATZ", status=2).err
    assert "no sequence named 'z'" in run("fetch", "r.gidx", "z:1-2", status=1).err
    index = gidx.open_index("r.gidx")
    assert json.loads(run("info", "r.gidx", "--json").out)["sequences"] == [
        info._asdict() for info in index.sequences()
    ]
    assert (index.fetch("a", 200, 204), index.count("GATTACA"), next(index.locate("GATTACA"))) == (
        "NNRY",
        20,
        ("b:1-2", 0, 7, "+"),
    )


def test_verify_names_the_damaged_dataset(run, folder):

    run("index", REFERENCE, "-o", "r.gidx")
    run("verify", "r.gidx")
    with h5py.File("r.gidx", "r+") as file:
        file["tables/0/0/tails"][5] ^= 1
    assert "damaged in tables/0/0/tails." in run("verify", "r.gidx", status=1).err


@pytest.mark.parametrize("seed", ["exact", "yass", "mam4"])
def test_compressed_finds_the_same(run, folder, seed):
    found = []
    for options in (), ("--compressed",):
        run("index", REFERENCE, "-o", "r.gidx", "--seed", seed, *options)
        found.append(run("align", "r.gidx", QUERY).body)
    assert found[0] == found[1] != []


@pytest.mark.parametrize(
    "options", [(), ("--seed", "imai"), ("--seed", "cbabcb", "--compressed"), ("--seed", "1[ILMV/DE]0")]
)
def test_proteins_reach_the_smith_waterman_score(run, folder, options):
    references = {f"p{i}": protein(i, 300) for i in range(30)}
    queries = {
        f"q{i}": "".join(
            b if j % 4 == 0 else a for j, (a, b) in enumerate(zip(references[f"p{i}"], protein(99, 300), strict=True))
        )
        for i in range(5)
    }
    queries = {name: text[:100] + text[104:200] + "BZX*" + text[200:] for name, text in queries.items()}
    run("index", write_fasta("r.faa", references), "-o", "r.gidx", *options)
    blocks = maf_blocks(
        run("align", "r.gidx", write_fasta("q.faa", queries), "--scores", "pam70", "--min-score", 100).out
    )
    matrix = substitution_matrices.load("PAM70")
    assert_true_blocks(
        blocks, references, queries, matrix=np.array(matrix), gaps=(10, 1, 10, 1), alphabet=matrix.alphabet
    )
    aligner = PairwiseAligner(mode="local", substitution_matrix=matrix, open_gap_score=-11, extend_gap_score=-1)
    assert [block.score for block in blocks] == [aligner.score(references[f"p{i}"], queries[f"q{i}"]) for i in range(5)]


def test_protein_odd_letters_and_refusals(run, folder):
    text = protein(1, 60) + "UOuojbzx*" + protein(2, 60)
    run("index", write_fasta("r.faa", {"p": text}), "-o", "r.gidx")
    assert maf_blocks(run("align", "r.gidx", "r.faa").out)[0].top.text == gidx.open_index("r.gidx").fetch("p") == text
    assert "looks like DNA" in run("align", "r.gidx", QUERY, status=1).err
    assert "for DNA" in run("align", "r.gidx", "r.faa", "-f", "sam", status=2).err
    assert "proteins" in run("map", "r.gidx", QUERY, status=2).err


@given(st.integers(0, 999), st.integers(1, 90))
def test_protein_screen(seed, count):
    random, scheme = np.random.RandomState(seed), load_scheme("blosum62")
    (screen,), reference = ungapped_prefilters(scheme, 45), random.randint(0, 27, 400).astype(np.uint8)
    query = np.where(random.rand(400) < 0.3, reference, random.randint(0, 27, 400)).astype(np.uint8)
    offsets = np.sort(random.randint(10, 14, count) * 20)
    table = screen.table.reshape(32, 2, 64)[:, :, :16].reshape(32, 32)
    places = offsets + random.randint(0, 3, count)

    def side(i, j, steps):
        score = best = 0
        for k in steps:
            best = max(best, score := int(np.clip(score + int(table[query[j + k], reference[i + k]]), -128, 127)))
        return max(best, score + screen.end_bonus)

    sides = range(-1, -8 * screen.left_words - 1, -1), range(8 * screen.right_words)
    expected = [
        (i, j)
        for i, j in zip(places, offsets, strict=True)
        if sum(side(i, j, steps) for steps in sides) >= screen.cutoff
    ]
    hits = Hits(places, offsets, np.zeros(count, np.int16))
    kept = filter_protein_hits(screen, reference, query, hits, np.zeros(STAGE_SIZE, np.uint8))
    assert list(zip(places[:kept], offsets[:kept], strict=True)) == expected


def test_replacing_an_index_leaves_its_readers_alone(folder):

    old = gidx.build_index(REFERENCE, "r.gidx")
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda seed: gidx.build_index(QUERY, "r.gidx", seed=seed), ["near", "mam4"]))
    assert len(list(old.align_files(QUERY, split=True))) == 6
    assert gidx.open_index("r.gidx").verify() is None and [path.name for path in folder.iterdir()] == ["r.gidx"]


@pytest.mark.parametrize("options", [{}, {"compressed": True}])
def test_damage_gives_an_error_or_a_finished_run(folder, options):
    """With bounds checks on, a stray read would be an IndexError."""
    text = dna(1, 900) + "NNNr" + dna(2, 900).lower()
    gidx.build_index({"a": text, "b": text[:500]}, "r.gidx", seed="11T", **options)
    whole, random, outcomes = np.fromfile("r.gidx", np.uint8), np.random.RandomState(1), set()
    for trial in range(150):
        damaged = whole.copy()
        damaged[random.choice(np.flatnonzero(whole), 1 + trial % 3)] = random.randint(256)
        damaged.tofile(f"{trial}.gidx")
        try:
            index = gidx.open_index(f"{trial}.gidx")
            index.align(text, scores="hoxd70", split=True).write("out.sam")
            index.count(text[:5]), index.fetch("a")
            outcomes.add("finished")
        except gidx.DataError:
            outcomes.add("error")
    assert outcomes == {"finished", "error"}


@pytest.mark.parametrize(
    "path", sorted(FIXTURES.glob("format-*/*.gidx")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_stored_indexes_open_and_search(path):
    index = gidx.open_index(path)
    records = read_fasta(path.with_name("protein.fa" if path.stem == "protein" else "dna.fa"))
    index.verify()
    assert {info.name: index.fetch(info.name) for info in index.sequences()} == records
    found = index.align(records, scores="blosum62" if path.stem == "protein" else "hoxd70", split=True)
    assert [(a.query_name, a.reference_name, a.cigar) for a in found] == [
        (name, name, f"{len(text)}M") for name, text in records.items()
    ]


@pytest.mark.process
def test_runs_with_no_writable_home():
    environment = {"HOME": "/proc/none", "GIDX_CACHE": "/proc/none"}
    code = "from gidx.sequences.text import *; print(symbols_of(Text.plain(np.ones(3, 'u1')), 0, 2))"
    assert (
        subprocess.run([sys.executable, "-c", code], env=environment, capture_output=True, text=True).stdout
        == "[1 1]\n"
    )


def test_unpacking_reaches_past_both_ends_of_the_text(folder):
    gidx.build_index({"a": "GATTACA"}, "r.gidx").close()
    records = Store("r.gidx").records
    symbols = symbols_of(records.text, -9, records.text.length + 9)
    letters = np.flatnonzero(symbols != END)
    assert (letters - 9 - records.starts[0]).tolist() == list(range(7))
    assert symbols[letters].tolist() == [2, 0, 3, 3, 0, 1, 0]


def test_an_index_larger_than_memory_gets_a_warning(run, folder, reference, monkeypatch):
    gidx.build_index(REFERENCE, "volumes.gidx", volume_size="5K")
    expected = run("align", reference, QUERY, *HOXD)
    monkeypatch.setattr("gidx.index.store.available_memory", lambda: 100_000)
    found = run("align", reference, QUERY, *HOXD)
    assert found.body == expected.body and "--volume-size" in found.err and "slow" not in expected.err
    assert "slow" not in run("align", "volumes.gidx", QUERY, *HOXD).err
    assert "--max-size" in run("map", "volumes.gidx", QUERY).err
