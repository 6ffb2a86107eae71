"""The processors that a wheel has code for, and the function that tells them apart."""

from typing import Any, NamedTuple

from llvmlite import ir

from building.elf.relocations import MACHINES
from dsync.kernels.processor import Processor
from dsync.kernels.shipped import BEST_VARIANT, VARIANTS

INDEX = ir.IntType(32)
EBX, ECX = 1, 2
# Where the CPUID instruction reports each feature: the leaf, the register and the bit.
# That for "xsave" is OSXSAVE, which also says that the system has enabled it.
FEATURES = {
    name: (leaf, register, bit)
    for (leaf, register), bits in {
        (1, ECX): {
            **{"sse3": 0, "pclmul": 1, "ssse3": 9, "fma": 12, "cx16": 13, "sse4.1": 19},
            **{"sse4.2": 20, "movbe": 22, "popcnt": 23, "xsave": 27, "avx": 28, "f16c": 29},
        },
        (7, EBX): {
            **{"bmi": 3, "avx2": 5, "bmi2": 8, "avx512f": 16, "avx512dq": 17},
            **{"avx512cd": 28, "avx512bw": 30, "avx512vl": 31},
        },
        (7, ECX): {"avx512vbmi": 1, "avx512vbmi2": 6, "vpclmulqdq": 10, "avx512vpopcntdq": 14},
        (0x8000_0001, ECX): {"sahf": 0, "lzcnt": 5},
    }.items()
    for name, bit in bits.items()
}
WIDE_FEATURES = [name for name in FEATURES if name.startswith(("avx512", "vpclmul"))]


class _Level(NamedTuple):
    cpu: str
    features: list[str]
    """All that the code may use, those which `cpu` implies among them."""
    saved_registers: int
    """The bits of XCR0 by which the system says that it saves the vector registers."""
    tuning: tuple[str, ...] = ()

    def switches(self) -> str:
        return ",".join([*(f"+{name}" for name in self.features), *self.tuning])


X86_LEVELS = (
    _Level("x86-64", [], 0),
    _Level("x86-64-v3", [name for name in FEATURES if name not in WIDE_FEATURES], 0x06),
    # The first processors with AVX-512 slow down for its widest vectors, but lack "vpclmulqdq".
    _Level("x86-64-v4", list(FEATURES), 0xE6, ("-prefer-256-bit",)),
)


def processors(triple: str) -> dict[str, Processor]:
    """By the names of their variants. Only x86-64 has more than a baseline."""
    architecture = triple.partition("-")[0]
    for_library = "-linux" in triple and architecture in (m.name for m in MACHINES.values())
    levels = X86_LEVELS if architecture == "x86_64" else [_Level("", [], 0)]
    return {
        variant: Processor(triple, level.cpu, level.switches(), for_library)
        for variant, level in zip(VARIANTS, levels, strict=False)
    }


def chooser(triple: str) -> str:
    """LLVM's code for a function that returns the place of the last variant that can run."""
    module = ir.Module()
    function = ir.Function(module, ir.FunctionType(INDEX, []), BEST_VARIANT)
    builder = ir.IRBuilder(function.append_basic_block())
    if len(processors(triple)) > 1:
        _rule_out_x86_levels(builder)
    builder.ret(INDEX(len(processors(triple)) - 1))
    return str(module)


def _rule_out_x86_levels(builder: Any) -> None:
    def require(value: Any, bits: int, or_return: int) -> None:
        lacks = builder.icmp_unsigned("!=", builder.and_(value, INDEX(bits)), INDEX(bits))
        with builder.if_then(lacks):
            builder.ret(INDEX(or_return))

    highest_leaf = _cpuid(builder, 0)[0]
    with builder.if_then(builder.icmp_unsigned("<", highest_leaf, INDEX(7))):
        builder.ret(INDEX(0))
    leaves = {leaf for leaf, _, _ in FEATURES.values()}
    answers = {leaf: _cpuid(builder, leaf) for leaf in sorted(leaves)}
    for before, level in enumerate(X86_LEVELS[1:]):
        for leaf, register, bit in (FEATURES[name] for name in level.features):
            require(answers[leaf][register], 1 << bit, before)
        # This comes last, as it faults unless the system has enabled "xsave".
        saved = _ask(builder, "xgetbv", ("ax", "dx"), cx=0)[0]
        require(saved, level.saved_registers, before)


def _cpuid(builder: Any, leaf: int) -> list[Any]:
    return _ask(builder, "cpuid", ("ax", "bx", "cx", "dx"), ax=leaf, cx=0)


def _ask(builder: Any, instruction: str, results: tuple[str, ...], **inputs: int) -> list[Any]:
    """Run an instruction, with its inputs and results in the registers of these names."""
    kind = ir.FunctionType(ir.LiteralStructType([INDEX] * len(results)), [INDEX] * len(inputs))
    places = ",".join([*(f"={{{name}}}" for name in results), *(f"{{{name}}}" for name in inputs)])
    values = [INDEX(value) for value in inputs.values()]
    answer = builder.asm(kind, instruction, places, values, side_effect=True)
    return [builder.extract_value(answer, at) for at in range(len(results))]
