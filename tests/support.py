"""What many tests share. Nothing here uses gidx to judge gidx."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import settings
from simulate import Random, evolve, fasta, letters, random_codes

from gidx.index.options import IndexOptions
from gidx.progress import SILENT
from gidx.running.references import temporary_store
from gidx.sequences.batches import batches_of
from gidx.sequences.reader import read_blocks
from gidx.sequences.sources import Source
from gidx.threads import thread_workers

ROOT = Path(__file__).parents[1]
FIXTURES = ROOT / "fixtures"
REFERENCE, QUERY = FIXTURES / "reference.fa", FIXTURES / "query.fa"
GIDX = [sys.executable, "-m", "gidx_cli"]
HOXD = ("--scores", "hoxd70", "--min-score", 4500)
HOXD70 = [[91, -114, -31, -123], [-114, 100, -125, -31], [-31, -125, 100, -114], [-123, -31, -114, 91]]


def examples(count):
    """Hypothesis settings for a number of examples. The pass with bounds checks takes a third of them."""
    return settings(max_examples=max(count // 3, 2) if os.environ.get("NUMBA_BOUNDSCHECK") == "1" else count)


class Finished(NamedTuple):
    out: str
    err: str

    @property
    def body(self):
        return [line for line in self.out.splitlines() if not line.startswith(("#", "@"))]

    @property
    def table(self):
        return [line.split("\t") for line in self.body]


class Row(NamedTuple):
    name: str
    start: int
    size: int
    strand: str
    length: int
    text: str

    def positions(self):
        """For each column, the position on the forward strand, or None."""
        along = iter(range(self.start, self.start + self.size))
        return [
            None if c == "-" else next(along) if self.strand == "+" else self.length - 1 - next(along)
            for c in self.text
        ]


class Block(NamedTuple):
    notes: dict
    top: Row
    bottom: Row
    errors: str

    @property
    def score(self):
        return int(self.notes["score"])


def maf_blocks(text):
    blocks = []
    for paragraph in re.split(r"(?m)^a ", text)[1:]:
        lines = [line.split() for line in paragraph.splitlines() if line]
        rows = [Row(w[1], int(w[2]), int(w[3]), w[4], int(w[5]), w[6]) for w in lines if w[0] == "s"]
        blocks.append(Block(dict(w.split("=") for w in lines[0]), *rows, "".join(w[1] for w in lines if w[0] == "p")))
    return blocks


def aligned_pairs(blocks):
    return [
        (b.top.name, x, b.bottom.name, y)
        for b in blocks
        for x, y in zip(b.top.positions(), b.bottom.positions(), strict=True)
        if x is not None and y is not None
    ]


def flipped(text):
    return text.translate(str.maketrans("ACGTRYKMBVDHacgtrykmbvdh", "TGCAYRMKVBHDtgcayrmkvbhd"))[::-1]


def read_fasta(path):
    return {part.split()[0]: "".join(part.splitlines()[1:]) for part in Path(path).read_text().split(">")[1:]}


def write_fasta(path, records):
    Path(path).write_text(fasta(records))
    return path


def dna(seed, length, gc=0.5):
    return letters(random_codes(Random(seed), length, gc))


def protein(seed, length):
    return "".join(Random(seed).choice(list("ACDEFGHIKLMNPQRSTVWY"), length))


def mutated(seed, text, substitution, indel=0.0):
    return letters(evolve(Random(seed), codes_of(text), substitution, indel).codes)


def codes_of(text):
    return np.frombuffer(text.upper().translate(str.maketrans("ACGT", "\0\1\2\3")).encode(), np.uint8)


def rescored(top, bottom, matrix=HOXD70, gaps=(400, 30, 400, 30), alphabet="ACGT"):
    score = sum(
        matrix[alphabet.index(x)][alphabet.index(y)]
        for x, y in zip(top.upper(), bottom.upper(), strict=True)
        if "-" not in (x, y)
    )
    for row, (open_cost, extend) in (bottom, gaps[:2]), (top, gaps[2:]):
        score -= sum(open_cost + extend * len(gap) for gap in re.findall("-+", row))
    return score


def assert_true_blocks(blocks, references, queries, **scores):
    """Each block holds the letters at its coordinates, and has the score of its columns."""
    assert blocks
    for block in blocks:
        for row, records in (block.top, references), (block.bottom, queries):
            whole = records[row.name] if row.strand == "+" else flipped(records[row.name])
            assert (row.length, row.text.replace("-", "")) == (len(whole), whole[row.start : row.start + row.size])
        if scores or set(block.top.text.upper() + block.bottom.text.upper()) <= set("ACGT-"):
            assert block.score == rescored(block.top.text, block.bottom.text, **scores)


def source_of(records):
    return Source("records", [fasta(records).encode()])


def store_of(records, **options):
    with thread_workers(2) as workers:
        return temporary_store([source_of(records)], IndexOptions(**options), workers, SILENT)


def batch_of(records, alphabet=None):
    return next(batches_of(read_blocks(source_of(records), alphabet, forced=True), 1 << 30))


def tool(*arguments, **options):
    """Run another program, as an oracle."""
    if not shutil.which(arguments[0]) and not os.environ.get("GIDX_TESTS_NEED_TOOLS"):
        pytest.skip(f"{arguments[0]} is not installed")
    return subprocess.run(list(map(str, arguments)), check=True, capture_output=True, text=True, **options).stdout
