"""Seeded simulation of related genomes with known truth. Run it to rewrite the simulated fixtures."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Codes = NDArray[np.uint8]
Random = np.random.RandomState  # its stream is the same in every version of NumPy


class Descendant(NamedTuple):
    codes: Codes
    origins: NDArray[np.int64]  # each base's position in the ancestor, or -1


def letters(codes: Codes) -> str:
    return np.frombuffer(b"ACGT", np.uint8)[codes].tobytes().decode()


def random_codes(random: Random, length: int, gc: float = 0.5) -> Codes:
    return random.choice(4, length, p=[(1 - gc) / 2, gc / 2, gc / 2, (1 - gc) / 2]).astype(np.uint8)


def reverse_complement(codes: Codes) -> Codes:
    return 3 - codes[::-1]


def evolve(random: Random, codes: Codes, substitution: float, indel: float, mean_indel: float = 3) -> Descendant:
    """Transitions are 60% of the substitutions. Indels start at the given rate, half of each kind."""
    changes = random.choice([0, 2, 1, 3], len(codes), p=[1 - substitution, *(substitution * np.array([0.6, 0.2, 0.2]))])
    events = random.choice(3, len(codes), p=[1 - indel, indel / 2, indel / 2])
    sizes, is_kept = random.geometric(1 / mean_indel, len(codes)), np.ones(len(codes), bool)
    for start in np.flatnonzero(events == 1):
        is_kept[start : start + sizes[start]] = False
    places = np.repeat(np.arange(is_kept.sum()), (sizes * (events == 2))[is_kept])
    changed = np.insert((codes ^ changes.astype(np.uint8))[is_kept], places, random_codes(random, len(places)))
    return Descendant(changed, np.insert(np.flatnonzero(is_kept), places, -1))


def genome_with_repeats(
    random: Random, length: int, share: float = 0.1, families: int = 2, family_seed: int | None = None
) -> Codes:
    """Random bases with copies of 300-base repeats, 2 to 15% diverged from their families."""
    genome = random_codes(random, length, 0.42)
    units = random_codes(random if family_seed is None else Random(family_seed), 300 * families).reshape(families, 300)
    for first in range(0, copies := int(length * share / 300), 10_000):
        count = min(10_000, copies - first)
        rates = random.uniform(0.02, 0.15, (count, 1))
        changes = (random.random_sample((count, 300)) < rates) * random.randint(1, 4, (count, 300), np.uint8)
        genome[random.randint(0, length - 300, (count, 1)) + np.arange(300)] = (
            units[random.randint(0, families, count)] ^ changes
        )
    return genome


def fasta(records: dict[str, str]) -> str:
    return "".join(
        f">{name}\n" + "".join(f"{text[i : i + 80]}\n" for i in range(0, len(text), 80))
        for name, text in records.items()
    )


def write_fixtures(folder: Path) -> None:
    random = Random(2)
    reference = {"chrA": genome_with_repeats(random, 24_000), "chrB": genome_with_repeats(random, 12_000)}
    contigs = {
        "contig1": [("chrA", 0, 6_000, "+"), ("chrA", 6_000, 10_000, "-"), ("chrA", 10_000, 15_000, "+")],
        "contig2": [("chrB", 0, 12_000, "-")],
        "contig3": [("chrA", 16_000, 24_000, "+"), ("chrB", 3_000, 5_000, "+")],
    }
    query, truth = dict.fromkeys(contigs, ""), ["query\tstart\tend\tstrand\treference\tstart\tend\n"]
    for contig, pieces in contigs.items():
        for name, start, stop, strand in pieces:
            codes = evolve(random, reference[name][start:stop], 0.15, 0.015).codes
            place = len(query[contig])
            truth.append(f"{contig}\t{place}\t{place + len(codes)}\t{strand}\t{name}\t{start}\t{stop}\n")
            query[contig] += letters(codes if strand == "+" else reverse_complement(codes))
    (folder / "reference.fa").write_text(fasta({name: letters(codes) for name, codes in reference.items()}))
    (folder / "query.fa").write_text(fasta(query))
    (folder / "truth.tsv").write_text("".join(truth))
    write_relatives(folder, reference["chrA"][2000:2600], 2000)
    write_read_pairs(folder, reference["chrB"])


def write_read_pairs(folder: Path, source: Codes, count: int = 40, length: int = 100) -> None:
    """Inserts of about 300 bases, and 1% errors."""
    random = Random(4)
    files = ["", ""]
    for number in range(1, count + 1):
        size = int(random.normal(300, 30))
        start = random.randint(len(source) - size)
        insert = source[start : start + size]
        for mate, strand in enumerate((insert, reverse_complement(insert))):
            read = letters(evolve(random, strand[:length], 0.01, 0).codes)
            files[mate] += f"@read{number}\n{read}\n+\n{'5' * length}\n"
    for mate, text in enumerate(files, 1):
        (folder / f"reads_{mate}.fq").write_text(text)


def write_relatives(folder: Path, ancestor: Codes, start: int) -> None:
    """Four descendants of a part of chrA, as a multiple alignment without gaps, and their tree."""
    random = Random(3)
    parents = [evolve(random, ancestor, 0.06, 0).codes for _ in range(2)]
    rows = {name: evolve(random, parents[i // 2], 0.08, 0).codes for i, name in enumerate("abcd")}
    lines = [f"s {name}.chr1 {start} {len(row)} + 24000 {letters(row)}\n" for name, row in rows.items()]
    (folder / "relatives.maf").write_text("##maf version=1\n\na score=0\n" + "".join(lines))
    (folder / "relatives.nwk").write_text("((a:0.08,b:0.08):0.06,(c:0.08,d:0.08):0.06);\n")


if __name__ == "__main__":
    write_fixtures(Path(__file__).parents[1] / "fixtures")
