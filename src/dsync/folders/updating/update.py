"""Carries out a plan: folders, files, links, deletions, and last the folders' own attributes."""

import errno
import os
import stat
from collections import Counter
from contextlib import suppress
from functools import cached_property

import numpy as np

from dsync.base.errors import FileError
from dsync.base.job import Job
from dsync.base.warning import warn
from dsync.folders.listing import Entry, Listing
from dsync.folders.names import joined, name_in, parent_of
from dsync.folders.troubles import FAILED, Troubles
from dsync.folders.updating.attributes import give_attributes
from dsync.folders.updating.changes import Ledger
from dsync.folders.updating.orders import Arrival, FileOrder, Twin
from dsync.folders.updating.patched_files import patch_file
from dsync.folders.updating.plan import MISSING, Need, UpdatePlan
from dsync.folders.updating.removal import Removal
from dsync.folders.updating.site import FATAL, Site

_OTHER_KINDS = stat.S_IFLNK, stat.S_IFIFO, stat.S_IFSOCK, stat.S_IFCHR, stat.S_IFBLK
_ATTRIBUTES = Need.TIME | Need.FINER_TIME | Need.MODE | Need.OWNER | Need.GROUP
_TAKEN = "the name is taken, by a newcomer or by one that differs only in case"
_PROGRESS_ENTRIES = 1024


