"""Takes the files that arrive, under hidden names. One that is there already is not written."""

import os
import stat
from collections.abc import Sequence
from contextlib import suppress

from dsync.base.errors import FileError
from dsync.files.flushing import can_flush_all
from dsync.folders.names import joined
from dsync.folders.options import FolderOptions
from dsync.folders.splitting import Splitter
from dsync.folders.updating.leftovers import keep_arrival
from dsync.folders.updating.orders import Arrival, FileOrder, Twin
from dsync.folders.updating.patched_files import PatchedFile
from dsync.folders.updating.site import FATAL, FEW, Site
from dsync.folders.updating.whole_files import WholeFile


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
        self._file: WholeFile | PatchedFile | None = None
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
        for arrival in self.arrivals if self._options.partial else ():
            keep_arrival(self._site, arrival)
        self._site.promised_bytes = 0
        self._site.discard(arrival.scrap for arrival in self.arrivals if arrival.scrap)

    def _begin(self, position: int) -> WholeFile | PatchedFile:
        file = self._open(self._orders[position])
        if isinstance(file, WholeFile):
            file.look_at_twin()
        return file

    def _open(self, order: FileOrder) -> WholeFile | PatchedFile:
        if order.in_place:
            # A file that is read-only, or a program that runs, can still be replaced.
            with suppress(OSError):
                self._file = PatchedFile(
                    self._site, order, self._options, self._flushes_each, self._arrive
                )
                return self._file
        order = order._replace(in_place=False)
        self._file = WholeFile(self._site, order, self._options, self._flushes_each, self._arrive)
        return self._file

    def _arrive(self, arrival: Arrival) -> None:
        order, self._file = arrival.order, None
        if arrival.error and arrival.error.errno in FATAL:
            name = self._site.root.shown(order.entry.path)
            text = f"cannot write {name}: {arrival.error.strerror}"
            raise FileError(text, errno=arrival.error.errno) from arrival.error
        is_moved = order.twin and order.twin.path != order.entry.path and not order.in_place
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
