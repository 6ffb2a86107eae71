"""Turns a kernel into something to call: from the cache if it is there, else by compiling it."""

import ctypes
import functools
from collections.abc import Callable
from typing import Any, cast

from dsync.base.forks import loading
from dsync.base.job import Job
from dsync.kernels import cache, notices
from dsync.kernels.definition import Definition
from dsync.kernels.executable import require_executable_memory, require_room_to_link
from dsync.kernels.keys import code_name
from dsync.kernels.processor import target_machine

Entry = Callable[[tuple[Any, ...], list[int]], int]
# numba's own calling convention: a status, then places for the result and for an exception.
NATIVE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)


def load(target: Definition, call: str, classes: dict[str, type]) -> Entry:
    """Load the kernel for one form of arguments, which `call` and `classes` describe."""
    require_executable_memory()
    name = code_name(target, call, classes)
    code = cache.read(name)
    if code is None:
        notices.compiling()
        # On another thread, so that this one can take a signal while LLVM is busy.
        [code] = Job().map(lambda _: _compile(target, call, classes, name), [None])
        if code is None:
            return _run_by_numba(target)
        cache.write(name, code)
    return _link(code, name)


def _compile(target: Definition, call: str, classes: dict[str, type], name: str) -> bytes | None:
    from dsync.kernels.compiler import jit_enabled, machine_code

    with jit_enabled():
        return machine_code(target, call, classes, name)


def _run_by_numba(target: Definition) -> Entry:
    from dsync.kernels.compiler import dispatcher, jit_enabled

    with jit_enabled():
        plain = dispatcher(target)

    def entry(arguments: tuple[Any, ...], words: list[int]) -> int:
        types = tuple(map(plain.typeof_pyval, arguments))
        if types not in plain.overloads:
            with loading, jit_enabled():
                plain.compile(types)
        return cast(int, plain(*arguments))

    return entry


@functools.cache
def _engine() -> Any:
    """It is never freed, as a daemon thread may be in its code when the process ends."""
    import llvmlite.binding as llvm

    machine = target_machine()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


@functools.cache
def _link(code: bytes, name: str) -> Entry:
    import llvmlite.binding as llvm

    require_room_to_link()
    _engine().add_object_file(llvm.ObjectFileRef.from_data(code))
    _engine().finalize_object()
    native = NATIVE(_engine().get_function_address(name))

    def entry(arguments: tuple[Any, ...], words: list[int]) -> int:
        frame = (ctypes.c_int64 * (len(words) + 2))(0, 0, *words)
        address = ctypes.addressof(frame)
        if native(address, address + 8, address + 16):
            raise IndexError(f"kernel {name} failed a bounds check")
        return int(frame[0])

    return entry
