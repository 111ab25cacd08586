"""Remote proteins, DNA against proteins, and spliced reads."""

import re
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pysam
import pytest
from Bio.Data import CodonTable
from Bio.Seq import Seq
from hypothesis import given
from hypothesis import strategies as st
from simulate import Random
from support import batch_of, dna, flipped, maf_blocks, mutated, store_of, write_fasta

import gidx
from gidx.alignments.batch import CIGAR_D, CIGAR_I, CIGAR_M, CIGAR_N, Rows
from gidx.index.probe import Hits
from gidx.jit.arena import Arena
from gidx.jit.arrays import dtype_of
from gidx.reads import tuning
from gidx.reads.scores import long_read_scores
from gidx.reads.spliced.introns import Stretch, align_stretch, intron_workspace
from gidx.reads.spliced.junctions import NO_JUNCTIONS
from gidx.scoring.files import load_scheme
from gidx.scoring.scheme import gapless_lambda
from gidx.search.chance import background_of
from gidx.search.prefilter.shared_word import (
    OFFSET,
    OFFSET_BITS,
    REFERENCE_BITS,
    WordUsers,
    letter_classes,
    screen_word_hits,
    word_screen,
)
from gidx.search.queries import Queries
from gidx.search.seeding.similar import SWEEPS, similar_words, similarity_for
from gidx.search.translated.chance import frames_shares
from gidx.sequences.alphabet import DNA, PROTEIN
from gidx.sequences.genetic_codes import GENETIC_CODES, codon_table

BLOSUM62 = load_scheme("blosum62")
CODONS = {str(Seq(codon).translate()): codon for codon in map("".join, product("TGCA", repeat=3))}


def protein(seed, length):
    return "".join(Random(seed).choice(list(PROTEIN.letters[:20]), length))


def coding(letters):
    return "".join(CODONS[letter] for letter in letters)


def blosum(first, second):
    return BLOSUM62.given[first, second]


PROTEINS = {f"p{i}": protein(i, 200) for i in range(50)}


@pytest.fixture(scope="module")
def proteins(tmp_path_factory):
    return gidx.build_index(PROTEINS, tmp_path_factory.mktemp("genes") / "p.gidx")


@given(st.lists(st.integers(0, 19), min_size=3, max_size=3), st.integers(9, 16))
def test_similar_words_are_those_that_reach_the_threshold(word, threshold):
    rule = similarity_for(BLOSUM62.core, np.full(20, 0.05), 1000, 1)._replace(threshold=threshold)
    letters = np.array([*word, 0, *word], np.uint8)
    own_keys = (int.from_bytes(bytes(word), "little") << OFFSET_BITS) | np.array([0, 4])
    keys = np.empty(9000, np.int64)
    found = []
    for sweep in range(SWEEPS):
        found += keys[: similar_words(rule, letters, own_keys, sweep, np.empty((4, 3), np.int64), keys)].tolist()
    scores = {other: BLOSUM62.core[other, word].sum() for other in product(range(20), repeat=3)}
    expected = [other for other, score in scores.items() if score >= min(threshold, scores[tuple(word)])]
    found = [(tuple((key >> OFFSET_BITS).to_bytes(3, "little")), key & OFFSET) for key in found]
    assert sorted(found) == list(product(expected, (0, 4)))


@given(st.integers(0, 999), st.integers(1, 150))
def test_the_screen_of_hits_that_share_a_word(seed, count):
    random = Random(seed)
    screen = word_screen(BLOSUM62, np.full(20, 0.05), 25)
    classes = screen.classes.reshape(2, -1)[:, :16].ravel()
    table = screen.table.reshape(32, -1)
    reference, query = random.randint(0, 32, (2, 400)).astype(np.uint8) % 24
    query = np.where(random.rand(400) < 0.5, reference, query)
    offsets = np.array([50, 60, 70, 80, 90])
    firsts = np.array([0, 3, 3, 5])
    hits = Hits(random.randint(5, 10, count) * 10, np.sort(random.randint(0, 3, count)), np.zeros(count, np.int16))

    def side(i, j, steps):
        score = best = 0
        for k in steps:
            score = int(np.clip(score + int(table[query[j + k], classes[reference[i + k]]]), -128, 127))
            best = max(best, score)
        return max(best, score + screen.end_bonus)

    expected = [
        (j, i)
        for i, word in zip(hits.reference, hits.offsets, strict=True)
        for j in offsets[firsts[word] : firsts[word + 1]]
        if side(i, j, range(1, -15, -1)) + side(i, j, range(2, 18)) >= screen.cutoff
    ]
    users = WordUsers(query, offsets, firsts, np.zeros(400, np.int16))
    found = np.empty(999, np.int64)
    found = found[: screen_word_hits(screen, reference, users, hits, np.zeros(2048, np.uint8), found, 0)]
    assert sorted(divmod(hit, 1 << REFERENCE_BITS) for hit in found) == sorted(expected)


def test_only_alike_amino_acids_share_a_class():
    classes = letter_classes(BLOSUM62, BLOSUM62.model.reference)
    assert sorted(set(classes)) == list(range(16))
    assert BLOSUM62.core[classes[:, None] == classes].min() > 0


