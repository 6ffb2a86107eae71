"""Names a kernel's machine code by a digest of all that the code depends on."""

import os
import sys
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from types import CodeType, ModuleType

import numpy as np
from xxhash import xxh3_128

from dsync.kernels.definition import Definition
from dsync.kernels.forms import Form
from dsync.kernels.processor import host

COMPILER_MODULES = ("assembler", "calling", "carryless", "compiler", "intrinsics", "processor")


def code_name(target: Definition, form: Form) -> str:
    """The name of the cached file, and of the function in it."""
    call, classes = form.source()
    key = xxh3_128(_environment() + call.encode() + _source_key(target))
    key.update(repr([getattr(kind, "_fields", ()) for kind in classes.values()]).encode())
    return f"{target.function.__name__}-{key.hexdigest()}"


@cache
def _environment() -> bytes:
    """All but the kernel's source that its machine code depends on."""
    import llvmlite

    checked = os.environ.get("NUMBA_BOUNDSCHECK", "0")
    facts = (sys.version, sys.platform, llvmlite.__version__, np.__version__, host(), checked)
    digest = xxh3_128(repr(facts).encode())
    numba = find_spec("numba")
    numba_version = os.path.join(os.path.dirname((numba and numba.origin) or ""), "_version.py")
    ours = (os.path.join(os.path.dirname(__file__), f"{name}.py") for name in COMPILER_MODULES)
    for path in (numba_version, *ours):
        with suppress(OSError), open(path, "rb") as file:
            digest.update(file.read())
    return digest.digest()


@cache
def _source_key(target: Definition) -> bytes:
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
    if isinstance(value, Definition):
        return _source_key(value)
    if isinstance(value, np.ndarray):
        return repr((value.dtype.str, value.shape)).encode() + value.tobytes()
    if isinstance(value, int | float | tuple | np.generic):
        return repr(value).encode()
    return repr((getattr(value, "__name__", ""), getattr(value, "_fields", ()))).encode()
