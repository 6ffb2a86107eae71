"""The life of a journal: it takes its name, is carried out, perhaps by a later run, and goes."""

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from dsync.base.errors import FileError, Malformed
from dsync.base.faults import Fault
from dsync.base.job import Job
from dsync.base.warning import warn
from dsync.files.holes import PAGE_BYTES
from dsync.files.names import printable, reporting
from dsync.files.unfinished import markers, space
from dsync.files.unfinished.scraps import Scrap
from dsync.files.unfinished.spots import JOURNAL_SUFFIX, Spot, open_spot
from dsync.inplace.applying import apply, grow, would_finish
from dsync.inplace.drafting import UNCHANGED
from dsync.inplace.journals import NoJournal, PageJournal
from dsync.inplace.programs import TIME_BIAS_NS
from dsync.inplace.subjects import Subject

_GIVE_UP = "remove the journal, and then restore the file or sync it anew"


def carry_out(subject: Subject, journal: PageJournal, scrap: Scrap, place: Spot, job: Job) -> None:
    """For a journal that is flushed, and still a scrap."""
    program = journal.program
    subject.lock()
    subject.confirm_unchanged()
    now = subject.size, subject.status.st_mtime_ns % (2 * TIME_BIAS_NS)
    if not subject.is_disk and now != (program.old_size, program.old_time):
        raise FileError(
            f"{subject.name} changed before it could be patched", fault=Fault.UNSTEADY_FILE
        )
    with reporting(f"write {place.shown}", UNCHANGED):
        if place.exists():
            raise FileExistsError(errno.EEXIST, "another run has put its journal there")
        scrap.move(place)
    try:
        with reporting(f"write {place.shown}", UNCHANGED):
            place.flush()
            markers.mark(subject.descriptor, subject.label, place.path, journal.stamp)
        with reporting(f"write {subject.name}", UNCHANGED):
            for first, end in (PAGE_BYTES * journal.schedule.fresh).tolist():
                space.reserve(subject.descriptor, first, end - first)
            grow(subject, journal)
    except FileError:
        with suppress(OSError):
            _take_back(subject, journal, place)
        raise
    _run(subject, journal, place, 0, job)


def finish_earlier(subject: Subject, named: str, purpose: bytes, job: Job) -> str:
    """Finish what an earlier run began, unless that had another `purpose` and both have one.

    Its journal is where a marker says, or at the `named` path. Returns its path, if there was one.
    """
    marker = markers.find_marker(subject.descriptor, subject.status, subject.spot.path)
    paths = [marker.journal] if marker else []
    earlier = next((path for path in (*paths, named) if os.path.exists(path)), "")
    if marker and not earlier:
        raise FileError(
            f"{subject.name} is half patched, but its journal {printable(marker.journal)} is "
            f"missing; bring it back, or remove {printable(marker.path)} and then restore the file "
            "or sync it anew",
            errno=errno.ENOENT,
        )
    if earlier:
        with reporting(f"read {printable(earlier)}"), open_spot(earlier) as place:
            _resume(subject, place, purpose, job)
        warn(f"{subject.name} was half patched, and that has been finished from its journal")
    return earlier


def _resume(subject: Subject, place: Spot, purpose: bytes, job: Job) -> None:
    subject.lock()
    with _opened(subject, place) as journal:
        _require_own(subject, journal, place, purpose)
        with reporting(f"read {place.shown}"):
            batch = journal.read_mark()
            try:
                fits = would_finish(subject, journal, batch, job)
            except Malformed:
                fits = False
        if not fits:
            raise FileError(
                f"{subject.name} does not fit the journal {place.shown}: one of them has changed "
                f"since the patch was cut short; {_GIVE_UP}"
            )
        with _still_half(subject):
            # After a mere kill, what this run has read of the journal may not be on the disk yet.
            journal.flush()
            place.flush()
            markers.mark(subject.descriptor, subject.label, place.path, journal.stamp)
            grow(subject, journal)
        _run(subject, journal, place, batch, job)


@contextmanager
def _opened(subject: Subject, place: Spot) -> Iterator[PageJournal]:
    with reporting(f"open the journal {place.shown}"):
        descriptor = place.open(os.O_RDWR)
    try:
        with reporting(f"read {place.shown}"):
            status = os.fstat(descriptor)
            if not stat.S_ISREG(status.st_mode):
                raise NoJournal
            journal = PageJournal.read(descriptor)
        # In a shared folder, anyone could have put one there.
        if status.st_uid not in (0, os.geteuid(), subject.status.st_uid):
            raise FileError(
                f"{subject.name} is half patched, but its journal {place.shown} is another "
                "user's, who must finish it"
            )
        yield journal
    except NoJournal:
        raise FileError(
            f"{place.shown} exists and is not a journal; move it, or name another place for one",
            errno=errno.EEXIST,
        ) from None
    except Malformed as error:
        raise FileError(
            f"{subject.name} is half patched, and its journal {place.shown} is damaged: {error}; "
            f"{_GIVE_UP}"
        ) from None
    finally:
        with suppress(OSError):
            os.close(descriptor)


def _require_own(subject: Subject, journal: PageJournal, place: Spot, purpose: bytes) -> None:
    """A copy of the old file could use the journal up, and leave its own file without one."""
    label = os.fsdecode(journal.program.label)
    if label != subject.label and not label.startswith(markers.BY_NUMBER):
        is_other = not os.path.isabs(label)
        with suppress(OSError, ValueError):
            is_other = not os.path.samestat(os.stat(label), subject.status)
        # One that lies beside the file has been copied with it.
        if is_other and place.path != subject.spot.hidden(JOURNAL_SUFFIX).path:
            raise FileError(
                f"{place.shown} is the journal of {printable(label)}, which is half patched; "
                "finish that first, or name another place for the journal"
            )
    if purpose and journal.program.purpose not in (b"", purpose):
        raise FileError(
            f"{subject.name} is half patched by another delta; to finish it, run "
            "'dsync patch --in-place' with that one, or 'dsync sync --inplace'"
        )


def _run(subject: Subject, journal: PageJournal, place: Spot, batch: int, job: Job) -> None:
    with _still_half(subject):
        apply(subject, journal, batch, job)
        _remove(subject, journal, place)


def _take_back(subject: Subject, journal: PageJournal, place: Spot) -> None:
    """No page has been written yet."""
    if not subject.is_disk:
        os.ftruncate(subject.descriptor, journal.program.old_size)
        subject.restore(subject.status.st_mtime_ns)
        subject.flush()
    _remove(subject, journal, place)


def _remove(subject: Subject, journal: PageJournal, place: Spot) -> None:
    labels = {subject.label, os.fsdecode(journal.program.label).replace("\0", "")}
    markers.unmark(subject.descriptor, labels, place.path)
    place.remove()
    place.flush()


@contextmanager
def _still_half(subject: Subject) -> Iterator[None]:
    way_out = f"{subject.name} is half patched, so mend that and run this again"
    try:
        try:
            with reporting(f"write {subject.name}"):
                yield
        except Malformed as error:
            raise FileError(
                f"{subject.name} or its journal has changed meanwhile: {error}"
            ) from None
    except FileError as error:
        raise FileError(f"{error}; {way_out}", errno=error.errno) from error
