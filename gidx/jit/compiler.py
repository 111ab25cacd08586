"""A child process that compiles kernels. `children.py` runs it as DIGEST FOLDER MODULE:KERNEL=FILE:... ..."""

import gc
import os
import sys
from pathlib import Path
from types import SimpleNamespace

from numba.core.errors import NumbaError

import gidx.jit.kernel
from gidx.jit.calls import linked
from gidx.jit.children import CANNOT_STORE, COMPILED
from gidx.jit.codegen import object_code
from gidx.jit.folders import store
from gidx.jit.frontend import adjust_numba, jit
from gidx.jit.lowering import INTRINSICS
from gidx.jit.sources import SOURCES_CHANGED, import_afresh, package_digest


def main(digest: str, folder: str, *jobs: str) -> int:
    gidx.jit.kernel.backend = SimpleNamespace(jit=jit, linked=linked, intrinsic=INTRINSICS.__getitem__)
    adjust_numba()
    gc.disable()
    import_afresh(job.partition(":")[0] for job in jobs)
    if package_digest() != digest:
        return SOURCES_CHANGED
    status = 0
    while ticket := os.read(0, 1):
        module, *kernels = jobs[ticket[0]].split(":")
        for name, file in (kernel.split("=") for kernel in kernels):
            try:
                store(Path(folder, file), object_code(getattr(sys.modules[module], name).function, f"{module}.{name}"))
                print(COMPILED, flush=True)
            except OSError as error:
                print(error.strerror, flush=True)
                return CANNOT_STORE
            except NumbaError as error:
                print(f"{module}.{name}: {error}", flush=True)
                status = 1
            gc.collect()
            gc.freeze()  # what is left lasts, and scanning it again and again took a tenth of the time
    return status


if __name__ == "__main__":
    os._exit(main(*sys.argv[1:]))  # tearing Numba down takes a second
