"""How a kernel is called: with the address of its arguments, flattened to 64-bit words.

Python calls it so (`kernel.py`), and so do other kernels. A large routine is therefore compiled only once.
"""

from collections.abc import Callable, Iterator
from itertools import count
from types import NoneType
from typing import Any, get_args

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from gidx.jit.arrays import annotations_of, layout_of

_WORD = ir.IntType(64)
_SCALARS = {int: types.int64, float: types.float64, bool: types.boolean, NoneType: types.none}


def _numba_type(annotation: Any) -> Any:
    if annotation in _SCALARS:
        return _SCALARS[annotation]
    if layout := layout_of(annotation):
        element = numba.from_dtype(layout.dtype)
        return types.Array(element, layout.dimensions, "C") if layout.dimensions else element
    if get_args(annotation):
        return types.Tuple([_numba_type(member) for member in get_args(annotation)])
    members = [_numba_type(member) for member in annotations_of(annotation).values()]
    return types.BaseTuple.from_types(members, annotation)


def signature_of(function: Callable[..., Any]) -> Any:
    *parameters, result = map(_numba_type, annotations_of(function).values())
    return result(*parameters)


def _flatten(context: Any, builder: Any, kind: Any, value: Any) -> Iterator[Any]:
    if isinstance(kind, types.BaseTuple):
        for number, member in enumerate(kind):
            yield from _flatten(context, builder, member, builder.extract_value(value, number))
    elif isinstance(kind, types.Array):
        model = context.data_model_manager[kind]
        yield builder.ptrtoint(model.get(builder, value, "data"), _WORD)
        yield from cgutils.unpack_tuple(builder, model.get(builder, value, "shape"))
    elif isinstance(kind, types.Record):
        yield builder.ptrtoint(value, _WORD)
    elif kind == types.float64:
        yield builder.bitcast(value, _WORD)
    else:
        yield context.cast(builder, value, kind, types.int64)


def _rebuild(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    """Read one argument back from the words that it was flattened to."""
    if isinstance(kind, types.BaseTuple):
        return context.make_tuple(builder, kind, [_rebuild(context, builder, member, words) for member in kind])
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder)
        data = builder.inttoptr(next(words), array.data.type)
        shape = [next(words) for _ in range(kind.ndim)]
        item_size = _WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))
        strides = [item_size] if kind.ndim == 1 else [builder.mul(shape[1], item_size), item_size]
        context.populate_array(array, data=data, shape=shape, strides=strides, itemsize=item_size, meminfo=None)
        return array._getvalue()
    if isinstance(kind, types.Record):
        return builder.inttoptr(next(words), context.get_value_type(kind))
    if kind == types.float64:
        return builder.bitcast(next(words), ir.DoubleType())
    if kind == types.boolean:
        return builder.icmp_signed("!=", next(words), _WORD(0))
    return next(words)


def _declare_entry(context: Any, module: Any, symbol: str, result: Any) -> Any:
    return cgutils.get_or_insert_function(module, context.call_conv.get_function_type(result, [types.voidptr]), symbol)


def entry_module(compiled: Any, symbol: str) -> Any:
    """A module with the function that rebuilds a kernel's arguments and calls its body."""
    context = compiled.target_context
    signature = compiled.signature
    module = context.create_module(symbol)
    entry = _declare_entry(context, module, symbol, signature.return_type)
    builder = ir.IRBuilder(entry.append_basic_block())
    result, exception, address = entry.args
    first = builder.bitcast(address, _WORD.as_pointer())
    words = (builder.load(builder.gep(first, [_WORD(i)]), align=1) for i in count())
    values = [_rebuild(context, builder, kind, words) for kind in signature.args]
    arguments = context.get_arg_packer(signature.args).as_arguments(builder, values)
    builder.ret(builder.call(context.declare_function(module, compiled.fndesc), [result, exception, *arguments]))
    return module


def linked(function: Callable[..., Any]) -> Any:
    """What stands for a kernel in other kernels: a call to its symbol, which the loader resolves."""
    symbol = f"{function.__module__}.{function.__name__}"

    def typed(typing: Any, *kinds: Any) -> Any:
        signature = signature_of(function)
        result = signature.return_type
        bundle = types.StarArgTuple.from_types(signature.args)

        def generate(context: Any, builder: Any, _: Any, values: Any) -> Any:
            words = list(_flatten(context, builder, bundle, values[0]))
            room = cgutils.alloca_once(builder, ir.ArrayType(_WORD, len(words)))
            for number, word in enumerate(words):
                builder.store(word, cgutils.gep_inbounds(builder, room, 0, number))
            entry = _declare_entry(context, builder.module, symbol, result)
            address = builder.bitcast(room, cgutils.voidptr_t)
            status, value = context.call_conv.call_function(builder, entry, result, [types.voidptr], [address])
            with cgutils.if_unlikely(builder, status.is_error):
                context.call_conv.return_status_propagate(builder, status)
            return value

        if len(kinds) == len(signature.args) and all(map(typing.can_convert, kinds, signature.args)):
            return result(bundle), generate
        return None

    typed.__name__ = function.__name__
    call = intrinsic(typed)
    call.function = function
    return call
