"""Lists a folder as it is on the disk."""

import os
import stat
from array import array
from bisect import bisect_left
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dsync.base.errors import UsageError
from dsync.base.job import Job
from dsync.base.warning import warn
from dsync.files.unfinished.markers import half_patched_error
from dsync.files.unfinished.spots import (
    JOURNAL_SUFFIX,
    LEFTOVER_SUFFIX,
    Spot,
    hidden_name,
    is_hidden,
)
from dsync.folders.listing import COLUMNS, UNLISTED, Listing
from dsync.folders.names import TOP, is_scrap, joined, name_in, parent_of
from dsync.folders.options import FolderOptions
from dsync.folders.patterns import Rules
from dsync.folders.roots import Root
from dsync.folders.selection import EVERYTHING, Reach, Selection
from dsync.folders.troubles import Troubles
from dsync.wire import limits

_MOST = (1 << 63) - 1
# Short of the limit of 64 bits, so that rounding and steps stay within it.
_LATEST_NS = 9 * 10**18
_PROGRESS_ENTRIES = 2048
_TO_LIST = stat.S_IRUSR | stat.S_IXUSR
_FIELDS = len(COLUMNS.names or ())
_SIZE = (COLUMNS.names or ()).index("size")


class Scan(NamedTuple):
    listing: Listing
    is_whole: bool = True
    """If not, something could not be listed, and what seems to be missing may not be."""
    guarded: frozenset[int] = frozenset()
    """The folders that also hold something that is not listed."""
    scraps: tuple[bytes, ...] = ()
    """What other runs have left."""
    leftovers: tuple[bytes, ...] = ()
    """What they have kept of files that did not arrive."""
    half_patched: tuple[bytes, ...] = ()
    journals: tuple[bytes, ...] = ()


def bounded_time(time_ns: int) -> int:
    return max(min(time_ns, _LATEST_NS), -_LATEST_NS)


def scan(
    root: Root,
    selection: Selection,
    options: FolderOptions,
    troubles: Troubles,
    job: Job,
    *,
    is_source: bool,
    unlock: Callable[[bytes], object] | None = None,
    can_finish: bool = False,
) -> Scan:
    """Raises OSError if the top cannot be reached. In a source, all that is named must exist.

    `unlock` is called for a folder whose mode keeps its owner out. A half patched file is an error,
    unless the caller `can_finish` it.
    """
    found = _Scanner(root, options, troubles, job, is_source, unlock).run(selection)
    for path in () if can_finish else found.half_patched:
        marker = joined(parent_of(path), hidden_name(name_in(path), JOURNAL_SUFFIX))
        raise half_patched_error(root.shown(path), root.shown(marker))
    return found


class _Open(NamedTuple):
    """A folder whose entries are being listed."""

    place: int
    selection: Selection
    names: Iterator[bytes]
    identity: tuple[int, int]


