"""The LLVM instructions behind each primitive. Only the compiler imports this."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic

from dsync.kernels.carryless import stand_in

WORD = ir.IntType(64)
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

    def carryless(self, name: str, *values: Any) -> Any:
        return self.builder.call(stand_in(self.builder.module, name), values)

    def fold(self, name: str, buffer: Any, at: Any, factors: Any) -> Any:
        return self.carryless(name, self.address(buffer, at, WORD(64)), factors.data)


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
_define("has_carryless", 0, lambda call: call.carryless("present"), types.boolean)
_define("carryless_low", 2, lambda call, *words: call.carryless("low", *words))
_define("carryless_high", 2, lambda call, *words: call.carryless("high", *words))
_define("fold_low", 3, lambda call, *values: call.fold("fold_low", *values))
_define("fold_high", 3, lambda call, *values: call.fold("fold_high", *values))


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
