"""The half of the kernel loader that needs numba. Only a run with a cold cache imports it."""

from functools import cache
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np

from dsync.base.intrinsics import INTRINSICS, array_at
from dsync.base.jit import ENTRY_NAME, Kernel, target_machine

OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}
# These live in numba or the interpreter, and LLVM ends the process on a symbol it cannot find.
RUNTIME_PREFIXES = ("NRT_", "numba_", "Py", "_Py")


def _compiled(value: Any) -> Any:
    if isinstance(value, Kernel):
        return dispatcher(value, False)
    return INTRINSICS[value.__name__] if getattr(value, "is_primitive", False) else value


@cache
def dispatcher(target: Kernel, from_python: bool = True) -> Any:
    """The kernel as an ordinary numba function, its callees likewise."""
    scope = {name: _compiled(value) for name, value in target.globals_used()}
    scope["__name__"] = target.function.__module__
    twin = FunctionType(target.function.__code__, scope)
    return numba.njit(twin, no_cpython_wrapper=not from_python, **OPTIONS)


def machine_code(target: Kernel, call: str, classes: dict[str, type]) -> bytes | None:
    """An object file that calls the kernel, or None if this numba cannot give a free-standing one.

    `call` is the text of the kernel's arguments in terms of `w`, an array of 64-bit words.
    """
    scope: dict[str, Any] = {"array_at": array_at, "np": np, **classes}
    scope["run"] = dispatcher(target, False)
    returns = target.function.__annotations__.get("return") not in (None, "None")
    body = f"return np.int64(run({call}))" if returns else f"run({call}); return 0"
    exec(f"def entry(w): {body}", scope)
    try:
        signature = numba.int64(numba.types.CPointer(numba.int64))
        entry = numba.njit(signature, no_cpython_wrapper=True, **OPTIONS)(scope["entry"])
        compiled = entry.overloads[signature.args]
        module = llvm.parse_assembly(compiled.library.get_llvm_str())
        module.get_function(compiled.fndesc.mangled_name).name = ENTRY_NAME
        return _free_standing(module)
    except Exception:
        # A mistake in the kernel itself is raised again by the plain compilation.
        return None


def _free_standing(module: Any) -> bytes | None:
    for function in module.functions:
        if not function.is_declaration and function.name != ENTRY_NAME:
            function.linkage = "internal"
    machine = target_machine()
    builder = llvm.create_pass_builder(machine, llvm.create_pipeline_tuning_options(0))
    passes = llvm.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, builder)
    symbols = [*module.functions, *module.global_variables]
    if any(s.is_declaration and s.name.startswith(RUNTIME_PREFIXES) for s in symbols):
        return None
    return bytes(machine.emit_object(module))
