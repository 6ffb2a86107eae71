"""A name in an open folder, and the hidden names that belong to it."""

import os
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from dsync.files.flushing import flush_folder
from dsync.files.names import printable

JOURNAL_SUFFIX = b".dsync-journal"
LEFTOVER_SUFFIX = b".dsync-partial"

TO_SEARCH = getattr(os, "O_PATH", os.O_RDONLY) | os.O_DIRECTORY
"""Where it can be had, this needs no right to list the folder."""

# The least that a usual file system allows, which is eCryptfs's.
_MOST_NAME_BYTES = 143


def hidden_name(name: bytes, suffix: bytes) -> bytes:
    """A long name is cut, and a checksum of it keeps it apart from others that start alike."""
    if 1 + len(name) + len(suffix) > _MOST_NAME_BYTES:
        start = name[: _MOST_NAME_BYTES - len(suffix) - 10].decode(errors="ignore").encode()
        name = b"%s~%08x" % (start, zlib.crc32(name))
    return b"." + name + suffix


def is_hidden(name: bytes, *suffixes: bytes) -> bool:
    """In any case, since a file system may fold it."""
    return name.startswith(b".") and name[1:].lower().endswith(suffixes)


class Spot(NamedTuple):
    folder: int
    name: bytes
    path: str
    """The same, with no symbolic links left in it. It is only for telling others."""

    @property
    def shown(self) -> str:
        return printable(self.path)

    def hidden(self, suffix: bytes) -> "Spot":
        name = hidden_name(self.name, suffix)
        return Spot(self.folder, name, os.path.join(os.path.dirname(self.path), os.fsdecode(name)))

    def open(self, flags: int) -> int:
        """Neither a link nor a FIFO in its place can lead elsewhere or make us wait."""
        flags |= os.O_NOFOLLOW | os.O_NONBLOCK | os.O_NOCTTY
        return os.open(self.name, flags, dir_fd=self.folder)

    def exists(self) -> bool:
        with suppress(FileNotFoundError):
            return bool(os.stat(self.name, dir_fd=self.folder, follow_symlinks=False))
        return False

    def remove(self) -> None:
        with suppress(FileNotFoundError):
            os.unlink(self.name, dir_fd=self.folder)

    def flush(self) -> None:
        """Make it last that the name has come or gone."""
        try:
            listing = os.open(".", os.O_RDONLY | os.O_DIRECTORY, dir_fd=self.folder)
        except PermissionError:
            os.sync()
            return
        try:
            flush_folder(listing)
        finally:
            os.close(listing)


@contextmanager
def open_spot(real_path: str) -> Iterator[Spot]:
    folder, name = os.path.split(real_path)
    descriptor = os.open(folder, TO_SEARCH)
    try:
        yield Spot(descriptor, os.fsencode(name), real_path)
    finally:
        with suppress(OSError):
            os.close(descriptor)
