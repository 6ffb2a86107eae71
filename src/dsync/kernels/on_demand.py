"""Gives a kernel that was not shipped its machine code: from the cache, or by compiling it.

Importing numba takes longer than most whole commands, so the code is kept in the user's cache
folder and linked by llvmlite alone. Where that fails, numba runs the kernel itself.
"""

from collections.abc import Callable
from importlib.util import find_spec
from typing import Any, cast

from dsync.base.errors import DsyncError
from dsync.base.forks import loading
from dsync.base.job import Job
from dsync.kernels import cache, notices
from dsync.kernels.calling import MachineCode
from dsync.kernels.definition import Definition
from dsync.kernels.forms import Form
from dsync.kernels.keys import code_name
from dsync.kernels.linking import link, require_executable_memory
from dsync.kernels.processor import host


def load(target: Definition, form: Form) -> Callable[..., int]:
    if not (find_spec("numba") and find_spec("llvmlite")):
        raise DsyncError(
            "this install has no ready code that loads here, and no numba to compile it; "
            "install dsync again, or run 'pip install numba'"
        )
    require_executable_memory()
    name = code_name(target, form)
    code = cache.read(name)
    if code is None:
        notices.compiling()
        # On another thread, so that this one can take a signal while LLVM is busy.
        [code] = Job().map(lambda _: _compile(target, form, name), [None])
        if code is None:
            return _run_by_numba(target, form)
        cache.write(name, code)
    return MachineCode(link(code, name), target.name, form)


def _compile(target: Definition, form: Form, name: str) -> bytes | None:
    from dsync.kernels.assembler import assemble
    from dsync.kernels.compiler import jit_enabled, translate

    with jit_enabled():
        text = translate(target, form, name)
    return assemble(text, name, host()) if text else None


def _run_by_numba(target: Definition, form: Form) -> Callable[..., int]:
    from dsync.kernels.compiler import dispatcher, jit_enabled

    with jit_enabled():
        plain = dispatcher(target)

    def entry(*arguments: Any) -> int:
        form.words(arguments)  # Only to refuse what machine code would.
        types = tuple(map(plain.typeof_pyval, arguments))
        if types not in plain.overloads:
            with loading, jit_enabled():
                plain.compile(types)
        return cast(int, plain(*arguments))

    return entry
