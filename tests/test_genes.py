"""Remote proteins, and DNA against proteins."""

import re
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np
import pytest
from Bio.Data import CodonTable
from Bio.Seq import Seq
from hypothesis import given
from hypothesis import strategies as st
from simulate import Random
from support import batch_of, dna, flipped, maf_blocks, mutated, protein, write_fasta

import gidx
from gidx.alignments.batch import Alignments, Rows
from gidx.index.probe import Hits
from gidx.jit.arrays import dtype_of
from gidx.scoring.files import load_scheme
from gidx.search import pipeline
from gidx.search import tuning as search_tuning
from gidx.search.adjustment import adjusted_scores, adjustment_of
from gidx.search.prefilter.shared_word import (
    OFFSET,
    OFFSET_BITS,
    REFERENCE_BITS,
    WordUsers,
    letter_classes,
    screen_word_hits,
    word_screen,
)
from gidx.search.seeding.similar import SWEEPS, group_by_word, similar_words, similarity_for
from gidx.search.translated.chance import count_frames
from gidx.sequences.alphabet import DNA, END, PROTEIN, REPEAT
from gidx.sequences.genetic_codes import GENETIC_CODES, codon_table
from gidx.sequences.repeats import mark_repeats

BLOSUM62 = load_scheme("blosum62")
CODONS = {str(Seq(codon).translate()): codon for codon in map("".join, product("TGCA", repeat=3))}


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


@given(st.integers(0, 999), st.integers(0, SWEEPS - 1))
def test_keys_are_grouped_by_word(seed, sweep):
    rule = similarity_for(BLOSUM62.core, np.full(20, 0.05), 1000, 1)
    letters = Random(seed).randint(0, 20, (900, 3))
    words = letters[letters[:, 0] % SWEEPS == sweep] @ [1, 1 << 8, 1 << 16]
    keys = (words << OFFSET_BITS) | np.arange(len(words))
    grouped, firsts = np.empty_like(keys), np.empty(1601, np.int64)
    count = group_by_word(rule, keys, np.empty(1600, np.int32), grouped, firsts)
    assert grouped.tolist() == sorted(keys)
    assert np.diff(firsts[: count + 1]).tolist() == np.unique(words, return_counts=True)[1].tolist()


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
    translations = [str(Seq(bases[j : j + 3]).translate()) for j in range(len(bases) - 2)]

    @cache
    def ending(i, j):
        if i < 1 or j < 3:
            return -99
        before = [0, gapped(i - 1, j - 3), gapped(i - 1, j - 2) - 15, gapped(i - 1, j - 4) - 15]
        return max(before) + blosum(amino_acids[i - 1], translations[j - 3])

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
def test_codons_are_counted_in_all_three_frames(seed, is_minus):
    bases = dna(seed, 400, 0.7)
    rows = np.zeros(1, dtype_of(Rows))
    rows[["query", "query_size", "query_origin"]] = -351 if is_minus else 51, 180, 1
    counts = np.zeros((1, 32))
    count_frames(batch_of({"q": flipped(bases) if is_minus else bases}).records, codon_table(1), rows, counts)
    translated = PROTEIN.encode("".join(str(Seq(bases[i : i + 3]).translate()) for i in range(328)))
    assert counts[0].tolist() == np.bincount(translated, minlength=32).tolist()


@given(st.integers(0, 999))
def test_adjusted_scores_are_those_of_targets_with_the_two_compositions(seed):
    random = Random(seed)
    top = random.choice(20, 90, p=random.dirichlet([0.5] * 20)).astype(np.uint8)
    bottom = np.where(random.rand(90) < 0.5, top, random.randint(0, 20, 90)).astype(np.uint8)
    is_repeat = random.rand(90) < 0.1
    model = BLOSUM62.model
    margins = [
        (np.bincount(letters, minlength=20) + search_tuning.PROTEIN_PSEUDOCOUNTS * usual)
        / (90 + search_tuning.PROTEIN_PSEUDOCOUNTS)
        for letters, usual in ((top, model.reference), (bottom, model.query))
    ]
    targets = np.exp(BLOSUM62.core / model.scale)
    for _ in range(100):
        targets *= (margins[0] / targets.sum(axis=1))[:, None]
        targets *= margins[1] / targets.sum(axis=0)
    pairs = model.scale * np.log(targets / np.outer(*margins))[top, bottom]
    sums = np.append(0, np.where(is_repeat, pairs.clip(max=0), pairs).cumsum())
    rows = np.zeros(1, dtype_of(Rows))
    rows[["reference", "query", "reference_size", "query_size", "operation_count"]] = 1, 1, 90, 90, 1
    texts = (np.r_[END, letters, END].astype(np.uint8) for letters in (top, bottom | (is_repeat * REPEAT)))
    (score,) = adjusted_scores(adjustment_of(BLOSUM62), *texts, Alignments(rows, np.array([90 << 2]), top[:0]))
    expected = (sums - np.minimum.accumulate(sums)).max()
    assert score * search_tuning.USUAL_ADJUSTMENT == pytest.approx(expected, abs=0.5)


