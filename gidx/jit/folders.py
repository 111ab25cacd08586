"""The folders of compiled code. Their files are run, so one that anybody could fill is never read."""

import atexit
import hashlib
import logging
import os
import shutil
import stat
import tempfile
import time
from collections import Counter
from contextlib import suppress
from functools import cache
from pathlib import Path

from gidx.errors import GidxError

log = logging.getLogger("gidx")
SHIPPED = Path(__file__).with_name("shipped")
KEPT_VERSIONS = 8  # so that other installs, and undoing an edit, need no compiling
_UNUSED_SECONDS = 60 * 24 * 3600
_CHECKSUM_SIZE = 32


def is_trusted(path: Path) -> bool:
    try:
        return not (path.stat().st_mode & stat.S_IWOTH)
    except OSError:
        return False


def _preferred_folder() -> Path | None:
    if chosen := os.environ.get("GIDX_CACHE"):
        return Path(chosen)
    folder = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")) / "gidx"
    return folder if folder.is_absolute() else None


def _own_temporary_folder() -> Path:
    return Path(tempfile.gettempdir()) / f"gidx-cache-{os.getuid()}"


def _is_own(folder: Path) -> bool:
    return folder.exists() and folder.lstat().st_uid == os.getuid() and not (folder.lstat().st_mode & 0o022)


@cache
def readable_folders() -> list[Path]:
    """The folder that is written to is added, once one is needed."""
    folders = []
    if (preferred := _preferred_folder()) and is_trusted(preferred):
        folders.append(preferred)
    elif preferred and os.path.isdir(preferred):
        log.warning("Anybody can write to %s, so compiled code there is not used. `chmod o-w` mends that.", preferred)
    return folders


def _is_writable(folder: Path) -> bool:
    with suppress(OSError):
        folder.mkdir(mode=0o755, parents=True, exist_ok=True)
    return os.access(folder, os.W_OK | os.X_OK)


def passing_folder() -> Path:
    """One that lasts for this run."""
    try:
        folder = Path(tempfile.mkdtemp(prefix="gidx-cache-"))
    except OSError as error:
        raise GidxError("There is no writable folder for compiled code. Set GIDX_CACHE to one.") from error
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    readable_folders().append(folder)
    return folder


@cache
def writable_folder() -> Path:
    """The preferred folder, else the user's own in the temporary directory, else a passing one."""
    folder = _preferred_folder()
    if not (folder and _is_writable(folder) and is_trusted(folder)):
        folder = None
        with suppress(OSError):
            if _is_writable(_own_temporary_folder()) and _is_own(_own_temporary_folder()):
                folder = _own_temporary_folder()
    if folder is None:
        return passing_folder()
    readable_folders().append(folder)
    return folder


def read_stored(path: Path) -> bytes | None:
    """What `store` wrote, unless the file is missing or damaged."""
    try:
        stored = path.read_bytes()
    except OSError:
        return None
    content = stored[_CHECKSUM_SIZE:]
    return content if hashlib.sha256(content).digest() == stored[:_CHECKSUM_SIZE] else None


def read_cached(name: str) -> bytes | None:
    paths = (folder / name for folder in readable_folders())
    return next(filter(None, (read_stored(path) for path in paths if is_trusted(path))), None)


def store(path: Path, content: bytes) -> None:
    partial = path.with_suffix(f".{os.getpid()}.part")
    try:
        partial.touch(0o644)
        partial.write_bytes(hashlib.sha256(content).digest() + content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def remove_stale(folder: Path) -> None:
    """Remove what has lain unused for long, and all but the latest versions of each file.

    A file is named KERNEL-SETTING-KEY, so other processors keep theirs.
    """
    last_uses = {}
    for path in folder.glob("gidx.*-*-*"):
        with suppress(OSError):
            last_uses[path] = max(path.stat().st_atime, path.stat().st_mtime)
    versions: Counter[str] = Counter()
    for path in sorted(last_uses, key=last_uses.__getitem__, reverse=True):
        name = path.name.rpartition("-")[0]
        versions[name] += 1
        if versions[name] > KEPT_VERSIONS or time.time() - last_uses[path] > _UNUSED_SECONDS:
            with suppress(OSError):
                path.unlink()
