"""Reads that differ from the reference, or do not come from it."""

import re
from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import dna, examples, flipped, mutated, write_fasta
from test_map import write_fastq, write_pairs

import gidx

ELEMENT = dna(20, 300)
EXPANDED = 150_000
RUN_OF_N = 160_000
UNIQUE = dna(1, 200_000)
TEXT = UNIQUE[:EXPANDED] + "CAG" * 30 + UNIQUE[EXPANDED + 90 : RUN_OF_N] + "N" * 1500 + UNIQUE[RUN_OF_N + 1500 :]
GENOME = {
    "a": TEXT,
    "repeats": "".join(dna(100 + i, 400) + mutated(i, ELEMENT, 0.05) for i in range(120)),
    "simple": dna(2, 300) + "A" * 70 + dna(3, 300) + "CA" * 200 + dna(4, 300),
}


@pytest.fixture(scope="module")
def index(tmp_path_factory):
    return gidx.build_index(GENOME, tmp_path_factory.mktemp("variation") / "g.gidx", preset="reads").path


def gaps(line, shortest=20):
    return [(int(n), op) for n, op in re.findall(r"(\d+)([ID])", line[5]) if int(n) >= shortest]


def gap_position(line):
    before = re.match(r"(.*?)\d{3,}I", line[5])[1]
    return int(line[3]) + sum(int(n) for n, _ in re.findall(r"(\d+)([MD])", before))


def mapped(run, index, reads, *options):
    return run("map", index, write_fasta("reads.fa", reads), *options).table


@given(
    st.integers(0, 9999),
    st.sampled_from(["deletion", "novel", "copied", "tandem", "microhomology"]),
    st.integers(50, 4000),
    st.sampled_from([0.001, 0.02]),
)
def test_a_long_indel_stays_in_one_record(run, folder, index, seed, kind, size, errors):
    place = 5000 + 10 * seed
    inserted = {
        "deletion": "",
        "novel": dna(seed + 7, size),
        "copied": TEXT[170_000 : 170_000 + size],
        "tandem": TEXT[place : place + size],
        "microhomology": TEXT[place : place + 12] + dna(seed + 7, size - 12),
    }[kind]
    read = TEXT[place - 2000 : place] + inserted + TEXT[place + size * (kind == "deletion") : place + size + 2000]
    read = mutated(seed, read, errors, errors / 3)
    (line,) = mapped(run, index, {"r": flipped(read) if seed % 2 else read})
    ((length, opcode),) = gaps(line, 40)
    assert (length, opcode, line[4]) == (pytest.approx(size, rel=0.05, abs=10), "ID"[kind == "deletion"], "60")


def test_noisy_reads_place_a_tandem_duplication_alike(run, folder, index):
    donor = TEXT[7000:11_500] + TEXT[10_000:14_000]
    reads = {f"r{i}": mutated(i, donor[: 4800 + 250 * i], 0.02, 0.01) for i in range(14)}
    lines = mapped(run, index, reads)
    assert len(lines) == 14 and all(abs(gap_position(line) - 10_000) < 100 for line in lines)


def test_expansions_and_runs_of_n_stay_in_one_record(run, folder, index):
    reads = {
        "expanded": TEXT[EXPANDED - 2000 : EXPANDED] + "CAG" * 300 + TEXT[EXPANDED : EXPANDED + 2000],
        "filled": UNIQUE[RUN_OF_N - 2000 : RUN_OF_N + 3500],
    }
    expanded, filled = mapped(run, index, {name: mutated(1, text, 0.005) for name, text in reads.items()})
    assert (gaps(expanded), filled[5]) == ([(900, "I")], "5500M")


@examples(20)
@given(st.integers(0, 9999), st.sampled_from([200, 300, 900, 5000]), st.sampled_from([0.001, 0.02]))
def test_an_inversion_is_shown(run, folder, index, seed, size, errors):
    place = 3000 + 10 * seed
    read = TEXT[place - 2000 : place] + flipped(TEXT[place : place + size]) + TEXT[place + size : place + size + 2000]
    lines = mapped(run, index, {"r": mutated(seed, read, errors, errors / 3)})
    (inverted,) = (line for line in lines if int(line[1]) & 16)
    assert len(lines) == 3 and abs(int(inverted[3]) - place) < 40 and int(inverted[4]) >= 30


