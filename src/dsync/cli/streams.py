"""What a file that is "-" or left out means, which depends on where the terminal is."""

import os
import sys
from typing import TextIO

from dsync.base.errors import UsageError
from dsync.files.names import FOLDER_NAMES, STANDARD_STREAM, with_suffix

# The names that a shell gives to pipes. They say nothing about what flows through them.
DESCRIPTOR_PREFIXES = ("/dev/fd/", "/dev/std", "/proc/self/fd/")


def is_terminal(stream: TextIO | None) -> bool:
    return stream is not None and stream.isatty()


def input_name(name: str | None, metavar: str) -> str:
    """Nobody types a binary file, so waiting for one would only look like a hang."""
    if name in (None, STANDARD_STREAM) and is_terminal(sys.stdin):
        raise UsageError(f"{metavar} is missing; name a file, or pipe it to standard input")
    return STANDARD_STREAM if name is None else name


def output_name(name: str | None, source: str, suffix: str) -> str:
    """The name given, else standard output, or where that is a terminal, the source's name."""
    if name is not None:
        return name
    if not is_terminal(sys.stdout):
        return STANDARD_STREAM
    chosen = beside(source, suffix)
    if chosen is None:
        raise UsageError("standard output is a terminal; name an output file, or redirect it")
    return chosen


def message_name(name: str | None, source: str, suffix: str, force: bool) -> str:
    """`output_name` for a signature or delta, whose bytes would garble a terminal."""
    if name == STANDARD_STREAM and is_terminal(sys.stdout) and not force:
        raise UsageError("standard output is a terminal; redirect it, or use -f to write there")
    return output_name(name, source, suffix)


def beside(path: str, suffix: str, room_bytes: int = 0) -> str | None:
    """A name made from the path: beside a file or a folder, or for a device, in this folder."""
    if is_nameless(path):
        return None
    if os.path.isdir(path) or path.endswith("/"):
        path = path.rstrip("/")
        is_bare = os.path.basename(path) in FOLDER_NAMES
        return with_suffix(os.path.realpath(path or "/") if is_bare else path, suffix, room_bytes)
    special = os.path.exists(path) and not os.path.isfile(path)
    return with_suffix(os.path.basename(path) if special else path, suffix, room_bytes)


def is_nameless(path: str) -> bool:
    return path == STANDARD_STREAM or path.startswith(DESCRIPTOR_PREFIXES)