@pytest.mark.parametrize(("unit", "share"), [("Q", 1), ("GPK", 1), (protein(1, 40), 0)])
def test_only_short_periods_are_simple_repeats_of_proteins(unit, share):
    symbols = np.r_[END, PROTEIN.encode((unit * 200)[:200]), END].astype(np.uint8)
    mark_repeats(symbols, 1, 201, BLOSUM62.repeat_odds, REPEAT, is_strict=True)
    assert np.mean(symbols & REPEAT != 0) == pytest.approx(share, abs=0.06)


def test_a_protein_of_repeats_finds_itself_first(folder):
    random = Random(1)
    domain = protein(99, 76)
    queries = {
        "polyprotein": domain * 5,
        "collagen": "".join("G" + random.choice(list("PPPAELKS")) + random.choice(list("PPPARKQD")) for _ in range(99)),
        "histone": "".join(random.choice(list("KKKKAAAAPPSTV"), 200)),
    }
    index = gidx.build_index(PROTEINS | queries | {"domain": domain}, "p.gidx")
    for query in index.align(queries, evalue=1e-3).by_query():
        assert min(query.alignments, key=lambda a: a.evalue).reference_name == query.name
    assert sum(a.reference_name == "domain" for a in index.align(domain * 5)) == 5


def test_short_coding_reads_are_found_and_random_ones_are_not(proteins):
    reads = {name: coding(letters[90:110])[i % 3 :][:45] for i, (name, letters) in enumerate(PROTEINS.items())}
    assert sum(a.query_name == a.reference_name for a in proteins.align(reads, translate=True)) >= 45
    assert len(list(proteins.align({f"q{i}": dna(i, 45) for i in range(300)}, translate=True))) <= 15


def test_a_small_gain_makes_no_frameshift_in_a_split_hit(proteins):
    gene = coding(PROTEINS["p5"])
    sums = np.cumsum([blosum(letter, letter) for letter in PROTEINS["p5"][100:]])
    for letters, is_shifted in ((np.searchsorted(sums, 22) + 1, False), (30, True)):
        query = gene[:300] + "A" + gene[300 : 300 + 3 * letters]
        assert "\\" in next(iter(proteins.align(query, translate=True))).cigar
        assert ("\\" in next(iter(proteins.align(query, translate=True, split=True))).cigar) == is_shifted


def test_a_part_cut_by_the_second_split_is_corrected_for_its_own_composition(folder):
    biased = "".join(Random(1).choice(list("KEKERQDANSTLGV"), 400))
    index = gidx.build_index(PROTEINS | {"long": biased + PROTEINS["p3"][:60][::-1]}, "p.gidx")
    changed = "".join("A" if i % 3 == 0 else letter for i, letter in enumerate(biased))
    queries = {"first": biased, "second": changed + PROTEINS["p3"][:60][::-1]}
    (part,) = [a for a in index.align(queries, one_to_one=True) if a.query_name == "second"]
    assert part.query_start > 390 and part.evalue < 1e-20


@pytest.mark.parametrize("options", [(), ("--split",), ("--translate",)])
def test_a_few_proteins_are_shared_among_threads_with_the_same_hits(run, folder, monkeypatch, options):
    monkeypatch.setattr("gidx.search.workload.MIN_GROUPED_LETTERS", 1)
    subjects = {f"s{i}": protein(i, 300) for i in range(12)}
    queries = {f"q{i}": subjects[f"s{i}"][:150] + subjects[f"s{11 - i}"][150:] for i in range(12)}
    if "--translate" in options:
        queries = {name: "".join(map(CODONS.get, letters)) for name, letters in queries.items()}
    write_fasta("s.faa", subjects)
    write_fasta("q.fa", queries)
    units = []
    find_hsps = pipeline.find_hsps
    monkeypatch.setattr(pipeline, "find_hsps", lambda *job: units.append(job[-1]) or find_hsps(*job))
    alone = run("align", "s.faa", "q.fa", *options, "-f", "blast", "-t", 1).out
    assert len(units) <= 3 and len(alone.splitlines()) >= 24
    units.clear()
    assert run("align", "s.faa", "q.fa", *options, "-f", "blast", "-t", 5).out == alone
    assert len(units) >= 10