@pytest.mark.parametrize("options", [{}, {"compressed": True}, {"volume_size": "6K"}, {"step": 2}])
def test_a_homolog_with_no_two_identical_letters_in_a_row_is_found(folder, options):
    alike = dict(zip("ILVMFYWDEKRSTNQHACGP", "VMILYFYEDRKTSDEYSCGP", strict=True))
    query = "".join(alike[letter] if i % 2 else letter for i, letter in enumerate(PROTEINS["p7"]))
    assert [a.reference_name for a in gidx.build_index(PROTEINS, "p.gidx", **options).align(query)] == ["p7"]


def test_a_biased_protein_does_not_outrank_a_true_homolog(folder):
    def biased(seed):
        return "".join(Random(seed).choice(list("KEKEKERQDA"), 300))

    index = gidx.build_index(PROTEINS | {"biased": biased(1)}, "p.gidx")
    query = biased(2) + PROTEINS["p3"][:18]
    assert min(index.align(query, evalue=10, mask="none"), key=lambda a: a.evalue).reference_name == "biased"
    assert min(index.align(query, evalue=10), key=lambda a: a.evalue).reference_name == "p3"


@pytest.mark.parametrize("number", GENETIC_CODES)
def test_genetic_codes_agree_with_biopython(number):
    known = CodonTable.unambiguous_dna_by_id[number].forward_table
    table = codon_table(number).reshape(32, 32, 32)
    for codon in map("".join, product("ACGT", repeat=3)):
        assert PROTEIN.letters[table[tuple(DNA.encode(codon))]] == known.get(codon, "*")


