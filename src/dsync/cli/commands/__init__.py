"""One module a command, with a function of that name. Its signature and docstring are its page."""

from collections.abc import Callable
from importlib import import_module

COMMANDS = ("sign", "delta", "patch", "diff", "sync", "info", "serve")
ALIASES = {"signature": "sign"}
NAMES = (*COMMANDS, *ALIASES)


def command_function(name: str) -> Callable[..., int | None]:
    real = ALIASES.get(name, name)
    function: Callable[..., int | None] = getattr(import_module(f"{__name__}.{real}"), real)
    return function
