"""What must hold under any mix of options."""

import os
from dataclasses import fields
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulate import Random
from support import HOXD70, codes_of, dna, examples, flipped, mutated, protein, rescored, write_fasta

import gidx
from gidx.jit.arena import BufferFull, with_arena
from gidx.jit.arrays import Ints
from gidx.quantum.files import table_text
from gidx.search.options import AlignOptions

FAMILY = dna(50, 300)
COPIES = "".join(dna(60 + i, 90) + mutated(i, FAMILY, 0.06, 0.004) for i in range(25))
PRIMER = dna(51, 22)
GENOME = {"a": dna(1, 30_000) + COPIES, "b": dna(2, 90_000), "c": "".join(dna(i, 40) + PRIMER for i in range(100, 131))}
INDEXES = {
    "plain": {},
    "exact": {"seed": "exact"},
    "sparse": {"step": 4},
    "volumes": {"volume_size": "60K"},
    "compressed": {"compressed": True},
}


@pytest.fixture(scope="module")
def indexes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("options")
    return {name: gidx.build_index(GENOME, folder / name, **options) for name, options in INDEXES.items()}


def mixes(*alternatives):
    """One of each list of alternatives, or none of it."""
    choices = st.tuples(*(st.sampled_from([{}, *options]) for options in alternatives))
    return choices.map(lambda chosen: {name: value for options in chosen for name, value in options.items()})


def of_query(alignments, name):
    return [alignment for alignment in alignments if alignment.query_name == name]


ANY_MIX = mixes(
    [{"split": True}, {"split": True, "max_mismap": 0.01}],
    [{"evalue": 1e-3}, {"evalue": 10}, {"min_score": 2500}],
    [{"mask": "seeds"}, {"mask": "gapless"}, {"mask": "post"}],
    [{"query_step": 2}, {"sensitivity": 0.2}, {"rareness": 30}],
    [{"method": "anchored"}, {"chain": True}, {"entropy": True}, {"twins": "0..900"}, {"interpolate": True}],
    [{"screens": False}, {"cull": 1}],
)


@given(st.integers(0, 999), st.sampled_from(list(INDEXES)), ANY_MIX)
def test_a_record_does_not_depend_on_its_neighbours(indexes, seed, kind, options):
    a, b = GENOME["a"], GENOME["b"]
    queries = {
        "before": a[4000:5000],
        "repeats": mutated(seed, a[5001:5100] + a[29_000:33_000] + "CA" * 40, 0.15, 0.02),
        "empty": "",
        "primer": b[seed : seed + 19],
        "weak": flipped(mutated(seed, b[seed : seed + 90], 0.2, 0.02)),
        "long": mutated(seed, b[: 70_000 if seed % 4 == 0 else 3000], 0.28, 0.03),
        "unknown": "N" * (seed % 70),
    }
    index = indexes[kind]
    together = list(index.align(queries, scores="hoxd70", **options))
    assert together or "twins" in options
    for name, letters in queries.items():
        assert of_query(together, name) == list(index.align({name: letters}, scores="hoxd70", **options))


@examples(15)
@given(st.integers(0, 999), mixes([{"split": True}], [{"evalue": 0.1}], [{"query_step": 3}], [{"ball": "65%"}]))
def test_a_quantum_record_does_not_depend_on_its_neighbours(indexes, folder, seed, options):
    def table(name, start, size, sureness):
        noise = Random(seed + start).dirichlet([5] * 4, size)
        return table_text(
            name, sureness * np.eye(4)[codes_of(GENOME["b"][start : start + size])] + (1 - sureness) * noise
        )

    tables = {"weak": table("weak", seed, 500, 0.65), "sure": table("sure", 5000, 101, 1)}
    tables["varied"] = table("varied", 9000, 20_000 if seed % 3 == 0 else 50, 0.5)
    Path("all.txt").write_text("".join(tables.values()))
    together = list(indexes["exact"].align_files("all.txt", scores="hoxd70", **options))
    for name in ("weak", "sure"):
        Path("one.txt").write_text(tables[name])
        assert (
            of_query(together, name) == list(indexes["exact"].align_files("one.txt", scores="hoxd70", **options)) != []
        )


