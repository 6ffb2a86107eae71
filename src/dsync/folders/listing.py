"""A folder's entries at all depths, in columns."""

import stat
from bisect import bisect_left
from collections.abc import Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from dsync.base.arrays import I64
from dsync.folders.names import TOP, in_order, joined, parent_of

Mask: TypeAlias = NDArray[np.bool_]

KIND_BITS = 0o170000
UNLISTED = 1
"""As a folder's size: its entries are not all in the listing, so none of them may be deleted."""
NOBODY = -1
"""As an owner or a group: leave it as it is."""
CHECK_BYTES = 16
COLUMNS = np.dtype(
    [
        (name, np.int64)
        for name in (
            "parent",
            "mode",
            "size",
            "time_ns",
            "owner",
            "group",
            # These never travel.
            "change_ns",
            "device",
            "inode",
            "links",
        )
    ]
)


class Entry(NamedTuple):
    path: bytes
    mode: int
    """With the kind. The top's is 0 if only what is in it was asked for."""
    size: int = 0
    """Of a device, its number."""
    time_ns: int = 0
    owner: int = NOBODY
    group: int = NOBODY
    target: bytes = b""
    """Of a symbolic link."""


class Listing:
    """The top comes first. Each folder is followed by all that is in it, sorted by name."""

    def __init__(self, paths: list[bytes], rows: NDArray[np.void], targets: dict[int, bytes]):
        self.paths, self.rows, self.targets = paths, rows, targets
        self.leaders: dict[int, int] = {}
        """For each later hard link to a file, the first."""
        self.checks: dict[int, bytes] = {}
        """Of the files' contents, where those are compared."""

    def __len__(self) -> int:
        return len(self.paths)

    def __getitem__(self, column: str) -> I64:
        values: I64 = self.rows[column]
        return values

    def entry(self, index: int) -> Entry:
        _, mode, size, time_ns, owner, group, *_ = self.rows[index].item()
        target = self.targets.get(index, b"")
        return Entry(self.paths[index], mode, size, time_ns, owner, group, target)

    def kinds(self) -> I64:
        kinds = self["mode"] & KIND_BITS
        kinds[0] = stat.S_IFDIR
        return kinds

    def files(self) -> Mask:
        is_file: Mask = self.kinds() == stat.S_IFREG
        return is_file

    def total_bytes(self) -> int:
        return sum(self["size"][self.files()].tolist())

    def index(self) -> dict[bytes, int]:
        return dict(zip(self.paths, range(len(self)), strict=True))

    def beneath(self, index: int) -> range:
        """All that is in this folder, at any depth."""
        prefix, start = joined(self.paths[index], b""), index + 1
        return range(
            start, bisect_left(self.paths, True, start, key=lambda p: not p.startswith(prefix))
        )

    def leaves_in(self, index: int) -> list[bytes]:
        """The paths of those that are no folders."""
        inner = self.beneath(index)
        modes = self["mode"][inner.start : inner.stop].tolist()
        return [
            self.paths[i] for i, mode in zip(inner, modes, strict=True) if not stat.S_ISDIR(mode)
        ]

    def with_descendants(self, marked: Mask) -> Mask:
        return _spread(marked, np.arange(len(self)), self["parent"])

    def with_ancestors(self, marked: Mask) -> Mask:
        return _spread(marked, self["parent"], np.arange(len(self)))

    def subset(self, kept: Mask) -> "Listing":
        """`kept` includes the ancestors of all that it includes."""
        if kept.all():
            return self
        places = np.cumsum(kept) - 1
        rows = self.rows[kept]
        rows["parent"] = places[rows["parent"]]
        targets = {int(places[i]): target for i, target in self.targets.items() if kept[i]}
        return Listing([self.paths[i] for i in np.flatnonzero(kept).tolist()], rows, targets)


def listing_of(entries: Iterable[Entry]) -> Listing:
    """Raises KeyError unless each entry's folder is among them."""
    ordered = sorted(entries, key=lambda entry: in_order(entry.path))
    paths = [entry.path for entry in ordered]
    rows = np.zeros(len(ordered), COLUMNS)
    for column in ("mode", "size", "time_ns", "owner", "group"):
        rows[column] = [getattr(entry, column) for entry in ordered]
    rows["parent"] = parents_in(paths, rows["mode"].tolist())
    return Listing(paths, rows, {i: e.target for i, e in enumerate(ordered) if e.target})


def parents_in(paths: Sequence[bytes], modes: Sequence[int]) -> list[int]:
    folders = {paths[i]: i for i, mode in enumerate(modes) if stat.S_ISDIR(mode)} | {TOP: 0}
    return [folders[parent_of(path)] for path in paths]


def empty_listing() -> Listing:
    return listing_of([Entry(TOP, 0)])


def _spread(marked: Mask, takers: I64, givers: I64) -> Mask:
    """Pass marks from each giver to its taker, until no more move."""
    marked = marked.copy()
    while (moving := marked[givers] & ~marked[takers]).any():
        marked[takers[moving]] = True
    return marked
