"""Plain lines on standard error, and text on standard output."""

import sys
from contextlib import suppress

from dsync.base.errors import FileError
from dsync.files.names import printable, reporting


def say(message: str, *more_lines: str) -> None:
    """Names in the text cannot break the line or drive the terminal."""
    write_error("".join(f"{printable(line)}\n" for line in (f"dsync: {message}", *more_lines)))


def write_error(text: str) -> None:
    """Work does not fail for want of a place to talk about it."""
    with suppress(OSError, AttributeError):
        sys.stderr.write(text)
        sys.stderr.flush()


def write_output(text: str) -> None:
    if sys.stdout is None:
        raise FileError("cannot write standard output: it is closed")
    encoding = sys.stdout.encoding
    with reporting("write standard output"):
        sys.stdout.write(text.encode(encoding, "backslashreplace").decode(encoding))
        sys.stdout.flush()
