"""The decorators that mark compiled code, and the call from Python into a compiled kernel."""

import ctypes
import pickle
import struct
from collections.abc import Callable, Iterable
from functools import cache, update_wrapper
from typing import Any, NamedTuple, TypeVar, cast, get_args

from gidx.jit.arrays import annotations_of, layout_of
from gidx.jit.cache import KernelName, address_of, imported_kernels, loading

Function = TypeVar("Function", bound=Callable[..., Any])

# Set only in the compiling process, where the decorators hand their functions to Numba.
backend: Any = None
intrinsic_names: set[str] = set()


class _RaisedException(ctypes.Structure):
    """The head of the record through which Numba's calling convention reports an exception."""

    _fields_ = (("pickled", ctypes.c_void_p), ("size", ctypes.c_int32))


class _Flattener(NamedTuple):
    flatten: Callable[[tuple[Any, ...]], bytes]
    size: int  # of what it returns


_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_char_p)
_RETURNED = (0, -2)  # a value, or None
# In NumPy's C interface the data pointer follows an array's header. `array.ctypes.data` takes six times as long.
_DATA_POINTERS = ctypes.cast(object.__basicsize__, ctypes.POINTER(ctypes.c_int64))


def _packing(name: str, annotation: Any, lines: list[str], known: dict[str, Any]) -> list[tuple[str, str]]:
    """Add the statements that check a value. Return the format and the expression of each piece that it packs into."""
    if annotation in (int, bool, float):
        return [{int: ("q", name), bool: ("q", f"1 if {name} else 0"), float: ("d", name)}[annotation]]
    if layout := layout_of(annotation):
        dtype = f"{name}_dtype"
        known[dtype] = layout.dtype
        is_right = f"({name}.dtype is {dtype} or {name}.dtype == {dtype}) and {name}.ndim == {layout.dimensions}"
        lines.append(f"if not ({is_right} and {name}.flags.c_contiguous): refuse({name}, {dtype}, {layout.dimensions})")
        sizes = [f"len({name})", f"{name}.shape[1]"][: layout.dimensions]
        return [("q", word) for word in (f"words[id({name}) >> 3]", *sizes)]
    known[f"flatten_{name}"], size = _tuple_flattener(annotation)
    return [(f"{size}s", f"flatten_{name}({name})")]


def _refuse(array: Any, dtype: Any, dimensions: int) -> None:
    raise TypeError(f"expected a contiguous {dimensions}-D array of {dtype}, not {array.dtype} {array.shape}")


def _flattener(annotations: Iterable[Any]) -> _Flattener:
    """A function that packs a tuple's members as 64-bit words, for `calls.py` to read back.

    It is written out, as it runs with the GIL held, and a loop over the members takes thrice as long.
    """
    members = {f"member_{number}": annotation for number, annotation in enumerate(annotations)}
    lines = ["def flatten(given):", f"[{', '.join(members)}] = given"]
    known: dict[str, Any] = {"refuse": _refuse, "words": _DATA_POINTERS}
    pieces = [piece for name, annotation in members.items() for piece in _packing(name, annotation, lines, known)]
    packer = struct.Struct("".join(format for format, _ in pieces))
    known["pack"] = packer.pack
    lines.append(f"return pack({', '.join(expression for _, expression in pieces)})")
    exec("\n    ".join(lines), known)
    return _Flattener(known["flatten"], packer.size)


@cache
def _tuple_flattener(named_tuple: Any) -> _Flattener:
    """Kernels share these, since writing them is much of a run's start."""
    return _flattener(annotations_of(named_tuple).values())


class Kernel:
    """A compiled function that Python can call. The call releases the GIL."""

    def __init__(self, function: Callable[..., Any]) -> None:
        update_wrapper(self, function)
        self.function = function
        self.name = KernelName(function.__module__, function.__name__)
        self._entry: Any = None
        imported_kernels.append(self.name)

    def _load(self) -> None:
        annotations = annotations_of(self.function)
        result = annotations.pop("return")
        self._flatten = _flattener(annotations.values()).flatten
        self._is_tuple = bool(get_args(result))
        self._result = struct.Struct("".join("d" if part is float else "q" for part in get_args(result) or [result]))
        self._reply = ctypes.c_int64 * (1 + self._result.size // 8)  # the result, and then any exception
        self._entry = _ENTRY(address_of(self.name))

    def __call__(self, *arguments: Any) -> Any:
        if self._entry is None:
            with loading:  # the threads all reach a new kernel at about the same time
                if self._entry is None:
                    self._load()
        reply = self._reply()
        address = ctypes.addressof(reply)
        if self._entry(address, address + self._result.size, self._flatten(arguments)) not in _RETURNED:
            raised = _RaisedException.from_address(reply[-1])
            kind, details, _ = pickle.loads(ctypes.string_at(raised.pickled, raised.size))
            raise kind(*details or ())
        values = self._result.unpack_from(reply)
        return values if self._is_tuple else values[0]


def kernel(function: Function) -> Function:
    """Compile a function for calls from Python and from other kernels.

    It takes ints, floats, bools, arrays and NamedTuples of these, returns ints, floats or nothing, and allocates
    nothing. Other kernels link to it, so a large routine that several of them use should be a kernel too.
    """
    return cast(Function, backend.linked(function) if backend else Kernel(function))


def helper(function: Function) -> Function:
    """Compile a function for calls from kernels only, once for each set of argument types."""
    return cast(Function, backend.jit(function) if backend else function)


def inline(function: Function) -> Function:
    """A helper that is always inlined."""
    return cast(Function, backend.jit(function, is_inlined=True) if backend else function)


def intrinsic(declaration: Function) -> Function:
    """Declare an operation whose code `lowering.py` generates."""
    intrinsic_names.add(declaration.__name__)
    return cast(Function, backend.intrinsic(declaration.__name__) if backend else declaration)