@pytest.mark.parametrize("count", [5, 20, 200])
def test_the_best_allele_wins_or_the_quality_is_low(run, folder, count):
    alleles = {f"a{i}": mutated(i, dna(999, 1200), 0.004) for i in range(count)}
    reads = {f"a{i % count}_{i}": mutated(500 + i, alleles[f"a{i % count}"], 0.02, 0.01) for i in range(100)}
    lines = mapped(run, write_fasta("alleles.fa", alleles), reads)
    wrong = [int(line[4]) for line in lines if line[2] != line[0].split("_")[0]]
    assert len(lines) == 100 and len(wrong) < 8 and max(wrong, default=0) < 20


@pytest.mark.parametrize(("length", "copies"), [(150, 3), (150, 300), (2000, 3), (2000, 300)])
def test_reads_of_a_repeat_are_shared_among_its_copies(run, folder, length, copies):
    unit = dna(5, 2500)
    write_fasta("copies.fa", {f"c{i}": dna(10 + i, 100) + unit for i in range(copies)})
    lines = mapped(run, "copies.fa", {f"r{i}": mutated(i, unit[200 : 200 + length], 0.02) for i in range(60)})
    assert {(line[1], line[4]) for line in lines} == {("0", "0")} and len(lines) == 60
    assert max(Counter(line[2] for line in lines).values()) < (35 if copies == 3 else 10)


@given(st.integers(0, 9999), st.sampled_from(["deletion", "novel", "tandem"]), st.integers(12, 60), st.integers(25, 65))
def test_a_short_read_keeps_a_long_indel(run, folder, index, seed, kind, size, flank):
    place = 100 + 10 * seed
    inserted = {"deletion": "", "novel": dna(seed + 7, size), "tandem": TEXT[place : place + size]}[kind]
    read = (TEXT[place - flank : place] + inserted + TEXT[place + size * (kind == "deletion") :][:150])[:150]
    (line,) = mapped(run, index, {"r": flipped(read) if seed % 2 else read})
    assert gaps(line, 1) == [(size, "ID"[kind == "deletion"])] and "S" not in line[5]


def test_a_junction_in_a_pair_gets_a_supplementary_record(run, folder, index):
    fragments = [TEXT[900 * i : 900 * i + 60] + TEXT[90_000 + 900 * i :][:300] for i in range(40)]
    pairs = [(f"r{i}", text[:150], flipped(text)[:150]) for i, text in enumerate(fragments)]
    lines = run("map", index, *write_pairs(pairs)).table
    assert [int(line[1]) for line in lines] == [99, 2147, 147] * 40
    for i, (primary, supplementary) in enumerate(zip(lines[::3], lines[1::3], strict=True)):
        assert int(supplementary[3]) == 900 * i + 1 and f"SA:Z:a,{primary[3]},+," in supplementary[-1]
        assert f"SA:Z:a,{900 * i + 1},+," in primary[-1] and supplementary[7] == lines[3 * i + 2][3]


@pytest.mark.parametrize(("unique", "tail"), [(50, "A" * 100), (45, "CA" * 52), (300, "CA" * 190)])
def test_a_simple_tail_neither_hides_a_read_nor_maps_one(run, folder, index, unique, tail):
    reads = {f"own{i}": TEXT[999 * i : 999 * i + unique] + tail for i in range(20)}
    lines = mapped(run, index, reads | {f"other{i}": dna(300 + i, unique) + tail for i in range(20)})
    assert [line[1:4] for line in lines] == [["0", "a", str(999 * i + 1)] for i in range(20)] + [["4", "*", "0"]] * 20


@pytest.mark.parametrize("quality", '!"#]h~')
def test_uniform_qualities_are_kept_and_do_not_unmap(run, folder, index, quality):
    (line,) = run("map", index, write_fastq("r.fq", [("r", TEXT[:150])], quality)).table
    assert (line[4], line[5], line[10]) == ("60", "150M", quality * 150)


