"""The simple-repeat finder, and the masking modes."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import HOXD, batch_of, dna, mutated, write_fasta

from gidx.scoring.files import load_scheme
from gidx.sequences.alphabet import REPEAT
from gidx.sequences.repeats import mark_repeats


def repeat_probabilities(text):
    """Forward-backward with a full transition matrix; state k is a repeat of period k."""
    moves = np.diag(np.full(97, 0.95))
    moves[:, 0], weights = 0.05, 0.9 ** np.arange(96)
    moves[0] = [0.995, *(0.005 * weights / weights.sum())]
    odds = [
        np.array([1] + [0 if k > i else 3 if text[i - k] == c else 1 / 3 for k in range(1, 97)])
        for i, c in enumerate(text)
    ]
    forward, backward = [np.eye(97)[0]], [np.r_[1, moves[1:, 0]]]
    for i in range(len(text)):
        forward.append((row := forward[-1] @ moves * odds[i]) / row.sum())
        backward.append((row := moves @ (backward[-1] * odds[-1 - i])) / row.sum())
    joint = np.array(forward[1:]) * np.array(backward[-2::-1])
    return 1 - joint[:, 0] / joint.sum(axis=1)


@given(st.integers(0, 999), st.integers(1, 60), st.integers(0, 700))
def test_repeat_finder(seed, period, cut):
    text = dna(seed, seed % 200) + mutated(seed, dna(seed + 1, period) * (300 // period), 0.1) + dna(seed + 2, 100)
    batch = batch_of({"before": "AC" * 9, "text": text})
    for start, stop in (0, min(cut, len(text))), (min(cut, len(text)), len(batch.symbols)):
        mark_repeats(batch.symbols, start, stop, load_scheme("hoxd70").repeat_odds, REPEAT)
    expected = repeat_probabilities(text)
    is_clear = np.abs(expected - 0.5) > 0.01
    assert (batch.symbols[batch.starts[1] : -1] & REPEAT > 0)[is_clear].tolist() == (expected > 0.5)[is_clear].tolist()


@pytest.mark.parametrize("side", ["reference", "query"])
@pytest.mark.parametrize(
    ("mask", "expected"), [("none", "lower mixed"), ("seeds", "mixed"), ("gapless", "mixed"), ("post", "mixed")]
)
def test_lower_case(run, folder, side, mask, expected):
    masked = {"lower": dna(1, 400).lower(), "mixed": dna(2, 200).lower() + dna(3, 200)}
    files = (
        write_fasta("masked.fa", masked),
        write_fasta("plain.fa", {name: text.upper() for name, text in masked.items()}),
    )
    found = run("align", *files[:: 1 if side == "reference" else -1], "--mask", mask, "-f", "paf", *HOXD).table
    assert [(f[0], f[10]) for f in found] == [(name, "400") for name in expected.split()]


def test_gapless_masking_needs_an_unmasked_anchor(run, folder):
    text = dna(1, 400)
    write_fasta("q.fa", {"q": text[:200].lower() + text[200:214] + text[214:].lower()})
    arguments = ("align", write_fasta("r.fa", {"r": text}), "q.fa", "-f", "paf", "--gapless-score", 2000, *HOXD)
    assert [len(run(*arguments, "--mask", mask).table) for mask in ("seeds", "gapless")] == [1, 0]


def test_reversed_query_gives_nothing_after_post_masking(run, folder):
    text = "".join(
        dna(i, 2000) + mutated(i, unit * (200 // len(unit)), 0.05)
        for i, unit in enumerate(["A", "CA", "AAT", "GAAAG"] * 4)
    )
    arguments = ("align", write_fasta("r.fa", {"r": text}), write_fasta("q.fa", {"q": text[::-1]}), "-f", "paf", *HOXD)
    assert len(run(*arguments, "--mask", "post", "--no-find-repeats").table) > 16
    assert run(*arguments, "--mask", "post").table == []
