"""Spliced reads."""

import re
from itertools import product
from pathlib import Path

import numpy as np
import pysam
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import batch_of, dna, flipped, mutated, store_of, write_fasta

import gidx
from gidx.alignments.batch import CIGAR_D, CIGAR_I, CIGAR_M, CIGAR_N
from gidx.jit.arena import Arena
from gidx.reads import tuning
from gidx.reads.scores import long_read_scores
from gidx.reads.spliced.introns import Stretch, align_stretch, intron_workspace
from gidx.reads.spliced.junctions import NO_JUNCTIONS
from gidx.search.queries import Queries
from gidx.sequences.alphabet import DNA


def best_with_introns(reference, query, is_minus):
    """Global alignment with the scores of long reads."""

    def intron_cost(start, stop):
        intron = flipped(reference[start:stop]) if is_minus else reference[start:stop]
        cost = 0
        for ends, pair, context, inward in (
            (tuning.DONORS, intron[:2], tuning.DONOR_CONTEXT, intron[2:6]),
            (tuning.ACCEPTORS, intron[-2:], tuning.ACCEPTOR_CONTEXT, intron[-3:-7:-1]),
        ):
            flank = sum(costs["ACGT".index(letter)] for costs, letter in zip(context, inward, strict=True))
            is_minor = ends is tuning.DONORS and intron[:6] == tuning.MINOR_DONOR
            cost += 0 if is_minor else min(ends.get(pair, tuning.NO_SIGNAL) + flank, tuning.NO_SIGNAL)
        return cost + tuning.INTRON_OPEN + tuning.INTRON_DOUBLING * (len(reference) - len(query)).bit_length()

    costs = {(a, b): intron_cost(a, b) for b in range(len(reference) + 1) for a in range(b - tuning.MIN_INTRON + 1)}
    best = {(0, 0): 0}
    for b, i in list(product(range(len(reference) + 1), range(len(query) + 1)))[1:]:
        options = [best[b - k, i] - 10 - 4 * k for k in range(1, b + 1)]
        options += [best[b, i - k] - 10 - 4 * k for k in range(1, i + 1)]
        options += [best[a, i] - costs[a, b] for a in range(b - tuning.MIN_INTRON + 1)]
        options += [best[b - 1, i - 1] + (5 if reference[b - 1] == query[i - 1] else -10)] if b and i else []
        best[b, i] = max(options)
    return best[len(reference), len(query)]


@given(st.integers(0, 999), st.booleans(), st.sampled_from([1, -1]))
def test_the_intron_recurrence(seed, is_minus, step):
    intron = "GT" + dna(seed, 20 + seed % 15) + "AG"
    exons = dna(seed + 1, 12), dna(seed + 2, 14)
    reference = exons[0] + (flipped(intron) if seed % 2 else intron) + exons[1]
    query = mutated(seed, "".join(exons), 0.1, 0.05)
    store = store_of({"r": reference})
    context = Queries.of(batch_of({"q": query}, DNA)).context(store, long_read_scores())
    start = int(store.records.starts[0]) + len(reference) * (step < 0), 1 + len(query) * (step < 0)
    stretch = Stretch(*start, step, len(reference), len(query), 0, is_minus, False)
    operations = np.empty(99, np.int64)
    score, _, _, count = align_stretch(intron_workspace(Arena(), context, NO_JUNCTIONS), stretch, operations, 0)
    assert score == best_with_introns(reference, query, is_minus)
    lengths = np.bincount(operations[:count] & 3, operations[:count] >> 2, 4)
    assert lengths[[CIGAR_M, CIGAR_D, CIGAR_N]].sum() == len(reference) and lengths[[CIGAR_M, CIGAR_I]].sum() == len(
        query
    )


EXONS = [dna(10 + i, size) for i, size in enumerate([22, 200, 15, 150, 300])]
INTRONS = ["GTAAG" + dna(20 + i, size - 10) + "TTCAG" for i, size in enumerate([400, 3000, 90, 60_000])]
GENE = "".join(exon + intron for exon, intron in zip(EXONS, [*INTRONS, ""], strict=True))
TRANSCRIPT = "".join(EXONS)
CIGAR = "22M400N200M3000N15M90N150M60000N300M"


