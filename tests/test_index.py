"""The index file against naive sorting, and its safety."""

import hashlib
import os
import stat
import threading

import h5py
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import key_of, laid_out, repetitive_records
from support import HOXD, QUERY, REFERENCE, dna, read_fasta, store_of, write_fasta

from gidx.index import suffixes, wide
from gidx.jit.sorting import order_by
from gidx.sequences.text import symbols_of
from gidx.spool import Spool


@given(repetitive_records(), st.sampled_from(["1", "110", "yass", "T", "1000000", "[AC/GT]1"]), st.integers(1, 3))
def test_suffixes_are_sorted(records, seed, step):
    store, text = store_of(records, seed=seed, step=step), laid_out(records)
    table, last = store.volumes[0][0], max((i for i, c in enumerate(text) if c in "ACGT"), default=-1)
    starts = [i for i in range(0, last + 1, step) if set(text[i : i + 253]) & set("ACGT")]
    keyed = sorted((key_of(text[i : i + 252], store.patterns[0]), i) for i in starts)
    assert table.positions.low.tolist() == [i for _, i in keyed]
    bits = table.bucket_bits
    assert table.tails[: len(keyed)].tolist() == [int(key[bits : bits + 8], 2) for key, _ in keyed]
    assert (
        table.buckets.low.tolist()
        == np.searchsorted([int(key[:bits], 2) for key, _ in keyed], range(2**bits + 1)).tolist()
    )


@given(st.lists(st.text("ACGTacgtNnRYkSWX", max_size=150), min_size=1, max_size=5))
def test_text_comes_back_as_given(texts):
    store = store_of({f"r{i}": text for i, text in enumerate(texts)})
    for text, start, info in zip(texts, store.records.starts, store.listing(), strict=True):
        assert store.alphabet.decode(symbols_of(store.records.text, start, start + len(text))).decode() == text
        assert (info.length, info.md5) == (len(text), hashlib.md5(text.upper().encode()).hexdigest())
    joined = "".join(texts).upper()
    assert store.facts()["letter_counts"] == {letter: joined.count(letter) for letter in set(joined)}


def datasets(path):
    with h5py.File(path) as file:
        names = []
        file.visit(names.append)
        found = [file[name] for name in names if isinstance(file[name], h5py.Dataset)]
        assert all(dataset.id.get_offset() % 4096 == 0 and dataset.chunks is None for dataset in found if dataset.size)
        return {dataset.name: dataset[()].tobytes() for dataset in found}


def test_memory_and_threads_do_not_change_the_arrays(run, folder, monkeypatch):
    write_fasta("r.fa", {"a": dna(1, 200_000) + "AC" * 3000, "b": "N" * 999 + dna(1, 50_000)})
    run("index", "r.fa", "-o", "a.gidx", "--seed", "mam4", "-t", 1)
    monkeypatch.setattr(suffixes, "_SCAN_SIZE", 30_000)
    run("index", "r.fa", "-o", "b.gidx", "--seed", "mam4", "-t", 3, "--memory", "1M")
    assert datasets("a.gidx") == datasets("b.gidx")


def test_many_threads_and_large_parts_keep_within_the_memory(run, folder, monkeypatch):
    write_fasta("r.fa", {"a": dna(1, 300_000) + "A" * 40_000})
    run("index", "r.fa", "-o", "a.gidx", "-t", 1)
    monkeypatch.setattr(suffixes, "_SORT_SIZE", 500)
    monkeypatch.setattr("gidx.index.builder._FEW_SUFFIXES", 1)
    radix_room = suffixes.radix_room
    copies = {}

    def noted_room(arena, size):
        copies[threading.get_ident()] = size
        return radix_room(arena, size)

    monkeypatch.setattr(suffixes, "radix_room", noted_room)
    assert "exceed" not in run("index", "r.fa", "-o", "b.gidx", "-t", 64, "--memory", "400M").err
    assert len(copies) <= 7
    assert sum(copies.values()) <= 340_000 // 3 // 8
    assert datasets("a.gidx") == datasets("b.gidx")


