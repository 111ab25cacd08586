"""gidx as a process: pipes, signals, limits and start-up."""

import gzip
import os
import pty
import resource
import shlex
import signal
import subprocess
import sys
import time

import pytest
from gidx_cli import invocation
from support import GIDX, HOXD, QUERY, REFERENCE, dna, write_fasta

pytestmark = pytest.mark.process


def finish(*arguments, **options):
    return subprocess.run([*GIDX, *map(str, arguments)], capture_output=True, timeout=600, **options)


def test_pipes_and_process_substitution(run, folder, reference):
    expected = run("align", reference, QUERY, "-f", "paf", *HOXD).out.encode()
    assert (
        finish("align", reference, "-", "-f", "paf", *HOXD, input=gzip.compress(QUERY.read_bytes())).stdout == expected
    )
    command = (
        f"{shlex.join(GIDX)} align <(cat {REFERENCE}) <(gzip < {QUERY}) -f paf {' '.join(map(str, HOXD))} -o >(cat)"
    )
    assert subprocess.run(["bash", "-c", command], capture_output=True).stdout == expected
    assert finish("align", reference, QUERY, "-f", "bam").stdout.startswith(b"\x1f\x8b")


@pytest.mark.parametrize("format", ["maf", "bam"])
def test_closed_pipe_ends_quietly(reference, format):
    with subprocess.Popen(
        [*GIDX, "align", reference, QUERY, "-q", "-f", format], stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as process:
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_interrupted_build_keeps_the_older_index(run, folder, number, status):
    run("index", REFERENCE, "-o", "r.gidx")
    before = (folder / "r.gidx").read_bytes()
    command = [*GIDX, "index", "-", "-o", "r.gidx"]
    with subprocess.Popen(
        command,
        stdin=subprocess.PIPE,
        stderr=subprocess.PIPE,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdin.write(b">a\n" + b"ACGT" * 1_000_000)
        process.stdin.flush()
        time.sleep(0.2)
        process.send_signal(number)
        assert (process.wait(60), process.stderr.read()) == (status, b"")
    assert os.listdir() == ["r.gidx"] and (folder / "r.gidx").read_bytes() == before


@pytest.mark.parametrize("name", ["out.gidx", "out.maf", "out.bam"])
def test_full_disk(folder, reference, name):
    def limit():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (12_000, 12_000))

    arguments = ("index", REFERENCE) if name.endswith("gidx") else ("align", reference, QUERY)
    done = finish(*arguments, "-o", name, "-q", preexec_fn=limit)
    assert (done.returncode, len(done.stderr.splitlines()), os.listdir()) == (1, 1, [])
    assert f"{name}: cannot write".encode() in done.stderr


def test_progress_bar_on_a_terminal(folder, reference):
    ours, theirs = pty.openpty()
    command = [*GIDX, "align", reference, write_fasta("q.fa", {"q": dna(1, 300_000)}), "-o", "out.maf"]
    subprocess.run(command, stderr=theirs, env=os.environ | {"TERM": "xterm", "COLUMNS": "100"}, check=True)
    shown = os.read(ours, 1 << 16).decode()
    assert "Aligning" in shown and "/s" in shown and "left" in shown


def test_a_log_gets_progress_only_for_work_that_is_under_way(monkeypatch, caplog):
    monkeypatch.setattr(invocation, "_SECONDS_BETWEEN_LINES", 0)
    progress = invocation._LogLines()
    progress.start("Reading")
    with caplog.at_level("INFO", "gidx"):
        for done in (0, 25, 100):
            progress.update(done, 100)
    assert len(caplog.messages) == 1
    assert "25%" in caplog.messages[0]


@pytest.mark.parametrize(
    ("arguments", "unwanted"), [(["align", "--help"], "numpy"), (["align", str(REFERENCE), str(QUERY)], "numba")]
)
def test_start_up_imports_little(arguments, unwanted):
    code = f"import sys, gidx_cli.main as m; assert m.main({arguments}) == 0; assert {unwanted!r} not in sys.modules"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True).returncode == 0


def test_first_run_says_that_it_compiles_and_a_damaged_cache_is_mended(folder):
    code = "import logging; logging.basicConfig(level=20); from gidx.sequences.text import *; "
    code += "print(symbols_of(Text.plain(np.ones(3, 'u1')), 0, 2))"

    def messages():
        done = subprocess.run(
            [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | {"GIDX_CACHE": "cache"}
        )
        assert done.stdout == "[1 1]\n"
        return done.stderr

    assert "Compiling" in messages() and messages() == ""
    for path in folder.glob("cache/*.o"):
        path.write_bytes(path.read_bytes()[:-9])
    assert "Compiling" in messages()
