"""Which entries the user has named. Both sides list those, and a receiver accepts no others."""

import os
from collections.abc import Iterable, Sequence
from enum import IntEnum

from dsync.base.errors import Malformed, UsageError
from dsync.files.names import FOLDER_NAMES, printable
from dsync.folders.names import check_path
from dsync.folders.options import FolderOptions


class Reach(IntEnum):
    """How much of what is in a folder is meant."""

    NOTHING = 0
    ENTRIES = 1
    ALL = 2


class Selection:
    """A tree of names."""

    def __init__(self, reach: Reach = Reach.NOTHING) -> None:
        self.reach = reach
        self.is_named = bool(reach)
        """If not, it only lies on the way to something that is."""
        self.within: dict[bytes, Selection] = {}

    def add(self, path: bytes, reach: Reach) -> None:
        node = self
        for name in path.split(b"/") if path else ():
            node = node.within.get(name) or node.within.setdefault(name, Selection())
        node.reach, node.is_named = max(node.reach, reach), True

    def child(self, name: bytes) -> "Selection | None":
        """What is meant of an entry of this folder. None if the entry itself is not."""
        if self.reach == Reach.ALL:
            return EVERYTHING
        return self.within.get(name, _BARE if self.reach else None)

    def way_through(self, name: bytes) -> "Selection":
        """What is meant of an excluded folder: only what is named beneath it."""
        way = Selection()
        way.within = self.within[name].within
        return way

    def leads_through(self, path: bytes) -> bool:
        """Whether the user has named something beneath this path."""
        node: Selection | None = self
        for name in path.split(b"/"):
            node = node and node.within.get(name)
        return bool(node and node.within)


EVERYTHING, _BARE = Selection(Reach.ALL), Selection()


def split_source(path: str) -> tuple[str, bytes]:
    """The folder that a source's paths start from, and its name there.

    By rsync's rule, a source that ends in a slash has no name: what is in it is meant.
    """
    folder, name = os.path.split(path)
    return (path, b"") if name in FOLDER_NAMES else (folder, os.fsencode(name))


def selection_of(names: Sequence[bytes], options: FolderOptions) -> Selection:
    """For sources with these names, or for the list of `files_from`."""
    selection = Selection()
    deep = Reach.ALL if options.recursive else Reach.NOTHING
    if options.files_from is None:
        for name in names:
            selection.add(name, deep)
    for line in options.files_from or ():
        means_entries = line.rpartition(b"/")[2] in (b"", b".")
        selection.add(_listed_path(line), max(deep, Reach(means_entries)))
        # As with rsync, `./a` also names the top, which thus gets its attributes.
        selection.is_named |= line.lstrip(b"/").startswith(b"./")
    return selection


def exactly(paths: Iterable[bytes]) -> Selection:
    selection = Selection()
    for path in paths:
        selection.add(path, Reach.NOTHING)
    return selection


def _listed_path(line: bytes) -> bytes:
    path = b"/".join(name for name in line.split(b"/") if name not in (b"", b"."))
    try:
        check_path(path)
        # rsync would drop what comes before it, and so put the file elsewhere.
        if b"/./" in line.lstrip(b"./"):
            raise Malformed("/./ is not supported; name that folder as the source")
    except Malformed as error:
        raise UsageError(
            f"cannot take {printable(os.fsdecode(line))} from the list: {error}"
        ) from None
    return path