@given(st.integers(0, 999), st.integers(13, 40), st.sampled_from(list(INDEXES)), st.booleans(), st.booleans())
def test_a_significant_primer_is_found_with_no_options(indexes, seed, length, kind, is_alone, is_split):
    start = 50 * seed
    primer = GENOME["b"][start : start + length]
    queries = {"primer": flipped(primer) if seed % 2 else primer}
    queries |= {} if is_alone else {"contig": mutated(seed, GENOME["a"][:9000], seed / 4000), "empty": ""}
    found = of_query(indexes[kind].align(queries, split=is_split), "primer")
    assert (start, start + length) in [(alignment.reference_start, alignment.reference_end) for alignment in found]


@pytest.mark.parametrize("kind", INDEXES)
def test_every_copy_of_a_primer_is_found(indexes, kind):
    assert sum(alignment.matches == len(PRIMER) for alignment in indexes[kind].align(PRIMER)) == 31


def test_short_random_queries_rarely_align(indexes):
    queries = {f"q{i}": dna(1000 + i, 8 + i % 50) for i in range(1000)}
    assert len(list(indexes["plain"].align(queries))) < 15


def test_a_significant_peptide_is_found_with_no_options(folder):
    proteins = {f"p{i}": protein(i, 300) for i in range(200)}
    peptides = {f"p{i}": proteins[f"p{i}"][i : i + 7 + i % 12] for i in range(100)}
    found = gidx.build_index(proteins, "p.gidx").align(peptides | {"whole": proteins["p0"]})
    assert {a.query_name for a in found if a.query_name == a.reference_name} == set(peptides)


@given(
    st.integers(0, 999),
    st.integers(11, 150),
    st.sampled_from(["hoxd70", "hoxd55", "human-chimp.v2", "1,-1", "2,-3", "1,-9"]),
    mixes([{"split": True}], [{"rareness": 1000}], [{"gapless_drop": 50}]),
    st.booleans(),
)
def test_prefilters_drop_no_exact_match_that_the_threshold_admits(indexes, seed, length, scores, options, is_evalue):
    piece = GENOME["b"][seed + 200 : seed + 200 + length]
    query = "N" * (seed % 3 * 60) + piece + "N" * (seed % 2 * 60)
    index = indexes["exact"]
    unfiltered = index.align(query, scores=scores, evalue=1e9, min_length=11, screens=False)
    exact = max(unfiltered, key=lambda alignment: alignment.score)
    threshold = {"evalue": max(exact.evalue * 1.001, 1e-300)} if is_evalue else {"min_score": exact.score}
    assert exact.matches == length
    assert exact.score in [alignment.score for alignment in index.align(query, scores=scores, **threshold, **options)]


@given(st.integers(1, 6), st.integers(1, 8), mixes([{"method": "anchored"}, {"min_length": 12}], [{"split": True}]))
def test_steps_lose_no_diagonal(folder, index_step, query_step, options):
    text = GENOME["b"][:4000]
    index = gidx.build_index({"r": text}, "r.gidx", step=index_step)
    queries = {f"q{i}": text[301 * i : 301 * i + 120] for i in range(12)}
    assert {a.query_name for a in index.align(queries, scores="hoxd70", query_step=query_step, **options)} == set(
        queries
    )


def test_a_sparse_index_loses_no_copy_of_a_crowded_seed(folder):
    index = gidx.build_index({f"r{i}": dna(i, i) + FAMILY for i in range(60)}, "r.gidx", step=2)
    assert len(list(index.align(FAMILY, scores="hoxd70", rareness=16))) == 60


def flanked(middle, seed):
    return dna(1, 900) + dna(seed, 500) + middle + dna(seed + 1, 500) + dna(2, 900)


WEAK = dna(3, 400)
UNSEEDED = "".join(flipped(c) if i % 8 == 7 else c for i, c in enumerate(WEAK))


@pytest.mark.parametrize("method", ["extend", "anchored"])
@pytest.mark.parametrize("side", ["reference", "query"])
@pytest.mark.parametrize("mask", ["none", "seeds", "gapless", "post"])
def test_masks_hold_in_interpolation(folder, method, side, mask):
    reference = flanked(WEAK.lower() if side == "reference" else WEAK, 4)
    query = flanked(UNSEEDED.lower() if side == "query" else UNSEEDED, 6)
    index = gidx.build_index({"r": reference}, "r.gidx", seed="exact")
    found = index.align(
        query, scores="hoxd70", min_score=4500, min_length=14, interpolate=True, method=method, mask=mask
    )
    assert len(list(found)) == (3 if mask == "none" else 2)