@pytest.fixture(scope="module")
def genome(tmp_path_factory):
    records = {"plus": dna(1, 5000) + GENE + "C" * 9 + dna(2, 500) + "AG" + "A" * 50, "other": dna(3, 9000)}
    return gidx.build_index(records, tmp_path_factory.mktemp("spliced") / "g.gidx", preset="reads")


@pytest.mark.parametrize("is_flipped", [False, True])
def test_short_exons_are_found_and_tails_clipped(run, folder, genome, is_flipped):
    read = TRANSCRIPT + "A" * 45 + dna(5, 30)
    write_fasta("q.fa", {"q": flipped(read) if is_flipped else read})
    run("map", genome.path, "q.fa", "--spliced", "-o", "out.bam")
    (found,) = pysam.AlignmentFile("out.bam")
    assert (found.cigarstring, found.reference_start) == (CIGAR + "75S", 5000) and found.mapq >= 40
    assert (found.get_tag("ts"), found.get_tag("NM"), found.get_tag("MD")) == ("+-"[is_flipped], 0, "687")
    bed = run("map", genome.path, "q.fa", "--spliced", "-f", "bed").out.split()
    assert bed[9:] == ["5", "22,200,15,150,300,", "0,422,3622,3727,63877,"]
    paf = run("map", genome.path, "q.fa", "--spliced", "-f", "paf", "--cs").out.split()
    assert paf[9:11] == ["687", "687"] and paf[-1].startswith("cs:Z::22~gt400ag:200")
    psl = run("map", genome.path, "q.fa", "--spliced", "-f", "psl").out.split()
    assert psl[6:8] + psl[17:19] == ["4", "63490", "5", "22,200,15,150,300,"]


def test_noisy_reads_of_a_gene_on_the_minus_strand_beat_its_pseudogene(folder):
    index = gidx.build_index({"minus": flipped(GENE), "copy": mutated(99, TRANSCRIPT, 0.02)}, "g.gidx", preset="reads")
    found = list(index.map({f"q{i}": mutated(i, TRANSCRIPT, 0.03, 0.01) for i in range(30)}, spliced=True))
    assert {(a.reference_name, a.transcript_strand) for a in found} == {("minus", "+")}
    assert sum(re.findall(r"(\d+)N", a.cigar)[:3] == ["60000", "90", "3000"] for a in found) >= 24


def test_max_intron_cuts_a_read_in_two(genome):
    assert len(list(genome.map(TRANSCRIPT, spliced=True, max_intron="10k"))) == 2


@pytest.mark.parametrize(
    "text",
    [
        "g\t306\t806\n",
        "g\t307\t806\t1\t0\t0\t9\t0\t40\n",
        "g\tx\tCDS\t1\t306\t.\t+\t0\tParent=t\ng\tx\tCDS\t807\t1100\t.\t+\t0\tParent=t\n",
        "track name=x\ng 0 1100 t 0 + 0 1100 0 2 306,294, 0,806,\n",
        'g\tx\texon\t807\t1100\t.\t+\t.\ttranscript_id "t";\ng\tx\texon\t1\t306\t.\t+\t.\ttranscript_id "t";\n',
    ],
)
def test_a_known_junction_wins_over_a_better_signal(folder, text):
    same = "GTAAGC"
    first, second = dna(1, 300), dna(2, 294)
    index = gidx.build_index({"g": first + same + "CC" + dna(3, 489) + "CAG" + same + second}, "g.gidx")
    Path("known.txt").write_text(text)
    assert [a.cigar for a in index.map(first + same + second, spliced=True)] == ["300M500N300M"]
    assert [a.cigar for a in index.map(first + same + second, spliced=True, junctions="known.txt")] == ["306M500N294M"]
    Path("known.txt").write_text("chrZ\t1\t99\n")
    with pytest.raises(gidx.DataError, match="chrZ"):
        list(index.map(first, spliced=True, junctions="known.txt"))


def intron(seed, size):
    return "GTAAGT" + dna(seed, size - 12) + "TTTCAG"


