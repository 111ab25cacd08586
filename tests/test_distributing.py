"""Shards, and a real Dask cluster on loopback."""

import json
import os
import subprocess
import sys
import threading
import time
import zipfile

import pytest
from support import HOXD, QUERY, REFERENCE, dna, mutated, read_fasta, write_fasta

import gidx
from gidx.running import align
from gidx.running import map as mapping


@pytest.fixture
def jobs(folder, reference, monkeypatch):
    monkeypatch.setattr(align, "BATCH_SIZE", 5000)
    monkeypatch.setattr(mapping, "BATCH_SIZE", 2000)
    text = read_fasta(REFERENCE)["chrA"]
    write_fasta("reads.fa", {f"r{i} x": text[70 * i :][:100] for i in range(200)})
    return {
        "align": ("align", reference, QUERY, "--one-to-one"),
        "map": ("map", reference, "reads.fa", "--copy-tags", "-R", "g"),
    }


@pytest.mark.parametrize("job", ["align", "map"])
def test_merged_shards_equal_one_run(run, jobs, job):
    for number in range(1, 5):
        run(*jobs[job], "--shard", f"{number}/4", "-o", f"{number}.shard")
    assert run("merge", "3.shard", "1.shard", "4.shard", "2.shard").body == run(*jobs[job]).body != []


def test_wrong_sets_of_shards(run, folder, reference, jobs):
    for number in (1, 2):
        run(*jobs["align"], *HOXD, "--shard", f"{number}/2", "-o", f"{number}.shard")
    run(*jobs["align"], "--shard", "2/2", "-o", "options.shard")
    run("align", reference, REFERENCE, "--one-to-one", *HOXD, "--shard", "2/2", "-o", "queries.shard")
    (folder / "cut.shard").write_bytes((folder / "2.shard").read_bytes()[:-30])
    messages = {
        "1.shard": "and so is",
        "options.shard": "its settings",
        "queries.shard": "its queries",
        "cut.shard": "not a finished",
        "none": "no such",
    }
    for other, message in messages.items():
        assert message in run("merge", "1.shard", other, status=1).err
    assert "these are missing: 2" in run("merge", "1.shard", status=1).err
    gidx.build_index(QUERY, "other.gidx")
    assert "not the index" in run("merge", "1.shard", "2.shard", "--index", "other.gidx", status=1).err


@pytest.fixture
def cluster(folder):
    """Yields the scheduler's address and two workers."""

    def start(*arguments):
        command = [
            sys.executable,
            "-m",
            "dask",
            *arguments,
            "--scheduler-file",
            "scheduler.json",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        return subprocess.Popen([*command, "--dashboard-address", "127.0.0.1:0"], stderr=subprocess.DEVNULL)

    processes = [
        start("scheduler", "--port", "0"),
        *(start("worker", "--nthreads", "1", "--no-nanny") for _ in range(2)),
    ]
    try:
        from distributed import Client

        with Client(scheduler_file="scheduler.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield json.loads((folder / "scheduler.json").read_text())["address"], processes[1:], client
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.process
def test_a_cluster_gives_the_local_records_even_if_a_worker_dies(run, jobs, cluster, monkeypatch):
    address, workers, client = cluster
    for job in jobs.values():
        assert run(*job, "--scheduler", address).body == run(*job).body
    text = dna(1, 2_000_000)
    gidx.build_index({"r": text}, "big.gidx")
    arguments = (
        "align",
        "big.gidx",
        write_fasta("q.fa", {"q": mutated(2, text, 0.1, 0.01)}),
        "--split",
        "-f",
        "paf",
        *HOXD,
    )

    def kill_when_busy():
        deadline = time.monotonic() + 60
        while sum(map(bool, client.processing().values())) < 2 and time.monotonic() < deadline:
            time.sleep(0.005)
        workers[0].kill()

    (killer := threading.Thread(target=kill_when_busy)).start()
    found = run(*arguments, "--scheduler", address).body
    assert workers[0].poll() is not None and found == run(*arguments).body
    killer.join()

    # As if the workers' file system differed: they are sent a path that does not lead to this index.
    gidx.build_index(QUERY, "other.gidx")
    absolute = os.path.abspath
    for path, message in ("absent.gidx", "cannot see this index"), ("other.gidx", "sees a different index"):
        monkeypatch.setattr(
            os.path, "abspath", lambda given, path=path: absolute(path if given == "big.gidx" else given)
        )
        assert message in run(*arguments, "--scheduler", address, status=1).err


@pytest.mark.process
def test_a_scheduler_lost_while_a_result_is_fetched_ends_the_run(run, jobs, cluster, monkeypatch):
    from distributed import Client
    from distributed.comm.core import CommClosedError

    async def closed(*arguments, **keywords):
        raise CommClosedError("Stream is closed")

    monkeypatch.setattr(Client, "_gather_remote", closed)
    for job in jobs.values():
        assert "was lost. Restart it" in run(*job, "--scheduler", cluster[0], status=1).err


@pytest.mark.parametrize("options", [(), ("--split",), ("--one-to-one",)])
@pytest.mark.once
def test_shards_share_a_long_record(run, folder, options):
    text = dna(1, 700_000)
    gidx.build_index({"r": text}, "r.gidx")
    close = mutated(2, text[:100_000], 0.01)
    write_fasta(
        "q.fa", {"short": text[:900], "long": close + mutated(1, text[100_000:], 0.25, 0.02), "last": text[-900:]}
    )
    for number in (1, 2, 3):
        run("align", "r.gidx", "q.fa", *options, "--shard", f"{number}/3", "-o", f"{number}.shard")
        assert "1/0.rows" in zipfile.ZipFile(f"{number}.shard").namelist()
    assert run("merge", "1.shard", "2.shard", "3.shard").body == run("align", "r.gidx", "q.fa", *options).body != []
