"""Working arrays hold what earlier jobs left. A result that reads it would depend on the threads."""

import numpy as np
import pytest
from support import FIXTURES, dna, flipped, mutated, write_fasta

from gidx.jit.arena import Arena

GENOME = dna(1, 60_000)
SPLICED = GENOME[:1000] + "GTAAGT" + GENOME[2000:2500] + "TTTTCTTTCAG" + GENOME[3000:]


@pytest.fixture
def fill_with(monkeypatch):
    """Make every new working array start full of one byte."""
    monkeypatch.setattr("gidx.running.align.BATCH_SIZE", 3000)  # so that each query is the first of its job
    plain_empty, plain_array = np.empty, Arena.array

    def fill_with(byte):
        def empty(*arguments, **keywords):
            array = plain_empty(*arguments, **keywords)
            if not array.dtype.hasobject:
                array.reshape(-1).view(np.uint8).fill(byte)
            return array

        def array(arena, name, annotation, size, use=""):
            if (name, use) not in vars(arena).setdefault("seen", set()):
                arena.seen.add((name, use))
                arena._memory.pop(name + use, None)
            return plain_array(arena, name, annotation, size, use)

        monkeypatch.setattr(np, "empty", empty)
        monkeypatch.setattr(Arena, "array", array)

    return fill_with


@pytest.mark.parametrize(
    "command",
    [
        ("align", "r.fa", "q.fa"),
        ("align", "r.fa", "q.fa", "--split"),
        ("align", FIXTURES / "human-mito.fa", FIXTURES / "fugu-mito.fa", "--one-to-one"),
        ("align", FIXTURES / "proteins.fa", FIXTURES / "proteins.fa"),
        ("align", FIXTURES / "proteins.fa", FIXTURES / "fugu-mito.fa", "--translate"),
        ("map", "r.fa", "q.fa"),
        ("map", "gene.fa", "transcripts.fa", "--spliced"),
        ("map", FIXTURES / "reference.fa", FIXTURES / "reads_1.fq", FIXTURES / "reads_2.fq"),
    ],
)
def test_results_do_not_depend_on_leftovers(run, folder, fill_with, command):
    write_fasta("r.fa", {"r": GENOME})
    write_fasta("gene.fa", {"gene": SPLICED})
    sizes = [2000] * 8 + [12_000] + [2000] * 8
    write_fasta("q.fa", {f"q{i}": mutated(i, GENOME[2500 * i :][:size], 0.15, 0.01) for i, size in enumerate(sizes)})
    transcript = GENOME[500:1000] + GENOME[3000:3500]
    write_fasta("transcripts.fa", {"plus": mutated(1, transcript, 0.03, 0.02), "minus": flipped(transcript)})
    expected = run(*command).body
    assert expected
    for byte in (0, 1, 0x7F, 0xFF):
        fill_with(byte)
        assert run(*command).body == expected
