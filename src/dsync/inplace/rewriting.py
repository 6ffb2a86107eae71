"""A file or a disk that the user has named, as an output that is written in place."""

import errno
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import NamedTuple

from dsync.base.errors import FileError, UsageError
from dsync.base.faults import Fault
from dsync.base.job import Job, Source
from dsync.files.databases import warn_of_journal
from dsync.files.names import checked_path, printable, reporting
from dsync.files.overlap import overwrites
from dsync.files.unfinished.leftovers import Hoard
from dsync.files.unfinished.scraps import Scrap, create_scrap
from dsync.files.unfinished.spots import JOURNAL_SUFFIX, Spot, hidden_name, open_spot
from dsync.inplace.drafting import UNCHANGED, Drafter
from dsync.inplace.finishing import carry_out, finish_earlier
from dsync.inplace.journals import PageJournal
from dsync.inplace.subjects import Subject


class Rewriter(NamedTuple):
    subject: Subject
    journal: Spot
    purpose: bytes
    job: Job
    has_resumed: bool = False
    """Whether an earlier run's journal was found, and has been finished."""

    @contextmanager
    def open(self, *inputs: Source) -> Iterator["InPlaceOutput"]:
        """The `inputs` are those that must stay as they are."""
        subject, identity = self.subject, self.subject.origin.identity
        for source in inputs:
            if identity and source.origin.identity and overwrites(identity, source.origin.identity):
                raise UsageError(f"writing {subject.name} would destroy the input {source.name}")
        way_out = "name a place for the journal with --journal"
        with reporting(f"write {self.journal.shown}", way_out):
            scrap = create_scrap(self.journal.folder)
        with closing(scrap):
            yield InPlaceOutput(self, scrap)


class InPlaceOutput:
    """An `Output` that must be told its size. It changes nothing before `commit`."""

    retractable = True

    def __init__(self, rewriter: Rewriter, scrap: Scrap) -> None:
        self.hoard: Hoard | None = None
        self._rewriter, self._scrap = rewriter, scrap

    def reserve(self, size: int, /) -> None:
        subject, place = self._rewriter.subject, f"the journal {self._rewriter.journal.shown}"
        self._drafter = Drafter(subject, size, lambda: PageJournal(self._scrap.descriptor), place)
        self._drafter.hoard = self.hoard

    def write(self, data: bytes | memoryview, /) -> None:
        self._drafter.write(data)

    def commit(self) -> None:
        subject, place, purpose, job, _ = self._rewriter
        if self.hoard:
            # All has arrived, and the room may be needed.
            self.hoard.discard()
        if journal := self._drafter.seal(purpose):
            with reporting(f"write {place.shown}", UNCHANGED):
                journal.flush()
            carry_out(subject, journal, self._scrap, place, job)
            if not subject.is_disk:
                warn_of_journal(subject.spot.path, subject.name, subject.descriptor)


@contextmanager
def open_rewriter(
    path: str, journal: str | None, job: Job, purpose: bytes = b""
) -> Iterator[Rewriter]:
    """If an earlier run was cut short, its work is finished first."""
    name = printable(checked_path(path))
    with ExitStack() as stack:
        with reporting(f"write {name} in place"):
            spot = stack.enter_context(open_spot(os.path.realpath(path, strict=True)))
            subject = stack.enter_context(closing(_open_subject(spot, name)))
        wanted = _chosen_place(subject, journal)
        earlier = finish_earlier(subject, wanted, purpose, job)
        if not (wanted := wanted or earlier):
            raise UsageError(
                f"{name} is a block device, so its journal needs a place",
                fault=Fault.JOURNAL_NOT_PLACED,
            )
        if earlier:
            subject.close()
            with reporting(f"write {name} in place"):
                subject = stack.enter_context(closing(_open_subject(spot, name)))
        with reporting(f"write the journal {printable(wanted)}"):
            place = stack.enter_context(open_spot(wanted))
        yield Rewriter(subject, place, purpose, job, bool(earlier))


def _open_subject(spot: Spot, name: str) -> Subject:
    try:
        return Subject(spot, name)
    except OSError as error:
        if error.errno == errno.EBUSY:
            raise OSError(errno.EBUSY, "it is mounted, or in use by another program") from None
        raise


def _chosen_place(subject: Subject, journal: str | None) -> str:
    """Empty for a disk, unless the user has named one."""
    if journal is None:
        return "" if subject.is_disk else subject.spot.hidden(JOURNAL_SUFFIX).path
    path = os.path.realpath(checked_path(journal))
    if os.path.isdir(path):
        return os.path.join(path, os.fsdecode(hidden_name(subject.spot.name, JOURNAL_SUFFIX)))
    if journal.endswith("/"):
        raise FileError(f"there is no folder {printable(journal)}", errno=errno.ENOENT)
    return path
