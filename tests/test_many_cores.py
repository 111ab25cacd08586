"""Runs with enough threads for worker processes and reading ahead."""

import gzip
import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pysam
import pytest
from support import GIDX, dna, flipped, mutated, write_fasta

import gidx
from gidx.errors import DataError, GidxError
from gidx.processes import map_batches
from gidx.threads import thread_workers

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has worker processes")
GENOME = dna(1, 60_000)


@pytest.fixture
def workers():
    with thread_workers(9) as workers:
        workers.may_fork = True
        yield workers


@pytest.fixture
def small_batches(folder, monkeypatch):
    monkeypatch.setattr("gidx.running.map.BATCH_SIZE", 5000)
    monkeypatch.setattr("gidx.running.align.BATCH_SIZE", 3000)
    monkeypatch.setattr("gidx.running.align._MAX_SENT_LETTERS", 9000)
    gidx.build_index({"r": GENOME}, "r.gidx")


@pytest.mark.parametrize("is_parallel", [False, True])
def test_items_go_to_other_processes_and_come_back_in_order(workers, is_parallel):
    items = [np.full(10_000 * i, i) for i in range(20)]
    found = list(map_batches(lambda own, item: (os.getpid(), own.count, item + 1), items, workers, is_parallel))
    assert all(np.array_equal(result, item + 1) for (_, _, result), item in zip(found, items, strict=True))
    processes = {process: threads for process, threads, _ in found}
    assert os.getpid() not in processes and sum(processes.values()) == 9


def test_a_workers_error_or_death_is_reported(workers):
    def refuse(_, item):
        raise DataError("reads.fq", "it is bad", "Mend it", item)

    with pytest.raises(DataError, match="line 1"):
        list(map_batches(refuse, range(1, 9), workers, False))
    with pytest.raises(GidxError, match="worker process"):
        list(map_batches(lambda *_: os.kill(os.getpid(), signal.SIGKILL), range(9), workers, False))


def test_reading_ahead_keeps_the_order_and_the_error(workers):
    def items():
        yield from range(50)
        raise DataError("reads.fq", "it is bad", "Mend it")

    found = []
    with pytest.raises(DataError):
        found.extend(workers.ahead(items(), 3))
    assert found == list(range(50))


def test_reading_ahead_stops_at_the_weight_it_was_given(workers):
    taken = []

    def items():
        for item in range(40):
            taken.append(item)
            yield item

    for item in workers.ahead(items(), 12, lambda item: 50 if item == 30 else 4):
        time.sleep(0.002)
        assert len(taken) <= (31 if item < 30 else 40)
        assert len(taken) <= item + 1 + 3
    assert item == 39


def test_reads_give_the_same_records(run, small_batches):
    starts = range(0, 59_000, 100)
    for mate, reads in enumerate(
        ([GENOME[i:][:100] for i in starts], [flipped(GENOME[i + 300 :][:100]) for i in starts])
    ):
        text = "".join(f"@r{i}\n{mutated(i, read, 0.02)}\n+\n{'F' * 100}\n" for i, read in enumerate(reads))
        Path(f"{mate}.fq.gz").write_bytes(gzip.compress(text.encode()))
    arguments = "map", "r.gidx", "0.fq.gz", "1.fq.gz"
    for format in ("sam", "paf", "chain"):
        assert run(*arguments, "-f", format, "-t", 12).body == run(*arguments, "-f", format, "-t", 1).body
    run(*arguments, "-t", 12, "-o", "out.bam")
    assert len(list(pysam.AlignmentFile("out.bam"))) == 2 * len(starts)
    Path("1.fq.gz").write_text(text.replace("@r500", "@other"))
    assert "1.fq.gz, line 2001" in run(*arguments, "-t", 12, "-o", "bad.sam", status=1).err
    assert not Path("bad.sam").exists()