@pytest.mark.parametrize("options", [("--step", 3), ("--step", 70), ("--seed", "1000000"), ("--alphabet", "protein")])
def test_every_pass_of_a_build_finds_its_suffixes(run, folder, options):
    write_fasta("r.fa", {"a": dna(1, 300_001), "b": "N" * 999 + dna(2, 70_002)})
    run("index", "r.fa", "-o", "a.gidx", *options)
    run("index", "r.fa", "-o", "b.gidx", "--memory", "64K", *options)
    assert datasets("a.gidx") == datasets("b.gidx")


@given(st.lists(st.integers(0, 400_000), max_size=6))
def test_spool(sizes):
    parts, spool = [np.arange(size) + size for size in [0, *sizes]], Spool(None, np.int64)
    for part in parts:
        spool.append(part)
    assert np.array_equal(spool.mapped(), np.concatenate(parts))


@given(st.integers(0, 999), st.integers(0, 600), st.lists(st.sampled_from([1, 3, 25, 52, 61]), min_size=1, max_size=3))
def test_order_by(seed, count, widths):
    keys = [np.random.RandomState(seed + i).randint(-(2**bits), 2**bits, count) for i, bits in enumerate(widths)]
    assert order_by(*keys).tolist() == sorted(range(count), key=lambda i: [key[i] for key in keys])


def test_positions_past_the_four_byte_boundary(run, folder, reference, monkeypatch):
    monkeypatch.setattr(wide, "LOW_BITS", 10)
    run("index", REFERENCE, "-o", "wide.gidx")
    assert {"/tables/0/0/positions_high", "/tables/0/0/buckets_high"} <= set(datasets("wide.gidx"))
    assert run("align", "wide.gidx", QUERY, *HOXD).body == run("align", reference, QUERY, *HOXD).body


def test_failed_build_keeps_the_older_index(run, folder):
    run("index", REFERENCE, "-o", "r.gidx")
    before = (folder / "r.gidx").read_bytes()
    (folder / "bad.fa").write_text(">a\nAC!GT\n")
    run("index", QUERY, "bad.fa", "-o", "r.gidx", status=1)
    assert (folder / "r.gidx").read_bytes() == before
    assert sorted(os.listdir()) == ["bad.fa", "r.gidx"]
    os.umask(umask := os.umask(0))
    assert stat.S_IMODE(os.stat("r.gidx").st_mode) == 0o666 & ~umask


def test_wrong_index_files(run, folder, reference):
    with open(reference, "rb") as file:
        whole = file.read()
    for size in (8, 3000, len(whole) // 2, len(whole) - 1):
        (folder / "cut.gidx").write_bytes(whole[:size])
        assert "cut.gidx: the index is truncated or damaged" in run("align", "cut.gidx", QUERY, status=1).err
    h5py.File("foreign.h5", "w").close()
    assert "not a gidx index" in run("align", "foreign.h5", QUERY, status=1).err
    assert "not a gidx index" in run("info", QUERY, status=1).err
    (folder / "new.gidx").write_bytes(whole)
    with h5py.File("new.gidx", "r+") as file:
        file.attrs["format_version"] = 99
    assert "format version 99" in run("info", "new.gidx", status=1).err
    assert "Give the index first" in run("align", QUERY, reference, status=1).err
    assert "this is a gidx index" in run("index", reference, "-o", "again.gidx", status=1).err


def test_sequence_files_are_never_overwritten(run, folder):
    write_fasta("r.fa", read_fasta(REFERENCE))
    write_fasta("other.fa", {"a": "ACGT"})
    os.symlink("r.fa", "link")
    assert "also an input" in run("index", "r.fa", "-o", "link", status=2).err
    assert "also an input" in run("align", REFERENCE, "r.fa", "-o", "./r.fa", status=2).err
    assert "is not an index" in run("index", "r.fa", "-o", "other.fa", status=2).err
    assert read_fasta("r.fa") == read_fasta(REFERENCE)


@pytest.mark.parametrize(
    "option", [("--seed", "near"), ("--step", 2), ("--alphabet", "protein"), ("--scores", "blosum62")]
)
def test_options_that_contradict_the_index(run, reference, option):
    assert "index" in run("align", reference, QUERY, *option, status=2).err
