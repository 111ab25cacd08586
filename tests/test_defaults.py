"""Genome alignment with no options: nothing that is not there, and all that is."""

from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulate import Random, evolve, letters
from support import aligned_pairs, assert_true_blocks, codes_of, dna, flipped, maf_blocks, mutated, write_fasta

import gidx
from gidx.alignments.batch import CIGAR_D, CIGAR_I, CIGAR_M
from gidx.search.posterior.decoding import DecodingRoom, choose_moves
from gidx.search.posterior.forward import Band, PairOdds
from gidx.search.tuning import MIN_POSTERIOR
from gidx.training import default

GENOME = dna(1, 150_000)


def covered(alignments, name=None):
    places = set()
    for alignment in alignments:
        if name in (None, alignment.query_name):
            places.update(range(alignment.query_start, alignment.query_end))
    return len(places)


@pytest.mark.parametrize("gc", [0.12, 0.2, 0.8])
@pytest.mark.parametrize("split", [False, True])
def test_unrelated_sequences_of_skewed_composition_do_not_align(folder, gc, split):
    index = gidx.build_index({"r": dna(2, 200_000, gc)}, "r.gidx")
    assert len(list(index.align(dna(3, 100_000, gc), split=split))) <= 1  # 0.1 are expected


def test_named_scores_that_do_not_suit_the_composition_get_a_warning(run, folder):
    write_fasta("r.fa", {"r": dna(2, 50_000, 0.12)})
    assert "do not suit" in run("align", "r.fa", write_fasta("q.fa", {"q": dna(3, 99)}), "--scores", "hoxd70").err


def test_simple_repeats_are_left_out_and_counted_unless_the_user_decides(run, folder):
    write_fasta("r.fa", {"r": dna(4, 9000) + "CAGA" * 40 + dna(5, 9000)})
    write_fasta("q.fa", {"q": dna(6, 900) + "CAGA" * 30 + dna(7, 900)})
    default = run("align", "r.fa", "q.fa", "--split", "-f", "paf")
    assert not default.body and "Left out" in default.err
    assert run("align", "r.fa", "q.fa", "--split", "-f", "paf", "--mask", "none").body
    assert run("align", "r.fa", "q.fa", "--split", "-f", "paf", "--min-score", 3000).body


def test_a_close_contig_does_not_hide_distant_ones(folder):
    queries = {"close": mutated(1, GENOME[:90_000], 0.003), "far": mutated(2, GENOME[100_000:120_000], 0.3, 0.03)}
    found = list(gidx.build_index({"r": GENOME}, "r.gidx").align(queries, split=True))
    assert covered(found, "far") > 0.95 * len(queries["far"])


def test_self_alignment_finds_an_old_paralog(folder):
    genome = GENOME[:60_000] + mutated(3, GENOME[10_000:13_000], 0.28, 0.02)
    found = gidx.build_index({"r": genome}, "r.gidx").align({"r": genome})
    assert covered(a for a in found if a.query_start >= 59_900 and a.reference_start < 20_000) > 2800


@given(st.integers(0, 999), st.sampled_from([0.002, 0.03, 0.1]))
def test_the_sparse_pass_finds_what_the_dense_search_does(folder, seed, divergence):
    random = Random(seed)
    cuts = np.sort(random.randint(0, 60_000, 6))
    parts = [GENOME[start:stop] for start, stop in zip([0, *cuts], [*cuts, 60_000], strict=True)]
    moved = GENOME[100_000 : 100_150 + seed]
    query = parts[0] + flipped(parts[1]) + parts[2] + moved + parts[3] + dna(seed, 700) + parts[5] + parts[4] + parts[6]
    queries = {"q": mutated(seed, query, divergence, divergence / 10)}
    index = gidx.build_index({"r": GENOME}, "r.gidx")
    blocks = []
    for options in ({}, {"rareness": 10}):  # a seeding option asks for the dense search
        index.align(queries, split=True, scores="hoxd70", **options).write("out.maf")
        blocks.append(maf_blocks(Path("out.maf").read_text()))
    assert_true_blocks(blocks[0], {"r": GENOME}, queries)
    assert sum(block.score for block in blocks[0]) >= 0.998 * sum(block.score for block in blocks[1])


def paths(rows, columns):
    """All that end in a pair, with no insertion beside a deletion."""
    if not rows and not columns:
        yield ""
    for move, i, j in ("M", 1, 1), ("D", 1, 0), ("I", 0, 1):
        if rows >= i and columns >= j:
            yield from (move + rest for rest in paths(rows - i, columns - j))


def pairs_of(path):
    cells = np.cumsum([(move != "I", move != "D") for move in path], axis=0)
    return [tuple(cell) for cell, move in zip(cells, path, strict=True) if move == "M"]


