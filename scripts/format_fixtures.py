"""Writes a tiny index of each kind for the current format version. Run it once, when the version is new."""

from pathlib import Path
from typing import Any

from simulate import Random, fasta, letters, random_codes

import gidx
from gidx.index import wide
from gidx.index.container import FORMAT_VERSION

KINDS: dict[str, dict[str, Any]] = {
    "plain": {},
    "sparse": {"step": 3, "seed": "near"},
    "multi-seed": {"seed": "11T0,1T01"},
    "volumes": {"volume_size": 1024},
    "compressed": {"compressed": True, "seed": "11T"},
}

if __name__ == "__main__":
    folder, random = Path(__file__).parents[1] / "fixtures" / f"format-{FORMAT_VERSION}", Random(1)
    folder.mkdir()
    first, second, third = (letters(random_codes(random, 300)) for _ in range(3))
    (folder / "dna.fa").write_text(fasta({"one": first + "NNRy" + second.lower(), "two": third}))
    (folder / "protein.fa").write_text(
        fasta({name: "".join(random.choice(list("ACDEFGHIKLMNPQRSTVWY"), 200)) for name in "pq"})
    )
    gidx.build_index(folder / "protein.fa", folder / "protein.gidx", seed="cbabcb")
    for name, options in KINDS.items():
        gidx.build_index(folder / "dna.fa", folder / f"{name}.gidx", **options)
    wide.LOW_BITS = 8  # five-byte positions, without four billion letters
    gidx.build_index(folder / "dna.fa", folder / "wide.gidx")