def cigars(genome, reads, **options):
    index = gidx.build_index({"g": dna(98, 500) + genome + dna(99, 500)}, "g.gidx", preset="reads")
    return [a.cigar for a in index.map(reads, spliced=True, **options)]


def test_a_young_pseudogene_does_not_win_by_its_tail(folder):
    first, second = dna(1, 400), dna(2, 400)
    genome = first + intron(3, 900) + second + dna(4, 3000) + first[:200] + "N" + first[201:] + second + "A" * 30
    assert cigars(genome, first + second + "A" * 30) == ["400M900N400M"]


def test_a_deletion_with_poor_signals_is_no_intron(folder):
    first, second = dna(1, 299) + "C", "T" + dna(2, 299)
    assert cigars(first + "GCCCCA" + dna(3, 21) + "GAG" + second, first + second) == ["300M30D300M"]


def test_an_intron_ends_at_cag_rather_than_at_gag(folder):
    first, second = dna(1, 297) + "GAG", dna(2, 300)
    genome = first + "GTAAGT" + dna(3, 488) + "TTTCAG" + "GAG" + second
    assert cigars(genome, first + "GA" + second)[0].startswith("300M500N")


def test_an_exact_jump_without_signals_spoils_no_real_intron(folder):
    for seed in range(20):
        first, second = dna(seed, 109) + "AAG", "GTG" + dna(seed + 50, 1500)
        (cigar,) = cigars(first + "GTA" + dna(seed + 99, 100) + "CAG" + second, first + second[:600] + second[-66:])
        assert cigar.startswith("112M106N")


@pytest.mark.parametrize(("exon", "second_intron"), [(3, 700), (60, 12)])
def test_annotated_exons_and_introns_are_used_however_short(folder, exon, second_intron):
    exons = dna(1, 200), dna(2, exon), dna(3, 200)
    genome = exons[0] + intron(4, 800) + exons[1] + intron(5, second_intron) + exons[2]
    Path("known.bed").write_text(f"g\t700\t1500\ng\t{1500 + exon}\t{1500 + exon + second_intron}\n")
    assert cigars(genome, "".join(exons), junctions="known.bed") == [f"200M800N{exon}M{second_intron}N200M"]


def test_junctions_that_are_a_base_off_get_a_warning(run, folder, genome):
    write_fasta("q.fa", {"q": TRANSCRIPT})
    for start, is_off in ((5022, False), (5023, True)):
        Path("known.bed").write_text(f"plus\t{start}\t5422\n")
        messages = run("map", genome.path, "q.fa", "--spliced", "--junctions", "known.bed").err
        assert "1 intron" in messages and ("splice signals" in messages) == is_off


def test_an_exon_of_tandem_repeats_does_not_split_the_read(folder):
    exons = dna(1, 200), dna(2, 60) * 12, dna(3, 200)
    genome = exons[0] + intron(4, 800) + exons[1] + intron(5, 900) + exons[2]
    assert cigars(genome, "".join(exons)) == ["200M800N720M900N200M"]


def test_stranded_reads_keep_their_sense(genome):
    assert [a.transcript_strand for a in genome.map(flipped(TRANSCRIPT), spliced=True)] == ["-"]
    assert "-" not in [a.transcript_strand for a in genome.map(flipped(TRANSCRIPT), spliced=True, stranded=True)]


def test_minor_introns_are_placed(folder):
    for seed in range(5):
        first, second = dna(seed, 300), dna(seed + 9, 300)
        assert cigars(first + "ATATCCTT" + dna(seed + 20, 889) + "CAC" + second, first + second) == ["300M900N300M"]


@pytest.mark.parametrize("size", [51_000, 70_000, 90_000])
def test_no_intron_is_longer_than_the_limit(folder, size):
    first, second = dna(size, 300), dna(2, 300)
    found = cigars(first + intron(3, size) + second, first + second, max_intron="50k")
    assert len(found) == 2 and "N" not in "".join(found)


def test_a_tail_is_no_exon(folder):
    first, second = dna(1, 400), dna(2, 399) + "C"
    genome = first + intron(3, 900) + second + intron(4, 3000) + "A" * 60 + "C"
    assert cigars(genome, first + second + "A" * 60) == ["400M900N400M"]
