"""File names in messages, and system errors that name the file."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TypeAlias

from dsync.base.errors import FileError, UsageError

Path: TypeAlias = str | os.PathLike[str]

STANDARD_STREAM = "-"


def printable(text: str) -> str:
    """The text with control characters and invalid UTF-8 as escapes, safe for a terminal."""
    return "".join(letter if letter.isprintable() else _escape(letter) for letter in text)


def _escape(letter: str) -> str:
    if "\udc80" <= letter <= "\udcff":
        return f"\\x{ord(letter) - 0xDC00:02x}"
    return letter.encode("unicode_escape").decode()


def checked_path(path: Path) -> str:
    text = os.fsdecode(path)
    if not text:
        raise UsageError("a file name is empty")
    if "\0" in text:
        raise UsageError(f"the file name {printable(text)} holds a NUL character")
    return text


def name_of(stream: object) -> str:
    name = getattr(stream, "name", None)
    return printable(name) if isinstance(name, str) and name else "<stream>"


@contextmanager
def reporting(action: str, way_out: str = "") -> Iterator[None]:
    """Turn a system error into `cannot ACTION: cause; WAY_OUT`."""
    try:
        yield
    except OSError as error:
        closed = isinstance(error, BrokenPipeError)
        cause = "its reader closed the pipe" if closed else error.strerror or str(error)
        raise FileError(f"cannot {action}: {cause}{way_out and '; '}{way_out}") from error
