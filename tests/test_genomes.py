"""What split alignment of genomes promises with default options."""

import numpy as np
import pytest
from calibrate import trial
from hypothesis import given
from hypothesis import strategies as st
from support import FIXTURES, dna, examples, flipped, maf_blocks, mutated, write_fasta

import gidx
from gidx.search import tuning

SEEDS = st.integers(0, 999)


def split(reference, query, **options):
    with gidx.build_index({"r": reference} if isinstance(reference, str) else reference, "r.gidx") as index:
        return list(index.align(query, split=True, **options))


def spans(parts):
    return [(part.query_start, part.query_end, part.reference_start, part.reference_end) for part in parts]


@examples(8)
@given(SEEDS)
def test_a_collinear_homology_is_one_block_wherever_passes_and_units_meet(folder, monkeypatch, seed):
    monkeypatch.setattr(tuning, "SPARSE_UNIT", 7000)
    monkeypatch.setattr(tuning, "MAX_UNIT", 5000)
    genome = dna(seed, 40_000)
    rates = [(0.03, 0.002), (0.27, 0.02), (0.27, 0.02)]
    query = "".join(mutated(seed + k, genome[2000 * k : 2000 * (k + 1)], *rates[k % 3]) for k in range(19))
    (part,) = split(genome, flipped(query) if seed % 2 else query)
    assert part.query_end - part.query_start > len(query) - 30


@examples(10)
@given(SEEDS, st.sampled_from([100, 300, 2000]))
def test_a_breakpoint_loses_no_matching_letter(folder, seed, flank):
    genome = dna(seed, 20_000)
    query = genome[:flank] + genome[flank + 1000 :]
    first, second = split(genome, query)
    assert (first.query_start, first.query_end, second.query_end) == (0, second.query_start, len(query))
    assert first.identity == second.identity == 1


def rearranged(seed):
    genome = dna(seed, 60_000)
    pieces = [
        genome[:20_000],
        dna(seed + 1, 900),
        flipped(genome[20_000:26_000]),
        genome[45_000:],
        genome[27_000:44_000],
    ]
    rates = [0.02, 0, 0.1, 0.25, 0.15]
    return genome, "".join(mutated(seed, piece, rate, rate / 10) for piece, rate in zip(pieces, rates, strict=True))


@examples(5)
@given(SEEDS)
def test_shortcuts_and_the_strand_do_not_change_the_answer(folder, seed):
    genome, query = rearranged(seed)
    usual = np.array(spans(split(genome, query)))
    assert len(usual) == 4
    assert np.abs(spans(split(genome, query, screens=False)) - usual).max() < 40
    turned = [
        (len(query) - stop, len(query) - start, *rest) for start, stop, *rest in spans(split(genome, flipped(query)))
    ]
    assert np.abs(turned[::-1] - usual).max() < 40


@pytest.mark.once
def test_typing_a_default_value_does_not_change_the_answer(run, folder):
    genome, query = rearranged(1)
    command = ("align", write_fasta("r.fa", {"r": genome}), write_fasta("q.fa", {"q": query}), "--split")
    usual = run(*command)
    noted = dict(word.split("=") for line in usual.out.splitlines() if " e=" in line for word in line.split()[1:])
    defaults = {"rareness": noted["m"], "query-step": noted["k"], "cull": noted["C"], "sensitivity": 0.5}
    defaults |= {"gapless-drop": noted["y"], "gapped-drop": noted["z"], "min-length": 1, "strand": "both"}
    for name, value in defaults.items():
        assert run(*command, f"--{name}", value).body == usual.body, name
    assert run(*command, "--interpolate", "--decode").body == usual.body


