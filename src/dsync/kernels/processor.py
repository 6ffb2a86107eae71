"""A processor that kernels are compiled for."""

from functools import cache
from typing import Any, NamedTuple


class Processor(NamedTuple):
    """In LLVM's terms."""

    triple: str
    cpu: str
    features: str = ""
    for_library: bool = False
    """The code is for a shared library, not for llvmlite to link."""

    def has(self, *features: str) -> bool:
        return {f"+{feature}" for feature in features} <= set(self.features.split(","))


@cache
def host() -> Processor:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        features = llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        features = ""
    return Processor(llvm.get_process_triple(), llvm.get_host_cpu_name(), features)


def target_machine(processor: Processor) -> Any:
    import llvmlite.binding as llvm

    if processor.for_library:
        model = {"reloc": "pic", "codemodel": "small"}
    else:
        model = {"reloc": "default", "codemodel": "jitdefault"}
    return llvm.Target.from_triple(processor.triple).create_target_machine(
        processor.cpu, processor.features, opt=3, jit=not processor.for_library, **model
    )
