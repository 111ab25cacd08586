"""Benchmarks gidx beside its peers. docs/performance.md says what to install, and gives the figures."""

import argparse
import gzip
import os
import re
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
from simulate import Codes, Random, evolve, fasta, genome_with_repeats, letters, random_codes
from stopwatch import timed

from gidx.machine import available_memory

Files = list[Path]
CASES: dict[str, Callable[[Files], None]] = {}
THREADS, HOXD = 2, "--scores hoxd70 --min-score 4500"


def case(function: Callable[[Files], None]) -> Callable[[Files], None]:
    CASES[function.__name__] = function
    return function


def packaged(package: str, name: str) -> Path:
    listed = subprocess.run(["dpkg", "-L", package], capture_output=True, text=True, check=True).stdout.splitlines()
    return next(Path(path) for path in listed if path.endswith(f"/{name}"))


def unpacked(path: Path, name: str) -> str:
    """Copy a FASTA file here, with one-word names, and return its name."""
    data = path.read_bytes()
    Path(name).write_bytes(
        re.sub(rb"(?m)^(>\S+).*", rb"\1", gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data)
    )
    return name


def human_x() -> str:
    return unpacked(packaged("smalt-examples", "hs37chrXtrunc.fa.gz"), "X.fa")


def write_repeat_rich(name: str, size: int) -> Codes:
    """Write a genome of which 40% is repeats, and return its last chromosome."""
    with open(name, "w") as file:
        for part, first in enumerate(range(0, size, 70_000_000)):
            codes = genome_with_repeats(Random(part), min(70_000_000, size - first), 0.4, 20, family_seed=0)
            file.write(f">chr{part}\n{letters(codes)}\n")
    return codes


def set_score(path: str, cost: int = 4499) -> int:
    """What split alignment maximises."""
    return sum(max(int(score) - cost, 0) for score in re.findall(r"(?m)^a score=(\d+)", Path(path).read_text()))


def genome_pair(files: Files) -> tuple[str, str]:
    files = files or [packaged("ragout-examples", f"{strain}.fasta.gz") for strain in ("G27", "Puno120")]
    return unpacked(files[0], "ref.fa"), unpacked(files[1], "query.fa")


@case
def build(files: Files) -> None:
    """Index a genome: FILE, or 70 Mb of human chromosome X."""
    genome = unpacked(files[0], "ref.fa") if files else human_x()
    timed(f"lastdb -P{THREADS} -R00 db {genome}")
    for options in ("", "--memory 300M", "--step 4", "--seed exact --compressed", "--compressed"):
        timed(f"gidx index {genome} -o ref.gidx -t {THREADS} {options}".strip())
        print(f"  {os.path.getsize('ref.gidx') / 2**20:.0f} MB on disk")


@case
def genomes(files: Files) -> None:
    """Split-align two genomes: REF and QUERY, or two strains of H. pylori."""
    reference, query = genome_pair(files)
    timed(f"lastdb db {reference} && gidx index {reference} -o ref.gidx", show=False)
    timed(f"lastal -P{THREADS} -pHOXD70 -e4500 -C2 --split db {query} > last.maf")
    timed(f"lastz '{reference}[multiple]' {query} --format=maf > lastz.maf")
    timed(f"gidx align ref.gidx {query} {HOXD} --split -t {THREADS} -o gidx.maf")
    print(f"  set score over LAST's: {set_score('gidx.maf') / set_score('last.maf'):.4f}")


@case
def dial(files: Files) -> None:
    """Time against set score along --sensitivity, for REF and QUERY as above. Draws dial.png."""
    from matplotlib.figure import Figure

    reference, query = genome_pair(files)
    last = f"lastdb -P{THREADS} db {reference} && lastal -P{THREADS} -pHOXD70 -e4500 -C2 --split"
    gidx = f"gidx align {reference} {query} {HOXD} --split -t {THREADS} --sensitivity"
    lastz = f"lastz '{reference}[multiple,unmask]' '{query}[unmask]' --masking=50 --format=maf | gidx split - {HOXD}"
    tools = {
        "gidx --sensitivity": {f"{level}": f"{gidx} {level}" for level in (0, 0.2, 0.35, 0.5, 0.65, 0.8)},
        "LAST": {f"-m{m}": f"{last} -m{m} db {query}" for m in (10, 100)},
        "LASTZ, then split": {"": lastz},
    }
    axes = (figure := Figure(figsize=(6.5, 4), layout="constrained")).subplots()
    for tool, commands in tools.items():
        points = [(timed(f"{command} > out.maf"), set_score("out.maf") / 1e6) for command in commands.values()]
        print(f"  {tool}: set scores in millions {[round(score, 2) for _, score in points]}")
        axes.plot(*zip(*points, strict=True), "o-", label=tool)
        for label, point in zip(commands, points, strict=True):
            axes.annotate(label, point, xytext=(4, -11), textcoords="offset points", fontsize=8)
    axes.set(xscale="log", xlabel="seconds, indexing included", ylabel="set score, millions")
    axes.legend(frameon=False, loc="lower right")
    figure.savefig("dial.png", dpi=110)


def report_placement(sam: str) -> None:
    """Reads are named NAME_START_END_..., as wgsim names them."""
    qualities, is_wrong, total = [], [], 0
    with open(sam) as lines:
        for name, flag, record, position, quality, _ in (line.split("\t", 5) for line in lines if line[0] != "@"):
            total += not int(flag) & 0x900
            if not int(flag) & 0x904:
                origin, start, stop = name.split("_")[:3]
                qualities.append(int(quality))
                is_wrong.append(record != origin or not int(start) - 100 <= int(position) <= int(stop))
    bins = np.digitize(qualities, edges := [1, 10, 20, 30, 40, 60])
    counts, wrong = np.bincount(bins, minlength=7), np.bincount(bins, is_wrong, 7).astype(int)
    table = ", ".join(f"{low}+: {w}/{n}" for low, w, n in zip([0, *edges], wrong, counts, strict=True))
    print(f"  {(counts.sum() - wrong.sum()) / total:.3%} placed; wrong/all by MAPQ {table}")