def test_steps_and_thresholds_hold_in_interpolation(folder):
    index = gidx.build_index({"r": flanked(WEAK, 4)}, "r.gidx", seed="exact")

    def count(scores="hoxd70", **options):
        options |= {"scores": scores, "min_length": 14, "interpolate": True, "gapped_drop": 3000}
        return len(list(index.align(flanked(UNSEEDED, 6), **options)))

    matrix = "A C G T\n" + "".join(" ".join(map(str, row)) + "\n" for row in HOXD70)
    Path("strict.txt").write_text(f"#last -e 40000\n{matrix}")
    assert 30_000 > rescored(WEAK, UNSEEDED) > 4500 and count(min_score=4500) == 3
    assert count(min_score=40_000) == count("strict.txt") == count(evalue=1e-200) == count(gapless_score=40_000) == 2
    assert count(min_score=4500, query_step=700) == 2


LOWER = dna(70, 300)
SKEWED = dna(71, 34, gc=0)
SIMPLE = "CAG" * 40
REFERENCE = {
    "r": GENOME["a"] + LOWER + dna(72, 99) + SKEWED + dna(73, 99) + SIMPLE + dna(74, 99),
    "s": flanked(WEAK, 4),
}
QUERIES = {
    "close": mutated(1, GENOME["a"][:3000], 0.02, 0.002),
    "far": "".join(mutated(i, GENOME["a"][i : i + 200], 0.3, 0.02) + dna(i, 150) for i in range(3000, 29_000, 400)),
    "moved": flipped(GENOME["a"][2000:2600] + GENOME["a"][500:1500]),
    "family": FAMILY,
    "twice": GENOME["a"][30_090:30_390],
    "lower": LOWER.lower(),
    "skewed": SKEWED,
    "simple": SIMPLE,
    "inner": flanked(UNSEEDED, 6),
}
ANCHORED = {"method": "anchored"}
# For each option: a value, and the other options beside which it must change the alignments.
EFFECTS = {
    "split": (True, {}),
    "one_to_one": (True, {"split": True}),
    "join": (False, {"split": True}),
    "max_mismap": (1e-9, {"split": True}),
    "sensitivity": (0, {}),
    "strand": ("plus", {}),
    "mask": ("none", {"preset": "lastz"}),
    "scores": ("1,-1", {"preset": "lastz"}),
    "gap_open": (900, {}),
    "gap_extend": (90, {}),
    "min_score": (9000, {"preset": "lastz"}),
    "evalue": (1e-30, {"preset": "lastz"}),
    "rareness": (1, {}),
    "min_length": (40, {"preset": "lastz"}),
    "max_length": (3, {"query_step": 50}),
    "query_step": (30, {}),
    "gapless_score": (9000, {"preset": "lastz"}),
    "gapless_drop": (0, {"preset": "lastz"}),
    "gapped_drop": (300, {"preset": "lastz"}),
    "cull": (1, {}),
    "screens": (False, {"split": True}),
    "find_repeats": (False, {"mask": "post"}),
    "chain": (True, {}),
    "interpolate": (True, {"min_length": 30}),
    "preset": ("lastz", {}),
    "fixed": (False, {"preset": "lastz"}),
    "transitions": (0, {"preset": "lastz", "query_step": 70}),
    "seed_filter": ("0,19", {"preset": "lastz"}),
    "twins": ("100..101", {}),
    "entropy": (False, {"preset": "lastz"}),
    "method": ("anchored", {"min_score": 3000}),
    "anchor_length": (200, ANCHORED),
    "anchor_share": (1, ANCHORED),
    "anchor_distance": (10, ANCHORED | {"min_score": 3000}),
    "inner_seed_length": (18, ANCHORED),
    "decode": (True, {"split": True}),
}
QUANTUM_EFFECTS = {"quantum", "ball", "code", "pvalue"}
TRANSLATED_EFFECTS = {"translate", "genetic_code", "frameshift"}  # in test_genes.py
# in test_hit_tables.py
HIT_EFFECTS = {"max_hits", "min_identity", "min_query_cover", "min_subject_cover", "self_hits"}


def test_every_option_has_its_effect_tested():
    assert {field.name for field in fields(AlignOptions)} == set(
        EFFECTS
    ) | QUANTUM_EFFECTS | TRANSLATED_EFFECTS | HIT_EFFECTS


