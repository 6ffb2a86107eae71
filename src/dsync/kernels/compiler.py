"""Has numba translate a kernel to LLVM's code. Only a build, or a cold cache, imports it.

Left to itself, numba optimises and assembles each callee, and again inside each of its callers.
Here it only translates, and LLVM optimises the whole kernel, which saves a third of the time.
"""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from types import FunctionType
from typing import Any

import llvmlite.binding as llvm
import numba
import numpy as np
from numba.core.codegen import AOTCodeLibrary
from numba.core.compiler import Compiler

from dsync.kernels.definition import Definition
from dsync.kernels.forms import Form
from dsync.kernels.intrinsics import INTRINSICS, array_at

OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


class _Translation(AOTCodeLibrary):  # type: ignore[misc]
    """A function's LLVM code, linked with that of its callees and no more."""

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Translator(Compiler):  # type: ignore[misc]
    def compile_extra(self, function: FunctionType) -> Any:
        context = self.state.targetctx
        self.state.library = _Translation(context.codegen(), function.__name__)
        self.state.flags.no_compile = True
        # numba finds a callee by its entry point. With no machine code, a unique built-in will do.
        result = super().compile_extra(function)._replace(entry_point=object().__sizeof__)
        result.library.finalize()
        context.insert_user_function(result.entry_point, result.fndesc, [result.library])
        return result


@contextmanager
def jit_enabled() -> Iterator[None]:
    """NUMBA_DISABLE_JIT is for debugging the user's own code. Kernels cannot run uncompiled."""
    numba.config.reload_config()
    before, numba.config.DISABLE_JIT = numba.config.DISABLE_JIT, False
    try:
        yield
    finally:
        numba.config.DISABLE_JIT = before


def _twin(target: Definition, pipeline: type) -> FunctionType:
    """The kernel's function, with numba's versions of all that it calls."""
    scope: dict[str, Any] = {"__name__": target.function.__module__}
    for name, value in target.globals_used():
        if isinstance(value, Definition):
            scope[name] = _callee(value, pipeline)
        else:
            scope[name] = INTRINSICS[value.__name__] if hasattr(value, "is_primitive") else value
    return FunctionType(target.function.__code__, scope)


@cache
def _callee(target: Definition, pipeline: type) -> Any:
    callee = numba.njit(
        _twin(target, pipeline),
        pipeline_class=pipeline,
        no_cpython_wrapper=True,
        forceinline=target.inline,
        **OPTIONS,
    )
    # numba would compile it again for each constant that it is called with.
    by_type = callee.get_call_template
    callee.get_call_template = lambda kinds, named: by_type(
        [numba.types.unliteral(kind) for kind in kinds], named
    )
    return callee


@cache
def dispatcher(target: Definition) -> Any:
    """The kernel as an ordinary numba function."""
    return numba.njit(_twin(target, Compiler), **OPTIONS)


def translate(target: Definition, form: Form, name: str) -> str | None:
    """LLVM's code for a function of this name, which takes the words of the kernel's arguments."""
    call, classes = form.source()
    body = f"return np.int64(run({call}))" if target.returns else f"run({call}); return 0"
    signature = numba.int64(numba.types.CPointer(numba.int64))
    # Translation leans on numba's inner workings, so its own way comes next. A mistake in the
    # kernel itself fails both, and is raised again by the plain compilation.
    for pipeline in (_Translator, Compiler):
        with suppress(Exception):
            scope = {"run": _callee(target, pipeline), "array_at": array_at, "np": np, **classes}
            exec(f"def entry(w): {body}", scope)
            options = {"pipeline_class": pipeline, "no_cpython_wrapper": True, **OPTIONS}
            entry = numba.njit(signature, **options)(scope["entry"]).overloads[signature.args]
            module = llvm.parse_assembly(entry.library.get_llvm_str())
            module.get_function(entry.fndesc.mangled_name).name = name
            return str(module)
    return None
