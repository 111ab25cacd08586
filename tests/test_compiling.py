"""Kernels' keys: each change that could alter the code alters the key, and no other does."""

import json
import os
import shutil
import subprocess
import sys
from importlib.machinery import ModuleSpec
from pathlib import Path

import pytest
from support import ROOT

from gidx.jit import cache
from gidx.jit.folders import KEPT_VERSIONS, remove_stale

TOY = '''"""A toy."""
from typing import Annotated, NamedTuple

import numpy as np

from gidx import toy_numbers
from gidx.errors import UsageError
from gidx.jit.arrays import Array, Ints, fields
from gidx.jit.bits import popcount
from gidx.jit.kernel import helper, kernel
from gidx.toy_numbers import BONUS

Items = Annotated[Array, fields("size weight")]
TABLE = np.array([1, 2])


class Bundle(NamedTuple):
    values: Ints
    step: int = 1


@helper
def doubled(value: int) -> int:
    """Twice."""
    return 2 * value + BONUS  # a comment


@kernel
def first(value: int) -> int:
    return doubled(value)


@kernel
def second(bundle: Bundle, items: Items) -> int:
    return popcount(bundle.step) + items[0].size + TABLE[1] + toy_numbers.LIMIT


@kernel
def third(value: int) -> int:
    return first(value) + 1


def plain():
    raise UsageError("a message")
'''


def python_in(folder, *arguments):
    environment = os.environ | {"PYTHONPATH": str(folder), "GIDX_CACHE": str(folder / "cache")}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    return subprocess.run([sys.executable, "-P", *arguments], capture_output=True, text=True, env=environment)


def keys_in(folder):
    manifest = json.loads(python_in(folder, "-m", "gidx.jit.keys", "").stdout)
    return {symbol.rpartition(".")[2]: entry[0] for symbol, entry in manifest.items() if ".toy." in symbol}


def edit(folder, file, old, new):
    path = folder / "gidx" / file
    text = path.read_text()
    assert old in text
    times = path.stat()
    path.write_text(text.replace(old, new))
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))  # as if within one tick of the clock


def toy_package(folder):
    """The compiler, and the toy's kernels in place of the real ones."""
    shutil.copytree(ROOT / "gidx/jit", folder / "gidx/jit", ignore=shutil.ignore_patterns("shipped", "__pycache__"))
    for path in ROOT.glob("gidx/*.py"):
        shutil.copy(path, folder / "gidx")
    (folder / "gidx/toy.py").write_text(TOY)
    (folder / "gidx/toy_numbers.py").write_text("BONUS = 3  # why\nLIMIT = 7\nUNUSED = 5\n")
    return folder


@pytest.fixture(scope="module")
def usual_keys(tmp_path_factory):
    return keys_in(toy_package(tmp_path_factory.mktemp("toy")))


@pytest.mark.process
@pytest.mark.parametrize(
    ("file", "old", "new", "changed"),
    [
        ("toy.py", "# a comment", "# another\n", ""),
        ("toy.py", '    """Twice."""\n', "", ""),
        ("toy.py", "a message", "other words", ""),
        ("toy_numbers.py", "UNUSED = 5", "UNUSED = 6", ""),
        ("errors.py", "class UsageError", "SPARE = 1\n\n\nclass UsageError", ""),
        ("jit/lowering.py", "LLVM code for", "Code for", ""),
        ("jit/lowering.py", "builder.bswap(", "builder.bitreverse(", ""),
        ("toy_numbers.py", "BONUS = 3", "BONUS = 4", "first"),
        ("toy_numbers.py", "BONUS = 3", "BONUS = 3.0", "first"),
        ("toy_numbers.py", "LIMIT = 7", "LIMIT = 8", "second"),
        ("toy.py", "[1, 2]", "[1, 3]", "second"),
        ("toy.py", "2 * value", "3 * value", "first"),
        ("toy.py", "values: Ints", "values: float", "second"),
        ("toy.py", "size weight", "weight size", "second"),
        ("toy.py", "first(value: int) -> int", "first(value: int) -> float", "first third"),
        ("jit/lowering.py", "builder.ctpop(", "builder.bswap(", "second"),
        ("jit/codegen.py", "speed_level=3", "speed_level=2", "first second third"),
    ],
)
def test_a_change_alters_the_keys_of_just_the_kernels_that_it_reaches(tmp_path, usual_keys, file, old, new, changed):
    edit(toy_package(tmp_path), file, old, new)
    assert [name for name, key in keys_in(tmp_path).items() if key != usual_keys[name]] == changed.split()


@pytest.mark.process
def test_an_edit_shows_at_once_in_the_kernels_that_link_to_it(tmp_path):
    code = "import logging; logging.basicConfig(level=20); from gidx.toy import third; print(third(10))"
    done = python_in(toy_package(tmp_path), "-c", code)
    assert done.stdout == "24\n" and "Compiling 3 kernels" in done.stderr
    edit(tmp_path, "toy_numbers.py", "BONUS = 3", "BONUS = 4")
    done = python_in(tmp_path, "-c", code)
    assert done.stdout == "25\n" and "Compiling 1 kernel " in done.stderr
    edit(tmp_path, "toy_numbers.py", "why", "because")
    done = python_in(tmp_path, "-c", code)
    assert (done.stdout, done.stderr) == ("25\n", "")


@pytest.mark.process
def test_sources_that_change_under_a_process_are_not_compiled_for_it(tmp_path):
    code = "import gidx.toy as toy; open(toy.__file__, 'a').write('BONUS = 9'); print(toy.first(1))"
    done = python_in(toy_package(tmp_path), "-c", code)
    assert "changed since it started" in done.stderr and not list(tmp_path.glob("cache/gidx.*"))


@pytest.mark.parametrize("compiler", ["numba", "llvmlite"])
def test_another_compiler_version_has_code_of_its_own(folder, monkeypatch, compiler):
    usual = cache.setting_digest()
    find = cache.find_spec
    Path("_version.py").write_text("version = '99'")
    other = ModuleSpec(compiler, None, origin=str(folder / "__init__.py"))
    monkeypatch.setattr(cache, "find_spec", lambda name: other if name == compiler else find(name))
    assert cache.setting_digest.__wrapped__() != usual


def test_stale_code_is_removed(folder):
    recent = [f"gidx.k-here-{number}.o" for number in range(KEPT_VERSIONS)]
    for name in (*recent, "gidx.k-here-older.o", "gidx.k-there-older.o", "gidx.gone-here-old.o", "other.o"):
        Path(name).touch()
    earlier = os.stat("other.o").st_mtime - 100
    for name in ("gidx.k-here-older.o", "gidx.k-there-older.o"):
        os.utime(name, (earlier, earlier))
    os.utime("gidx.gone-here-old.o", (0, 0))
    remove_stale(folder)
    assert sorted(os.listdir()) == [*recent, "gidx.k-there-older.o", "other.o"]
