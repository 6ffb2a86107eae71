"""The arguments that a kernel's annotations declare, and how they reach its machine code.

They travel as 64-bit words: an integer as itself, an array as its address and then its shape, and
a named tuple as its fields.
"""

import ctypes
from collections.abc import Iterator, Sequence
from itertools import count
from typing import Annotated, Any, NamedTuple, get_args, get_origin

import numpy as np
from numpy.typing import NDArray

from dsync.kernels.definition import Definition

# numpy's ABI puts the data's address first in an array. `ctypes.data` takes ten times as long.
_WORD_AT, _DATA_OFFSET = ctypes.c_ssize_t.from_address, object.__basicsize__


class _Value(NamedTuple):
    """An array if it has an item's type, a named tuple if it has a class, or else an integer."""

    name: str
    item: np.dtype[Any] | None = None
    axes: int = 0
    group: type | None = None
    fields: tuple["_Value", ...] = ()


class Form:
    def __init__(self, target: Definition) -> None:
        code, declared = target.function.__code__, target.function.__annotations__
        if declared.get("return", ...) not in (int, None):
            raise TypeError(f"{target.name} must be declared to return int or None")
        self._values = tuple(
            _declared(f"{target.name}'s {name}", declared.get(name))
            for name in code.co_varnames[: code.co_argcount]
        )
        self.argument_count = code.co_argcount

    def words(self, arguments: Sequence[Any]) -> list[int]:
        """Machine code would misread any other arguments than the declared ones, so they raise."""
        words: list[int] = []
        _flatten(self._values, arguments, words)
        return words

    def source(self) -> tuple[str, dict[str, type]]:
        """Text that rebuilds the arguments from the words `w`, and the classes that it names."""
        classes: dict[str, type] = {}
        return _text(self._values, (f"w[{at}]" for at in count()), classes), classes


def _declared(name: str, kind: Any) -> _Value:
    if kind is int:
        return _Value(name)
    if isinstance(kind, type) and hasattr(kind, "_fields"):
        fields = (_declared(f"{name}.{key}", each) for key, each in kind.__annotations__.items())
        return _Value(name, group=kind, fields=tuple(fields))
    array, axes = get_args(kind) if get_origin(kind) is Annotated else (kind, 1)
    # An NDArray holds its item's type bare or in a dtype, depending on numpy's version.
    parts = get_args(array) if get_origin(array) in (np.ndarray, NDArray) else ()
    for item in (each for part in parts for each in (part, *get_args(part))):
        if isinstance(item, type) and issubclass(item, np.number):
            return _Value(name, np.dtype(item), axes)
    raise TypeError(f"{name} must be declared an int, an array or a named tuple, not {kind}")


def _flatten(values: tuple[_Value, ...], arguments: Sequence[Any], words: list[int]) -> None:
    for (name, item, axes, group, fields), argument in zip(values, arguments, strict=True):
        if item is not None:
            if not (
                isinstance(argument, np.ndarray)
                and (argument.dtype == item or not argument.size)
                and argument.ndim == axes
                and argument.flags.c_contiguous
            ):
                raise TypeError(f"{name} must be a C-contiguous {axes}-D array of {item}")
            words += (_WORD_AT(id(argument) + _DATA_OFFSET).value, *argument.shape)
        elif group:
            _flatten(fields, argument, words)
        else:
            words.append(argument.__index__())


def _text(values: tuple[_Value, ...], words: Iterator[str], classes: dict[str, type]) -> str:
    parts = []
    for _, item, axes, group, fields in values:
        if item is not None:
            address, shape = next(words), "".join(f"{next(words)}," for _ in range(axes))
            parts.append(f"array_at({address},({shape}),np.{item.name})")
        elif group:
            classes[group.__name__] = group
            parts.append(f"{group.__name__}({_text(fields, words, classes)})")
        else:
            parts.append(next(words))
    return ",".join(parts)
