"""Optimises a kernel's LLVM code for one processor, and makes an object file of it."""

import llvmlite.binding as llvm

from dsync.kernels import carryless
from dsync.kernels.processor import Processor, target_machine

# These live in numba or the interpreter, and LLVM ends the process on a symbol it cannot find.
RUNTIME_PREFIXES = ("NRT_", "numba_", "Py", "_Py", "_ZN")
# numba keeps a large constant array by its address, which holds for this process alone.
ADDRESS_PREFIX = "numba.dynamic.globals"
# The second round cleans up after inlining, and makes the range coder a third faster.
OPTIMISER_ROUNDS = 2


def assemble(text: str, entry_name: str, processor: Processor, suffix: str = "") -> bytes | None:
    """An object file that exports only the entry, or None if it would not stand on its own.

    The suffix is added to the entry's name.
    """
    machine = target_machine(processor)
    module, products = map(llvm.parse_assembly, (text, carryless.definitions(processor)))
    for each in (module, products):
        each.triple, each.data_layout = processor.triple, str(machine.target_data)
    module.link_in(products)
    for symbol in (*module.functions, *module.global_variables):
        is_kept = symbol.name == entry_name or symbol.name.startswith(ADDRESS_PREFIX)
        if not (is_kept or symbol.is_declaration):
            symbol.linkage = "internal"
    module.get_function(entry_name).name = entry_name + suffix
    tuning = llvm.create_pipeline_tuning_options(3)
    tuning.loop_vectorization, tuning.slp_vectorization = True, False
    for _ in range(OPTIMISER_ROUNDS):
        builder = llvm.create_pass_builder(machine, tuning)
        builder.getModulePassManager().run(module, builder)
    for symbol in (*module.functions, *module.global_variables):
        missing = symbol.is_declaration and symbol.name.startswith(RUNTIME_PREFIXES)
        if missing or symbol.name.startswith(ADDRESS_PREFIX):
            return None
    return bytes(machine.emit_object(module))
