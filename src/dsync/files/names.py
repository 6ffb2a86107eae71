"""File names in messages, and system errors that name the file."""

import io
import os
import re
import unicodedata
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import IO, Literal, TypeAlias, TypeGuard, cast

from dsync.base.errors import FileError, UsageError

Path: TypeAlias = str | os.PathLike[str]
# To a type checker, a gzip file is only the second.
BinaryFile: TypeAlias = IO[bytes] | io.BufferedIOBase

STANDARD_STREAM = "-"
# A path that ends in one of these can only be a folder.
FOLDER_NAMES = ("", os.curdir, os.pardir)
USUAL_NAME_BYTES = 255
STANDARD_DESCRIPTORS = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}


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


def is_path(what: object) -> TypeGuard[Path]:
    """Whether it names a file, and is neither "-" nor a file object nor data."""
    return isinstance(what, str | os.PathLike) and what != STANDARD_STREAM


def with_suffix(path: str, suffix: str, room_bytes: int = 0) -> str:
    """The path plus a suffix. A name that would be too long, or leave less room, is shortened.

    A checksum of the whole name then keeps it apart from others that start alike.
    """
    folder, name = os.path.split(path)
    most_bytes = USUAL_NAME_BYTES
    with suppress(OSError, ValueError):
        most_bytes = max(os.pathconf(folder or os.curdir, "PC_NAME_MAX"), 0) or most_bytes

    def fits(text: str) -> bool:
        # FAT counts letters, and tells the most bytes that they could take.
        size = len(text) if most_bytes > USUAL_NAME_BYTES else len(os.fsencode(text))
        return size + room_bytes <= min(most_bytes, USUAL_NAME_BYTES)

    if fits(name + suffix):
        return path + suffix
    suffix = f"~{zlib.crc32(os.fsencode(name)):08x}{suffix}"
    while name and not fits(name + suffix):
        name = name[:-1]
    return os.path.join(folder, name + suffix)


def named_descriptor(path: str) -> int | None:
    """Such a name stands for an open descriptor, even where that leads to a regular file."""
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/([0-9]{1,9})", path)
    return int(numbered[1]) if numbered else STANDARD_DESCRIPTORS.get(path)


def checked_stream(stream: BinaryFile, mode: Literal["rb", "wb"]) -> IO[bytes]:
    if isinstance(stream, io.TextIOBase):
        raise UsageError(f"{name_of(stream)} is open in text mode; open it with '{mode}'")
    if mode == "rb" and not hasattr(stream, "read"):
        raise UsageError(f"an input is a path, a binary file or bytes, not {type(stream).__name__}")
    if mode == "wb" and not hasattr(stream, "write"):
        raise UsageError(f"an output is a path or a binary file, not {type(stream).__name__}")
    if getattr(stream, "closed", False):
        raise UsageError(f"{name_of(stream)} is closed")
    return cast(IO[bytes], stream)


def name_of(stream: object) -> str:
    name = getattr(stream, "name", None)
    return printable(name) if isinstance(name, str) and name else "<stream>"


def path_of(stream: IO[bytes]) -> str:
    """An open file's real path, or "" if it has none now. Linux knows even standard input's."""
    for name in (f"/proc/self/fd/{stream.fileno()}", getattr(stream, "name", None)):
        with suppress(OSError):
            if isinstance(name, str | os.PathLike):
                path = os.path.realpath(os.fsdecode(name))
                if os.path.samestat(os.stat(path), os.fstat(stream.fileno())):
                    return path
    return ""


def are_spellings(path: str, other: str) -> bool:
    """Whether two real paths differ only in a way that their file system ignores, such as case.

    Most file systems then give one inode for both, but those under FUSE need not.
    """
    ours, theirs = path.split("/"), other.split("/")
    if path == other or folded(path) != folded(other):
        return False
    with suppress(OSError):
        return not any(
            {name, theirs[depth]} <= set(os.listdir("/".join(ours[:depth]) or "/"))
            for depth, name in enumerate(ours)
            if name != theirs[depth]
        )
    return False


def folded(path: str) -> str:
    return unicodedata.normalize("NFD", path).casefold()


@contextmanager
def reporting(action: str, way_out: str = "") -> Iterator[None]:
    """Turn a system error into `cannot ACTION: cause; WAY_OUT`."""
    try:
        yield
    except OSError as error:
        closed = isinstance(error, BrokenPipeError)
        cause = "its reader closed the pipe" if closed else error.strerror or str(error)
        text = f"cannot {action}: {cause}{way_out and '; '}{way_out}"
        raise FileError(text, errno=error.errno) from error
