"""Other machines, imitated by hiding what they lack; and the packages that are built for them."""

import builtins
import errno
import json
import mmap
import os
import platform
import resource
import shutil
import subprocess
import sys
import sysconfig
import tarfile
import zipfile
from pathlib import Path

import build_backend
import numpy as np
import pytest
from packaging import tags
from packaging.utils import parse_wheel_filename
from support import GIDX, HOXD, QUERY, REFERENCE, ROOT

import gidx
from gidx import machine
from gidx.index import paging
from gidx.index.container import FORMAT_VERSION, Container, writing
from gidx.progress import Progress
from gidx.running import align, shard_files, shards


def without_proc(folder, monkeypatch, pages):
    sysconf = os.sysconf
    monkeypatch.setattr(machine, "ROOT", folder)
    monkeypatch.setattr(os, "sysconf", lambda name: pages() if name == "SC_PHYS_PAGES" else sysconf(name))
    monkeypatch.delattr(os, "sched_getaffinity", raising=False)


def test_memory_is_known_without_proc(folder, monkeypatch):
    without_proc(folder, monkeypatch, lambda: 1000)
    assert machine.memory_limit() == machine.available_memory() == 1000 * mmap.PAGESIZE
    assert machine.usable_cores() == os.cpu_count()


@pytest.mark.parametrize("pages", [lambda: -1, lambda: int("an unknown name")])
def test_memory_may_be_unknown(folder, monkeypatch, pages):
    without_proc(folder, monkeypatch, pages)
    assert (machine.memory_limit(), machine.available_memory()) == (None, None)


