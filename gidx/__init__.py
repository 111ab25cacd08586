"""gidx: a fast, sensitive sequence aligner around one memory-mapped index file.

`__all__` is the public API; everything else is private. Names load on first use, so that importing gidx is quick.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from .errors import DataError, GidxError, UsageError
from .version import VERSION

if TYPE_CHECKING:
    from .api.alignment import Alignment, Columns, Query
    from .api.index import Index, build_index, open_index
    from .api.search import Search
    from .words.listing import WordSite

if sys.platform == "win32":  # nothing would work, and a traceback would only bury the reason
    raise SystemExit("gidx: error: gidx does not run on native Windows. It needs WSL2: run `wsl --install`.")

__version__ = VERSION
__all__ = [
    "Alignment",
    "Columns",
    "DataError",
    "GidxError",
    "Index",
    "Query",
    "Search",
    "UsageError",
    "WordSite",
    "build_index",
    "open_index",
]
_HOMES = {"Alignment": "alignment", "Columns": "alignment", "Query": "alignment", "Search": "search"}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'gidx' has no attribute {name!r}")
    return getattr(import_module(f"gidx.api.{_HOMES.get(name, 'index')}"), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