def simulate_long_reads(genome: str, count: int, error: float) -> None:
    name, _, text = Path(genome).read_text().split(">")[1].partition("\n")
    codes = np.frombuffer(text.upper().translate(str.maketrans("ACGT", "\0\1\2\3", "\n")).encode(), np.uint8)
    random, reads = Random(1), dict[str, str]()
    while len(reads) < count:
        start, length = random.randint(len(codes) - 20_000), random.randint(1000, 20_000)
        if (piece := codes[start : start + length]).max() < 4:
            read = evolve(random, piece, error / 2, error / 2, 1.2).codes
            reads[f"{name}_{start}_{start + length}_{len(reads)}"] = letters(3 - read[::-1] if start % 2 else read)
    Path("long.fa").write_text(fasta(reads))


@case
def reads(files: Files) -> None:
    """Map simulated reads beside minimap2: to FILE, or to human X and P. falciparum."""

    def race(genome: str, preset: str, reads: str) -> None:
        timed(f"[ {genome}.{preset} -nt {genome} ] || minimap2 -x {preset} -d {genome}.{preset} {genome}", show=False)
        for command in f"minimap2 -t{THREADS} -ax {preset} {genome}.{preset}", f"gidx map -t {THREADS} {genome}.gidx":
            timed(f"{command} {reads} > out.sam")
            report_placement("out.sam")

    genomes = (
        [unpacked(files[0], "ref.fa")]
        if files
        else [human_x(), unpacked(packaged("smalt-examples", "genome_1.fa.gz"), "pf.fa")]
    )
    for genome in genomes:
        timed(f"gidx index {genome} --preset reads -o {genome}.gidx", show=False)
        for length in (36, 150, 250) if genome == genomes[0] else (150,):
            print(f"100,000 pairs of {length} bases")
            timed(f"wgsim -S 1 -N 100000 -1 {length} -2 {length} -e 0.01 -r 0.002 {genome} r1.fq r2.fq", show=False)
            race(genome, "sr", "r1.fq r2.fq")
    for error, preset in (0.005, "map-hifi"), (0.08, "map-ont"), (0.15, "map-ont"):
        print(f"2,000 reads of 1 to 20 kb, {error:.1%} errors")
        simulate_long_reads(genomes[0], 2000, error)
        race(genomes[0], preset, "long.fa")


@case
def scale(_: Files) -> None:
    """Index repeat-rich simulated genomes of 70 Mb and 1 Gb in 2G of memory."""
    for size in (70_000_000, 1_000_000_000):
        write_repeat_rich("big.fa", size)
        seconds = timed(f"gidx index big.fa -o big.gidx --memory 2G -t {THREADS}")
        print(f"  {seconds / size * 1e9:.0f} ns a base at {size:,}")


@case
def scarce(_: Files) -> None:
    """Search 5 GB of index from a cold cache, while this script holds all but 2.5 GB of memory. Turn swap off."""
    last = write_repeat_rich("big.fa", 1_000_000_000)
    for size in (50_000, 2_000_000):
        Path(f"{size}.fa").write_text(fasta({"query": letters(evolve(Random(1), last[:size], 0.1, 0.01).codes)}))
    timed(f"gidx index big.fa -o whole.gidx -t {THREADS}")
    timed(f"gidx index big.fa -o volumes.gidx --volume-size 200M -t {THREADS}")
    ballast = []
    while (available_memory() or 0) > 2500 << 20:
        ballast.append(np.ones(128 << 20, np.uint8))
    for index, size in ("whole.gidx", 50_000), ("volumes.gidx", 50_000), ("volumes.gidx", 2_000_000):
        with open(index, "rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        timed(f"gidx align {index} {size}.fa {HOXD} --split -t {THREADS} -o out.maf")


@case
def boundaries(_: Files) -> None:
    """Find matches past 2^31 and 2^32 in one padded chromosome."""
    pieces = {
        place: letters(random_codes(Random(place % 97), 5000))
        for place in (0, 2**31 - 2500, 2**32 - 2500, 2**32 + 10**8)
    }
    with open("padded.fa", "w") as file:
        origin = file.write(">padded\n")
        for place, piece in pieces.items():
            while missing := origin + place - file.tell():
                file.write("N" * min(missing, 1 << 24))
            file.write(piece)
    Path("pieces.fa").write_text(fasta({str(place): piece for place, piece in pieces.items()}))
    for options in ("", "--compressed"):
        timed(f"gidx index padded.fa -o padded.gidx {options}".strip())
        timed(f"gidx align padded.gidx pieces.fa {HOXD} -o pieces.paf")
        found = [line.split("\t") for line in Path("pieces.paf").read_text().splitlines()]
        print(f"  all found in place: {[(int(f[7]), f[9]) for f in found] == [(place, '5000') for place in pieces]}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.epilog = "\n".join(f"{name:12}{function.__doc__}" for name, function in CASES.items())
    parser.add_argument("case", choices=list(CASES))
    parser.add_argument("files", nargs="*", type=lambda path: Path(path).resolve())
    parser.add_argument("--work", type=Path, help="keep the files in this folder")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        os.makedirs(args.work or folder, exist_ok=True)
        os.chdir(args.work or folder)
        timed("gidx warmup", show=False)
        CASES[args.case](args.files)
