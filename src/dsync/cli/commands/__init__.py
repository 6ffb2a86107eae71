"""One module a command, with a function of that name. Its signature and docstring are its page."""

from collections.abc import Callable
from importlib import import_module

from dsync.cli.parameters import declared

COMMANDS = ("sign", "delta", "patch", "diff", "sync", "info", "serve")
ALIASES = {"signature": "sign"}
NAMES = (*COMMANDS, *ALIASES)
# rdiff takes any start of a command's name. Its "s" and "d" would be ambiguous here.
SHORT_FORMS = {
    name[:length]: name
    for name, least in (("signature", 2), ("delta", 2), ("patch", 1))
    for length in range(least, len(name))
    if name[:length] not in NAMES
}


def command_function(name: str) -> Callable[..., int | None]:
    real = ALIASES.get(name, name)
    function: Callable[..., int | None] = getattr(import_module(f"{__name__}.{real}"), real)
    return function


def command_first(words: list[str]) -> list[str]:
    """The line with its command in front and in full. rdiff's options stand before the command."""
    for at, word in enumerate(words):
        name = SHORT_FORMS.get(word, word)
        if name in NAMES and not (at and _takes_value(words[at - 1], name)):
            return [name, *words[:at], *words[at + 1 :]]
        if not words[0].startswith("-"):
            break
    return words


def _takes_value(option: str, command: str) -> bool:
    """As this command has it, or if it lacks the option, as the first other one does."""
    for name in (command, *COMMANDS):
        for _, parameter in declared(command_function(name)):
            if option in parameter.names:
                return bool(parameter.metavar)
    return False