@examples(4)
@given(SEEDS)
def test_interpolation_only_adds_and_adds_almost_nothing_false(folder, seed):
    genes = [dna(1000 * seed + k, 500) for k in range(100)]
    weak = [dna(1000 * seed + 100 + k, 28) if k % 2 else "" for k in range(100)]

    def genome(side):
        spacers = [dna(1000 * seed + 200 + 200 * side + k, 400) for k in range(200)]
        pieces = [
            mutated(k, gene, 0.2 * side) + spacers[2 * k] + mutated(k, weak[k], 0.1 * side) + spacers[2 * k + 1]
            for k, gene in enumerate(genes)
        ]
        return "".join(pieces)

    alone = split(genome(0), genome(1), interpolate=False)
    usual = split(genome(0), genome(1))
    assert set(spans(alone)) <= set(spans(usual))
    assert sum(part.query_start == part.reference_start for part in usual) > len(alone) + 4
    assert sum(abs(part.query_start - part.reference_start) > 30 for part in usual) <= 2


@pytest.mark.parametrize("copies", [2, 30, 1000])
def test_identical_copies_share_the_probability(copies):
    mismaps, _ = trial(copies, copies, 0, False, 12).T
    assert 1 - mismaps == pytest.approx(1 / copies, rel=0.2)


def test_mismap_is_calibrated_among_similar_copies():
    designs = [(2, 0.01, False), (5, 0.01, True), (30, 0.003, False), (30, 0.05, True), (500, 0.01, False)]
    mismaps, is_wrong = np.concatenate([trial(7, *design, 60) for design in designs]).T
    assert (mismaps <= 1e-3).mean() > 0.4
    for level in (1e-3, 0.1, 0.5, 1):
        expected = mismaps[mismaps <= level].sum()
        assert is_wrong[mismaps <= level].sum() <= expected + 3 * expected**0.5


@pytest.mark.parametrize(
    "options", [{"step": 4}, {"preset": "reads", "sparsity": 4}, {"compressed": True}, {"volume_size": "20K"}]
)
def test_copies_are_counted_in_every_kind_of_index(folder, options):
    unit = dna(1, 1500)
    records = {f"r{k}": dna(10 + k, 50 + k) + (flipped(unit) if k % 2 else unit) for k in range(60)}
    (part,) = gidx.build_index(records, "r.gidx", **options).align(mutated(2, unit, 0.01), split=True)
    assert part.mismap == pytest.approx(59 / 60, abs=0.005)
    assert part.columns().mismaps.min() > 0.9


@pytest.mark.parametrize("copies", [100, 3000])
def test_a_family_of_identical_subjects_is_found(run, folder, copies):
    gene = dna(1, 600)
    write_fasta("r.fa", {f"s{k}": gene for k in range(copies)})
    done = run("align", "r.fa", write_fasta("q.fa", {"q": mutated(2, gene, 0.08)}), "-f", "paf")
    assert len(done.table) >= min(copies, 1000)
    assert ("may be left out" in done.err) == (copies == 3000)


def test_the_mitochondria_of_chicken_and_human_are_whole_and_sure(run):
    blocks = maf_blocks(run("align", FIXTURES / "human-mito.fa", FIXTURES / "chicken-mito.fa", "--split").out)
    assert len(blocks) < 7 and max(block.bottom.size for block in blocks) > 13_000
    assert sum(block.bottom.size for block in blocks if float(block.notes["mismap"]) <= 1e-5) > 15_000


@examples(6)
@given(SEEDS, st.sampled_from(["split", "one_to_one"]))
def test_an_inverted_repeat_goes_to_the_collinear_copy(folder, seed, option):
    repeat, large, small = dna(seed, 9000), dna(seed + 1, 9000), dna(seed + 2, 4000)
    changed = repeat[:2000] + dna(seed + 3, 300) + repeat[2000:4060] + repeat[4000:6000] + repeat[6400:]
    index = gidx.build_index({"r": large + repeat + small + flipped(repeat)}, "r.gidx")
    query = large + changed + small + flipped(changed)
    parts = list(index.align(mutated(seed, query, 0.005), **{option: True}))
    assert {(part.strand, part.chain) for part in parts} == {("+", 1)}
    assert sum(part.matches for part in parts) > len(query) - 1000
