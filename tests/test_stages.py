"""Each stage of the search against its oracle."""

import math
import re
from functools import cache

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import gapless_extension, key_of, laid_out, repetitive_records, xdrop_extension
from support import HOXD, HOXD70, batch_of, codes_of, dna, flipped, mutated, rescored, store_of, write_fasta

from gidx.alignments.results import Results
from gidx.api.alignment import alignments_in
from gidx.index.probe import WINDOW_MARGIN, Hits
from gidx.jit.arena import Arena
from gidx.jit.arrays import dtype_of
from gidx.jit.sorting import sort_in_place
from gidx.scoring.files import load_scheme
from gidx.scoring.scheme import Gaps, core_scheme
from gidx.search.cull import culled
from gidx.search.extend import extender
from gidx.search.extend.gapless import Hsps
from gidx.search.extend.workspace import dp_workspace
from gidx.search.hsps import find_hsps, seed_hits
from gidx.search.options import AlignOptions
from gidx.search.prefilter.banded import banded_prefilter, passing_hsps
from gidx.search.prefilter.ungapped import STAGE_SIZE, filter_dna_hits, shifted_copies, ungapped_prefilters
from gidx.search.queries import Queries, Unit, units_of
from gidx.search.resolve import resolve, stage_rules
from gidx.search.tuning import CORE_TRIM
from gidx.sequences.alphabet import DNA

SCHEME = load_scheme("hoxd70")


def rules_for(store, scheme=SCHEME, **options):
    settings = resolve(AlignOptions(**{"screens": False, "min_score": 4500} | options), store, scheme, False)
    return stage_rules(settings, settings.min_score)


def hits_of(store, rules, query):
    """For each position of the query's minus strand, the text positions of its hits."""
    batch = batch_of({"q": flipped(query)})
    found = {}
    for hits in seed_hits(Arena(), store, 0, rules.hsps, Unit(Queries.of(batch), 1, 1 + len(query), True), False):
        for position, offset in zip(hits.reference.tolist(), hits.offsets.tolist(), strict=False):
            found.setdefault(offset - WINDOW_MARGIN, set()).add(position)
    return found


def naive_hits(records, pattern, query, rareness, least, most):
    text = laid_out(records)
    last = max((i for i, c in enumerate(text) if c in "ACGT"), default=-1)
    keys = {i: key_of(text[i : i + 252], pattern) for i in range(last + 1) if set(text[i : i + 253]) & set("ACGT")}

    @cache
    def places_of(prefix):
        return [i for i in places_of(prefix[:-1]) if keys[i].startswith(prefix)] if prefix else list(keys)

    found = {}
    for start in range(len(query)):
        letters = re.match("[ACGT]*", query[start : start + (most or 252)])[0]
        key = key_of(letters, pattern)
        for bits in range(len(key_of(letters[:least], pattern)), len(key) + 1) if len(letters) >= least else ():
            matching = places_of(key[:bits])
            spacing = 2 ** max(math.ceil(math.log2(max(len(matching), 1) / rareness)), 0)
            is_crowded_but_used = len(letters) == most or (
                len(letters) >= 28 and start % spacing == 0 and spacing <= 256
            )
            if len(matching) <= rareness or (bits == len(key) and is_crowded_but_used):
                found |= {start: set(matching)} if matching else {}
                break
    return found


SEED_LENGTHS = st.sampled_from([(1, None), (1, None), (5, 5), (7, 30), (25, None)])