def best_with_frameshifts(amino_acids, bases):
    """Local alignment, with gaps of 11 + k and frameshifts of 15."""

    @cache
    def ending(i, j):
        if i < 1 or j < 3:
            return -99
        before = [0, gapped(i - 1, j - 3), gapped(i - 1, j - 2) - 15, gapped(i - 1, j - 4) - 15]
        return max(before) + blosum(amino_acids[i - 1], str(Seq(bases[j - 3 : j]).translate()))

    @cache
    def gapped(i, j):
        deletions = [gapped(i - k, j) - 11 - k for k in range(1, min(i, 8))]
        return max(ending(i, j), *deletions, *(gapped(i, j - 3 * k) - 11 - k for k in range(1, min(j // 3, 8))), -99)

    return max(ending(i, j) for i in range(len(amino_acids) + 1) for j in range(len(bases) + 1))


def maf_score(top, bottom):
    pairs = sum(blosum(x, y) for x, y in zip(top, bottom, strict=True) if "-" not in (x, y))
    unshifted = "".join("." if y in "/\\" else x for x, y in zip(top, bottom, strict=True))
    gaps = re.findall("-+", unshifted) + re.findall("-+", bottom)
    return pairs - sum(11 + len(gap) for gap in gaps) - 15 * unshifted.count(".")


@given(st.integers(0, 999), st.booleans())
def test_frameshift_extension_finds_the_best_alignment(proteins, folder, seed, is_minus):
    gene = coding(PROTEINS["p1"][:50])
    bases = mutated(seed, gene[:60], 0.05, 0.04) + gene[60:96] + mutated(seed + 1, gene[96:], 0.05, 0.04)
    query = flipped(bases) if is_minus else bases
    proteins.align(query, translate=True, min_score=50, gapped_drop=200).write("out.maf")
    block = max(maf_blocks(Path("out.maf").read_text()), key=lambda block: block.score)
    assert block.score == maf_score(block.top.text, block.bottom.text)
    assert block.score == best_with_frameshifts(PROTEINS["p1"][:70], bases)


@pytest.mark.parametrize("is_minus", [False, True])
def test_a_pseudogene_is_one_alignment_in_every_format(run, folder, proteins, is_minus):
    gene = coding(PROTEINS["p2"])
    bases = dna(1, 50) + gene[:150] + "A" + gene[150:300] + "GCTGCT" + gene[300:450] + gene[451:] + dna(2, 70)
    write_fasta("q.fa", {"q": flipped(bases) if is_minus else bases})
    assert "--translate" in run("align", proteins.path, "q.fa", status=1).err
    (line,) = run("align", proteins.path, "q.fa", "--translate", "-f", "blast").body
    assert line.split("\t")[6:10] == [*(["676", "71"] if is_minus else ["51", "656"]), "1", "200"]
    (found,) = proteins.align_files("q.fa", translate=True)
    assert re.fullmatch(r"\d+M1\\\d+M2I\d+M1/\d+M", found.cigar) and found.strand == "+-"[is_minus]
    assert run("align", proteins.path, "q.fa", "--translate", "-f", "paf").body[0].endswith(found.cigar)
    columns = found.columns()
    assert columns.query_positions[[0, -1]].tolist() == ([675, 72] if is_minus else [50, 653])
    assert found.rows()[0].replace("-", "") == PROTEINS["p2"]
    run("align", proteins.path, "q.fa", "--translate", "--shard", "1/1", "-o", "1.shard")
    assert run("merge", "1.shard").body == run("align", proteins.path, "q.fa", "--translate").body


def test_translated_split_uses_each_base_once(folder):
    first, second = PROTEINS["p1"], PROTEINS["p2"]
    index = gidx.build_index({"a": first + second[:40], "b": second, "twin": second, "weak": first[:90]}, "p.gidx")
    for query in (coding(first + second), flipped(coding(first + second))):
        found = sorted(index.align(query, translate=True, split=True), key=lambda a: a.query_start)
        assert [a.query_end - a.query_start for a in found] in ([600, 600], [720, 480], [480, 720])
        assert found[0].query_end <= found[1].query_start and sum(a.mapq == 0 for a in found) == 1
        assert all(a.score == sum(map(blosum, *a.rows())) for a in found)


def test_the_translation_options_have_their_effects(proteins):
    def best(bases, **options):
        return max((a.score for a in proteins.align(bases, translate=True, **options)), default=0)

    gene = coding(PROTEINS["p4"])
    mitochondrial = "".join("TGA" if letter == "W" else CODONS[letter] for letter in PROTEINS["p4"])
    assert best(mitochondrial) < best(mitochondrial, genetic_code=4) == best(gene) > best(gene, strand="minus") == 0
    assert best(gene[:300] + "A" + gene[300:], frameshift=20) == best(gene) - 20
    for options in ({"genetic_code": 7}, {"frameshift": 3}, {"one_to_one": True}):
        with pytest.raises(gidx.UsageError):
            best(gene, **options)


def test_random_dna_keeps_the_promise_of_the_evalues(proteins):
    assert len(list(proteins.align({f"q{i}": dna(i, 900, 0.65) for i in range(200)}, translate=True, evalue=0.1))) <= 20


def test_dna_rich_in_g_and_c_does_not_match_proteins_rich_in_its_amino_acids(folder):
    biased = {f"b{i}": str(Seq(dna(i, 1500, 0.8)).translate()).replace("*", "P") for i in range(20)}
    index = gidx.build_index(PROTEINS | biased, "p.gidx")
    queries = {f"q{i}": dna(100 + i, 1500, 0.8) for i in range(20)}
    assert len(list(index.align(queries, translate=True, evalue=0.01, mask="none"))) > 100
    assert len(list(index.align(queries, translate=True, evalue=0.01))) <= 1  # 0.2 are promised


@given(st.integers(0, 999), st.booleans())
def test_lambda_for_all_three_frames(seed, is_minus):
    bases = dna(seed, 400, 0.7)
    protein = PROTEIN.encode("".join(Random(seed).choice(list("PAGRSLVE"), 60)))
    frequencies = BLOSUM62.model.reference
    background = background_of(BLOSUM62.by_code[:20, :28], frequencies, np.zeros(28), 1 / BLOSUM62.scale)
    rows = np.zeros(1, dtype_of(Rows))
    rows[["reference_size", "query", "query_size", "query_origin"]] = 60, -351 if is_minus else 51, 180, 1
    records = batch_of({"q": flipped(bases) if is_minus else bases}).records
    shares = np.empty(1)
    frames_shares(protein, records, codon_table(1), rows, background, np.empty((3, 32)), shares)
    translated = PROTEIN.encode("".join(str(Seq(bases[i : i + 3]).translate()) for i in range(328)))
    top = (np.bincount(protein, minlength=20) + 20 * frequencies) / 80
    expected = gapless_lambda(BLOSUM62.by_code[:20, :28], top, np.bincount(translated, minlength=28) / 328)
    assert shares[0] == pytest.approx(min(expected * BLOSUM62.scale, 1), abs=0.01)


def test_a_part_cut_by_the_second_split_is_corrected_for_its_own_composition(folder):
    biased = "".join(Random(1).choice(list("KEKERQDANSTLGV"), 400))
    index = gidx.build_index(PROTEINS | {"long": biased + PROTEINS["p3"][:60][::-1]}, "p.gidx")
    changed = "".join("A" if i % 3 == 0 else letter for i, letter in enumerate(biased))
    queries = {"first": biased, "second": changed + PROTEINS["p3"][:60][::-1]}
    (part,) = [a for a in index.align(queries, one_to_one=True) if a.query_name == "second"]
    assert part.query_start > 390 and part.evalue < 1e-20


def best_with_introns(reference, query, is_minus):
    """Global alignment with the scores of long reads."""

    def intron_cost(start, stop):
        intron = flipped(reference[start:stop]) if is_minus else reference[start:stop]
        cost = tuning.DONORS.get(intron[:2], tuning.NO_SIGNAL) + tuning.ACCEPTORS.get(intron[-2:], tuning.NO_SIGNAL)
        cost += tuning.POOR_FLANK * ((intron[2] in "CT") + (intron[-3] in "AG"))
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
    assert len(list(genome.map(TRANSCRIPT, spliced=True, max_intron=10_000))) == 2


@pytest.mark.parametrize(
    "text",
    [
        "g\t306\t806\n",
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
