"""Deletes the entries that a plan has doomed, as far as the user allows."""

import errno
import os
import stat
from collections.abc import Iterable
from math import inf

import numpy as np

from dsync.files.refusals import succeeds
from dsync.folders.listing import Mask
from dsync.folders.names import name_in, parent_of
from dsync.folders.scanning import bounded_time
from dsync.folders.troubles import OVER_MAX_DELETE, Troubles
from dsync.folders.updating.changes import Ledger
from dsync.folders.updating.plan import UpdatePlan
from dsync.folders.updating.site import Site

_NOT_EMPTY = errno.ENOTEMPTY, errno.EEXIST


class Removal:
    """In a dry run it only counts."""

    def __init__(self, site: Site, plan: UpdatePlan, ledger: Ledger, troubles: Troubles) -> None:
        self._site, self._plan, self._ledger, self._troubles = site, plan, ledger, troubles
        self._pending = plan.doomed.copy()
        self._allowance = inf if plan.options.max_delete is None else plan.options.max_delete
        self._withheld = 0
        self.lent: set[bytes] = set()
        """Old files that have a new name too, and with it a new time."""

    def is_as_listed(self, index: int, status: os.stat_result) -> bool:
        entry = self._plan.old.entry(index)
        if stat.S_IFMT(status.st_mode) != stat.S_IFMT(entry.mode):
            return False
        if not stat.S_ISREG(entry.mode) or (entry.path in self.lent and status.st_nlink > 1):
            return True
        return (status.st_size, bounded_time(status.st_mtime_ns)) == (entry.size, entry.time_ns)

    def make_way(self, index: int) -> None:
        """Remove an old folder whose name another kind of entry needs, or raise."""
        plan, paths, inner = self._plan, self._plan.old.paths, self._plan.old.beneath(index)
        before = self._ledger.counts["removed"]
        self._remove(each for each in reversed(inner) if self._pending[each])
        if plan.options.dry_run:
            is_empty = self._ledger.counts["removed"] - before == len(inner)
            is_free = is_empty and not plan.is_guarded(index)
        else:
            is_free = succeeds(lambda: self._unlink(paths[index], is_folder=True), _NOT_EMPTY)
        if not is_free:
            way_out = "" if plan.options.delete else "; --delete would remove it"
            raise OSError(errno.ENOTEMPTY, f"a folder that is not empty has its name{way_out}")

    def make_room(self, needed: Mask) -> None:
        """Delete files ahead of their turn, but for those that are still needed."""
        is_due = self._pending & self._plan.old.files() & ~needed
        if is_due.any():
            self._site.flush()
            self._remove(np.flatnonzero(is_due).tolist())

    def finish(self) -> None:
        if self._pending.any():
            # Otherwise a power cut could take both names of a file that has moved.
            self._site.flush()
            self._remove(reversed(np.flatnonzero(self._pending).tolist()))
        if self._withheld:
            cause = f"--max-delete has stopped the deletions, with {self._withheld:,} to go"
            self._troubles.skip(cause, OVER_MAX_DELETE, self._withheld)

    def _remove(self, indexes: Iterable[int]) -> None:
        for index in indexes:
            self._pending[index] = False
            if not self._allowance:
                self._withheld += 1
                continue
            try:
                if not self._plan.options.dry_run:
                    self._remove_one(index)
            except FileNotFoundError:
                pass
            except OSError as error:
                self._troubles.fail(
                    f"delete {self._site.root.shown(self._plan.old.paths[index])}", error
                )
                continue
            self._allowance -= 1
            self._ledger.note_removal(index)

    def _remove_one(self, index: int) -> None:
        path = self._plan.old.paths[index]
        if status := self._site.root.status(path):
            if not self.is_as_listed(index, status):
                raise OSError(errno.EAGAIN, "it was changed meanwhile, and is left alone")
            self._unlink(path, stat.S_ISDIR(status.st_mode))

    def _unlink(self, path: bytes, is_folder: bool) -> None:
        folder = self._site.writable(parent_of(path))
        if is_folder:
            os.rmdir(name_in(path), dir_fd=folder)
            self._site.forget(path)
        else:
            os.unlink(name_in(path), dir_fd=folder)