@pytest.mark.parametrize("is_compressed", [False, True])
@given(repetitive_records(), st.sampled_from(["1", "110", "yass", "T1"]), st.sampled_from([1, 2, 10, 40]), SEED_LENGTHS)
def test_adaptive_seeds(is_compressed, records, seed, rareness, lengths):
    store, whole = store_of(records, seed=seed, compressed=is_compressed), "".join(records.values())
    query = whole[len(whole) // 3 :][:270] + "N" + dna(1, 30) + "CAG" * 12
    rules = rules_for(store, rareness=rareness, min_length=lengths[0], max_length=lengths[1])
    assert hits_of(store, rules, query) == naive_hits(records, store.patterns[0], query, rareness, *lengths)


def test_seeds_in_large_buckets_and_the_query_step():
    records = {"r": dna(3, 9000, gc=0.06)}
    store, query = store_of(records, seed="1"), dna(4, 150, gc=0.1)
    expected = naive_hits(records, store.patterns[0], query, 10, 1, None)
    assert hits_of(store, rules_for(store), query) == expected
    assert hits_of(store, rules_for(store, query_step=3), query) == {
        start: hits for start, hits in expected.items() if start % 3 == 0
    }


def packed(text):
    return (codes_of(text).reshape(-1, 4) << np.array([0, 2, 4, 6], np.uint8)).sum(axis=1, dtype=np.uint8)


@given(st.integers(0, 999), st.integers(1, 100), st.integers(0, 1))
def test_ungapped_prefilter(seed, count, which):
    reference = dna(seed, 1000)
    query, prefilter = mutated(seed, reference, 0.4), ungapped_prefilters(SCHEME, 1800)[which]
    offsets = np.random.RandomState(seed).randint(100, 800, count)
    lengths = np.arange(count, dtype=np.int16) % 20
    places = offsets + np.arange(count) % 3 // 2

    def side(pairs):
        score = best = 0
        for x, y in pairs:
            score = int(np.clip(score + int(prefilter.table[4 * "ACGT".index(y) + "ACGT".index(x)]), -128, 127))
            best = max(best, score)
        return max(best, score + prefilter.end_bonus)

    def passes(i, j, length):
        middle = (i + length // 2 + 1) // 4 * 4
        i, j = middle, j + middle - i
        left = side((reference[i - 1 - k], query[j - 1 - k]) for k in range(32 * prefilter.left_words))
        right = side((reference[i + k], query[j + k]) for k in range(32 * prefilter.right_words))
        return left + right >= prefilter.cutoff

    expected = [(i, j) for i, j, length in zip(places, offsets, lengths, strict=True) if passes(i, j, length)]
    hits = Hits(places, offsets, lengths)
    copies = shifted_copies(packed(query), len(query))
    kept = filter_dna_hits(prefilter, packed(reference), copies, hits, np.zeros(STAGE_SIZE, np.uint8))
    assert list(zip(places[:kept], offsets[:kept], strict=True)) == expected


@given(st.integers(0, 999), st.integers(100, 1500))
def test_gapless_extension(seed, drop):
    records = {"a": dna(seed, 300), "b": dna(seed + 1, 200)}
    query, text = mutated(seed, "".join(records.values()), 0.2, 0.01), laid_out(records)
    store = store_of(records, seed="1")
    rules = rules_for(store, min_length=7, max_length=7, strand="plus", gapless_drop=drop, gapless_score=900)

    def scores(top, bottom):
        return [HOXD70["ACGT".index(x)]["ACGT".index(y)] for x, y in zip(top.split("$")[0], bottom, strict=False)]

    expected = []
    for j in range(len(query) - 6):
        for i in (found.start() for found in re.finditer(f"(?={query[j : j + 7]})", text)):
            if not any(r - q == i - j - 1 and q <= j + 1 < q + n for r, q, n, _ in expected):
                right = gapless_extension(scores(text[i:], query[j:]), drop)
                left = gapless_extension(scores(text[:i][::-1], query[:j][::-1]), drop)
                expected += [(i - left[1], j + 1 - left[1], left[1] + right[1], left[0] + right[0])] * (
                    left[0] + right[0] >= 900
                )
    (unit,) = units_of(Queries.of(batch_of({"q": query})), 1 << 16)
    assert sorted(find_hsps(store, 0, rules.hsps, unit).hsps.tolist()) == sorted(expected)


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(1, 30), st.integers(1, 40), st.booleans()), max_size=40),
    st.integers(1, 3),
)
def test_culling(items, limit):
    def is_beaten(a, b):
        return b[0] <= a[0] and b[0] + b[1] >= a[0] + a[1] and b[2] * a[1] > a[2] * b[1]

    hsps = np.array(
        [(i, -s - n if minus else s, n, score) for i, (s, n, score, minus) in enumerate(items)], dtype_of(Hsps)
    )
    assert sorted(culled(hsps, limit)["reference"]) == [
        i for i, a in enumerate(items) if sum(is_beaten(a, b) for b in items) < limit
    ]


def extended(scheme, tops, bottoms, drop, is_minus):
    """The alignment from an anchor of 150 matches, between the given left and right flanks."""
    core = dna(0, 150)
    reference, query = core.join(tops), core.join(bottoms)
    store = store_of({"before": "ACGT", "r": reference, "after": "ACGT"})
    batch = batch_of({"q": flipped(query) if is_minus else query})
    start = (-1 - len(query) if is_minus else 1) + len(bottoms[0])
    hsps = np.array([(store.records.starts[1] + len(tops[0]), start, len(core), 1)], dtype_of(Hsps))
    rules = rules_for(store, scheme, min_score=1, gapped_drop=drop)
    alignments = extender.extend_fully(Queries.of(batch).context(store, rules.scores), rules.gapped, hsps).alignments
    alignments.name_records(store.records.starts, batch.starts)
    (alignment,) = alignments_in(Results(store.records, batch.records, alignments), None)
    assert alignment.score == rescored(*alignment.rows(), scheme.core.tolist(), scheme.gaps)
    return alignment, core


@given(
    st.integers(0, 9999),
    st.sampled_from([1, 700]),
    st.sampled_from([(400, 30, 400, 30), (0, 90, 0, 90), (700, 5, 100, 60), (150, 80, 500, 10)]),
    st.integers(0, 2500),
    st.booleans(),
)
def test_gapped_extension(seed, factor, gaps, drop, is_minus):
    """A factor of 700 is too wide for 16-bit lanes."""
    scheme = core_scheme("test", DNA, np.array(HOXD70) * factor, Gaps(*(cost * factor for cost in gaps)))
    tops = dna(seed, seed % 130), dna(seed + 1, seed % 111)
    bottoms = [mutated(seed, top, 0.25, 0.05) + dna(seed + 2, seed % 3 * 20) for top in tops]
    alignment, core = extended(
        scheme, (tops[0][::-1], tops[1]), (bottoms[0][::-1], bottoms[1]), drop * factor, is_minus
    )
    expected = rescored(core[CORE_TRIM:-CORE_TRIM], core[CORE_TRIM:-CORE_TRIM], scheme.core.tolist())
    for end, top, bottom in zip((core[:CORE_TRIM][::-1], core[-CORE_TRIM:]), tops, bottoms, strict=True):
        expected += xdrop_extension(
            codes_of(end + top), codes_of(end + bottom), scheme.core.item, scheme.gaps, drop * factor
        )
    assert alignment.score == expected