class _Scanner:
    def __init__(
        self,
        root: Root,
        options: FolderOptions,
        troubles: Troubles,
        job: Job,
        is_source: bool,
        unlock: Callable[[bytes], object] | None,
    ) -> None:
        self._root, self._troubles, self._job, self._is_source = root, troubles, job, is_source
        self._rules, self._unlock = Rules(options.rules), unlock
        self._follows = is_source and options.copy_links
        self._stays = is_source and options.one_file_system
        self._paths: list[bytes] = []
        self._rows = array("q")
        self._targets: dict[int, bytes] = {}
        self._open: list[_Open] = []
        self._guarded: set[int] = set()
        self._scraps: list[bytes] = []
        self._leftovers: list[bytes] = []
        self._half_patched: list[bytes] = []
        self._journals: list[bytes] = []
        self._has_journal: set[int] = set()
        self._is_whole = True

    def run(self, selection: Selection) -> Scan:
        status = os.fstat(self._root.folder(TOP))
        self._add(TOP, 0, status)
        self._enter(selection, status, True)
        while self._open:
            self._go_on(self._open[-1])
        rows = np.frombuffer(self._rows, COLUMNS)
        if self._is_source and not selection.is_named:
            rows["mode"][0] = rows["time_ns"][0] = 0
        listing = Listing(self._paths, rows, self._targets)
        left = map(tuple, (self._scraps, self._leftovers, self._half_patched, self._journals))
        return Scan(listing, self._is_whole, frozenset(self._guarded), *left)

    def _go_on(self, folder: _Open) -> None:
        """List entries until one is a folder to enter, or none is left."""
        place, selection, names, (device, _) = folder
        rules, within = self._rules or None, selection.within
        prefix, descriptor = joined(self._paths[place], b""), -1
        for name in names:
            path = prefix + name
            if name.startswith(b".") and self._is_ours(name, path, place):
                continue
            try:
                if descriptor < 0:
                    descriptor = self._root.folder(self._paths[place])
                # As with rsync, a source's link on the way to a listed name stands for its folder.
                is_way = name in within and bool(within[name].within)
                follows = self._follows or (is_way and self._is_source)
                status = os.stat(name, dir_fd=descriptor, follow_symlinks=follows)
                mode = status.st_mode
                is_excluded = rules and rules.excludes(path, stat.S_ISDIR(mode))
                if is_excluded and not is_way:
                    self._guarded.add(place)
                    continue
                if stat.S_ISLNK(mode):
                    self._targets[len(self._paths)] = os.readlink(name, dir_fd=descriptor)
            except OSError as error:
                self._miss(path, error, name in within, place)
                continue
            self._add(path, place, status)
            may_have_journal = place in self._has_journal or name in within
            if may_have_journal and stat.S_ISREG(mode) and _has_marker(descriptor, name):
                self._half_patched.append(path)
            if stat.S_ISDIR(mode):
                is_near = not self._stays or status.st_dev == device or name in within
                inner = selection.way_through(name) if is_excluded else selection.child(name)
                self._enter(inner or EVERYTHING, status, is_near)
                return
            if is_way and self._is_source:
                self._fail(f"list {self._root.shown(path)}", NotADirectoryError("not a folder"))
        self._open.pop()

    def _is_ours(self, name: bytes, path: bytes, folder: int) -> bool:
        if is_scrap(name):
            self._scraps.append(path)
            return True
        if not is_hidden(name, LEFTOVER_SUFFIX, JOURNAL_SUFFIX):
            return False
        if self._is_source and not self._rules.excludes(path, False):
            warn(f"skipping {self._root.shown(path)}, whose name dsync keeps for its own work")
        if is_hidden(name, LEFTOVER_SUFFIX):
            self._leftovers.append(path)
        else:
            self._journals.append(path)
            self._guarded.add(folder)
        return True

    def _add(self, path: bytes, parent: int, status: os.stat_result) -> None:
        mode, count = status.st_mode, len(self._paths)
        if not count % _PROGRESS_ENTRIES:
            if count >= limits.MOST_ENTRIES:
                raise UsageError(
                    f"{self._root.shown(TOP)} is over the limit of {limits.MOST_ENTRIES:,} "
                    "entries; take it in parts"
                )
            self._job.progress("listing", 0, 0)
        time_ns = status.st_mtime_ns
        self._paths.append(path)
        self._rows.extend(
            (
                parent,
                mode,
                status.st_size if stat.S_ISREG(mode) else _device_number(status),
                time_ns if -_LATEST_NS < time_ns < _LATEST_NS else bounded_time(time_ns),
                status.st_uid,
                status.st_gid,
                status.st_ctime_ns & _MOST,
                status.st_dev & _MOST,
                status.st_ino & _MOST,
                status.st_nlink,
            )
        )

    def _enter(self, selection: Selection, status: os.stat_result, is_near: bool) -> None:
        """Begin on the entries of the folder that was added last."""
        place, identity = len(self._paths) - 1, (status.st_dev, status.st_ino)
        path, names = self._paths[place], None
        try:
            if len(self._open) >= limits.MOST_DEPTH:
                raise OSError(f"it is over the limit of {limits.MOST_DEPTH} levels")
            if self._follows and any(identity == each.identity for each in self._open):
                raise OSError("it is a link to a folder that it is in")
            if selection.reach != Reach.NOTHING and is_near:
                if self._unlock and ~status.st_mode & _TO_LIST:
                    self._unlock(path)
                names = self._root.names(path)
        except FileNotFoundError as error:
            self._troubles.lose(self._root.shown(path), error)
        except OSError as error:
            self._fail(f"list {self._root.shown(path)}", error)
        if names is None:
            self._rows[place * _FIELDS + _SIZE] = UNLISTED
            self._guarded.add(place)
        elif _names_a_journal(names):
            self._has_journal.add(place)
        if selection.within:
            names = sorted({*(names or ()), *selection.within})
        self._open.append(_Open(place, selection, iter(names or ()), identity))

    def _miss(self, path: bytes, error: OSError, is_named: bool, folder: int) -> None:
        name, is_gone = self._root.shown(path), isinstance(error, FileNotFoundError)
        if is_gone and not self._is_source:
            return
        self._guarded.add(folder)
        is_link = self._follows and os.path.islink(os.path.join(os.fsencode(self._root.path), path))
        if is_link and self._rules.excludes(path, False):
            return
        if is_gone and is_link:
            self._fail(f"follow {name}", OSError("it is a link to nothing"))
        elif is_gone and not is_named:
            self._troubles.lose(name, error)
        elif is_gone and set(path) & set(b"*?"):
            self._fail(f"read {name}", OSError(f"{error.strerror}; wildcards are not expanded"))
        else:
            self._fail(f"read {name}", error)

    def _fail(self, action: str, error: OSError) -> None:
        self._is_whole = False
        self._troubles.fail(action, error)


def _names_a_journal(names: list[bytes]) -> bool:
    """The names are sorted."""
    hidden = names[bisect_left(names, b".") : bisect_left(names, b"/")]
    return any(is_hidden(name, JOURNAL_SUFFIX) for name in hidden)


def _has_marker(folder: int, name: bytes) -> bool:
    with suppress(OSError):
        return Spot(folder, hidden_name(name, JOURNAL_SUFFIX), "").exists()
    return False


def _device_number(status: os.stat_result) -> int:
    is_device = stat.S_ISCHR(status.st_mode) or stat.S_ISBLK(status.st_mode)
    return status.st_rdev & _MOST if is_device else 0
