"""Kernels: functions that run as machine code, without the GIL.

Python calls a `@kernel`. Its annotations declare what it takes: integers, C-contiguous arrays and
named tuples of these. It returns an integer or nothing. A wheel ships the code of every kernel, and
where there is none, numba compiles it at its first call.

Only kernels and routines call a `@routine`, by its bare name. It may take and return anything.
Neither kind may allocate or raise.
"""

from collections.abc import Callable
from functools import partial, update_wrapper
from types import FunctionType
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

from dsync.base.forks import loading
from dsync.kernels import shipped
from dsync.kernels.calling import MachineCode
from dsync.kernels.definition import Definition, Function
from dsync.kernels.forms import Form

First = TypeVar("First")
Integers = ParamSpec("Integers")


class Kernel(Definition):
    """A definition that Python can call. Its machine code is loaded at the first call."""

    def __init__(self, function: FunctionType, *, inline: bool = False) -> None:
        super().__init__(function, inline=inline)
        self._entry: Callable[..., int] | None = None
        update_wrapper(self, function)

    def __call__(self, *arguments: Any) -> int:
        return self.entry()(*arguments)

    def entry(self) -> Callable[..., int]:
        if self._entry is None:
            with loading:
                self._entry = self._entry or self._load()
        return self._entry

    def _load(self) -> Callable[..., int]:
        form = Form(self)
        if address := shipped.address_of(self.name):
            return MachineCode(address, self.name, form)
        from dsync.kernels.on_demand import load

        return load(self, form)


def bound(
    function: Callable[Concatenate[First, Integers], int], first: First
) -> Callable[Integers, int]:
    """A kernel with its first argument checked once, for many short calls that never overlap."""
    entry = cast(Kernel, function).entry()
    return entry.bound(first) if isinstance(entry, MachineCode) else partial(entry, first)


def kernel(function: Function) -> Function:
    """It may stand above `@inline`."""
    if isinstance(function, Definition):
        return cast(Function, Kernel(function.function, inline=function.inline))
    return cast(Function, Kernel(cast(FunctionType, function)))


def routine(function: Function) -> Function:
    return cast(Function, Definition(cast(FunctionType, function)))


def inline(function: Function) -> Function:
    """A routine that is always inlined into its callers."""
    return cast(Function, Definition(cast(FunctionType, function), inline=True))
