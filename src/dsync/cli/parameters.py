"""The arguments and options that a command declares, and the values that a plain line gives them.

Loading typer takes a fifth of a short command. So it is left to the lines that need more than
looking names up: help, mistakes, and forms such as -fq and --.
"""

from collections.abc import Callable, Sequence
from inspect import signature
from typing import NamedTuple

from dsync.base.errors import UsageError


class Parameter(NamedTuple):
    names: tuple[str, ...]
    """An argument has none."""
    metavar: str
    """A flag has none."""
    help: str
    convert: Callable[[str], object] = str


class Unset(int):
    """The default of a number, for a command that must know whether the user gave it."""


def given(value: int) -> int | None:
    return None if isinstance(value, Unset) else value


def option(
    *names: str,
    metavar: str,
    help: str = "",
    parse: Callable[[str], object] = str,
    as_in_rdiff: bool = False,
) -> Parameter:
    """An option that takes a value. `parse` raises ValueError with what it expected.

    The metavar also says how to complete the value: FILE, COMMAND, or choices between bars.
    An option without help is accepted but not shown. rdiff's may be written as -b=2048.
    """

    def convert(value: str) -> object:
        if as_in_rdiff:
            value = value.removeprefix("=")
        try:
            if "|" in metavar and value not in metavar.split("|"):
                *others, last = metavar.split("|")
                raise ValueError(f"expected {', '.join(others)} or {last}")
            return parse(value)
        except ValueError as error:
            raise UsageError(f"{names[-1]}: {error}, not '{value}'") from None

    return Parameter(names, metavar, help, convert)


def flag(*names: str, help: str = "") -> Parameter:
    return Parameter(names, "", help)


def argument(metavar: str, help: str) -> Parameter:
    return Parameter((), metavar, help)


def declared(function: Callable[..., object]) -> dict[str, Parameter]:
    annotations = function.__annotations__.items()
    return {key: kind.__metadata__[0] for key, kind in annotations if key != "return"}


def plain_values(function: Callable[..., object], words: Sequence[str]) -> dict[str, object] | None:
    """The function's arguments, just as typer would give them. None leaves the line to typer."""
    parameters = declared(function)
    keys = {name: key for key, each in parameters.items() for name in each.names}
    places = (key for key, each in parameters.items() if not each.names)
    values: dict[str, object] = {}
    rest = iter(words)
    try:
        for word in rest:
            if word == "-" or not word.startswith("-"):
                values[next(places)] = word
            elif parameters[key := keys[word]].metavar:
                values[key] = parameters[key].convert(next(rest))
            else:
                values[key] = True
        signature(function).bind(**values)
    except (KeyError, StopIteration, TypeError, UsageError):
        return None
    return values