@pytest.fixture(scope="module")
def lastz_index(tmp_path_factory):
    return gidx.build_index(REFERENCE, tmp_path_factory.mktemp("effects") / "r.gidx", seed="12of19").path


@pytest.mark.parametrize("name", EFFECTS)
def test_each_option_changes_the_result(run, folder, lastz_index, name):
    def found(options):
        words = []
        for option, value in ({"scores": "hoxd70"} | options).items():
            flag = option.replace("_", "-")
            words += [f"--{'no-' * (not value)}{flag}"] if isinstance(value, bool) else [f"--{flag}={value}"]
        return run("align", lastz_index, write_fasta("q.fa", QUERIES), "-f", "paf", *words).body

    def in_python(options):
        return list(gidx.open_index(lastz_index).align(QUERIES, **{"scores": "hoxd70"} | options))

    value, others = EFFECTS[name]
    search = in_python if name in ("fixed", "entropy") else found  # these have no flag to turn them off
    assert search(others | {name: value}) != search(others) != []


def test_each_quantum_option_changes_the_result(run, folder, lastz_index):
    text = mutated(1, GENOME["a"][:400], 0.1)
    Path("q.fq").write_text(f"@q\n{text}\n+\n{'+' * len(text)}\n")
    results = [run("align", lastz_index, "q.fq", *more).body for more in ([], ["--quantum"], ["--ball", 9999])]
    assert results[0] != results[1] != results[2] == []
    assert run("align", lastz_index, "q.fq", "--ball", 0).body[0] == results[1][0]
    Path("q.txt").write_text(table_text("q", 0.1 + 0.6 * np.eye(4)[codes_of(text)]))
    run("quantum", "encode", "q.txt", "-o", "q.qdna", "--code", "q.code")
    assert run("align", lastz_index, "q.qdna", "--code", "q.code").body
    assert "--code is for" in run("align", lastz_index, "q.txt", "--code", "q.code", status=2).err


@pytest.mark.parametrize(
    "options",
    [
        {"max_mismap": 0.1},
        {"find_repeats": False},
        {"anchor_length": 20},
        {"method": "anchored", "gapless_drop": 0},
        {"preset": "lastz", "rareness": 50},
        {"sensitivity": 0.9, "rareness": 5, "query_step": 2},
        {"quantum": True, "mask": "post"},
        {"min_score": 1.5},
        {"split": "yes"},
    ],
)
def test_an_option_that_could_have_no_effect_is_refused(lastz_index, options):
    with pytest.raises(gidx.UsageError, match=r"`[a-z_]+(=False)?` ") as refusal:
        list(gidx.open_index(lastz_index).align(FAMILY, **options))
    assert "--" not in str(refusal.value)


def test_the_command_line_shows_parameters_as_flags(run, lastz_index):
    assert "--no-find-repeats needs --mask" in run("align", lastz_index, os.devnull, "--no-find-repeats", status=2).err


def test_the_preset_yields_to_a_seed_and_to_a_score_file(run, folder):
    write_fasta("r.fa", {"r": WEAK})
    assert run("align", "r.fa", "r.fa", "--preset", "lastz", "--seed", "111101110010111").body
    Path("s.txt").write_text(
        "hsp_threshold=2345\nA C G T\n" + "".join(" ".join(map(str, row)) + "\n" for row in HOXD70)
    )
    assert " d=2345 " in run("align", "r.fa", "r.fa", "--preset", "lastz", "--scores", "s.txt").out


def test_a_job_that_grows_an_array_does_not_change_the_next():
    def size_of(arena, needed):
        if (size := len(arena.array("test", Ints, 10))) < needed:
            raise BufferFull("test")
        return size

    assert [with_arena(size_of, needed) for needed in (1, 100, 1)] == [10, 160, 10]


def test_a_large_window_does_not_break_later_searches_of_a_compressed_index(folder):
    left, right = dna(1, 2000), dna(2, 2000)
    index = gidx.build_index({"r": left + dna(3, 140_000) + right}, "r.gidx", seed="exact", compressed=True)
    files = [write_fasta("wide.fa", {"wide": left + dna(4, 140_000) + right})]
    files += [write_fasta(f"{i}.fa", {f"n{i}": left[i : i + 500]}) for i in range(6)]
    found = index.align_files(*files, threads=1, scores="hoxd70", method="anchored", anchor_distance=200_000)
    assert len({alignment.query_name for alignment in found}) == 7