def test_each_read_takes_the_path_of_its_length(run, folder, index):
    reads = {f"s{i}": TEXT[500 * i : 500 * i + 100] for i in range(30)} | {"long": TEXT[:3000] + TEXT[4000:7000]}
    lines = mapped(run, index, reads)
    assert len(lines) == 31 and gaps(lines[-1]) == [(1000, "D")]
    assert len(mapped(run, index, reads, "--read-type", "short")) == 32


def fragments_of(sizes, name="r"):
    pieces = [TEXT[101 * i : 101 * i + size] for i, size in enumerate(sizes)]
    return [(f"{name}{i}", piece[:100], flipped(piece)[:100]) for i, piece in enumerate(pieces)]


def test_amplicons_are_proper_and_the_insert_size_can_be_given(run, folder, index):
    files = write_pairs(fragments_of([250] * 200 + [140, 600, 3000]))

    def proper(*options):
        return [bool(int(line[1]) & 2) for line in run("map", index, *files, *options).table[-8::2]]

    assert proper() == [True, True, True, False]
    assert proper("--insert-size", "3000") == [False, False, False, True]
    assert proper("--insert-size", "400,45") == [True, False, True, False]
    assert "--insert-size takes" in run("map", index, *files, "--insert-size", "big", status=2).err
    assert "applies to pairs" in run("map", index, files[0], "--insert-size", "300", status=2).err


def test_a_mostly_foreign_sample_does_not_upset_the_insert_size(run, folder, index):
    own = fragments_of(np.random.RandomState(1).normal(700, 20, 60).astype(int))
    foreign = [dna(1000 + i, 100) for i in range(50)] + [mutated(i, ELEMENT[:100], 0.1) for i in range(50)]
    pairs = [(f"f{i}", foreign[i % 100], foreign[i * 7 % 100]) for i in range(6000)]
    pairs[::100] = own
    found = run("map", index, *write_pairs(pairs))
    assert int(re.search(r"Insert size: (\d+)", found.err)[1]) == pytest.approx(700, abs=10)
    assert all(int(line[1]) & 2 and int(line[4]) >= 30 for line in found.table if line[0][0] == "r")
    assert np.mean([int(line[4]) >= 30 for line in found.table if line[0][0] == "f"]) <= 0.02


def test_repeats_in_foreign_long_reads_are_not_placements(run, folder, index):
    reads = {f"own{i}": mutated(i, TEXT[3000 * i : 3000 * i + 3000], 0.005) for i in range(30)}
    for i in range(30):
        reads[f"foreign{i}"] = "".join(
            dna(2000 + 9 * i + k, 900) + mutated(900 + i + k, ELEMENT, 0.06) for k in range(4)
        )
    lines = mapped(run, index, reads)
    assert len(lines) < 66 and all(line[4] == "60" if line[0][0] == "o" else int(line[4]) < 5 for line in lines)


def test_lanes_give_what_their_concatenation_does(run, folder, index):
    pairs = fragments_of(range(300, 400))
    expected = run("map", index, *write_pairs(pairs)).body
    lanes = [pairs[:30], pairs[30:]]
    files = [write_fastq(f"{n}_{m}.fq", [(p[0], p[m]) for p in lane]) for n, lane in enumerate(lanes) for m in (1, 2)]
    assert run("map", index, *files).body == expected
    assert len(list(gidx.open_index(index).map_files(files[::2], files[1::2]))) == 200
    assert "cannot be pairs" in run("map", index, *files[:3], status=2).err


def test_paf_tells_mates_and_secondary_alignments_apart(run, folder, index):
    pairs = [*fragments_of(range(300, 330)), ("repeat", ELEMENT[:100], flipped(ELEMENT)[:100])]
    lines = run("map", index, *write_pairs(pairs), "-f", "paf", "--secondary", 1).table
    found = [(line[0], *(tag for tag in line if tag.startswith("tp:"))) for line in lines]
    assert found[:2] == [("r0/1", "tp:A:P"), ("r0/2", "tp:A:P")]
    assert found[-4:] == [(f"repeat/{mate}", f"tp:A:{kind}") for mate in "12" for kind in "PS"]
