"""Finds the machine code that was compiled when the package was built.

It is one shared library where the build can link one. Elsewhere it is an object file for each
function, which llvmlite links at its first call.
"""

import ctypes
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache

from dsync.base.errors import DsyncError, UsageError
from dsync.base.shortages import naming_shortages

FOLDER = os.path.join(os.path.dirname(__file__), "built")
LIBRARY = "libdsync.so"
VARIANTS = ("baseline", "avx2", "avx512")
"""The kinds of processor that there may be code for. Each runs the code of those before it."""
BEST_VARIANT = "dsync.best_variant"
"""The function that gives this processor's place among them."""
SETTING = "DSYNC_KERNELS"
CHOICES = ("shipped", *VARIANTS, "compiled")


def address_of(name: str) -> int | None:
    """Of the kernel's fastest code for this processor. None if it is to be compiled."""
    choice = os.environ.get(SETTING, "")
    if choice and choice not in CHOICES:
        raise UsageError(f"{SETTING} must be {', '.join(CHOICES[:-1])} or {CHOICES[-1]}")
    if choice == "compiled":
        return None
    if chooser := _find(BEST_VARIANT):
        usable = VARIANTS[: _best_variant(chooser) + 1]
        if choice in usable:
            usable = usable[: usable.index(choice) + 1]
        for variant in reversed(usable):
            if address := _find(f"{name}.{variant}"):
                return address
    if choice:
        raise DsyncError(
            f"this install has no ready code for {name}, and {SETTING} forbids compiling it"
        )
    return None


@cache
def _best_variant(chooser: int) -> int:
    """A virtual machine is slow to answer questions about its processor."""
    return int(ctypes.CFUNCTYPE(ctypes.c_int32)(chooser)())


def _find(symbol: str) -> int | None:
    return _finder(FOLDER)(symbol)


@cache
def _finder(folder: str) -> Callable[[str], int | None]:
    """Code that the system will not load counts as missing, unless a shortage is the cause."""

    def in_library(symbol: str) -> int | None:
        return ctypes.cast(getattr(library, symbol, 0), ctypes.c_void_p).value

    @cache
    def in_object_file(symbol: str) -> int | None:
        with suppress(FileNotFoundError), open(os.path.join(folder, f"{symbol}.o"), "rb") as file:
            from dsync.kernels.linking import link

            return link(file.read(), symbol)
        return None

    with suppress(OSError), naming_shortages():
        library = ctypes.CDLL(os.path.join(folder, LIBRARY))
        return in_library
    return in_object_file
