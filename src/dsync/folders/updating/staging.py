"""Takes the files that arrive, under hidden names. One that is there already is not written."""

import errno
import os
import stat
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

from dsync.base.errors import FileError
from dsync.files.access import PRIVATE_MODE
from dsync.files.flushing import can_flush_all, flush_own
from dsync.files.holes import append_sparse
from dsync.files.inheritance import inherit
from dsync.files.page_cache import release_written
from dsync.folders.checking import PART_BYTES
from dsync.folders.listing import Entry
from dsync.folders.names import joined
from dsync.folders.options import FolderOptions
from dsync.folders.roots import Root
from dsync.folders.splitting import Splitter
from dsync.folders.updating.attributes import give_attributes
from dsync.folders.updating.site import FATAL, FEW, Site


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


class Arrival(NamedTuple):
    order: FileOrder
    scrap: bytes | None = None
    """Where it waits. None if the file that has its name is equal, or after an error."""
    has_attributes: bool = False
    error: OSError | None = None


class Staging:
    """An `Output` for the joined contents of the orders. Always `close` it."""

    retractable = True

    def __init__(
        self,
        site: Site,
        orders: Sequence[FileOrder],
        options: FolderOptions,
        copies: Sequence[FileOrder] = (),
    ) -> None:
        """The `copies` get no bytes, but those of their twins."""
        self.arrivals: list[Arrival] = []
        """Whoever takes one out of here answers for its scrap."""
        self.is_committed = False
        self._site, self._orders, self._options, self._copies = site, orders, options, copies
        self._flushes_each = len(orders) + len(copies) <= FEW or not can_flush_all()
        self._splitter = Splitter((order.entry.size for order in orders), self._begin)
        self._file: _File | None = None
        self._moves: list[FileOrder] = []

    def reserve(self, size: int, /) -> None:
        pass

    def write(self, data: bytes | memoryview, /) -> None:
        self._splitter.write(data)

    def commit(self) -> None:
        """All that waits is on the disk afterwards. Nothing has its name yet."""
        self._splitter.end()
        lent: set[bytes] = set()
        # Only now, since a new link would look like a change to whoever still reads the file.
        for order in (*self._moves, *self._copies):
            assert order.twin
            if order.twin.path in lent or not self._link(order, order.twin):
                self._open(order).copy_twin()
            lent.add(order.twin.path)
        if not self._flushes_each and any(arrival.scrap for arrival in self.arrivals):
            self._site.flush(with_files=True)
        self.is_committed = True

    def close(self) -> None:
        if self._file:
            self._file.abandon()
        self._site.discard(arrival.scrap for arrival in self.arrivals if arrival.scrap)

    def _begin(self, position: int) -> "_File":
        file = self._open(self._orders[position])
        file.look_at_twin()
        return file

    def _open(self, order: FileOrder) -> "_File":
        self._file = _File(self._site, order, self._options, self._flushes_each, self._arrive)
        return self._file

    def _arrive(self, arrival: Arrival) -> None:
        order, self._file = arrival.order, None
        if arrival.error and arrival.error.errno in FATAL:
            name = self._site.root.shown(order.entry.path)
            text = f"cannot write {name}: {arrival.error.strerror}"
            raise FileError(text, errno=arrival.error.errno) from arrival.error
        is_moved = order.twin and order.twin.path != order.entry.path
        if is_moved and not (arrival.scrap or arrival.error):
            self._moves.append(order)
        else:
            self.arrivals.append(arrival)

    def _link(self, order: FileOrder, twin: Twin) -> bool:
        """Give a file that has only moved a second name, which takes no room."""
        name = self._site.scrap(order.entry.path)
        with suppress(OSError, NotImplementedError):
            status = twin.root.status(twin.path)
            if status and _may_lend(order, twin, status, self._options):
                folder, old_name = twin.root.locate(twin.path)
                home = self._site.writable(order.home)
                os.link(old_name, name, src_dir_fd=folder, dst_dir_fd=home, follow_symlinks=False)
                self.arrivals.append(Arrival(order, joined(order.home, name)))
                return True
        return False


def _may_lend(order: FileOrder, twin: Twin, status: os.stat_result, options: FolderOptions) -> bool:
    """Only if the result is as a new file would be."""
    entry = order.entry
    return (
        twin.may_move
        and not order.replaces
        and options.perms
        and options.times
        and stat.S_ISREG(status.st_mode)
        and (status.st_nlink, status.st_size) == (1, entry.size)
        and (status.st_uid == os.geteuid() or entry.owner >= 0)
    )


