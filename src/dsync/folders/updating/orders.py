"""A file that is to arrive, and what has become of it."""

from typing import NamedTuple

from dsync.folders.listing import Entry
from dsync.folders.roots import Root


class Twin(NamedTuple):
    """An old file that may hold the very bytes of a new one."""

    root: Root
    path: bytes
    may_move: bool = False
    """Whether it is to be deleted, and so can lend its inode."""


class FileOrder(NamedTuple):
    """A file that is to arrive."""

    place: int
    """In the new listing."""
    entry: Entry
    home: bytes
    """The folder in which it waits."""
    replaces: bool = False
    twin: Twin | None = None
    in_place: bool = False


class Arrival(NamedTuple):
    order: FileOrder
    scrap: bytes | None = None
    """Where it waits. None if the file that has its name is equal, or after an error."""
    has_attributes: bool = False
    error: OSError | None = None
    is_journal: bool = False
    """Whether what waits is not the file, but a journal that patches the old one."""
