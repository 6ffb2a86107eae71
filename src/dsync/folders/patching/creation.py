"""Builds a new folder under a hidden name, so that it appears whole or not at all."""

import errno
import os
import stat
from contextlib import ExitStack, closing, suppress

import numpy as np
from blake3 import blake3

from dsync.base.errors import FileError
from dsync.base.job import Job, Write
from dsync.files.drafts import exists_error
from dsync.files.flushing import name_flusher
from dsync.files.names import printable, reporting
from dsync.folders.checking import check_of
from dsync.folders.deltas.views import CARRIED, FolderView
from dsync.folders.listing import empty_listing
from dsync.folders.names import TOKEN_BYTES, TOP, joined, name_in, parent_of, scrap_name
from dsync.folders.patching.goals import Goal, confirm_sources
from dsync.folders.roots import Root
from dsync.folders.scanning import Scan
from dsync.folders.troubles import Troubles
from dsync.folders.updating.attributes import set_mode
from dsync.folders.updating.changes import Ledger
from dsync.folders.updating.orders import FileOrder, Twin
from dsync.folders.updating.plan import UpdatePlan
from dsync.folders.updating.site import Site
from dsync.folders.updating.staging import Staging
from dsync.folders.updating.update import Update


def check_vacant(path: str, *, force: bool) -> None:
    """Only an empty folder can be replaced, so that no slip of the hand deletes a tree."""
    name = printable(path)
    with reporting(f"write {name}"):
        if not os.path.lexists(path.rstrip("/") or path):
            os.stat(os.path.dirname(path.rstrip("/")) or os.curdir)
        elif not os.path.isdir(path) or os.listdir(path):
            raise FileError(
                f"{name} already exists; name a new folder, or the old one to update it in place",
                errno=errno.EEXIST,
            )
        elif os.path.ismount(path) or os.path.samefile(path, os.curdir):
            cause = f"{name} is in use, and cannot be replaced; name a new folder in it"
            raise FileError(cause, errno=errno.EBUSY)
        elif not force:
            raise exists_error(name)


class Creation:
    """A `Builder`."""

    def __init__(self, path: str, old: FolderView, skips: Troubles, job: Job) -> None:
        """`skips` hears of the old files that stay, and cannot be copied."""
        self._path, self._old, self._skips, self._job = path, old, skips, job
        parent, name = os.path.split(os.path.realpath(path))
        self._parent, self._name = Root(parent), os.fsencode(name)
        # The same in every run, so that the next one finds what a kill has left.
        self._hidden = scrap_name(blake3(self._name).digest(TOKEN_BYTES), b"/folder")
        self._troubles, self._stack = Troubles(is_silent=True), ExitStack()
        self._stack.callback(self._parent.close)
        self._is_placed = False

    def begin(self, goal: Goal) -> Write:
        with reporting(f"write {printable(self._path)}"):
            site = self._make_site()
        self._goal, new = goal, goal.new
        plan = UpdatePlan(new, Scan(empty_listing()), CARRIED)
        self._update = Update(site, plan, Ledger(plan, None), self._troubles, self._job)
        arriving, at = {path for path, _ in goal.arriving}, self._old.listing.index()
        orders, copies = list[FileOrder](), list[FileOrder]()
        for index in np.flatnonzero(new.files()).tolist():
            path, entry = new.paths[index], new.entry(index)
            stays = path not in arriving and path not in goal.copies
            if stays and not self._is_readable(path):
                continue
            if stays and entry.mode == self._old.listing.entry(at[path]).mode:
                entry = entry._replace(mode=self._old.copy_of(at[path]).mode)
            twin = None if path in arriving else Twin(self._old.root, goal.copies.get(path, path))
            order = self._update.order(index, entry, twin, waits_at_top=False)
            (copies if twin else orders).append(order)
        self._staging = self._stack.enter_context(closing(Staging(site, orders, CARRIED, copies)))
        return self._staging.write

    def commit(self) -> None:
        self._staging.commit()
        confirm_sources(self._old, set(self._goal.copies.values()))
        self._update.place(self._staging.arrivals)
        self._update.finish()
        if self._troubles.count:
            raise FileError(f"{self._troubles.cause}; {printable(self._path)} was not made")
        self._refuse_losses()
        with reporting(f"write {printable(self._path)}"):
            folder = self._parent.folder(TOP)
            os.rename(self._hidden, self._name, src_dir_fd=folder, dst_dir_fd=folder)
            self._is_placed = True
            with name_flusher(self._parent.path, self._site.root.folder(TOP)) as flush_name:
                flush_name()

    def close(self) -> None:
        self._stack.close()

    def _make_site(self) -> Site:
        folder = self._parent.folder(TOP)
        path = os.path.join(self._parent.path, os.fsdecode(self._hidden))
        if status := self._parent.status(self._hidden):
            with closing(Site(path)) as left:
                if not (stat.S_ISDIR(status.st_mode) and left.claim()):
                    raise OSError(errno.EBUSY, "another dsync is making it")
                self._remove_hidden()
        os.mkdir(self._hidden, stat.S_IRWXU, dir_fd=folder)
        self._stack.callback(self._take_back)
        self._site = site = self._stack.enter_context(closing(Site(path)))
        site.root.folder(TOP)
        site.claim()
        # It is open by now, and errors should speak of the folder that the user has named.
        site.root.path = self._path
        return site

    def _is_readable(self, path: bytes) -> bool:
        try:
            os.close(self._old.root.open_file(path)[0])
        except OSError as error:
            self._skips.lose(self._old.root.shown(path), error)
            return False
        return True

    def _refuse_losses(self) -> None:
        """The new folder would lack a file of the user's that has the path of an added one."""
        roots = self._old.root, self._site.root
        for path, error in self._goal.occupied.items():
            with reporting(f"read {self._old.root.shown(path)}"):
                if len({check_of(root, path, self._job) for root in roots}) > 1:
                    raise error

    def _take_back(self) -> None:
        if not self._is_placed:
            with suppress(OSError):
                self._remove_hidden()

    def _remove_hidden(self) -> None:
        root, pending = self._parent, [(self._hidden, False)]
        while pending:
            path, is_empty = pending.pop()
            if is_empty:
                os.rmdir(name_in(path), dir_fd=root.folder(parent_of(path)))
            elif (status := root.status(path)) and stat.S_ISDIR(status.st_mode):
                set_mode(root.locate(path), stat.S_IRWXU, status)
                pending += [(path, True), *((joined(path, n), False) for n in root.names(path))]
            elif status:
                os.unlink(name_in(path), dir_fd=root.folder(parent_of(path)))
        root.forget()
