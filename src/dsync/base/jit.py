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
from importlib.util import find_spec
from types import CodeType, FunctionType
from typing import Any, TypeVar, cast

import numpy as np
from xxhash import xxh3_128

from dsync.base import notices

Function = TypeVar("Function", bound=Callable[..., Any])
Entry = Callable[[tuple[Any, ...], list[int]], int]

ENTRY_NAME = "dsync_entry"
COMPILER_MODULES = ("jit", "compiler", "intrinsics")
# numba's own calling convention: a status, then places for the result and for an exception.
NATIVE = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_void_p)
_loading = threading.RLock()


class Kernel:
    def __init__(self, function: FunctionType) -> None:
        self.function = function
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
            words += (value.ctypes.data, *value.shape)
            shape = "".join(f"w[{index}]," for index in range(at + 1, len(words)))
            parts.append(f"array_at(w[{at}],({shape}),np.{value.dtype.type.__name__})")
        elif isinstance(value, tuple):
            classes[type(value).__name__] = type(value)
            parts.append(f"{type(value).__name__}({_flatten(value, words, classes)})")
        else:
            words.append(value.__index__())
            parts.append(f"w[{at}]")
    return ",".join(parts)


def _load(target: Kernel, call: str, classes: dict[str, type]) -> Entry:
    key = xxh3_128(_environment() + call.encode() + _source_key(target))
    key.update(repr([getattr(kind, "_fields", ()) for kind in classes.values()]).encode())
    name = f"{target.function.__name__}-{key.hexdigest()}"
    code = _read_cached(name)
    if code is None:
        from dsync.base import compiler

        notices.compiling()
        code = compiler.machine_code(target, call, classes)
        if code is None:
            plain = compiler.dispatcher(target)
            return lambda arguments, words: cast(int, plain(*arguments))
        _write_cached(name, code)
    return _link(code, target.function.__name__)


def _link(code: bytes, name: str) -> Entry:
    import llvmlite.binding as llvm

    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine())
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    native = NATIVE(engine.get_function_address(ENTRY_NAME))
    # The code must outlive any daemon thread that is still in it when the process ends.
    engine.detach()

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
    digest = xxh3_128(code.co_code + repr((code.co_consts, code.co_names)).encode())
    for _, value in target.globals_used():
        if isinstance(value, Kernel):
            digest.update(_source_key(value))
        elif isinstance(value, np.ndarray):
            digest.update(value.dtype.str.encode() + value.tobytes())
        elif isinstance(value, int | float | tuple | np.generic):
            digest.update(repr(value).encode())
        elif isinstance(value, type):
            digest.update(repr(getattr(value, "_fields", ())).encode())
    return digest.digest()


def _cache_folders() -> Iterator[str]:
    """Where machine code may be kept, best first. It is run, so only our own folders count."""
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    user = os.getuid()
    spare = os.path.join(os.environ.get("TMPDIR") or "/tmp", f"dsync-cache-{user}")
    for folder in (os.environ.get("DSYNC_CACHE_DIR") or os.path.join(home, "dsync"), spare):
        with suppress(OSError):
            os.makedirs(folder, mode=0o700, exist_ok=True)
            status = os.stat(folder)
            if status.st_uid in (user, 0) and not status.st_mode & 0o002:
                yield folder


def _read_cached(name: str) -> bytes | None:
    for folder in _cache_folders():
        with suppress(OSError), open(os.path.join(folder, name), "rb") as file:
            check, code = file.read(16), file.read()
            if xxh3_128(name.encode() + code).digest() == check:
                return code
    return None


def _write_cached(name: str, code: bytes) -> None:
    for folder in _cache_folders():
        draft = os.path.join(folder, f"{name}.{os.getpid()}")
        try:
            with open(draft, "wb") as file:
                file.write(xxh3_128(name.encode() + code).digest() + code)
            os.replace(draft, os.path.join(folder, name))
            return
        except OSError:
            with suppress(OSError):
                os.unlink(draft)
