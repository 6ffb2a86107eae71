"""The arguments and options that a command declares, and the values that a line gives them.

Loading typer takes a fifth of a short command. So every valid line is read here, and typer is left
with help and with options that are unknown or incomplete.
"""

from collections.abc import Callable, Iterator, Sequence
from inspect import signature
from typing import Any, NamedTuple

from dsync.base.errors import UsageError


class Parameter(NamedTuple):
    names: tuple[str, ...]
    """An argument has none."""
    metavar: str
    """A flag has none."""
    help: str
    convert: Callable[[str], object] = str
    repeats: bool = False
    """Whether it may be given many times. The function then gets all its values, in order."""


class Mention(NamedTuple):
    """An option or an argument, where it stands on a line."""

    word: str
    """All of it, which may be a cluster such as -avz."""
    name: str = ""
    """The option as it was spelled. An argument has none."""
    value: str | None = None
    following: str | None = None
    """What a short option would have taken as its value, had it wanted one."""
    key: str = ""
    parameter: Parameter | None = None
    """None for an argument, and for an option that the command lacks."""


class UnsetText(str):
    """The default of a text, for a command that must know whether the user gave it."""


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
    repeats: bool = False,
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

    return Parameter(names, metavar, help, convert, repeats)


def flag(*names: str, help: str = "") -> Parameter:
    return Parameter(names, "", help)


def argument(metavar: str, help: str, *, repeats: bool = False) -> Parameter:
    """One that repeats takes all the words that the other arguments leave."""
    return Parameter((), metavar, help, repeats=repeats)


def declared(function: Callable[..., object]) -> list[tuple[str, Parameter]]:
    """Each parameter with the key that its value goes to. Several options may share a key."""
    annotations = function.__annotations__.items()
    return [
        (key, each) for key, kind in annotations if key != "return" for each in kind.__metadata__
    ]


def mentions(function: Callable[..., object], words: Sequence[str]) -> Iterator[Mention]:
    """Split a line as getopt does, with options anywhere before --."""
    options = {name: (key, each) for key, each in declared(function) for name in each.names}
    rest = list(reversed(words))
    while rest and (word := rest.pop()) != "--":
        if word == "-" or not word.startswith("-"):
            yield Mention(word, value=word)
            continue
        for name, attached in _spelled_options(word):
            key, parameter = options.get(name, ("", None))
            following = rest[-1] if attached is None and rest else attached
            if parameter and parameter.metavar:
                if attached is None and rest:
                    rest.pop()
                yield Mention(word, name, following, None, key, parameter)
                break
            value = attached if word.startswith("--") else None
            yield Mention(word, name, value, following, key, parameter)
    yield from (Mention(word, value=word) for word in reversed(rest))


def _spelled_options(word: str) -> list[tuple[str, str | None]]:
    """Each name that the word may hold, with the text that is attached to it."""
    if word.startswith("--"):
        name, equals, value = word.partition("=")
        return [(name, value if equals else None)]
    return [(f"-{word[at]}", word[at + 1 :] or None) for at in range(1, len(word))]


def values_of(function: Callable[..., object], words: Sequence[str]) -> dict[str, Any] | None:
    """The function's arguments. None leaves the line to typer, for help or a complaint."""
    line = list(mentions(function, words))
    if not all(map(_is_well_formed, line)):
        return None
    values: dict[str, Any] = {}
    for mention in line:
        if parameter := mention.parameter:
            value = True if mention.value is None else parameter.convert(mention.value)
            if parameter.repeats:
                values.setdefault(mention.key, []).append(value)
            else:
                values[mention.key] = value
    return values | _arguments(function, [each.word for each in line if not each.name])


def _is_well_formed(mention: Mention) -> bool:
    if mention.parameter is None:
        return not mention.name
    return bool(mention.parameter.metavar) == (mention.value is not None)


def _arguments(function: Callable[..., object], words: list[str]) -> dict[str, object]:
    places = [(key, each) for key, each in declared(function) if not each.names]
    originals, command = signature(function).parameters, function.__name__
    way_out = f"see 'dsync {command} --help'"
    values: dict[str, object] = {}
    for at, (key, parameter) in enumerate(places):
        if words:
            count = max(len(words) - len(places[at + 1 :]), 1) if parameter.repeats else 1
            values[key], words = words[:count] if parameter.repeats else words[0], words[count:]
        elif originals[key].default is originals[key].empty:
            raise UsageError(f"{parameter.metavar} is missing; {way_out}")
    if words:
        files = " ".join(each.metavar for _, each in places) or "no files"
        raise UsageError(f"extra argument '{words[0]}': {command} takes {files}; {way_out}")
    return values
