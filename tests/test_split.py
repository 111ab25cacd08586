"""Split alignment against the enumeration of all sets of parts."""

import math
import re

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import (
    FIXTURES,
    HOXD,
    QUERY,
    REFERENCE,
    aligned_pairs,
    dna,
    flipped,
    maf_blocks,
    mutated,
    rescored,
    tool,
    write_fasta,
)

MATRIX = [[2 if x == y else -2 for y in range(4)] for x in range(4)]
GAPS = (1, 1, 1, 1)
SCALE = 2 / math.log(3)
OPTIONS = ("--scores", "2,-2", "--gap-open", 1, "--gap-extend", 1)
AXIS = "ACGTTGCAGT"


@st.composite
def candidates(draw):
    """(start, the other row, the axis row), on the axis's forward strand."""
    start = draw(st.integers(0, 6))
    columns = []
    for letter in AXIS[start : draw(st.integers(start + 3, len(AXIS)))]:
        kind = draw(st.sampled_from("======xid")) if columns else "="
        columns += {"=": [letter * 2], "x": [flipped(letter) + letter], "i": ["-" + letter], "d": ["A-", letter * 2]}[
            kind
        ]
    columns[-1] = columns[-1][1] * 2
    return start, "".join(c[0] for c in columns), "".join(c[1] for c in columns)


def all_sets(found, cost):
    """Yield (score, the chosen (candidate, column) pairs) for every set of parts that do not overlap on the axis."""
    parts = []
    for number, (start, other, axis) in enumerate(found):
        columns = [i for i, letter in enumerate(axis) if letter != "-"]
        for a, first in enumerate(columns):
            for b, last in enumerate(columns[a:], a):
                score = rescored(other[first : last + 1], axis[first : last + 1], MATRIX, GAPS)
                score += other[first] == "-" == other[first - 1]  # the opening cost belongs to a gap's first letter
                parts.append((start + a, start + b + 1, score - cost, {(number, i) for i in range(first, last + 1)}))

    def sets_from(position):
        yield 0, []
        for start, stop, score, columns in parts:
            if start >= position:
                yield from ((score + rest, [*columns, *more]) for rest, more in sets_from(stop))

    return sets_from(0)


@given(st.lists(st.tuples(candidates(), st.booleans()), min_size=1, max_size=2), st.integers(2, 5))
def test_against_brute_force(run, folder, drawn, least):
    text = ""
    for number, ((start, other, axis), is_minus) in enumerate(drawn):
        size = len(axis.replace("-", ""))
        rows = (
            (flipped(other), f"{len(AXIS) - start - size} {size} - 10 {flipped(axis)}")
            if is_minus
            else (other, f"{start} {size} + 10 {axis}")
        )
        text += f"a\ns c{number} 0 {len(other.replace('-', ''))} + 99 {rows[0]}\ns q {rows[1]}\n\n"
    (folder / "in.maf").write_text(text)
    blocks = maf_blocks(run("split", "in.maf", *OPTIONS, "--min-score", least).out)
    found = [candidate for candidate, _ in drawn]
    best, total, weights = 0, 0.0, {}
    for score, columns in all_sets(found, least - 1):
        weight = math.exp(score / SCALE)
        best, total = max(best, score), total + weight
        for column in columns:
            weights[column] = weights.get(column, 0) + weight
    assert sum(block.score - (least - 1) for block in blocks) == best
    for block in blocks:
        assert block.score == rescored(block.top.text, block.bottom.text, MATRIX, GAPS)
        number, errors = int(block.top.name[1:]), block.errors[:: 1 if block.bottom.strand == "+" else -1]
        start, _, axis = found[number]
        first = [i for i, letter in enumerate(axis) if letter != "-"][
            min(p for p in block.bottom.positions() if p is not None) - start
        ]
        expected = [1 - weights[number, first + i] / total for i in range(len(errors))]
        assert [ord(symbol) - 33 for symbol in errors] == [int(-10 * math.log10(error)) for error in expected]
        assert float(block.notes["mismap"]) == pytest.approx(min(expected), rel=0.01)