@given(*[st.lists(st.integers(0, 4), min_size=1, max_size=4)] * 2)
def test_decoding_finds_the_greatest_sum_of_posteriors(top, bottom):
    odds = PairOdds(np.pad(np.where(np.eye(4), 3, 0.4), (0, 1), constant_values=1), 0.8, 0.1, 0.4)
    moves = {"MM": 0.8, "MD": 0.1, "MI": 0.1, "DD": 0.4, "II": 0.4, "DM": 0.6, "IM": 0.6}
    candidates = [path for path in paths(len(top), len(bottom)) if path[-1] == "M"]
    posteriors = Counter()
    for path in candidates:
        weight = np.prod([moves.get(a + b, 0) for a, b in zip("M" + path, path, strict=False)])
        weight *= np.prod([odds.pairs[top[i - 1], bottom[j - 1]] for i, j in pairs_of(path)])
        posteriors.update(dict.fromkeys(pairs_of(path), weight))
    total = posteriors[len(top), len(bottom)]
    if not total:  # an insertion would have to touch a deletion
        return

    def gain(path):
        return sum(posteriors[pair] / total - MIN_POSTERIOR for pair in pairs_of(path))

    rows = np.arange(len(top) + 1)
    width = len(bottom) + 1
    band = Band(np.array(top, np.uint8), np.array(bottom, np.int16), 0 * rows, 0 * rows + width, rows * width)
    room = DecodingRoom(np.empty(99), np.empty(9), np.empty((9, 4)), np.empty(33, np.uint8))
    choose_moves(band, odds, room)
    chosen = ""
    i = j = 0
    while (i, j) != (len(top), len(bottom)):
        chosen += {CIGAR_M: "M", CIGAR_D: "D", CIGAR_I: "I"}[room.moves[i * width + j]]
        i += chosen[-1] != "I"
        j += chosen[-1] != "D"
    assert gain(chosen) == pytest.approx(max(map(gain, candidates)))


def test_decoding_keeps_the_letters_and_pairs_fewer_wrongly(folder):
    evolved = evolve(Random(5), codes_of(GENOME[:40_000]), 0.25, 0.04)
    queries = {"q": letters(evolved.codes)}
    index = gidx.build_index({"r": GENOME}, "r.gidx")
    wrong = []
    for decode in (False, True):
        index.align(queries, split=True, scores="hoxd70", decode=decode).write("out.maf")
        blocks = maf_blocks(Path("out.maf").read_text())
        assert_true_blocks(blocks, {"r": GENOME}, queries)
        assert all(len(block.errors) == len(block.top.text) for block in blocks)
        wrong.append(sum(evolved.origins[y] != x for _, x, _, y in aligned_pairs(blocks)))
    assert wrong[1] < wrong[0]


def test_decoding_takes_no_alignment_past_the_evalue_limit(folder):
    pieces = (codes_of(GENOME[start : start + 600]) for start in range(0, 120_000, 600))
    queries = {f"q{n}": letters(evolve(Random(n), piece, 0.25, 0.04).codes) for n, piece in enumerate(pieces)}
    index = gidx.build_index({"r": GENOME}, "r.gidx")
    options = {"split": True, "scores": "hoxd70"}
    limit = float(np.median([found.evalue for found in index.align(queries, decode=False, **options)]))
    evalues = [found.evalue for found in index.align(queries, decode=True, evalue=limit, **options)]
    assert len(evalues) > 50
    assert max(evalues) <= limit


@pytest.mark.parametrize("substitutions, is_far", [(0.2, False), (0.48, True)])
def test_scores_are_more_lenient_where_much_barely_aligns(folder, monkeypatch, substitutions, is_far):
    evolved = evolve(Random(6), codes_of(GENOME), substitutions, 0.04)
    index = gidx.build_index({"r": GENOME}, "r.gidx")

    def right_pairs():
        index.align({"q": letters(evolved.codes)}, split=True).write("out.maf")
        return sum(evolved.origins[y] == x for _, x, _, y in aligned_pairs(maf_blocks(Path("out.maf").read_text())))

    fitted = right_pairs()
    monkeypatch.setattr(default, "FAR_PAIR_BONUS", default.PAIR_BONUS)
    assert fitted > right_pairs() if is_far else fitted == right_pairs()


def test_a_close_rival_counts_among_many_weaker_ones(folder):
    unit = dna(7, 200)
    copies = [unit, unit] + [mutated(seed, unit, 0.2, 0.02) for seed in range(7)]
    index = gidx.build_index({"r": "".join(copy + dna(20 + n, 500) for n, copy in enumerate(copies))}, "r.gidx")
    query = "N" * 300 + mutated(9, unit, 0.1, 0.02) + "N" * 300
    (found,) = index.align(query, split=True, scores="hoxd70", min_score=4500)
    assert found.mismap == pytest.approx(0.5, abs=0.02)
