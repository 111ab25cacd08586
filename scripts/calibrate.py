"""How often split alignment picks the wrong copy of a simulated repeat, at each level of its mismap probability.

Usage: calibrate.py [SEED [QUERIES]]. It prints the table in docs/performance.md.
"""

import sys
import tempfile
from itertools import pairwise, product
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from simulate import Codes, Random, evolve, fasta, letters, random_codes, reverse_complement

import gidx

COPIES = (2, 5, 30, 300, 3000)
DIVERGENCES = (0, 0.001, 0.003, 0.01, 0.05)  # of a copy from the family's ancestor
QUERY_ERRORS = (0.001, 0.01, 0.1)
LEVELS = (1, 0.9, 0.5, 0.1, 1e-2, 1e-3, 1e-5, 0)
_UNIT = 1000
_SPACER = 100


def _family(random: Random, count: int, divergence: float, is_tree: bool) -> list[Codes]:
    """Each copy comes from the ancestor; or in a tree, from an earlier copy."""
    ancestor = random_codes(random, _UNIT)
    copies: list[Codes] = []
    for _ in range(count):
        parent = copies[random.randint(len(copies))] if is_tree and copies else ancestor
        copies.append(evolve(random, parent, divergence / (4 if is_tree else 1), 0).codes)
    return copies


def trial(seed: int, count: int, divergence: float, is_tree: bool, queries: int) -> NDArray[np.float64]:
    """For each query: the mismap probability of its longest part, or NaN, and whether that is on the wrong copy."""
    random = Random(seed)
    copies = _family(random, count, divergence, is_tree)
    pieces = [reverse_complement(copy) if random.randint(2) else copy for copy in copies]
    reference = "".join(letters(random_codes(random, _SPACER)) + letters(piece) for piece in pieces)
    sources = random.randint(count, size=queries)
    errors = np.resize(QUERY_ERRORS, queries)
    records = {
        str(number): letters(evolve(random, copies[source], error, error / 10).codes)
        for number, (source, error) in enumerate(zip(sources, errors, strict=True))
    }
    found = np.full((queries, 2), np.nan)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "reference.fa").write_text(fasta({"reference": reference}))
        (folder / "queries.fa").write_text(fasta(records))
        with gidx.build_index(folder / "reference.fa", folder / "index.gidx") as index:
            for part in sorted(index.align_files(folder / "queries.fa", split=True), key=lambda part: part.matches):
                copy = (part.reference_start + part.reference_end) // 2 // (_UNIT + _SPACER)
                found[int(part.query_name)] = part.mismap, copy != sources[int(part.query_name)]
    return found


def main(seed: int = 1, queries: int = 150) -> None:
    designs = enumerate(product(COPIES, DIVERGENCES, (False, True)))
    found = np.concatenate([trial(1000 * seed + number, *design, queries) for number, design in designs])
    mismaps, is_wrong = found.T
    print("| Mismap | Queries | Expected to be wrong | Wrong |\n|---|---|---|---|")
    for high, low in pairwise(LEVELS):
        level = (low < mismaps) & (mismaps <= high)
        print(f"| {low:g} to {high:g} | {level.sum():,} | {mismaps[level].sum():,.1f} | {is_wrong[level].sum():,.0f} |")
    print(f"Unaligned: {np.isnan(mismaps).sum()}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
