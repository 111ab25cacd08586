"""Every place of a word or a motif."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from Bio.Data.IUPACData import ambiguous_dna_values
from hypothesis import given
from hypothesis import strategies as st
from oracles import repetitive_records
from simulate import Random
from support import FIXTURES, REFERENCE, codes_of, dna, examples, flipped, mutated, read_fasta, write_fasta

import gidx
from gidx.quantum.motifs import score_tail
from gidx.words import planning, search

KINDS = [
    {},
    {"seed": "exact"},
    {"step": 3},
    {"seed": "exact", "step": 2},
    {"sparsity": 4},
    {"compressed": True},
    {"seed": "1", "compressed": True, "volume_size": 1024},
    {"volume_size": 1024},
    {"seed": "mam4"},
]


def scanned(records, word, most, choices=ambiguous_dna_values, signs="+-"):
    places = []
    for name, text in records.items():
        for start, sign in product(range(len(text) - len(word) + 1), signs):
            letters = text[start : start + len(word)].upper()
            pairs = zip(letters if sign == "+" else flipped(letters), word, strict=True)
            if (mismatches := sum(x not in choices.get(y, y) for x, y in pairs)) <= most:
                places.append((name, start, start + len(word), word, mismatches, sign))
    return places


@examples(60)
@given(
    repetitive_records(),
    st.sampled_from(KINDS),
    st.integers(0, 999),
    st.sampled_from([2, 5, 12, 20, 40]),
    st.integers(0, 3),
    st.sampled_from([0, 1e9]),
)
def test_the_places_are_those_of_a_plain_scan(records, kind, seed, length, most, scan_cost):
    random = Random(seed)
    word = dna(seed, length)
    copies = "".join(mutated(i, word, 0.1) + dna(i, i % 3) for i in range(20))
    records = records | {"copies": flipped(copies) + word[:-1] + "NNNNN" + word[1:] + word[:1] + "R" + word[2:] + word}
    vague = "".join(random.choice(list("RYNSWB")) if random.rand() < 0.2 else letter for letter in word)
    words = [word, vague, ("CAG" * length)[:length], "A" * length]
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(planning, "_SCANNED_LETTER", scan_cost)
        index = gidx.build_index(records, **kind)
        expected = [scanned(records, word, most) for word in words]
        assert list(index.locate_words(words, mismatches=most)) == [place for places in expected for place in places]
        assert index.count(word.lower(), "minus", mismatches=most) == sum(place[5] == "-" for place in expected[0])


@given(
    st.integers(0, 999), st.sampled_from([{}, {"seed": "imai"}, {"step": 2}, {"compressed": True}]), st.integers(0, 2)
)
def test_peptides(seed, kind, most):
    letters = "".join(Random(seed).choice(list("ACDEFGHIKLMNPQRSTVWY"), 900))
    records = {"a": letters, "b": letters[100:105] + "X" + letters[106:130]}
    words = [letters[100:115], letters[100:103] + "XX" + letters[105:112], "BZ"]
    choices = {"X": "ACDEFGHIKLMNPQRSTVWYX", "B": "DN", "Z": "EQ"}
    found = gidx.build_index(records, **kind).locate_words(words, mismatches=most)
    assert list(found) == [place for word in words for place in scanned(records, word, most, choices, "+")]


@given(st.integers(0, 999), st.integers(1, 8))
def test_the_sizes_of_balls(seed, share):
    losses = Random(seed).randint(0, 5, (4, 4))
    groups = np.array([[0, 1, 2, 3], [0, 1, 0, 1], [0, 0, 0, 0], [0, 1, 2, 3]])
    sizes = np.empty(4)
    planning.count_balls(losses, groups, np.empty(share), sizes)
    least = [[row[kinds == group].min() for group in set(kinds)] for row, kinds in zip(losses, groups, strict=True)]
    assert sizes.tolist() == [sum(sum(word) < share for word in product(*least[: i + 1])) for i in range(4)]


def test_a_word_with_too_many_places_to_sort_is_scanned(monkeypatch):
    records = {"r": dna(1, 50_000) + "ACGTTGCAAGGT" * 300}
    index = gidx.build_index(records, seed="exact")
    words = [records["r"][:20], "ACGTTGCAAGGT", records["r"][50:70]]
    expected = list(index.locate_words(words, mismatches=1))
    monkeypatch.setattr(search, "_MAX_SITES", 100)
    assert list(index.locate_words(words, mismatches=1)) == expected and len(expected) > 300


def test_files_of_words_and_fetching_their_places(run, folder, reference):
    text = read_fasta(REFERENCE)["chrB"]
    changed = text[500:510] + flipped(text[510]) + text[511:520]
    write_fasta("words.fa", {"first primer": flipped(text[100:120]), "second": changed, "none": "ACGT" * 6})
    Path("words.txt").write_bytes(b"\xef\xbb\xbf" + f"{text[100:110]} {text[110:120]}\r\n\r\n".encode())
    run("locate", reference, "--words", "words.fa", "--mismatches", 1, "-t", 2, "-o", "sites.bed")
    assert Path("sites.bed").read_text() == "chrB\t100\t120\tfirst\t0\t-\nchrB\t500\t520\tsecond\t1\t+\n"
    assert run("count", reference, "--words", "words.fa").table == [["first", "1"], ["second", "0"], ["none", "0"]]
    assert run("count", reference, "--words", "words.txt").table == [[text[100:120], "1"]]
    fetched = run("fetch", reference, "-r", "sites.bed").out.split()
    assert fetched == [">chrB:101-120/rc", flipped(text[100:120]), ">chrB:501-520", text[500:520]]
    assert "scanned" in run("count", reference, "ANNC").err
    for line in ("AC-T", "GATTACA\tGAATTC", "GATTACA GAATTC"):
        Path("words.txt").write_text(f"ACGT\n{line}\n")
        assert "words.txt, line 2" in run("count", reference, "--words", "words.txt", status=1).err


@given(st.integers(0, 999))
def test_pvalues_equal_enumeration(seed):
    weights = Random(seed).randint(-30, 20, (4, 4))
    frequencies = Random(seed).dirichlet([3] * 4)
    words = np.array(list(product(range(4), repeat=4)))
    scores = weights[range(4), words].sum(axis=1)
    expected = (scores >= scores[:, None]) @ frequencies[words].prod(axis=1)
    assert score_tail(weights, frequencies).at(scores) == pytest.approx(expected)


@pytest.mark.parametrize("kind", [{}, {"seed": "exact"}, {"seed": "exact", "step": 2}, {"sparsity": 2}])
def test_motif_sites_by_pvalue(kind, monkeypatch):
    records = {"r": dna(1, 200_000, gc=0.3)}
    index = gidx.build_index(records, **kind)
    found = []
    for scan_cost in (0, 1e9):
        monkeypatch.setattr(planning, "_SCANNED_LETTER", scan_cost)
        found.append(list(index.align_files(FIXTURES / "motif.jaspar", pvalue=1e-3)))
    assert found[0] == found[1]
    assert len(found[0]) == pytest.approx(400, rel=0.2)
    assert 0.9e-3 < max(site.pvalue for site in found[0]) <= 1e-3


def test_a_homer_motif_has_its_own_threshold(run, folder, reference):
    word = read_fasta(REFERENCE)["chrB"][1000:1010]
    rows = "".join("\t".join(map(str, 0.02 + 0.92 * row)) + "\n" for row in np.eye(4)[codes_of(word)])
    counts = []
    for nats in (13, 5):
        Path("m.motif").write_text(f">{word}\tMy motif\t{nats}\t-1e3\n{rows}")
        sites = run("align", reference, "m.motif", "-f", "bed").table
        assert sites[0][:4] + sites[0][12:13] == ["chrB", "1000", "1010", "My_motif", "1910"]
        assert float(sites[0][13]) == pytest.approx(4**-10, rel=0.5)
        counts.append(len(sites))
    assert counts[0] == 1 < counts[1]
    assert "can reach" in run("align", reference, "m.motif", "--pvalue", 1e-9).err
    assert "is for motifs" in run("align", reference, REFERENCE, "--pvalue", 1e-4, status=2).err
