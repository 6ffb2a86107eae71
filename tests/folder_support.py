"""Trees of files: written from a description, read back into one, and made up at random.

A tree maps each path, with `os.fsdecode`'s escapes for invalid UTF-8, to an `Entry`.
"""

import os
import random
import shutil
import stat
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

SECOND = 10**9
# All times of random trees lie within days of this one.
LONG_AGO = 1_500_000_000 * SECOND

KINDS = {
    "file": stat.S_IFREG,
    "folder": stat.S_IFDIR,
    "link": stat.S_IFLNK,
    "fifo": stat.S_IFIFO,
    "socket": stat.S_IFSOCK,
    "device": stat.S_IFCHR,
}


class Entry(NamedTuple):
    """What is None is left to the system when it is written, or was not asked for when read."""

    kind: str
    """One of `KINDS`, or "hard link"."""
    data: bytes | str | int | None = None
    """A file's contents, a link's target, a device's number, or a hard link's first path."""
    mode: int | None = None
    time: int | None = None
    """In nanoseconds."""
    owner: int | None = None
    group: int | None = None


Tree = dict[str, Entry]


def file(data: bytes = b"", **more: int) -> Entry:
    return Entry("file", data, **more)


def folder(**more: int) -> Entry:
    return Entry("folder", **more)


def link(target: str, **more: int) -> Entry:
    return Entry("link", target, **more)


def hard_link(path: str) -> Entry:
    """Another name for the entry at this path of the same tree."""
    return Entry("hard link", path)


def write_tree(root: Path | str, tree: Mapping[str, bytes | Entry]) -> Path:
    """Create the entries, and any folders above them. Bytes stand for a file."""
    root = Path(root)
    root.mkdir(parents=True, exist_ok=True)
    entries = {
        root / path: file(entry) if isinstance(entry, bytes) else entry
        for path, entry in tree.items()
    }
    for path, entry in sorted(entries.items(), key=lambda item: item[1].kind == "hard link"):
        path.parent.mkdir(parents=True, exist_ok=True)
        if entry.kind == "file":
            path.write_bytes(entry.data)
        elif entry.kind == "folder":
            path.mkdir(exist_ok=True)
        elif entry.kind == "link":
            path.symlink_to(entry.data)
        elif entry.kind == "hard link":
            os.link(root / entry.data, path, follow_symlinks=False)
        elif entry.kind == "fifo":
            os.mkfifo(path)
        else:
            os.mknod(path, KINDS[entry.kind] | 0o644, entry.data or 0)
    # From the inside out, since a folder's mode may lock its entries away.
    for path, entry in sorted(entries.items(), key=lambda item: item[0].parts, reverse=True):
        ids = [-1 if number is None else number for number in (entry.owner, entry.group)]
        if ids != [-1, -1]:
            os.lchown(path, *ids)
        if entry.mode is not None and entry.kind != "link":
            path.chmod(entry.mode)
        if entry.time is not None:
            os.utime(path, ns=(entry.time, entry.time), follow_symlinks=False)
    return root


def snapshot(
    root: Path | str,
    *,
    modes: bool = False,
    times: bool = False,
    owners: bool = False,
    hard_links: bool = False,
) -> Tree:
    """All that lies below the root, in order of path. `owners` includes groups.

    With `hard_links`, each name of a file but the first is a `hard_link` to that one.
    """
    kinds = {number: kind for kind, number in KINDS.items()}
    first_paths: dict[tuple[int, int], str] = {}
    tree = {}
    for path in sorted(_paths_below(os.fspath(root))):
        place = Path(root, path)
        status = place.lstat()
        first = first_paths.setdefault((status.st_dev, status.st_ino), path)
        if hard_links and first != path:
            tree[path] = hard_link(first)
            continue
        kind = kinds[stat.S_IFMT(status.st_mode)]
        data = status.st_rdev if kind == "device" else None
        if kind in ("file", "link"):
            data = place.read_bytes() if kind == "file" else os.readlink(place)
        tree[path] = Entry(
            kind,
            data,
            stat.S_IMODE(status.st_mode) if modes and kind != "link" else None,
            status.st_mtime_ns if times else None,
            *((status.st_uid, status.st_gid) if owners else ()),
        )
    return tree


def _paths_below(root: str) -> list[str]:
    return [
        os.path.join(parent, name)[len(root) :].lstrip("/")
        for parent, folders, others in os.walk(root)
        for name in folders + others
    ]


def remove_tree(root: Path) -> None:
    """Remove it, read-only folders too."""
    for parent, _, _ in os.walk(root):
        os.chmod(parent, 0o700)
    shutil.rmtree(root)


def is_within(path: str, top: str) -> bool:
    return path == top or path.startswith(top + "/")


def moved(tree: Tree, old: str, new: str) -> Tree:
    """The entry `old` and all below it, under the name `new`. Hard links that lead out are cut."""
    result = {}
    for path, entry in tree.items():
        if is_within(path, old):
            if entry.kind == "hard link":
                inside = is_within(entry.data, old)
                entry = hard_link(new + entry.data[len(old) :]) if inside else tree[entry.data]
            result[new + path[len(old) :]] = entry
    return result


def without(tree: Tree, top: str) -> Tree:
    """The tree without this entry and all below it. Hard links to those become copies."""
    return {
        path: tree[entry.data]
        if entry.kind == "hard link" and is_within(entry.data, top)
        else entry
        for path, entry in tree.items()
        if not is_within(path, top)
    }


PLAIN_NAMES = ["a", "b", "c", "d", "a.o", "b.txt", "a-b", "lib", ".hidden", "Z"]
ODD_NAMES = ["two words", "new\nline", "caf\xe9", "-n", "*", "[a]", "a\\b", "#c", " ", "n" * 255]
if sys.platform == "linux":
    ODD_NAMES += ["\udcff\udcfe", "A"]


