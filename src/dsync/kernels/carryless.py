"""The LLVM code of the primitives that differ between processors: products over GF(2).

A kernel is translated once, with stand-ins that say the processor has no such instruction. Each
processor's own definitions then take their place.
"""

from functools import cache
from typing import Any

from llvmlite import ir

from dsync.kernels.processor import Processor

WORD, INDEX, BYTE = ir.IntType(64), ir.IntType(32), ir.IntType(8)
PREFIX = "dsync.carryless."
KINDS = {
    "present": ir.FunctionType(ir.IntType(1), []),
    "low": ir.FunctionType(WORD, [WORD, WORD]),
    "high": ir.FunctionType(WORD, [WORD, WORD]),
    "fold_low": ir.FunctionType(WORD, [BYTE.as_pointer(), WORD.as_pointer()]),
    "fold_high": ir.FunctionType(WORD, [BYTE.as_pointer(), WORD.as_pointer()]),
}


def stand_in(module: Any, name: str) -> Any:
    """Its linkage lets another definition replace it, and keeps LLVM from inlining it before."""
    if PREFIX + name not in module.globals:
        _define(module, name, lanes=0).linkage = "linkonce"
    return module.globals[PREFIX + name]


@cache
def definitions(processor: Processor) -> str:
    """With the widest vectors that the processor multiplies."""
    lanes = 2 if processor.has("pclmul") else 0
    if lanes and processor.has("vpclmulqdq", "avx2"):
        lanes = 8 if processor.has("avx512bw") else 4
    module = ir.Module()
    for name in KINDS:
        _define(module, name, lanes).attributes.add("alwaysinline")
    return str(module)


def _define(module: Any, name: str, lanes: int) -> Any:
    function = ir.Function(module, KINDS[name], PREFIX + name)
    builder = ir.IRBuilder(function.append_basic_block())
    if name == "present" or not lanes:
        builder.ret(KINDS[name].return_type(int(lanes > 0)))
    else:
        left, right = function.args
        folds = name.startswith("fold")
        pair = _fold(builder, left, right, lanes) if folds else _product(builder, left, right)
        builder.ret(builder.extract_element(pair, INDEX(int(name.endswith("high")))))
    return function


def _product(builder: Any, *words: Any) -> Any:
    pairs = (builder.insert_element(ir.VectorType(WORD, 2)(None), w, INDEX(0)) for w in words)
    return _apply(builder, "llvm.x86.pclmulqdq", *pairs, BYTE(0))


def _fold(builder: Any, words: Any, factors: Any, lanes: int) -> Any:
    vector, suffix = ir.VectorType(WORD, lanes), f".{64 * lanes}" if lanes > 2 else ""

    def load(base: Any, part: int) -> Any:
        address = builder.gep(builder.bitcast(base, vector.as_pointer()), [INDEX(part)])
        return builder.load(address, align=1)

    total = vector(None)
    for part in range(8 // lanes):
        swapped = _apply(builder, f"llvm.bswap.v{lanes}i64", load(words, part))
        for even_or_odd in (0x00, 0x11):
            operands = swapped, load(factors, part), BYTE(even_or_odd)
            total = builder.xor(total, _apply(builder, "llvm.x86.pclmulqdq" + suffix, *operands))
    while lanes > 2:
        lanes //= 2
        picks = (ir.VectorType(INDEX, lanes)(list(range(n, n + lanes))) for n in (0, lanes))
        total = builder.xor(*(builder.shuffle_vector(total, total, pick) for pick in picks))
    return total


def _apply(builder: Any, name: str, *values: Any) -> Any:
    """Call one of LLVM's own functions, whose result is like its first argument."""
    if name not in builder.module.globals:
        kind = ir.FunctionType(values[0].type, [value.type for value in values])
        ir.Function(builder.module, kind, name)
    return builder.call(builder.module.globals[name], values)
