"""A file of a folder that is patched in place. What waits under a hidden name is its journal."""

import errno
import os
from collections.abc import Callable, Iterable
from contextlib import ExitStack, closing
from typing import TYPE_CHECKING

from dsync.base.errors import FileError, Malformed
from dsync.base.forks import loading
from dsync.base.job import Job
from dsync.files.access import PRIVATE_MODE
from dsync.files.names import reporting
from dsync.files.unfinished.leftovers import Hoard
from dsync.files.unfinished.scraps import Scrap
from dsync.files.unfinished.spots import JOURNAL_SUFFIX
from dsync.folders.checking import parts_of
from dsync.folders.names import joined
from dsync.folders.options import FolderOptions
from dsync.folders.updating.leftovers import open_leftover
from dsync.folders.updating.orders import Arrival, FileOrder
from dsync.folders.updating.site import Site

if TYPE_CHECKING:
    from dsync.inplace.journals import PageJournal


def journal_scrap(site: Site, path: bytes) -> bytes:
    return site.scrap(b"/patch/" + path)


class PatchedFile:
    def __init__(
        self,
        site: Site,
        order: FileOrder,
        options: FolderOptions,
        flushes: bool,
        arrive: Callable[[Arrival], None],
    ) -> None:
        """Raises OSError if the old file cannot be opened for writing."""
        with loading:
            from dsync.inplace.drafting import Drafter
            from dsync.inplace.subjects import Subject

        self._site, self._order, self._options = site, order, options
        self._flushes, self._arrive = flushes, arrive
        self._scrap: bytes | None = None
        name = site.root.shown(order.entry.path)
        with ExitStack() as stack:
            spot = stack.enter_context(site.spot(order.entry.path, writes=False))
            subject = stack.enter_context(closing(Subject(spot, name, may_be_disk=False)))
            place = f"the journal of {name}"
            self._drafter = Drafter(subject, order.entry.size, self._create, place)
            if leftover := options.partial and open_leftover(site, order, stack):
                self._drafter.hoard = stack.enter_context(closing(Hoard(leftover)))
            self._stack = stack.pop_all()

    def write(self, data: memoryview, /) -> None:
        self._drafter.write(data)

    def copy_twin(self) -> None:
        twin = self._order.twin
        assert twin
        left_bytes = self._order.entry.size
        with reporting(f"read {twin.root.shown(twin.path)}"):
            for part in parts_of(twin.root, twin.path):
                if (left_bytes := left_bytes - len(part)) >= 0:
                    self.write(memoryview(part))
            if left_bytes:
                raise OSError(errno.EAGAIN, "it has changed meanwhile")
        self.end()

    def end(self) -> None:
        site, entry = self._site, self._order.entry
        time_ns = entry.time_ns if self._options.times else None
        journal = self._drafter.seal(time_ns=time_ns, promised_bytes=site.promised_bytes)
        if journal and self._flushes:
            with reporting(f"write the journal of {site.root.shown(entry.path)}"):
                journal.flush()
        site.promised_bytes += self._drafter.growth_bytes
        self._stack.close()
        self._arrive(Arrival(self._order, self._scrap, is_journal=bool(journal)))

    def abandon(self) -> None:
        self._stack.close()
        self._site.discard([self._scrap] if self._scrap else [])
        self._scrap = None

    def _create(self) -> "PageJournal":
        with loading:
            from dsync.inplace.journals import PageJournal

        site, home = self._site, self._order.home
        name, flags = (
            journal_scrap(site, self._order.entry.path),
            os.O_RDWR | os.O_CREAT | os.O_EXCL,
        )
        self._scrap = joined(home, name)
        descriptor = os.open(name, flags, PRIVATE_MODE, dir_fd=site.writable(home))
        self._stack.callback(Scrap(descriptor).close)
        return PageJournal(descriptor)


def patch_file(site: Site, path: bytes, scrap: bytes, job: Job) -> None:
    """Carry out the journal that waits as `scrap`. After an OSError the file is as it was."""
    with loading:
        from dsync.inplace.finishing import carry_out
        from dsync.inplace.journals import PageJournal
        from dsync.inplace.subjects import Subject

    with site.spot(path) as spot, site.spot(scrap) as waiting, ExitStack() as stack:
        name = site.root.shown(path)
        subject = stack.enter_context(closing(Subject(spot, name, may_be_disk=False)))
        descriptor = waiting.open(os.O_RDWR)
        stack.callback(Scrap(descriptor).close)
        try:
            journal = PageJournal.read(descriptor)
        except Malformed as error:
            raise OSError(errno.EINVAL, f"its journal is damaged: {error}") from None
        place = spot.hidden(JOURNAL_SUFFIX)
        try:
            carry_out(subject, journal, Scrap(descriptor, waiting.folder, waiting.name), place, job)
        except FileError as error:
            if place.exists():
                raise
            raise OSError(error.errno or errno.EAGAIN, str(error)) from error


def finish_files(site: Site, paths: Iterable[bytes], job: Job) -> None:
    """For those that are half patched."""
    with loading:
        from dsync.inplace.finishing import finish_earlier
        from dsync.inplace.subjects import Subject

    for path in paths:
        name = site.root.shown(path)
        with (
            reporting(f"write {name}"),
            site.spot(path) as spot,
            closing(Subject(spot, name, may_be_disk=False)) as subject,
        ):
            finish_earlier(subject, "", b"", job)