class Update:
    def __init__(self, site: Site, plan: UpdatePlan, ledger: Ledger, troubles: Troubles, job: Job):
        self.removal = Removal(site, plan, ledger, troubles)
        self._site, self._root, self._plan, self._job = site, site.root, plan, job
        self._ledger, self._troubles = ledger, troubles
        self._unmade = set(plan.with_need(Need.MAKING, stat.S_IFDIR))
        self._failed: set[int] = set()
        self._steps = 0
        self.fears_links = False
        """Whether any other name of an old file may be one of the source's."""

    def order(
        self, index: int, entry: Entry, twin: Twin | None, *, waits_at_top: bool
    ) -> FileOrder:
        """A file waits in its own folder, whose defaults it thus gets, or as near as can be."""
        plan = self._plan
        home = int(plan.new["parent"][index])
        if not waits_at_top:
            self._make_folders(home, may_replace=False)
        while home in self._unmade:
            home = int(plan.new["parent"][home])
        if waits_at_top and plan.old["device"][plan.matches[home]] == plan.old["device"][0]:
            home = 0
        replaces = not plan.needs[index] & int(Need.ADDING)
        in_place = plan.options.in_place and replaces and plan.matches[index] not in self._shared
        return FileOrder(index, entry, plan.new.paths[home], replaces, twin, in_place)

    @cached_property
    def _shared(self) -> set[int]:
        """The old files that have another name in a listing, which must not change with them."""
        old, new = _linked(self._plan.old), _linked(self._plan.new)
        counts = Counter([*old.values(), *new.values()])
        return {index for index, inode in old.items() if self.fears_links or counts[inode] > 1}

    def place(self, arrivals: list[Arrival]) -> None:
        """Give the files their names. Each is taken out of the list once it has been dealt with."""
        arrivals.reverse()
        while arrivals:
            order, scrap, has_attributes, error, is_journal = arrivals[-1]
            try:
                if error:
                    raise error
                if scrap and is_journal:
                    self._status_to_replace(order.place)
                    patch_file(self._site, order.entry.path, scrap, self._job)
                elif scrap:
                    if order.twin and not has_attributes:
                        self.removal.lent.add(order.twin.path)
                    self._put(order.place, scrap)
                if not has_attributes:
                    self._adjust(order.entry)
                self._ledger.note(order.place)
            except OSError as failure:
                self._site.discard([scrap] if scrap else [])
                self._fail(order.place, "write", failure)
            arrivals.pop()
            self._step()

    def give_up(self, index: int) -> None:
        """The file will not arrive, and the user has been told."""
        self._failed.add(index)

    def finish(self) -> None:
        """Do all that needs no contents."""
        plan = self._plan
        for index in sorted(self._unmade):
            self._make_folders(index, may_replace=True)
            self._step()
        for index in (*plan.with_need(Need.MAKING, *_OTHER_KINDS), *sorted(plan.leaders)):
            self._make(index)
            self._step()
        is_done = plan.needs & int(Need.MAKING | Need.LINKING) != 0
        for index in plan.with_need(_ATTRIBUTES, stat.S_IFREG, *_OTHER_KINDS):
            if not is_done[index]:
                self._adjust_and_note(index)
        self.removal.finish()
        self._finish_folders()
        self._site.flush()

    def _step(self) -> None:
        self._steps += 1
        if not self._steps % _PROGRESS_ENTRIES:
            self._job.progress("committing", 0, 0)

    def _fail(self, index: int, verb: str, error: OSError) -> None:
        self._failed.add(index)
        action = f"{verb} {self._root.shown(self._plan.new.paths[index])}"
        if error.errno in FATAL:
            raise FileError(f"cannot {action}: {error.strerror}", errno=error.errno) from error
        if isinstance(error, _NoFolder):
            self._troubles.add("", FAILED, 1)
        else:
            self._troubles.fail(action, error)

    def _make_folders(self, index: int, *, may_replace: bool) -> bool:
        """Make this folder and those above it. Unless it `may_replace`, an old file stops that."""
        missing = []
        while index in self._unmade:
            missing.append(index)
            index = int(self._plan.new["parent"][index])
        for index in reversed(missing):
            if index in self._failed or (self._plan.matches[index] != MISSING and not may_replace):
                return False
            try:
                self._make_folder(index)
            except OSError as error:
                self._fail(index, "make the folder", error)
                return False
            self._unmade.remove(index)
            self._ledger.note(index)
        return True

    def _make_folder(self, index: int) -> None:
        entry, options = self._plan.new.entry(index), self._plan.options
        where = self._site.writable(parent_of(entry.path)), name_in(entry.path)
        if status := self._status_to_replace(index):
            if stat.S_ISDIR(status.st_mode):
                return
            os.unlink(where[1], dir_fd=where[0])
        os.mkdir(where[1], entry.mode & 0o777 | stat.S_IRWXU, dir_fd=where[0])
        status = os.stat(where[1], dir_fd=where[0], follow_symlinks=False)
        # At once, because what is put in it takes after it.
        writable = entry._replace(mode=entry.mode | stat.S_IRWXU)
        give_attributes(where, writable, status, options._replace(times=False))
        if withheld := ~entry.mode & stat.S_IRWXU:
            self._site.owed_modes[entry.path] = stat.S_IMODE(status.st_mode) & ~withheld

    def _make(self, index: int) -> None:
        """A link of either kind, a FIFO, a socket or a device."""
        plan, entry = self._plan, self._plan.new.entry(index)
        leader, home, name = (
            plan.leaders.get(index),
            parent_of(entry.path),
            self._site.scrap(entry.path),
        )
        if leader in self._failed:
            self._fail(index, "link", OSError("the file that it is linked to was skipped"))
            return
        if stat.S_IFMT(entry.mode) in (stat.S_IFCHR, stat.S_IFBLK) and os.geteuid():
            warn(f"skipping the device {self._root.shown(entry.path)}, which only root can make")
            return
        try:
            self._require_folder(index)
            folder = self._site.writable(home)
            if leader is not None:
                there, its_name = self._root.locate(plan.new.paths[leader])
                os.link(its_name, name, src_dir_fd=there, dst_dir_fd=folder, follow_symlinks=False)
            else:
                _create(folder, name, entry)
                status = os.stat(name, dir_fd=folder, follow_symlinks=False)
                give_attributes((folder, name), entry, status, plan.options)
            self._put(index, joined(home, name))
            self._ledger.note(index)
        except OSError as error:
            self._fail(index, "make", error)
        finally:
            # Renaming a link onto another of the same file leaves both.
            if plan.new["parent"][index] not in self._unmade:
                self._site.discard([joined(home, name)])

    def _require_folder(self, index: int) -> None:
        if not self._make_folders(int(self._plan.new["parent"][index]), may_replace=True):
            raise _NoFolder

    def _put(self, index: int, scrap: bytes) -> None:
        path = self._plan.new.paths[index]
        self._require_folder(index)
        status = self._status_to_replace(index)
        if status and stat.S_ISDIR(status.st_mode):
            self.removal.make_way(int(self._plan.matches[index]))
        home, folder = (self._site.writable(parent_of(each)) for each in (scrap, path))
        os.rename(name_in(scrap), name_in(path), src_dir_fd=home, dst_dir_fd=folder)

    def _status_to_replace(self, index: int) -> os.stat_result | None:
        """Raises if what has the entry's name is not what was listed, for it is someone's work."""
        plan, status = self._plan, self._root.status(self._plan.new.paths[index])
        if status and plan.matches[index] == MISSING:
            raise FileExistsError(errno.EEXIST, _TAKEN)
        if status and not self.removal.is_as_listed(int(plan.matches[index]), status):
            raise OSError(errno.EAGAIN, "it was changed meanwhile, and is left alone")
        return status

    def _adjust(self, entry: Entry) -> None:
        folder, name = self._root.locate(entry.path)
        status = os.stat(name, dir_fd=folder, follow_symlinks=False)
        if stat.S_IFMT(status.st_mode) != stat.S_IFMT(entry.mode):
            raise OSError(errno.EAGAIN, "it was changed meanwhile, and is left alone")
        give_attributes((folder, name), entry, status, self._plan.options)

    def _adjust_and_note(self, index: int) -> None:
        needs, entry = int(self._plan.needs[index]), self._plan.new.entry(index)
        is_due = needs & int(Need.TIME | Need.FINER_TIME) or stat.S_ISDIR(entry.mode)
        if not is_due:
            # It is within the window, and may stay so.
            entry = entry._replace(
                time_ns=int(self._plan.old["time_ns"][self._plan.matches[index]])
            )
        try:
            self._adjust(entry)
            if not needs & int(Need.MAKING):
                self._plan.needs[index] &= ~self._unstored(index)
                self._ledger.note(index)
        except OSError as error:
            if needs != Need.FINER_TIME:
                self._fail(index, "set the attributes of", error)
        self._step()

    def _unstored(self, index: int) -> int:
        """What is as it was, since the file system cannot store it. That is no change."""
        plan = self._plan
        if plan.needs[index] & int(Need.ADDING):
            return 0
        old, now = plan.old.entry(plan.matches[index]), self._root.status(plan.new.paths[index])
        return now is not None and (
            int(Need.MODE) * (now.st_mode == old.mode)
            | int(Need.OWNER) * (now.st_uid == old.owner)
            | int(Need.GROUP) * (now.st_gid == old.group)
            | int(Need.TIME) * (now.st_mtime_ns == old.time_ns)
        )

    def _finish_folders(self) -> None:
        """From the inside out, since a mode may shut a folder."""
        plan, site = self._plan, self._site
        for index in reversed(np.flatnonzero(plan.new.kinds() == stat.S_IFDIR).tolist()):
            path = plan.new.paths[index]
            if plan.is_left(index) or index in self._unmade:
                continue
            with suppress(OSError):
                site.repay_mode(path)
            if plan.new["mode"][index] and (plan.needs[index] or path in site.touched):
                self._adjust_and_note(index)


def _linked(listing: Listing) -> dict[int, tuple[int, int]]:
    """The device and the inode of each file that has several names."""
    files = np.flatnonzero(listing.files() & (listing["links"] > 1)).tolist()
    inodes = zip(listing["device"][files].tolist(), listing["inode"][files].tolist(), strict=True)
    return dict(zip(files, inodes, strict=True))


class _NoFolder(OSError):
    """An entry's folder could not be made, and that has been reported."""


def _create(folder: int, name: bytes, entry: Entry) -> None:
    if stat.S_ISLNK(entry.mode):
        os.symlink(entry.target, name, dir_fd=folder)
    elif stat.S_ISFIFO(entry.mode):
        os.mkfifo(name, entry.mode & 0o777, dir_fd=folder)
    else:
        try:
            os.mknod(name, entry.mode & ~0o7000, entry.size, dir_fd=folder)
        except OverflowError:
            raise OSError(errno.EINVAL, "its device number is too large") from None
