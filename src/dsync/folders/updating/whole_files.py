"""Writes one arriving file under a hidden name, to replace the old one as a whole."""

import errno
import os
import stat
from collections.abc import Callable
from contextlib import ExitStack, suppress

from dsync.files.access import PRIVATE_MODE
from dsync.files.flushing import flush_own
from dsync.files.holes import append_sparse
from dsync.files.inheritance import inherit
from dsync.files.page_cache import release_written
from dsync.files.unfinished.leftovers import Leftover
from dsync.files.unfinished.scraps import Scrap
from dsync.folders.checking import PART_BYTES
from dsync.folders.names import joined, name_in, parent_of
from dsync.folders.options import FolderOptions
from dsync.folders.updating.attributes import give_attributes
from dsync.folders.updating.leftovers import open_leftover
from dsync.folders.updating.orders import Arrival, FileOrder
from dsync.folders.updating.site import FATAL, Site

# A smaller file becomes a leftover only after a failure, which spares a link for each.
_FEWEST_FOLLOWED_BYTES = 256 << 10


class WholeFile:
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
        self._leftover: Leftover | None = None
        self._stack = ExitStack()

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
        if self._leftover and self._descriptor >= 0:
            self._leftover.rescue(self._attempt)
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
        flags = os.O_RDWR | os.O_CREAT | os.O_EXCL
        self._scrap = joined(order.home, name)
        self._descriptor = os.open(name, flags, mode, dir_fd=site.writable(order.home))
        is_large = order.entry.size >= _FEWEST_FOLLOWED_BYTES
        if self._options.partial and is_large and order.home == parent_of(order.entry.path):
            self._leftover = open_leftover(site, order, self._stack)
        if self._twin and self._equal_bytes:
            descriptor, before = self._twin
            for start in range(0, self._equal_bytes, PART_BYTES):
                size = min(PART_BYTES, self._equal_bytes - start)
                self._append(memoryview(os.pread(descriptor, size, start)))
            after = os.fstat(descriptor)
            if (after.st_size, after.st_ctime_ns) != (before.st_size, before.st_ctime_ns):
                raise OSError(errno.EAGAIN, "the file that it is copied from has changed")
        self._close_twin()

    @property
    def _attempt(self) -> Scrap:
        assert self._leftover and self._scrap
        return Scrap(self._descriptor, self._leftover.spot.folder, name_in(self._scrap))

    def _append(self, data: memoryview) -> None:
        if self._leftover:
            self._leftover.write(self._attempt, data, self._put)
        else:
            self._put(data)

    def _put(self, data: memoryview) -> None:
        append_sparse(self._descriptor, data)
        if self._order.entry.size >= PART_BYTES:
            release_written(self._descriptor, len(data))

    def _finish(self) -> None:
        if self._leftover:
            self._leftover.catch_up(self._put)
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
        self._leftover = None
        self._stack.close()
        self._close_twin()
        descriptor, self._descriptor = self._descriptor, -1
        if descriptor >= 0:
            with suppress(OSError):
                os.close(descriptor)
