"""Indexes for little memory, and knowing how much there is."""

import ctypes
import mmap
import os
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import REFERENCE, dna, flipped, mutated, read_fasta

import gidx
from gidx import machine
from gidx.index.cover import ranked_cover, sort_rows
from gidx.index.sparsity import CONTEXTS
from gidx.index.store import Store
from gidx.seeds.keys import keying_of
from gidx.seeds.patterns import parse_pattern
from gidx.threads import NoWorkers

GENOME = {"a": dna(1, 60_000) + "AG" * 200 + "N" * 300 + dna(2, 9000), "b": dna(3, 30_000)}
SMALL = [{"sparsity": 2}, {"sparsity": 4}, {"sparsity": 16}, {"compressed": True, "volume_size": "20K"}]


@pytest.fixture(scope="module", params=SMALL, ids=str)
def small(request, tmp_path_factory):
    return gidx.build_index(GENOME, tmp_path_factory.mktemp("small") / "r.gidx", seed="exact", **request.param)


@given(st.integers(0, 61_000), st.integers(3, 40))
def test_words_are_counted_exactly(small, start, length):
    word = GENOME["a"][start : start + length]
    if "N" not in word:
        assert small.count(word, "plus") == sum(len(re.findall(f"(?={word})", text)) for text in GENOME.values())


def test_reads_and_contigs_are_placed(small):
    starts = range(0, 59_000, 211)
    reads = {f"r{start}": mutated(start, GENOME["a"][start : start + 150], 0.01) for start in starts}
    assert [a.reference_start // 20 for a in small.map(reads)] == pytest.approx([s // 20 for s in starts], abs=1)
    (found,) = small.align(flipped(mutated(1, GENOME["a"][:50_000], 0.1, 0.01)), split=True)
    assert found.reference_end - found.reference_start > 49_900
    assert small.info()["format_version"] == 2


@pytest.mark.parametrize("sparsity", [2, 4, 8, 16])
def test_a_sparse_table_holds_the_positions_after_its_context(folder, sparsity):
    gidx.build_index({"r": GENOME["b"]}, "r.gidx", sparsity=sparsity)
    store = Store("r.gidx")
    found = np.sort(store.volumes[0][0].positions.low) - store.records.starts[0]
    kinds = GENOME["b"].translate(str.maketrans("AGCT", "RRYY"))
    expected = [i for i in range(4, len(kinds)) if kinds[:i].endswith(CONTEXTS[sparsity])]
    assert found[found >= 4].tolist() == expected


@pytest.mark.parametrize(("size", "sparsity"), [("10M", 1), ("2M", 2), ("1.3M", 4)])
def test_max_size_picks_the_densest_that_fits(folder, size, sparsity):
    facts = gidx.build_index({"r": dna(4, 600_000)}, "r.gidx", max_size=size).info()
    assert facts["sparsity"] == sparsity and facts["file_size"] <= machine.parse_size("", size)
    assert facts["format_version"] == 1 + (sparsity > 1)


def test_what_cannot_be_done_is_refused(run, folder):
    assert "Even the sparsest" in run("index", REFERENCE, "-o", "r.gidx", "--max-size", "20K", status=2).err
    run("index", REFERENCE, "-o", "r.gidx", "--sparsity", 4)
    assert "every match" in run("mems", "r.gidx", REFERENCE, status=2).err


@given(st.lists(st.integers(0, 3), min_size=1, max_size=9), st.integers(1, 40), st.lists(st.integers(0, 1), max_size=3))
def test_the_difference_cover_orders_rotations(unit, copies, rest):
    digits = np.array(unit * copies + rest)
    around = np.resize(digits, (len(digits) + 1000) // 4 * 4).reshape(-1, 4)
    backward = (around << (2 * np.arange(4))).sum(axis=1).astype(np.uint8)
    keying = keying_of(parse_pattern("[A/C/G/T]"), True)
    cover, is_periodic = ranked_cover(backward, len(digits), 1, 2, keying, NoWorkers())
    rows = np.arange(len(digits))
    sort_rows(cover, rows, rows.copy())
    rotations = [tuple(np.roll(digits, -row)) for row in rows]
    assert rotations == sorted(rotations) and is_periodic == (len(set(rotations)) < len(digits))


def limited(folder, monkeypatch, files):
    for name, text in (files | {"proc/meminfo": "MemTotal: 9000000 kB\nMemAvailable: 8000000 kB\n"}).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    monkeypatch.setattr(machine, "ROOT", folder)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))


VERSION_2 = {
    "proc/self/cgroup": "0::/job/step\n",
    "sys/fs/cgroup/job/cpu.max": "250000 100000\n",
    "sys/fs/cgroup/job/memory.max": "150000\n",
    "sys/fs/cgroup/job/step/cpu.max": "max 100000\n",
    "sys/fs/cgroup/job/step/memory.max": "max\n",
}
VERSION_1 = {
    "proc/self/cgroup": "4:memory:/docker/hidden\n3:cpu,cpuacct:/job\n",
    "sys/fs/cgroup/memory/memory.limit_in_bytes": "150000\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_quota_us": "-1\n",
    "sys/fs/cgroup/cpu,cpuacct/cpu.cfs_period_us": "100000\n",
    "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_quota_us": "300000\n",
    "sys/fs/cgroup/cpu,cpuacct/job/cpu.cfs_period_us": "100000\n",
}


@pytest.mark.parametrize("files", [VERSION_1, VERSION_2])
def test_cgroup_limits_are_followed(run, folder, monkeypatch, files):
    limited(folder, monkeypatch, files)
    assert (machine.usable_cores(), machine.memory_limit(), machine.available_memory()) == (3, 150_000, 150_000)
    assert "gidx index` with --max-size" in run("index", REFERENCE, "-o", "r.gidx").err
    assert gidx.open_index("r.gidx").fetch("chrB") == read_fasta(REFERENCE)["chrB"]


def test_no_cgroup_limits(folder, monkeypatch):
    limited(folder, monkeypatch, {})
    assert (machine.usable_cores(), machine.memory_limit()) == (64, 9_000_000 << 10)


def test_a_volume_is_read_ahead_whole(folder):
    gidx.build_index({"r": dna(5, 12_000_000)}, "r.gidx", volume_size="6M").close()

    def is_read_whole():
        with Path("r.gidx").open("rb") as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        store = Store("r.gidx")
        positions = store.volumes[1][0].positions.low
        resident = np.zeros(-(-positions.nbytes // mmap.PAGESIZE), np.uint8)
        with store.reading_volume(1):
            arguments = map(ctypes.c_void_p, (positions.ctypes.data, positions.nbytes, resident.ctypes.data))
            assert ctypes.CDLL(None).mincore(*arguments) == 0
        return (resident & 1).all()

    # On a busy machine, a probe's own read may end before it is asked about, and the volume then looks cached.
    assert any(is_read_whole() for _ in range(5))
