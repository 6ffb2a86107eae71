"""The LLVM instructions behind each primitive. Only the compiler imports this."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic

from dsync.kernels.processor import processor

WORD = ir.IntType(64)
PAIR = ir.VectorType(WORD, 2)
INTRINSICS: dict[str, Any] = {}


class Emitter:
    """One call that is being compiled."""

    def __init__(self, context: Any, builder: Any) -> None:
        self.context, self.builder = context, builder

    def address(self, buffer: Any, at: Any, count: Any) -> Any:
        builder = self.builder
        if config.BOUNDSCHECK:
            beyond = builder.icmp_signed(">", builder.add(at, count), buffer.nitems)
            negative = builder.icmp_signed("<", builder.or_(at, count), WORD(0))
            with builder.if_then(builder.or_(beyond, negative)):
                self.context.call_conv.return_user_exc(builder, IndexError, ("out of bounds",))
        return builder.gep(buffer.data, [at])

    def word_address(self, buffer: Any, at: Any) -> Any:
        return self.builder.bitcast(self.address(buffer, at, WORD(8)), WORD.as_pointer())

    def carryless(self, left: Any, right: Any, half: int) -> Any:
        if not _has_carryless():
            return WORD(0)
        builder, lane = self.builder, ir.IntType(32)
        kind = ir.FunctionType(PAIR, [PAIR, PAIR, ir.IntType(8)])
        multiply = cgutils.get_or_insert_function(builder.module, kind, "llvm.x86.pclmulqdq")
        pairs = [builder.insert_element(PAIR(None), word, lane(0)) for word in (left, right)]
        return builder.extract_element(
            builder.call(multiply, [*pairs, ir.IntType(8)(0)]), lane(half)
        )


def _has(feature: str) -> bool:
    return f"+{feature}" in processor()[1].split(",")


def _has_carryless() -> bool:
    return _has("pclmul")


def _fold(call: Emitter, buffer: Any, at: Any, factors: Any, half: int) -> Any:
    """With the widest vectors that the processor multiplies."""
    if not _has_carryless():
        return WORD(0)
    builder, index = call.builder, ir.IntType(32)
    lanes = 2 if not (_has("vpclmulqdq") and _has("avx2")) else 8 if _has("avx512bw") else 4
    vector, suffix = ir.VectorType(WORD, lanes), f".{64 * lanes}" if lanes > 2 else ""

    def apply(name: str, *values: Any) -> Any:
        kind = ir.FunctionType(vector, [value.type for value in values])
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), values)

    def load(base: Any, part: int) -> Any:
        address = builder.gep(builder.bitcast(base, vector.as_pointer()), [index(part)])
        return builder.load(address, align=1)

    words, total = call.address(buffer, at, WORD(64)), vector(None)
    for part in range(8 // lanes):
        swapped = apply(f"llvm.bswap.v{lanes}i64", load(words, part))
        for even_or_odd in (0x00, 0x11):
            operands = swapped, load(factors.data, part), ir.IntType(8)(even_or_odd)
            total = builder.xor(total, apply("llvm.x86.pclmulqdq" + suffix, *operands))
    while lanes > 2:
        lanes //= 2
        picks = (ir.VectorType(index, lanes)(list(range(n, n + lanes))) for n in (0, lanes))
        total = builder.xor(*(builder.shuffle_vector(total, total, pick) for pick in picks))
    return builder.extract_element(total, index(half))


def _define(name: str, arity: int, emit: Callable[..., Any], result: Any = types.int64) -> None:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        arguments = [
            context.make_array(kind)(context, builder, value) if kind != types.int64 else value
            for kind, value in zip(signature.args, values, strict=True)
        ]
        made = emit(Emitter(context, builder), *arguments)
        return context.get_dummy_value() if result == types.void else made

    def signature(*kinds: Any) -> Any:
        kept = (kind if isinstance(kind, types.Array) else types.int64 for kind in kinds)
        return result(*kept), generate

    # numba reads an intrinsic's arity from its Python signature.
    names = "".join(f"a{index}," for index in range(arity))
    typer = eval(f"lambda context, {names}: signature({names})", {"signature": signature})
    typer.__name__ = name
    INTRINSICS[name] = intrinsic(typer)


def _move(call: Emitter, target: Any, to: Any, source: Any, at: Any, count: Any) -> None:
    places = call.address(target, to, count), call.address(source, at, count)
    cgutils.raw_memmove(call.builder, *places, count, 1)


def _store(call: Emitter, buffer: Any, at: Any, word: Any) -> None:
    call.builder.store(word, call.word_address(buffer, at), align=1)


def _prefetch(call: Emitter, array: Any, at: Any) -> None:
    builder, lane = call.builder, ir.IntType(32)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, lane, lane, lane])
    fetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    address = builder.bitcast(builder.gep(array.data, [at]), cgutils.voidptr_t)
    for_reading, into_every_level, as_data = lane(0), lane(3), lane(1)
    builder.call(fetch, [address, for_reading, into_every_level, as_data])


_define("prefetch", 2, _prefetch, types.void)
_define("load_word", 2, lambda call, *place: call.builder.load(call.word_address(*place), align=1))
_define("store_word", 3, _store, types.void)
_define("move_bytes", 5, _move, types.void)
_define("swap_bytes", 1, lambda call, word: call.builder.bswap(word))
_define("shift_right", 2, lambda call, word, places: call.builder.lshr(word, places))
_define("count_ones", 1, lambda call, word: call.builder.ctpop(word))
_define("leading_zeros", 1, lambda call, word: call.builder.ctlz(word, cgutils.false_bit))
_define("trailing_zeros", 1, lambda call, word: call.builder.cttz(word, cgutils.false_bit))
_define("has_carryless", 0, lambda call: ir.IntType(1)(_has_carryless()), types.boolean)
_define("carryless_low", 2, lambda call, left, right: call.carryless(left, right, 0))
_define("carryless_high", 2, lambda call, left, right: call.carryless(left, right, 1))
_define("fold_low", 3, lambda call, buffer, at, factors: _fold(call, buffer, at, factors, 0))
_define("fold_high", 3, lambda call, buffer, at, factors: _fold(call, buffer, at, factors, 1))


def _array_at(typing_context: Any, address: Any, shape: Any, item: Any) -> Any:
    """numba's `carray`, without the runtime that it needs."""
    kind = types.Array(item.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(kind)(context, builder)
        sizes = cgutils.unpack_tuple(builder, values[1])
        strides = [WORD(item.dtype.bitwidth // 8)]
        for size in reversed(sizes[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        data = builder.inttoptr(values[0], array.data.type)
        context.populate_array(
            array, data=data, shape=sizes, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    return kind(address, shape, item), generate


array_at = intrinsic(_array_at)
