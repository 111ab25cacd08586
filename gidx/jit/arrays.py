"""Array annotations. A kernel is compiled for exactly the types that its annotations name."""

from typing import Annotated, Any, NamedTuple, get_args, get_origin, get_type_hints

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Record = Any  # one element of an array of records; kernels read and write its fields as attributes


class ArrayLayout(NamedTuple):
    """The element type and dimensions of a C-contiguous array."""

    dtype: np.dtype[Any]
    dimensions: int = 1


def fields(integers: str, reals: str = "") -> ArrayLayout:
    """The layout of an array of records, from the names of its int64 and float64 fields."""
    return ArrayLayout(np.dtype([(name, "i8") for name in integers.split()] + [(name, "f8") for name in reals.split()]))


Bytes = Annotated[Array, ArrayLayout(np.dtype("u1"))]
ByteTable = Annotated[Array, ArrayLayout(np.dtype("u1"), 2)]
Int8s = Annotated[Array, ArrayLayout(np.dtype("i1"))]
Int16s = Annotated[Array, ArrayLayout(np.dtype("i2"))]
Int32s = Annotated[Array, ArrayLayout(np.dtype("i4"))]
Int32Table = Annotated[Array, ArrayLayout(np.dtype("i4"), 2)]
UInt32s = Annotated[Array, ArrayLayout(np.dtype("u4"))]
Ints = Annotated[Array, ArrayLayout(np.dtype("i8"))]
IntTable = Annotated[Array, ArrayLayout(np.dtype("i8"), 2)]
Floats = Annotated[Array, ArrayLayout(np.dtype("f4"))]
Reals = Annotated[Array, ArrayLayout(np.dtype("f8"))]
RealTable = Annotated[Array, ArrayLayout(np.dtype("f8"), 2)]


def layout_of(annotation: Any) -> ArrayLayout | None:
    return get_args(annotation)[1] if get_origin(annotation) is Annotated else None


def dtype_of(annotation: Any) -> np.dtype[Any]:
    return annotation.__metadata__[0].dtype


def record_of(annotation: Any) -> ArrayLayout:
    """The layout of one element of an array of records, for a kernel that only other kernels call."""
    return ArrayLayout(dtype_of(annotation), dimensions=0)


def annotations_of(function_or_tuple: Any) -> dict[str, Any]:
    return get_type_hints(function_or_tuple, include_extras=True)
