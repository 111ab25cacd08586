"""Score inference, statistics, and the evaluation and design of seeds."""

import itertools
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from simulate import Random, letters
from support import QUERY, REFERENCE, dna, maf_blocks, tool, write_fasta

from gidx.scoring import statistics
from gidx.scoring.files import load_scheme
from gidx.scoring.statistics import gumbel_of
from gidx.search.posterior.forward import Band
from gidx.seeds.sensitivity import ColumnModel, hit_probability
from gidx.threads import thread_workers
from gidx.training.expectation import expected_counts
from gidx.training.inference import iterate
from gidx.training.model import PairModel


def model_of(identity, gc, gap_open, gap_extend=0.7):
    bases = np.array([1 - gc, gc, gc, 1 - gc]) / 2
    changes = np.outer(bases, bases) * (1 - np.eye(4)) * (1 + 2 * np.roll(np.eye(4), 2, axis=1))
    changes *= (1 - identity) / changes.sum()
    return PairModel(changes + np.diag(bases - changes.sum(axis=1)), gap_open, gap_extend)


def simulated(model, length):
    random = Random(1)
    pairs, bases = random.choice(16, length, p=model.pairs.ravel()), model.pairs.sum(axis=1)
    gaps = random.choice(3, length, p=[model.gap_open] * 2 + [1 - 2 * model.gap_open])
    sizes = random.geometric(1 - model.gap_extend, length)
    places = [np.repeat(np.arange(length), sizes * (gaps == side)) for side in (0, 1)]
    return [
        letters(np.insert(codes, at, random.choice(4, len(at), p=bases)))
        for codes, at in zip((pairs >> 2, pairs & 3), places, strict=True)
    ]


@pytest.mark.parametrize(
    ("identity", "gc", "gap_open"), [(0.65, 0.55, 0.01), (0.7, 0.31, 0.008), (0.8, 0.43, 0.015), (0.95, 0.31, 0.004)]
)
def test_the_models_scores_come_back(run, folder, identity, gc, gap_open):
    model = model_of(identity, gc, gap_open)
    reference, query = simulated(model, 100_000)
    run("train", write_fasta("r.fa", {"r": reference}), write_fasta("q.fa", {"q": query}), "-o", "scores")
    found, expected = load_scheme("scores"), model.scheme("true")
    assert found.core == pytest.approx(expected.core, rel=0.1, abs=4)
    assert found.gaps == pytest.approx(expected.gaps, rel=0.1)


def test_the_thesis_gap_scores():
    assert model_of(0.8, 0.5, 0.008, 0.775).bits()[1:] == pytest.approx((8.73, 0.37), abs=0.01)


@given(st.lists(st.integers(0, 4), min_size=1, max_size=5), st.lists(st.integers(0, 4), min_size=1, max_size=5))
def test_expected_counts(top, bottom):
    model, totals = model_of(0.7, 0.4, 0.1, 0.4), np.zeros(19)
    odds = np.pad(model.odds, (0, 1), constant_values=1)
    moves = {"MM": 0.8, "MD": 0.1, "MI": 0.1, "DD": 0.4, "II": 0.4, "DM": 0.6, "IM": 0.6}

    def walk(path, i, j, weight):
        if (i, j) == (len(top), len(bottom)) and path[-1] == "M":
            counts, x, y = np.zeros(19), 0, 0
            for state in path[1:]:
                if state == "M" and max(top[x], bottom[y]) < 4:
                    counts[4 * top[x] + bottom[y]] += 1
                x, y = x + (state != "I"), y + (state != "D")
            counts[16:] = len(re.findall("D+|I+", path)), len(path.replace("M", "")), 1
            totals[:] += weight * counts
        for state, x, y in ("M", i + 1, j + 1), ("D", i + 1, j), ("I", i, j + 1):
            if x <= len(top) and y <= len(bottom) and path[-1] + state in moves:
                walk(
                    path + state,
                    x,
                    y,
                    weight * moves[path[-1] + state] * (odds[top[i], bottom[j]] if state == "M" else 1),
                )

    walk("M", 0, 0, 1.0)
    rows, width = np.arange(len(top) + 1), len(bottom) + 1
    counts = expected_counts(
        [Band(np.array(top, np.uint8), np.array(bottom, np.int16), 0 * rows, 0 * rows + width, rows * width)], model
    )
    assert [*counts.pairs.ravel(), counts.gaps, counts.gap_letters] == pytest.approx(totals[:18] / totals[18])


@pytest.mark.parametrize(
    ("identities", "ending"),
    [
        ([0.8, 0.8], "converged"),
        ([0.8, 0.7, 0.8], "entered an orbit"),
        ([0.76, 0.78, 0.84, 0.97], "diverged"),
        ([], "found too little"),
    ],
)
def test_how_iteration_ends(identities, ending):
    models = (model_of(identity, 0.5, 0.01) for identity in identities)
    assert iterate(model_of(0.75, 0.5, 0.01), lambda _: next(models, None), 9)[1] == ending


