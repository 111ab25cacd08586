"""LLVM code for the operations that `lanes.py` and `bits.py` declare."""

import operator
from collections.abc import Callable, Iterable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from gidx.jit.targets import target

INTRINSICS: dict[str, Any] = {}
I8 = ir.IntType(8)
I32 = ir.IntType(32)
I64 = ir.IntType(64)


class LanesType(types.Type):
    def __init__(self, dtype: Any, count: int = 0) -> None:
        self.count = count or (32 if dtype.bitwidth == 8 else 16)
        self.dtype = dtype
        super().__init__(name=f"Lanes({self.count} {dtype})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.dtype).get_value_type(), kind.count))


class Site:
    """One call of an intrinsic: its argument types, and short ways to generate code."""

    def __init__(self, context: Any, builder: Any, signature: Any) -> None:
        self.context = context
        self.builder = builder
        self.kinds = signature.args
        self.result = context.get_value_type(signature.return_type)

    def call(self, name: str, result: Any, *values: Any) -> Any:
        declared = ir.FunctionType(result, [value.type for value in values])
        return self.builder.call(cgutils.get_or_insert_function(self.builder.module, declared, name), values)

    def lanewise(self, name: str, a: Any, b: Any) -> Any:
        return self.call(f"llvm.{name}.v{a.type.count}{a.type.element}", a.type, a, b)

    def shuffle(self, a: Any, b: Any, picks: Iterable[int]) -> Any:
        order = list(picks)
        return self.builder.shuffle_vector(a, b, ir.VectorType(I32, len(order))(order))

    def spread(self, value: Any, vector: Any) -> Any:
        one = self.builder.insert_element(vector(None), value, I32(0))
        return self.shuffle(one, one, [0] * vector.count)

    def address(self, array: Any, index: Any, pointee: Any, extent: int) -> Any:
        """The address of `extent` elements of the first argument, from the index that is the second."""
        view = self.context.make_array(self.kinds[0])(self.context, self.builder, array)
        index = self.context.cast(self.builder, index, self.kinds[1], types.int64)
        if self.context.enable_boundscheck and extent:
            for reached in (index, self.builder.add(index, I64(extent - 1))):
                cgutils.do_boundscheck(self.context, self.builder, reached, view.nitems)
        return self.builder.bitcast(self.builder.gep(view.data, [index]), pointee.as_pointer())

    def integer(self, value: Any, position: int = 0) -> Any:
        return self.context.cast(self.builder, value, self.kinds[position], types.int64)

    def compare(self, relation: str, a: Any, b: Any) -> Any:
        compare = self.builder.icmp_signed if self.kinds[0].dtype.signed else self.builder.icmp_unsigned
        return compare(relation, a, b)

    def bits(self, flags: Any) -> Any:
        return self.builder.zext(self.builder.bitcast(flags, ir.IntType(flags.type.count)), I64)


def lowers(name: str, result: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a generator. `result` is a type, or a function of the arguments' types."""

    def register(generate: Callable[..., Any]) -> Callable[..., Any]:
        def typed(*kinds: Any) -> Any:
            returned = result if isinstance(result, types.Type) else result(*kinds)

            def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
                value = generate(Site(context, builder, signature), *values)
                return context.get_dummy_value() if returned == types.none else value

            return returned(*kinds), code

        by_arity = (lambda _, a: typed(a), lambda _, a, b: typed(a, b), lambda _, a, b, c: typed(a, b, c))
        INTRINSICS[name] = intrinsic(by_arity[generate.__code__.co_argcount - 2])
        return generate

    return register


def _lanes(like: Any, *_: Any) -> LanesType:
    return like if isinstance(like, LanesType) else LanesType(like.dtype)


def _has(feature: str) -> bool:
    return f"+{feature}" in target()[1].split(",")


def _load(site: Site, array: Any, index: Any, vector: Any) -> Any:
    return site.builder.load(site.address(array, index, vector, vector.count), align=1)


def _define_operator(function: Any, on_integers: str, on_floats: str = "") -> None:
    @infer_global(function)
    class _Typing(AbstractTemplate):
        def generic(self, kinds: Any, _: Any) -> Any:
            if isinstance(kinds[0], LanesType) and (kinds[1] == kinds[0] or isinstance(kinds[1], types.Number)):
                return kinds[0](*kinds)
            return None

    @lower_builtin(function, LanesType, types.Any)
    def _lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = values
        kind, other = signature.args
        if other != kind:
            b = Site(context, builder, signature).spread(context.cast(builder, b, other, kind.dtype), a.type)
        return getattr(builder, on_floats if isinstance(kind.dtype, types.Float) else on_integers)(a, b)


_define_operator(operator.add, "add", "fadd")
_define_operator(operator.sub, "sub", "fsub")
_define_operator(operator.mul, "mul", "fmul")
_define_operator(operator.and_, "and_")
_define_operator(operator.or_, "or_")
_define_operator(operator.xor, "xor")
_define_operator(operator.lshift, "shl")
_define_operator(operator.rshift, "lshr")

lowers("load", _lanes)(lambda s, array, i: _load(s, array, i, s.result))
lowers("load_as", lambda array, _, like: LanesType(array.dtype, like.count))(
    lambda s, array, i, like: _load(s, array, i, s.result)
)
lowers("widest", lambda like: LanesType(like.dtype, 512 // like.dtype.bitwidth * _has("avx512bw")))(
    lambda s, like: s.result(None)
)
lowers("last_lanes", lambda lanes: LanesType(lanes.dtype))(
    lambda s, lanes: s.shuffle(lanes, lanes, range(lanes.type.count - s.result.count, lanes.type.count))
)
lowers("lane_count", types.int64)(lambda s, lanes: I64(lanes.type.count))
lowers("store", types.none)(lambda s, array, i, v: s.builder.store(v, s.address(array, i, v.type, v.type.count), 1))
lowers("lane_numbers", _lanes)(lambda s, like: s.result(list(range(s.result.count))))
lowers("maximum", _lanes)(lambda s, a, b: s.lanewise("smax" if s.kinds[0].dtype.signed else "umax", a, b))
lowers("minimum", _lanes)(lambda s, a, b: s.lanewise("smin" if s.kinds[0].dtype.signed else "umin", a, b))
lowers("add_saturating", _lanes)(lambda s, a, b: s.lanewise("sadd.sat", a, b))
lowers("keep_above", _lanes)(lambda s, a, floor: s.builder.select(s.compare(">", a, floor), a, a.type(None)))
lowers("shift_in", _lanes)(lambda s, a, b: s.shuffle(a, b, range(a.type.count - 1, 2 * a.type.count - 1)))
lowers("equal_bits", types.int64)(lambda s, a, b: s.bits(s.compare("==", a, b)))
lowers("greater_bits", types.int64)(lambda s, a, b: s.bits(s.compare(">", a, b)))
lowers("interleave_low", _lanes)(lambda s, a, b: s.shuffle(a, b, _interleaved(0, a.type.count)))
lowers("interleave_high", _lanes)(lambda s, a, b: s.shuffle(a, b, _interleaved(8, a.type.count)))
lowers("i64", types.int64)(lambda s, value: s.integer(value))
lowers("popcount", types.int64)(lambda s, word: s.builder.ctpop(s.integer(word)))
lowers("trailing_zeros", types.int64)(lambda s, word: s.builder.cttz(s.integer(word), cgutils.false_bit))
lowers("leading_zeros", types.int64)(lambda s, word: s.builder.ctlz(s.integer(word), cgutils.false_bit))
lowers("byte_swap", types.int64)(lambda s, word: s.builder.bswap(s.integer(word)))
lowers("word_at", types.int64)(lambda s, array, i: s.builder.load(s.address(array, i, I64, 8), align=1))
lowers("put_word", types.none)(
    lambda s, array, i, word: s.builder.store(s.integer(word, 2), s.address(array, i, I64, 8), 1)
)


def _interleaved(first: int, count: int) -> list[int]:
    return [part + first + i + source for part in range(0, count, 16) for i in range(8) for source in (0, count)]


@lowers("load_widened", LanesType(types.int64, 8))
def _load_widened(site: Site, array: Any, index: Any) -> Any:
    narrow = ir.VectorType(ir.IntType(site.kinds[0].dtype.bitwidth), site.result.count)
    return site.builder.zext(_load(site, array, index, narrow), site.result)


@lowers("splat", _lanes)
def _splat(site: Site, like: Any, value: Any) -> Any:
    return site.spread(site.context.cast(site.builder, value, site.kinds[1], site.kinds[0].dtype), site.result)


@lowers("converted", _lanes)
def _converted(site: Site, like: Any, lanes: Any) -> Any:
    is_longer = site.result.element.width > lanes.type.element.width
    return (site.builder.sext if is_longer else site.builder.trunc)(lanes, site.result)


@lowers("shift_in_by", _lanes)
def _shift_in_by(site: Site, before: Any, lanes: Any, distance: Any) -> Any:
    """Once the distance is known, LLVM drops the other choices."""
    count = lanes.type.count
    result = lanes
    for choice in range(1, count):
        shifted = site.shuffle(before, lanes, range(count - choice, 2 * count - choice))
        is_chosen = site.builder.icmp_signed("==", distance, distance.type(choice))
        result = site.builder.select(is_chosen, shifted, result)
    return result


@lowers("gather", _lanes)
def _gather(site: Site, table: Any, indices: Any) -> Any:
    entries = site.context.make_array(site.kinds[0])(site.context, site.builder, table).data
    if _has("avx512f"):
        halves = (site.builder.bitcast(site.builder.gep(entries, [I64(i)]), site.result.as_pointer()) for i in (0, 16))
        low, high = (site.builder.load(half, align=1) for half in halves)
        return site.call("llvm.x86.avx512.vpermi2var.d.512", site.result, low, indices, high)
    result = site.result(None)
    for lane in map(
        I32, range(result.type.count)
    ):  # the gather instructions are no faster, and on some processors slow
        entry = site.builder.gep(entries, [site.builder.extract_element(indices, lane)])
        result = site.builder.insert_element(result, site.builder.load(entry), lane)
    return result


@lowers("largest", types.int64)
def _largest(site: Site, lanes: Any) -> Any:
    element = lanes.type.element
    return site.builder.zext(site.call(f"llvm.vector.reduce.umax.v{lanes.type.count}{element}", element, lanes), I64)


@lowers("total", lambda lanes: lanes.dtype)
def _total(site: Site, lanes: Any) -> Any:
    while (half := lanes.type.count // 2) >= 1:
        low = site.shuffle(lanes, lanes, range(half))
        high = site.shuffle(lanes, lanes, range(half, 2 * half))
        lanes = site.builder.fadd(low, high)
    return site.builder.extract_element(lanes, I32(0))


@lowers("running_maximum", lambda lanes: types.UniTuple(lanes, 2))
def _running_maximum(site: Site, lanes: Any) -> Any:
    """Shuffles stay inside each 8 lanes, or move whole blocks of them, because those are the cheap ones."""
    count = lanes.type.count
    zero = lanes.type(None)
    for distance in (1, 2, 4):
        shifted = site.shuffle(lanes, zero, (i - distance if i % 8 >= distance else count for i in range(count)))
        lanes = site.lanewise("smax", lanes, shifted)
    greatest = site.shuffle(lanes, zero, (i | 7 for i in range(count)))
    for size in (8, 16)[: count // 16]:
        swapped = site.shuffle(greatest, zero, (i ^ size for i in range(count)))
        earlier = site.shuffle(swapped, zero, (i if i & size else count + i for i in range(count)))
        lanes = site.lanewise("smax", lanes, earlier)
        greatest = site.lanewise("smax", greatest, swapped)
    return cgutils.pack_array(site.builder, [lanes, greatest])


@lowers("count_bits", types.int64)
def _count_bits(site: Site, lanes: Any) -> Any:
    words = site.builder.bitcast(lanes, ir.VectorType(I64, 4))
    return site.call("llvm.vector.reduce.add.v4i64", I64, site.call("llvm.ctpop.v4i64", words.type, words))


@lowers("all_zero", types.boolean)
def _all_zero(site: Site, lanes: Any) -> Any:
    whole = ir.IntType(lanes.type.count * lanes.type.element.width)
    return site.builder.icmp_unsigned("==", site.builder.bitcast(lanes, whole), whole(0))


@lowers("look_up", _lanes)
def _look_up(site: Site, table: Any, indices: Any) -> Any:
    if table.type.count == 64:
        return site.call("llvm.x86.avx512.pshuf.b.512", table.type, table, indices)
    if _has("avx2"):
        return site.call("llvm.x86.avx2.pshuf.b", table.type, table, indices)
    # LLVM recognises this form, 16 lanes at a time, as the byte shuffle of SSSE3 or NEON.
    entries = site.shuffle(table, table, range(16))
    halves = []
    for first in (0, 16):
        picks = site.shuffle(indices, indices, range(first, first + 16))
        half = entries.type(None)
        for lane in map(I32, range(16)):
            entry = site.builder.extract_element(entries, site.builder.extract_element(picks, lane))
            half = site.builder.insert_element(half, entry, lane)
        halves.append(half)
    return site.shuffle(halves[0], halves[1], range(32))


@lowers("prefetch", types.none)
def _prefetch(site: Site, array: Any, index: Any) -> None:
    site.call("llvm.prefetch.p0", ir.VoidType(), site.address(array, index, I8, 0), I32(0), I32(3), I32(1))


def _write_decimal(out: Any, at: int, value: int) -> int:
    rest = abs(value)
    end = at + 1 + (value < 0)
    while rest >= 10:
        rest //= 10
        end += 1
    if end <= len(out):
        out[at] = 45
        rest = abs(value)
        for place in range(end - 1, at - 1 + (value < 0), -1):
            out[place] = 48 + rest % 10
            rest //= 10
    return end


def _call_without_inlining(context: Any, builder: Any, function: Any, signature: Any, arguments: list[Any]) -> Any:
    compiled = context.compile_subroutine(builder, function, signature)
    callee = context.declare_function(builder.module, compiled.fndesc)
    call = context.call_conv.call_function
    return call(builder, callee, signature.return_type, signature.args, arguments, attrs=("noinline",))[1]


@intrinsic(prefer_literal=True)
def _emit(_: Any, out: Any, at: Any, *pieces: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(out)(context, builder, values[0])
        end = values[1]
        decimal_signature = types.int64(out, types.int64, types.int64)
        for kind, piece in zip(pieces, cgutils.unpack_tuple(builder, values[2]), strict=True):
            if isinstance(kind, types.Integer | types.Boolean):
                arguments = [values[0], end, context.cast(builder, piece, kind, types.int64)]
                end = _call_without_inlining(context, builder, _write_decimal, decimal_signature, arguments)
                continue
            if isinstance(kind, types.StringLiteral):
                text = kind.literal_value.encode()
                source = context.insert_const_bytes(builder.module, text)
                size = I64(len(text))
            else:
                array = context.make_array(kind)(context, builder, piece)
                source = array.data
                size = array.nitems
            start = end
            end = builder.add(end, size)
            with builder.if_then(builder.icmp_signed("<=", end, view.nitems)):
                cgutils.raw_memcpy(builder, builder.gep(view.data, [start]), source, size, 1)
        return end

    if any(kind == types.unicode_type for kind in pieces):
        return None
    return types.int64(out, types.int64, types.StarArgTuple.from_types(pieces)), code


INTRINSICS["emit"] = _emit
