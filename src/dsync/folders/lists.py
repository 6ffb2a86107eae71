"""Reads the user's lists of patterns and of names, as editors on any system save them.

A line ends at LF, CR or both. Empty lines, and those that start with `#` or `;`, are dropped. As in
rsync, spaces are part of the line, and bytes that are not UTF-8 stay as they are.
"""

import codecs
import os
import re
import select
import sys
from typing import IO, NamedTuple

from dsync.base.errors import FileError, UsageError
from dsync.base.warning import warn
from dsync.files.descriptors import wait_for
from dsync.files.names import STANDARD_STREAM, checked_path, printable, reporting
from dsync.folders.patterns import EXCLUDE, INCLUDE, MAX_PATTERN_BYTES, MAX_RULES

# A list is held in memory. These allow for some millions of names.
MAX_LIST_BYTES = 256 << 20
MAX_NAMES = 1 << 23
# Far above the depth of any real tree. A longer line means that the file is no list.
MAX_NAME_LINE_BYTES = 1 << 16

_READ_BYTES = 1 << 20
# UTF-32 is first, because one of its marks starts with one of UTF-16's.
_WIDE_ENCODINGS = {
    "UTF-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "UTF-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


class _Kind(NamedTuple):
    """What the lines of a list are, and their limits."""

    noun: str
    most_lines: int
    most_line_bytes: int
    signs: tuple[bytes, ...] = ()
    """What may start a line without counting towards its length."""


def read_patterns(path: str) -> list[bytes]:
    """The lines of a file for --exclude-from, which `rules_of` takes. "-" is standard input."""
    lines = _read_list(path, _Kind("pattern", MAX_RULES, MAX_PATTERN_BYTES, (INCLUDE, EXCLUDE)))
    for line in lines:
        # Nobody sees it in an editor, and the files that were meant would lose their protection.
        if line.strip() and line.endswith((b" ", b"\t")):
            pattern = printable(os.fsdecode(line))
            warn(f"the pattern '{pattern}' ends in a blank, and matches only names that do")
    return lines


def read_names(path: str) -> tuple[bytes, ...]:
    """The lines of a file for --files-from, as they are written. "-" is standard input."""
    return tuple(_read_list(path, _Kind("name", MAX_NAMES, MAX_NAME_LINE_BYTES)))


def _read_list(path: str, kind: _Kind) -> list[bytes]:
    name = "standard input" if path == STANDARD_STREAM else printable(checked_path(path))
    with reporting(f"read the list of {kind.noun}s in {name}"):
        data = _contents(path, name)
    data = _without_marks(data, name)
    if 0 in data:
        raise UsageError(
            f"{name} holds NUL characters, as from find -print0 or in UTF-16 without a byte order "
            f"mark; write one {kind.noun} a line, in UTF-8"
        )
    lines: list[bytes] = []
    for found in re.finditer(rb"[^\r\n]+", data):
        line = found[0]
        if line.startswith((b"#", b";")):
            continue
        if line in kind.signs:
            raise UsageError(f"{_place(name, found)} has no pattern after its sign")
        if len(line) - 2 * line.startswith(kind.signs) > kind.most_line_bytes:
            raise UsageError(
                f"{_place(name, found)} is longer than {kind.most_line_bytes:,} bytes; "
                f"write one {kind.noun} a line"
            )
        if len(lines) == kind.most_lines:
            raise UsageError(f"{name} lists more than {kind.most_lines:,} {kind.noun}s")
        lines.append(line)
    return lines


def _place(name: str, line: re.Match[bytes]) -> str:
    before = line.string[: line.start()]
    number = 1 + before.count(b"\n") + before.count(b"\r") - before.count(b"\r\n")
    return f"line {number} of {name}"


def _contents(path: str, name: str) -> bytes:
    if path != STANDARD_STREAM:
        with open(path, "rb") as file:
            return _read_to_end(file, name)
    if sys.stdin is None:
        raise FileError("cannot read standard input: it is closed")
    return _read_to_end(sys.stdin.buffer, name)


def _read_to_end(stream: IO[bytes], name: str) -> bytes:
    data = bytearray()
    while True:
        chunk: bytes | None = stream.read(_READ_BYTES)
        if chunk is None:
            # The pipe was left non-blocking. To stop here would silently drop patterns.
            wait_for(stream.fileno(), select.POLLIN)
            continue
        data += chunk
        if len(data) > MAX_LIST_BYTES:
            raise UsageError(f"{name} is larger than the {MAX_LIST_BYTES >> 20} MiB of a list")
        # A terminal reports its end only once.
        if not chunk or (len(chunk) < _READ_BYTES and stream.isatty()):
            return bytes(data)


def _without_marks(data: bytes, name: str) -> bytes:
    """The text without byte order marks, and in UTF-8 if a mark names another encoding."""
    for encoding, marks in _WIDE_ENCODINGS.items():
        if data.startswith(marks):
            try:
                data = data.decode(encoding).encode()
            except UnicodeDecodeError as error:
                raise UsageError(
                    f"{name} starts as {encoding}, but is not from byte {error.start:,} on; "
                    "save it as UTF-8"
                ) from None
            break
    # Lists that were joined with cat have a mark at the start of each.
    for line_end in (b"\n", b"\r"):
        data = data.replace(line_end + codecs.BOM_UTF8, line_end)
    return data.removeprefix(codecs.BOM_UTF8)