@pytest.mark.parametrize("factor", [1, 700])
def test_long_extensions_lose_nothing_by_starting_afresh(monkeypatch, factor):
    scheme = core_scheme(
        "test", DNA, np.array(HOXD70) * factor, Gaps(400 * factor, 30 * factor, 400 * factor, 30 * factor)
    )
    tops = dna(1, 4000), dna(2, 5000)
    bottoms = [mutated(3, top, 0.15, 0.02) for top in tops]
    whole, _ = extended(scheme, tops, bottoms, 4000 * factor, False)
    monkeypatch.setattr(extender, "dp_workspace", lambda *arguments: dp_workspace(*arguments, segment_rows=500))
    assert extended(scheme, tops, bottoms, 4000 * factor, False)[0].score == whole.score > 400_000 * factor


@given(st.integers(0, 999), st.integers(1, 70), st.booleans())
def test_banded_prefilter(seed, count, is_minus):
    reference = dna(seed, 300)
    query = mutated(seed, reference, 0.3, 0.05)
    prefilter = banded_prefilter(SCHEME, 1300, 500)._replace(rows=16, half_band=8)
    store = store_of({"r": reference})
    batch = batch_of({"q": flipped(query) if is_minus else query})

    def side(top, bottom):
        """Gotoh's recurrence in saturating bytes. Cells outside the band, or not yet reached, are -128."""
        changes, half = prefilter.gaps, prefilter.half_band
        cells, deleted, best = {0: 0}, {}, 0
        total = 0
        for i in range(1, prefilter.rows + 1):
            above, cells, inserted, tops = cells, {}, -128, []
            for j in range(i - half, i + half + 1):
                score = int(
                    prefilter.table[4 * "ACGT".index(bottom[j - 1] if j > 0 else "A") + "ACGT".index(top[i - 1])]
                )
                tops.append(own := min(max(above.get(j - 1, -128) + score, deleted.get(j, -128), -128), 127))
                cells[j] = max(own, inserted)
                deleted[j] = max(own + changes.deletion_open, deleted.get(j, -128) + changes.deletion_extend, -128)
                inserted = max(own + changes.insertion_open, inserted + changes.insertion_extend, -128)
            best = max(best, *tops)
            if i % 8 == 0:  # scores are kept relative to the best
                cells, deleted = ({j: max(value - best, -128) for j, value in row.items()} for row in (cells, deleted))
                last = max(max(tops) - best, -128)
                total += best
                best = 0
        return total + max(last + prefilter.end_bonus, 0)

    places = np.random.RandomState(seed).randint(30, 200, count).tolist()
    origins = store.records.starts[0], -1 - len(query) if is_minus else 1
    hsps = [(origins[0] + i - 3, origins[1] + i - 3, 7, 1300 * (i % 9 == 0)) for i in places]
    scores = [side(reference[:i][::-1], query[:i][::-1]) + side(reference[i:], query[i:]) for i in places]
    expected = [
        (hsp, max(score * 1300 // prefilter.cutoff, hsp[3]))
        for score, hsp in zip(scores, hsps, strict=True)
        if hsp[3] or score >= prefilter.cutoff
    ]
    context = Queries.of(batch).context(store, SCHEME.scores())
    passed, estimates = passing_hsps(context, prefilter, np.array(hsps, dtype_of(Hsps)))
    assert list(zip(passed.tolist(), estimates, strict=True)) == expected


def test_prefilters_lose_no_weak_alignment_with_many_gaps(run, folder):
    pieces = {f"q{i}": dna(i, 220) for i in range(60)}
    write_fasta("r.fa", {"r": dna(99, 300).join(pieces.values())})
    write_fasta("q.fa", {name: mutated(5, text, 0.22, 0.04) for name, text in pieces.items()})
    found = [
        run("align", "r.fa", "q.fa", *HOXD, "--split", "-f", "paf", *more).table for more in ([], ["--no-screens"])
    ]
    assert {line[0] for line in found[0]} == {line[0] for line in found[1]} and len(found[0]) > 30


@given(st.integers(0, 999), st.sampled_from([0, 1, 30, 3000, 70_000]), st.integers(1, 62))
def test_the_radix_sort(seed, size, bits):
    random = np.random.RandomState(seed)
    values = random.randint(0, 1 << bits, size) >> random.randint(0, 1 + seed % 62, size)
    expected = np.sort(values)
    sort_in_place(Arena(), values)
    assert np.array_equal(values, expected)