class _File:
    """One arriving file. It is created only at the first byte in which it differs from its twin."""

    def __init__(
        self,
        site: Site,
        order: FileOrder,
        options: FolderOptions,
        flushes: bool,
        arrive: Callable[[Arrival], None],
    ) -> None:
        self._site, self._order, self._options = site, order, options
        self._flushes, self._arrive = flushes, arrive
        self._twin: tuple[int, os.stat_result] | None = None
        self._equal_bytes = 0
        self._descriptor = -1
        self._scrap: bytes | None = None
        self._error: OSError | None = None

    def look_at_twin(self) -> None:
        entry, twin = self._order.entry, self._order.twin
        if twin:
            with suppress(OSError):
                _, status = self._twin = twin.root.open_file(twin.path)
                # A new time on a shared inode would also be that of its other names.
                is_stuck = status.st_nlink > 1 or os.geteuid() not in (0, status.st_uid)
                is_retimed = self._options.times and status.st_mtime_ns != entry.time_ns
                if status.st_size != entry.size or (is_stuck and is_retimed):
                    self._close_twin()

    def write(self, data: memoryview, /) -> None:
        try:
            if self._twin and self._is_in_twin(data):
                self._equal_bytes += len(data)
            elif not self._error:
                self._create()
                self._append(data)
        except OSError as error:
            self._fail(error)

    def copy_twin(self) -> None:
        twin = self._order.twin
        assert twin
        try:
            self._twin = twin.root.open_file(twin.path)
            self._equal_bytes = self._twin[1].st_size
            self._create()
        except OSError as error:
            self._fail(error)
        self.end()

    def end(self) -> None:
        try:
            if not (self._twin or self._error):
                self._create()
                self._finish()
        except OSError as error:
            self._fail(error)
        self._close()
        self._arrive(Arrival(self._order, self._scrap, bool(self._scrap), self._error))

    def abandon(self) -> None:
        self._close()
        self._site.discard([self._scrap] if self._scrap else [])
        self._scrap = None

    def _fail(self, error: OSError) -> None:
        self._error = error
        self.abandon()
        if error.errno in FATAL:
            self._arrive(Arrival(self._order, error=error))

    def _is_in_twin(self, data: memoryview) -> bool:
        assert self._twin
        for start in range(0, len(data), PART_BYTES):
            part = data[start : start + PART_BYTES]
            there = os.pread(self._twin[0], len(part), self._equal_bytes + start)
            # Far quicker than comparing with the view.
            if len(there) != len(part) or not there.startswith(part):
                return False
        return True

    def _create(self) -> None:
        """Unless it is there, create the file, with all that it shares with its twin."""
        if self._scrap:
            return
        order, site = self._order, self._site
        name = site.scrap(order.entry.path)
        is_private = order.replaces or (order.entry.group >= 0 and self._options.perms)
        mode = PRIVATE_MODE if is_private else order.entry.mode & 0o777
        flags = os.O_WRONLY | os.O_CREAT | os.O_EXCL
        self._scrap = joined(order.home, name)
        self._descriptor = os.open(name, flags, mode, dir_fd=site.writable(order.home))
        if self._twin and self._equal_bytes:
            descriptor, before = self._twin
            for start in range(0, self._equal_bytes, PART_BYTES):
                size = min(PART_BYTES, self._equal_bytes - start)
                self._append(memoryview(os.pread(descriptor, size, start)))
            after = os.fstat(descriptor)
            if (after.st_size, after.st_ctime_ns) != (before.st_size, before.st_ctime_ns):
                raise OSError(errno.EAGAIN, "the file that it is copied from has changed")
        self._close_twin()

    def _append(self, data: memoryview) -> None:
        append_sparse(self._descriptor, data)
        if self._order.entry.size >= PART_BYTES:
            release_written(self._descriptor, len(data))

    def _finish(self) -> None:
        if self._order.replaces:
            self._inherit()
        give_attributes(
            self._descriptor, self._order.entry, os.fstat(self._descriptor), self._options
        )
        if self._flushes:
            flush_own(self._descriptor)
        descriptor, self._descriptor = self._descriptor, -1
        os.close(descriptor)

    def _inherit(self) -> None:
        """As a single file does, it keeps what the options do not set."""
        root, path = self._site.root, self._order.entry.path
        try:
            descriptor, status = root.open_file(path)
        except OSError:
            seen = root.status(path)
            mode = seen.st_mode if seen and stat.S_ISREG(seen.st_mode) else PRIVATE_MODE
            with suppress(OSError):
                os.fchmod(self._descriptor, mode & 0o777)
            return
        try:
            inherit(self._descriptor, descriptor, status, None)
        finally:
            os.close(descriptor)

    def _close_twin(self) -> None:
        if self._twin:
            (descriptor, _), self._twin = self._twin, None
            with suppress(OSError):
                os.close(descriptor)

    def _close(self) -> None:
        self._close_twin()
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            with suppress(OSError):
                os.close(descriptor)