def test_last_and_lastz_read_the_scores(run, folder, reference):
    run("train", reference, QUERY, "-o", "last.txt")
    run("train", reference, QUERY, "-f", "lastz", "-o", "lastz.txt")
    ours, lastz = load_scheme("last.txt"), load_scheme("lastz.txt")
    assert (ours.core.tolist(), ours.gaps) == (lastz.core.tolist(), lastz.gaps)
    tool("lastdb", "db", REFERENCE)
    assert len(maf_blocks(tool("lastal", "-plast.txt", "--split", "db", QUERY))) == 6
    assert len(maf_blocks(tool("lastz", f"{REFERENCE}[multiple]", QUERY, "--scores=lastz.txt", "--format=maf"))) >= 6


def test_unrelated_sequences(run, folder, reference):
    write_fasta("q.fa", {"q": dna(77, 50_000)})
    assert "may be unrelated" in run("train", reference, "q.fa", status=1).err
    found = run("align", reference, "q.fa")
    assert "so they are hoxd70" in found.err and "# scores: hoxd70" in found.out


def test_an_automatic_run_can_be_repeated_from_its_header(run, folder, reference):
    run("align", reference, QUERY, "--split", "-o", "auto.maf", "-t", 3)
    assert "# scores: auto" in (text := (folder / "auto.maf").read_text())
    assert maf_blocks(run("align", reference, QUERY, "--split", "--scores", "auto.maf", "-t", 1).out) == maf_blocks(
        text
    )


@pytest.mark.parametrize(("name", "lambda_", "k"), [("hoxd70", 0.009446, 0.0951), ("1,-1", 1.096, 0.335)])
def test_gumbel_parameters(name, lambda_, k):
    assert gumbel_of(load_scheme(name))[:2] == (pytest.approx(lambda_, rel=0.03), pytest.approx(k, rel=0.2))


@pytest.mark.parametrize("name", ["hoxd70", "blosum62"])
def test_a_simulation_in_sections_finds_the_islands_of_a_whole_one(name, monkeypatch):
    scheme = load_scheme(name)
    arguments = scheme.core, scheme.gaps, scheme.model.reference, scheme.model.query
    with thread_workers(3) as workers:
        in_sections = statistics.estimate_gumbel(*arguments, workers)
        monkeypatch.setattr(statistics, "_SECTION_ROWS", statistics._ROWS)
        assert statistics.estimate_gumbel(*arguments, workers) == in_sections


def test_chance_alignments_come_at_about_the_promised_rate(run, folder):
    write_fasta("r.fa", {"r": dna(1, 20_000)})
    write_fasta("q.fa", {f"q{i}": dna(i + 2, 1000) for i in range(100)})
    options = ("--scores", "1,-1", "--evalue", 3, "--seed", "1", "--rareness", 100, "--gapless-score", 11)
    evalues = [float(block.notes["E"]) for block in maf_blocks(run("align", "r.fa", "q.fa", *options).out)]
    assert max(evalues) <= 3 and len(evalues) == pytest.approx(100 * max(evalues), rel=0.3)


@given(
    st.lists(st.from_regex(r"[1T][1T0]{0,3}", fullmatch=True), min_size=1, max_size=3),
    st.integers(1, 6),
    st.integers(1, 3),
)
def test_hit_probability(patterns, length, step):
    model, expected = ColumnModel(0.6, 0.3, 0.1), 0
    for columns, phase in itertools.product(itertools.product(range(3), repeat=length), range(step)):
        starts = ((p.rstrip("0"), i) for p in patterns for i in range(phase, length - len(p.rstrip("0")) + 1, step))
        if any(
            all(kind <= "1T0".index(symbol) for kind, symbol in zip(columns[i:], p, strict=False)) for p, i in starts
        ):
            expected += math.prod(model[kind] for kind in columns) / step
    assert hit_probability(patterns, model, length, step) == pytest.approx(expected)


def test_published_sensitivities(run):
    short = run("seeds", "evaluate", "11111", "111011", "--length", 20, "--model", 70).table
    assert [round(float(line[1]), 2) for line in short] == [0.73, 0.80]
    assert round(float(run("seeds", "evaluate", "12of19", "--model", 70).table[0][1]), 3) == 0.355
    assert ["yass", "dna", "1T1001100101"] in run("seeds", "list").table


@pytest.mark.once
def test_designed_seeds_beat_plain_ones_and_can_be_indexed(run, folder):
    run("seeds", "design", "--weight", 6, "--length", 24, "--scores", "hoxd70", "-o", "seed.txt")
    seed = (folder / "seed.txt").read_text().strip()
    designed, plain = (
        float(line[1]) for line in run("seeds", "evaluate", seed, "1101111", "--length", 24, "--scores", "hoxd70").table
    )
    assert designed > plain and seed.count("1") + seed.count("T") / 2 == 6
    run("index", REFERENCE, "-o", "r.gidx", "--seed", "seed.txt")
    assert seed in run("info", "r.gidx").out
