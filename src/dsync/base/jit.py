"""Kernels: functions that numba compiles once, and that later runs load without numba.

Importing numba takes longer than most whole commands, so a kernel's machine code is kept in the
user's cache folder and loaded by llvmlite alone. Where that fails, numba runs the kernel itself.

A kernel takes integers, C-contiguous arrays and named tuples of these, and returns an integer or
nothing. It may call other kernels by their bare names, and those may take and return anything.
It must not allocate or raise. It runs without the GIL, and without bounds checks unless
NUMBA_BOUNDSCHECK=1.
"""

import ctypes
import os
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, update_wrapper
from importlib import import_module
from importlib.util import find_spec
from types import CodeType, FunctionType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from xxhash import xxh3_128

from dsync.base import kernel_cache, notices
from dsync.base.job import Job

Function = TypeVar("Function", bound=Callable[..., Any])
Entry = Callable[[tuple[Any, ...], list[int]], int]

COMPILER_MODULES = ("jit", "compiler", "intrinsics")
# numba's own calling convention: a status, then places for the result and for an exception.
NATIVE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
# numpy's ABI puts the data's address first in an array. `ctypes.data` takes ten times as long.
_WORD_AT, _DATA_OFFSET = ctypes.c_ssize_t.from_address, object.__basicsize__
_loading = threading.RLock()


class Kernel:
    def __init__(self, function: FunctionType) -> None:
        self.function = function
        self.inline = False
        self.returns = function.__annotations__.get("return") not in (None, "None")
        self._entries: dict[str, Entry] = {}
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> int:
        words: list[int] = []
        classes: dict[str, type] = {}
        call = _flatten(arguments, words, classes)
        if call not in self._entries:
            with _loading:
                if call not in self._entries:
                    self._entries[call] = _load(self, call, classes)
        return self._entries[call](arguments, words)

    def globals_used(self) -> Iterator[tuple[str, Any]]:
        scope = self.function.__globals__
        return ((name, scope[name]) for name in self.function.__code__.co_names if name in scope)


def kernel(function: Function) -> Function:
    return cast(Function, Kernel(cast(FunctionType, function)))


def inline(function: Function) -> Function:
    """In place of `kernel`, for one that must always be inlined into its callers."""
    target = Kernel(cast(FunctionType, function))
    target.inline = True
    return cast(Function, target)


def primitive(function: Function) -> Function:
    """Mark a function that the compiler replaces by the instructions of the same name."""
    function.is_primitive = True  # type: ignore[attr-defined]
    return function


def _flatten(values: tuple[Any, ...], words: list[int], classes: dict[str, type]) -> str:
    """Append the values to `words`, and return the source text that rebuilds them from there."""
    parts = []
    for value in values:
        at = len(words)
        if isinstance(value, np.ndarray):
            if not value.flags.c_contiguous:
                raise TypeError("a kernel takes only C-contiguous arrays")
            words += (_WORD_AT(id(value) + _DATA_OFFSET).value, *value.shape)
            parts.append(_array_text(at, value.ndim, value.dtype.type))
        elif isinstance(value, tuple):
            classes[type(value).__name__] = type(value)
            parts.append(f"{type(value).__name__}({_flatten(value, words, classes)})")
        else:
            words.append(value.__index__())
            parts.append(f"w[{at}]")
    return ",".join(parts)


@cache
def _array_text(at: int, dimensions: int, item: type) -> str:
    shape = "".join(f"w[{at + 1 + axis}]," for axis in range(dimensions))
    return f"array_at(w[{at}],({shape}),np.{item.__name__})"


def _load(target: Kernel, call: str, classes: dict[str, type]) -> Entry:
    key = xxh3_128(_environment() + call.encode() + _source_key(target))
    key.update(repr([getattr(kind, "_fields", ()) for kind in classes.values()]).encode())
    name = f"{target.function.__name__}-{key.hexdigest()}"
    code = kernel_cache.read(name)
    if code is None:
        notices.compiling()
        # On another thread, so that this one can take a signal while LLVM is busy.
        [code] = Job().map(lambda _: _compiler().machine_code(target, call, classes, name), [None])
        if code is None:
            plain = _compiler().dispatcher(target)
            return lambda arguments, words: cast(int, plain(*arguments))
        kernel_cache.write(name, code)
    return _link(code, name)


def _compiler() -> Any:
    return import_module("dsync.base.compiler")


@cache
def _engine() -> Any:
    """It is never freed, as a daemon thread may be in its code when the process ends."""
    import llvmlite.binding as llvm

    machine = target_machine()
    return llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)


@cache
def _link(code: bytes, name: str) -> Entry:
    import llvmlite.binding as llvm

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


@cache
def processor() -> tuple[str, str]:
    import llvmlite.binding as llvm

    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def target_machine() -> Any:
    import llvmlite.binding as llvm

    cpu, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    return target.create_target_machine(cpu, features, opt=3, codemodel="jitdefault", jit=True)


@cache
def _environment() -> bytes:
    """All but the kernel's source that its machine code depends on."""
    import llvmlite

    checked = os.environ.get("NUMBA_BOUNDSCHECK", "0")
    facts = (sys.version, sys.platform, llvmlite.__version__, np.__version__, processor(), checked)
    digest = xxh3_128(repr(facts).encode())
    numba = find_spec("numba")
    numba_version = os.path.join(os.path.dirname((numba and numba.origin) or ""), "_version.py")
    ours = (os.path.join(os.path.dirname(__file__), f"{name}.py") for name in COMPILER_MODULES)
    for path in (numba_version, *ours):
        with suppress(OSError), open(path, "rb") as file:
            digest.update(file.read())
    return digest.digest()


@cache
def _source_key(target: Kernel) -> bytes:
    """A digest of the kernel's code, and of the kernels and constants that it names."""
    code: CodeType = target.function.__code__
    shape = (code.co_consts, code.co_names, code.co_argcount, target.returns, target.inline)
    digest = xxh3_128(code.co_code + repr(shape).encode())
    for _, value in target.globals_used():
        members = vars(value) if isinstance(value, ModuleType) else {}
        for each in (value, *(members[name] for name in code.co_names if name in members)):
            digest.update(_value_key(each) + b",")
    return digest.digest()


def _value_key(value: object) -> bytes:
    if isinstance(value, Kernel):
        return _source_key(value)
    if isinstance(value, np.ndarray):
        return repr((value.dtype.str, value.shape)).encode() + value.tobytes()
    if isinstance(value, int | float | tuple | np.generic):
        return repr(value).encode()
    return repr((getattr(value, "__name__", ""), getattr(value, "_fields", ()))).encode()