def test_long_exact_duplicates_are_ambiguous(run, folder):
    copy, unique = dna(1, 3000), dna(2, 3000)
    write_fasta("r.fa", {"a": dna(3, 500) + copy, "b": copy + unique})
    write_fasta("q.fa", {"twice": mutated(4, copy, 0.05), "once": mutated(5, unique, 0.05)})
    twice, once = maf_blocks(run("align", "r.fa", "q.fa", "--split", *HOXD).out)
    assert (float(twice.notes["mismap"]), once.notes["mismap"]) == (pytest.approx(0.5, abs=0.02), "1e-10")
    assert maf_blocks(run("align", "r.fa", "q.fa", "--split", "--max-mismap", 0.01, *HOXD).out) == [once]


def test_one_to_one_uses_each_letter_once(run, folder, reference):
    def reuse(option):
        pairs = aligned_pairs(maf_blocks(run("align", reference, QUERY, option, *HOXD).out))
        return len(pairs) - len({pair[:2] for pair in pairs}), len(pairs) - len({pair[2:] for pair in pairs})

    assert reuse("--split")[0] > 1800 and reuse("--split")[1] == 0
    assert reuse("--one-to-one") == (0, 0)


@pytest.mark.parametrize("option", ["--split", "--one-to-one"])
def test_split_command_agrees_with_align_whatever_the_order(run, folder, reference, option):
    header, *blocks = re.split(r"(?m)^(?=a )", run("align", reference, QUERY, *HOXD, "--cull", 2, "--no-screens").out)
    (folder / "in.maf").write_text(header + "".join(blocks[::2] + blocks[1::2]))
    together = maf_blocks(run("align", reference, QUERY, option, *HOXD, "--no-screens").out)
    assert maf_blocks(run("split", "in.maf", *[option] * (option != "--split")).out) == together


def test_agrees_with_last_split(run, folder):
    tool("lastdb", "db", FIXTURES / "human-mito.fa", REFERENCE)
    (folder / "in.maf").write_text(tool("lastal", "-pHOXD70", "-e4500", "db", FIXTURES / "fugu-mito.fa", QUERY))
    ours, theirs = (
        set(aligned_pairs(maf_blocks(text))) for text in (run("split", "in.maf").out, tool("last-split", "in.maf"))
    )
    assert len(ours & theirs) > 0.999 * len(ours | theirs) > 45_000


def test_lastz_gives_its_scores_in_its_header(run, folder):
    (folder / "in.maf").write_text(
        tool("lastz", FIXTURES / "human-mito.fa", FIXTURES / "mouse-mito.fa", "--format=maf")
    )
    assert "a=400 b=30 A=400 B=30 e=3000" in run("split", "in.maf").out
    assert len(aligned_pairs(maf_blocks(run("split", "in.maf", "--scores", "hoxd70").out))) > 15_000


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a\ns r 0 4 + 9 ACGT\ns q 0 4 + 9 AC", "line 3: the size is 4"),
        ("a\ns r 0 4 + 9 ACGT\n", "line 1: this block has 1 row, not 2"),
        ("a\ns r 0 4 + 9 ACGT\ns q 0 3 + 9 ACG\n", "line 1: the lines of this block differ"),
        ("a\ns r 7 4 + 9 ACGT\ns q 0 4 + 9 ACGT\n", "line 2: the row runs past"),
        ("a\ns r 0 4 + 9 ACGT\ns q 0 4 + 9 AC!T\n", "line 3: '!' is not"),
        ("a score=high\n", "line 1: score=high is not a number"),
        (">q\nACGT\n", "line 1: this is not MAF"),
    ],
)
def test_bad_maf(run, folder, text, message):
    (folder / "in.maf").write_text(text)
    assert f"in.maf, {message}" in run("convert", "in.maf", "-f", "paf", status=1).err
