"""Setuptools, with the kernels compiled into each wheel. An editable install leaves them to the cache."""

import importlib
import os
import platform
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path
from typing import Any

from setuptools import build_meta
from setuptools.build_meta import (  # noqa: F401 (the other hooks are setuptools' own)
    build_editable,
    build_sdist,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
    prepare_metadata_for_build_editable,
    prepare_metadata_for_build_wheel,
)

if sys.platform == "win32":  # let gidx say what it needs, before pip fails to compile a dependency
    sys.path.insert(0, "")
    importlib.import_module("gidx")


def get_requires_for_build_wheel(config_settings: Any = None) -> list[str]:
    """Compiling imports the package."""
    return tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]


def platform_tag() -> str:
    """The platform that the kernels run on. Python's own may name two architectures, or too new a system."""
    machine = platform.machine()
    if sys.platform == "darwin":
        return f"macosx_11_0_{machine}"  # the first system for ARM; from it on, pip takes only a minor version of 0
    if sys.platform == "linux" and platform.libc_ver()[0] == "glibc":
        return f"manylinux_2_17_{machine}"  # kernels call only libm, memcpy and memset, of any version
    return re.sub(r"\W", "_", sysconfig.get_platform())  # as with musl: right for this machine, and not for publishing


def build_wheel(wheel_directory: str, config_settings: Any = None, metadata_directory: str | None = None) -> str:
    code = "import sys; sys.path.insert(0, ''); from gidx.running.warmup import ship_kernels; ship_kernels()"
    environment = {name: value for name, value in os.environ.items() if not name.startswith("NUMBA_")}
    subprocess.run([sys.executable, "-c", code], env=environment, check=True)
    for staging in [*Path("build").glob("lib*"), *Path("build").glob("bdist.*")]:
        shutil.rmtree(staging)  # setuptools would pack whatever an earlier build left there
    settings = {"--build-option": f"--plat-name={platform_tag()}"}
    return build_meta.build_wheel(wheel_directory, (config_settings or {}) | settings, metadata_directory)
