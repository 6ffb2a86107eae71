"""A kernel or routine as it is written, which is all that the compiler needs of it."""

from collections.abc import Callable, Iterator
from types import FunctionType
from typing import Any, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])


class Definition:
    def __init__(self, function: FunctionType, *, inline: bool = False) -> None:
        self.function = function
        self.inline = inline
        self.name = f"{function.__module__}.{function.__name__}"
        self.returns = function.__annotations__.get("return") is not None

    def __call__(self, *arguments: Any) -> int:
        raise TypeError(f"only kernels can call {self.name}; declare it a @kernel")

    def globals_used(self) -> Iterator[tuple[str, Any]]:
        scope = self.function.__globals__
        return ((name, scope[name]) for name in self.function.__code__.co_names if name in scope)


def primitive(function: Function) -> Function:
    """Mark a function that the compiler replaces by the instructions of the same name."""
    function.is_primitive = True  # type: ignore[attr-defined]
    return function