def pair_records(count):
    """The two FASTQ records of each pair."""
    for i in range(count):
        start = i * 97 % 59_000
        reads = GENOME[start:][:100], flipped(GENOME[start + 300 :][:100])
        yield [f"@r{i}/{mate}\n{read}\n+\n{'F' * 100}\n" for mate, read in enumerate(reads, 1)]


@pytest.mark.process
@pytest.mark.parametrize("threads", ["1", "12"])
def test_one_program_may_write_both_mates_to_pipes(folder, threads):
    def write():
        with open("second", "w") as second, open("first", "w") as first:
            for read, mate in pair_records(8000):
                first.write(read)
                second.write(mate)

    gidx.build_index({"r": GENOME}, "r.gidx")
    os.mkfifo("first")
    os.mkfifo("second")
    threading.Thread(target=write, daemon=True).start()
    command = [*GIDX, "map", "r.gidx", "first", "second", "-f", "paf", "-t", threads]
    lines = subprocess.run(command, capture_output=True, check=True, timeout=120).stdout.splitlines()
    assert [line.split()[0] for line in lines] == [b"r%d/%d" % (i, mate) for i in range(8000) for mate in (1, 2)]


@pytest.mark.parametrize("threads", [1, 12])
def test_a_missing_mate_is_reported_where_it_is_missing(run, small_batches, threads):
    pairs = list(pair_records(600))
    pairs[500][1] = ""
    for name, mates in ("1.fq", [0]), ("2.fq", [1]), ("both.fq", [0, 1]):
        Path(name).write_text("".join(pair[mate] for pair in pairs for mate in mates))
    message = run("map", "r.gidx", "1.fq", "2.fq", "-t", threads, status=1).err
    assert "2.fq, line 2001: the read r501/2 is not the mate of r500/1" in message and "interleaved" not in message
    assert "both.fq, line 4005" in run("map", "r.gidx", "both.fq", "-t", threads, status=1).err


def test_bad_text_in_a_compressed_file_may_be_damage(run, small_batches):
    Path("r.fq.gz").write_bytes(gzip.compress(b"@r\nAC@T\n+\nFFFF\n"))
    assert "copy it again" in run("map", "r.gidx", "r.fq.gz", status=1).err


def test_a_merge_names_its_commands_and_a_moved_index(run, small_batches):
    write_fasta("q.fa", {"q": GENOME[:500]})
    assert "will be a shard" in run("align", "r.gidx", "q.fa", "--shard", "1/1", "-o", "1.bam").err
    os.rename("r.gidx", "moved.gidx")
    assert "--index" in run("merge", "1.bam", status=1).err
    assert "-o 1.bam; ...; gidx merge 1.bam" in run("merge", "1.bam", "--index", "moved.gidx").out


@pytest.mark.parametrize("options", [(), ("--split",), ("--one-to-one",)])
def test_genomes_give_the_same_records(run, small_batches, options):
    sizes = [2000] * 8 + [12_000] + [2000] * 8
    write_fasta("q.fa", {f"q{i}": mutated(i, GENOME[2500 * i :][:size], 0.15, 0.01) for i, size in enumerate(sizes)})
    assert (
        run("align", "r.gidx", "q.fa", *options, "-t", 12).body
        == run("align", "r.gidx", "q.fa", *options, "-t", 1).body
    )


def test_an_index_is_the_same(folder):
    records = {"a": dna(1, 3_000_000), "b": GENOME}
    for threads in (1, 12):
        gidx.build_index(records, f"{threads}.gidx", threads=threads)
    assert Path("1.gidx").read_bytes() == Path("12.gidx").read_bytes()


@pytest.mark.process
def test_workers_end_with_a_killed_run(folder):
    gidx.build_index({"r": GENOME}, "r.gidx")
    command = [*GIDX, "map", "r.gidx", "-", "-t", "8", "--no-interleaved"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        process.stdin.write(f">r\n{GENOME[:100]}\n".encode() * 60_000)
        process.stdin.flush()
        while not Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text():
            assert process.poll() is None
            time.sleep(0.05)
        process.kill()
        assert process.stderr.read() == b""  # it ends only when no worker holds the pipe