class RandomTrees:
    """Makes up trees, and older versions of them. Every entry gets a mode and a time.

    Two times are equal or differ in their seconds, unless `close_times` is set. With `privileged`
    there are devices and other owners, which only root can write. Links never form a loop.
    """

    def __init__(
        self, rng: random.Random, *, privileged: bool = False, close_times: bool = False
    ) -> None:
        self.rng, self.privileged, self.close_times = rng, privileged, close_times
        self.link_targets = ["nowhere", "new\nline/x", "/no/such/place"]
        """Links lead to one of these, or to a file beside them."""

    def tree(self, top: str, depth: int = 3) -> Tree:
        """A folder of this name, with up to `depth` levels below it."""
        tree = {top: self.entry("folder")}
        for _ in range(self.rng.randint(0, 2 + 2 * depth) if depth else 0):
            self._add(tree, top, depth - 1)
        files = [path for path, entry in tree.items() if entry.kind == "file"]
        if files and self.rng.random() < 0.3:
            first = self.rng.choice(files)
            for _ in range(self.rng.randint(1, 2)):
                tree.setdefault(self._path_in(tree), hard_link(first))
        return tree

    def entry(self, kind: str) -> Entry:
        data = None
        if kind == "file":
            data = self._contents()
        elif kind == "link":
            data = self.rng.choice(self.link_targets)
        elif kind == "device":
            # Those of /dev/null and /dev/zero.
            data = os.makedev(1, self.rng.choice([3, 5]))
        return Entry(kind, data, self._mode(kind), self._time(), self._id(), self._id())

    def older(self, tree: Tree) -> Tree:
        """The tree after random changes of every sort. Its first entry stays a folder if it is."""
        rng, top = self.rng, next(iter(tree))
        tree, rate = dict(tree), rng.choice([0.1, 0.5, 0.5, 0.9])
        for path in list(tree):
            if path not in tree or rng.random() > rate:
                continue
            entry, action = tree[path], rng.random()
            if entry.kind == "hard link":
                tree[path] = tree[entry.data] if action < 0.5 else self._edited(tree[entry.data])
            elif action < 0.6 or (path == top and entry.kind == "folder"):
                tree[path] = self._edited(entry)
            elif action < 0.75:
                tree = without(tree, path)
            elif action < 0.87 and path != top:
                rest = without(tree, path)
                name = self._path_in(rest)
                tree = rest if name in rest else rest | moved(tree, path, name)
            else:
                tree = without(tree, path)
                kind = self._kind()
                tree |= self.tree(path, 1) if kind == "folder" else {path: self.entry(kind)}
        for path in [path for path, entry in tree.items() if entry.kind == "folder"]:
            while rng.random() < rate / 2:
                self._add(tree, path, 1)
        return tree

    def _add(self, tree: Tree, parent: str, depth: int) -> None:
        path, kind = f"{parent}/{self._name()}", self._kind()
        if path in tree:
            return
        tree |= self.tree(path, depth) if kind == "folder" else {path: self.entry(kind)}
        beside = [
            os.path.basename(other)
            for other, entry in tree.items()
            if entry.kind == "file" and os.path.dirname(other) == parent
        ]
        if kind == "link" and beside and self.rng.random() < 0.7:
            tree[path] = tree[path]._replace(data=self.rng.choice(beside))

    def _edited(self, entry: Entry) -> Entry:
        other = self.entry(entry.kind)
        if entry.kind == "file" and entry.data and self.rng.random() < 0.8:
            at = self.rng.randrange(len(entry.data))
            middle = self.rng.choice([bytes([entry.data[at] ^ 1]), b"", b"inserted"])
            other = other._replace(data=entry.data[:at] + middle + entry.data[at + 1 :])
        chances = {"data": 0.6, "time": 0.7, "mode": 0.3, "owner": 0.3, "group": 0.3}
        fields = [field for field, chance in chances.items() if self.rng.random() < chance]
        return entry._replace(**{field: getattr(other, field) for field in fields})

    def _path_in(self, tree: Tree) -> str:
        folders = [path for path, entry in tree.items() if entry.kind == "folder"]
        return f"{self.rng.choice(folders)}/{self._name()}"

    def _name(self) -> str:
        return self.rng.choice(ODD_NAMES if self.rng.random() < 0.15 else PLAIN_NAMES)

    def _kind(self) -> str:
        weights = [24, 11, 5, 1, sys.platform == "linux", self.privileged]
        return self.rng.choices(list(KINDS), weights)[0]

    def _contents(self) -> bytes:
        size = self.rng.choice([0, 1, 5, 5, 40, 40, 300, 300, 3000, 20_000])
        return bytes(size) if self.rng.random() < 0.05 else self.rng.randbytes(size)

    def _mode(self, kind: str) -> int:
        if kind == "folder":
            return self.rng.choice([0o755] * 6 + [0o700, 0o777, 0o555, 0o1777, 0o2775])
        return self.rng.choice([0o644] * 6 + [0o600, 0o666, 0o444, 0o755, 0o4755])

    def _time(self) -> int:
        seconds = self.rng.choice([0, 1, 2, 3, 5, 100, 100_000])
        fraction = self.rng.choice([0, 250_000_000, 999_999_999]) if self.close_times else seconds
        return LONG_AGO + seconds * SECOND + fraction

    def _id(self) -> int | None:
        # 1 has a name on most systems, and 54321 has none.
        return self.rng.choice([0, 0, 0, 1, 54321]) if self.privileged else None