@pytest.mark.parametrize(("memory", "warns"), [(150_000, True), (8 << 30, False)])
def test_both_memory_warnings_appear_without_proc(run, folder, monkeypatch, memory, warns):
    without_proc(folder, monkeypatch, lambda: memory // mmap.PAGESIZE)
    assert ("For one that fits" in run("index", REFERENCE, "-o", "r.gidx").err) == warns
    assert ("the search will be very slow" in run("align", "r.gidx", QUERY, *HOXD).err) == warns


PIECE = 1 << 20
PIECES = 8


class Loaded(Progress):
    def __init__(self):
        self.sizes = []

    def update(self, done, total):
        self.sizes.append(done)


def bytes_loaded(path):
    """After each piece that a new run touches."""
    progress = Loaded()
    paging.load(Container(path), "tables/", progress)
    return progress.sizes


def evict(path, start=0):
    if not hasattr(os, "posix_fadvise"):
        pytest.skip("this system cannot drop a file from memory")
    with open(path, "rb") as file:
        os.posix_fadvise(file.fileno(), start, 0, os.POSIX_FADV_DONTNEED)


def blocks_read():
    return resource.getrusage(resource.RUSAGE_SELF).ru_inblock


@pytest.fixture(params=["as it is", "absent", "refused"])
def paged_file(request, folder, monkeypatch):
    """A file of several pieces, on a system with each kind of support for RWF_NOWAIT."""

    def refuse(*_):
        raise OSError(errno.EOPNOTSUPP, "Operation not supported")

    monkeypatch.setattr(paging, "_PIECE", PIECE)
    if request.param == "absent":
        monkeypatch.delattr(os, "RWF_NOWAIT", raising=False)
    if request.param == "refused":
        monkeypatch.setattr(os, "preadv", refuse)
    with writing("paged.gidx") as container:
        container.add("tables/0/positions", np.ones(PIECES * PIECE, np.uint8))
        container.describe({}, FORMAT_VERSION)
    return Path("paged.gidx")


def test_an_index_in_memory_is_not_touched_again(paged_file):
    paged_file.read_bytes()
    assert bytes_loaded(paged_file) == []


def test_a_cold_index_is_loaded_whole(paged_file):
    container = Container(paged_file)
    evict(paged_file)
    before = blocks_read()
    progress = Loaded()
    paging.load(container, "tables/", progress)
    after = blocks_read()
    assert container.array("tables/0/positions").all()
    if blocks_read() == before:
        pytest.skip("the temporary folder is not on a local disk")
    assert blocks_read() == after and progress.sizes[-1] >= (PIECES // 2) * PIECE
    assert bytes_loaded(paged_file) == []


@pytest.fixture
def many_shards(run, folder, reference, monkeypatch):
    monkeypatch.setattr(align, "BATCH_SIZE", 5000)

    def write(count):
        for number in range(1, count + 1):
            run("align", reference, QUERY, *HOXD, "--shard", f"{number}/{count}", "-o", f"{number}.shard")
        return [f"{number}.shard" for number in range(1, count + 1)]

    return write


@pytest.mark.process
def test_more_shards_than_open_files_are_merged(run, reference, many_shards):
    whole = run("align", reference, QUERY, *HOXD, "-f", "paf").out
    command = ["sh", "-c", 'ulimit -n 24 && exec "$@"', "sh", *GIDX, "merge", "-f", "paf", *many_shards(30)]
    merged = subprocess.run(command, capture_output=True, text=True)
    assert merged.stdout == whole != "", merged.stderr


@pytest.mark.parametrize("code", [errno.EMFILE, errno.EACCES, errno.EIO])
@pytest.mark.parametrize("good_reads", [0, 1, 20])
def test_a_failure_of_the_system_is_not_called_damage(run, many_shards, monkeypatch, code, good_reads):
    paths = many_shards(1)
    allowed = iter(range(good_reads))

    def failing_open(*arguments):
        if next(allowed, None) is None:
            raise OSError(code, os.strerror(code))
        return builtins.open(*arguments)

    monkeypatch.setattr(shard_files, "open", failing_open, raising=False)
    message = run("merge", *paths, status=1).err
    assert f"1.shard: cannot read it ({os.strerror(code)})" in message and "damaged" not in message


def test_a_shard_that_is_replaced_during_a_merge_is_named(run, many_shards, monkeypatch):
    paths = many_shards(2)
    open_store = shards.Store

    def replace_and_open(path):
        shutil.copy("1.shard", "2.shard")
        return open_store(path)

    monkeypatch.setattr(shards, "Store", replace_and_open)
    assert "2.shard: this shard changed during the merge" in run("merge", *paths, status=1).err


@pytest.mark.parametrize("content", [b"", b"PK", b"not a shard\n" * 10_000])
def test_other_files_are_not_shards(run, folder, content):
    Path("other").write_bytes(content)
    assert "not a finished shard" in run("merge", "other", status=1).err


def test_a_shard_cannot_come_from_a_pipe(run, folder):
    os.mkfifo("pipe")
    assert "not a regular file" in run("merge", "pipe", status=1).err


def test_a_shard_of_another_version_is_refused_with_both_versions(run, many_shards):
    many_shards(2)
    with zipfile.ZipFile("old.shard", "w") as file:
        file.writestr("manifest.json", json.dumps({"common": {"gidx version": "0.1.0"}}))
    message = f"old.shard: this shard was written by gidx 0.1.0, and this is gidx {gidx.__version__}."
    for paths in ["old.shard"], ["old.shard", "2.shard"], ["1.shard", "old.shard"]:
        assert message in run("merge", *paths, status=1).err


@pytest.mark.process
@pytest.mark.parametrize(
    "entry", ["import gidx", "from gidx_cli.main import run; run()", "sys.path.append('scripts'); import build_backend"]
)
def test_native_windows_gets_one_message(entry):
    # Setuptools comes first, because the standard library would believe the pretence.
    pretence = (
        "import sys, setuptools.build_meta; sys.platform = 'win32'; sys.modules.update(fcntl=None, resource=None)"
    )
    ended = subprocess.run([sys.executable, "-c", f"{pretence}; {entry}"], capture_output=True, text=True, cwd=ROOT)
    assert (ended.returncode, ended.stdout, ended.stderr.count("\n")) == (1, "", 1)
    assert "needs WSL2" in ended.stderr


@pytest.mark.parametrize(
    ("system", "processor", "libc", "pythons_own", "tag"),
    [
        ("darwin", "arm64", "", "macosx-15.1-arm64", "macosx_11_0_arm64"),
        ("darwin", "arm64", "", "macosx-10.9-universal2", "macosx_11_0_arm64"),
        ("darwin", "x86_64", "", "macosx-10.9-universal2", "macosx_11_0_x86_64"),
        ("linux", "x86_64", "glibc", "linux-x86_64", "manylinux_2_17_x86_64"),
        ("linux", "aarch64", "glibc", "linux-aarch64", "manylinux_2_17_aarch64"),
        ("linux", "x86_64", "musl", "linux-x86_64", "linux_x86_64"),
        ("linux", "x86_64", "", "linux-x86_64", "linux_x86_64"),
    ],
)
def test_wheel_tags(monkeypatch, system, processor, libc, pythons_own, tag):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "platform", system)
        patch.setattr(platform, "machine", lambda: processor)
        patch.setattr(platform, "libc_ver", lambda: (libc, ""))
        patch.setattr(sysconfig, "get_platform", lambda: pythons_own)
        assert build_backend.platform_tag() == tag
    if system == "darwin":
        assert tag in tags.mac_platforms((15, 1), processor)


@pytest.fixture
def source(folder):
    """A copy of the sources whose kernels are already shipped, so that building compiles nothing."""
    for name in "gidx", "cli", "scripts":
        shutil.copytree(ROOT / name, name, ignore=shutil.ignore_patterns("__pycache__", "shipped"))
    for name in "pyproject.toml", "MANIFEST.in", "README.md", "LICENSE":
        shutil.copy(ROOT / name, name)
    Path("gidx/running/warmup.py").write_text("def ship_kernels(): pass\n")
    Path("gidx/jit/shipped").mkdir()
    for name in "kernel.o", "manifest.json":
        Path("gidx/jit/shipped", name).touch()


def built(hook):
    code = f"import sys; sys.path.insert(0, 'scripts'); import build_backend; build_backend.{hook}('dist')"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
    return next(Path("dist").glob("*.whl" if hook == "build_wheel" else "*.tar.gz"))


@pytest.mark.process
def test_a_wheel_holds_only_current_object_code_and_an_sdist_none(source):
    for stale in "build/lib", f"build/bdist.{sysconfig.get_platform()}/wheel":
        Path(stale, "gidx/jit/shipped").mkdir(parents=True)
        Path(stale, "gidx/jit/shipped/stale.o").touch()
    wheel = built("build_wheel")
    (tag,) = parse_wheel_filename(wheel.name)[3]
    assert tag in tags.sys_tags() and tag.platform == build_backend.platform_tag()
    with zipfile.ZipFile(wheel) as file:
        shipped = sorted(name for name in file.namelist() if "shipped" in name)
    assert shipped == ["gidx/jit/shipped/kernel.o", "gidx/jit/shipped/manifest.json"]

    # The wheel's build has left a list of files, which setuptools reads again.
    with tarfile.open(built("build_sdist")) as file:
        names = {name.partition("/")[2] for name in file.getnames()}
    assert {"scripts/build_backend.py", "gidx/scoring/matrices/hoxd70.txt", "cli/main.py"} <= names
    assert [name for name in names if "shipped" in name or name.endswith(".o")] == []
