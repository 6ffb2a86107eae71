"""Foresees what would stop an update in place halfway, while nothing has changed yet."""

import errno
import os
import stat

import numpy as np

from dsync.base.errors import FileError, WrongOldFileError
from dsync.files.names import reporting
from dsync.folders.listing import Mask
from dsync.folders.names import TOP, parent_of
from dsync.folders.updating.plan import MISSING, Need, UpdatePlan
from dsync.folders.updating.site import Site
from dsync.folders.updating.spelling import spelling_of

_UNCHANGED = "nothing was changed"


def foresee(plan: UpdatePlan, site: Site, is_special: Mask, is_written: Mask) -> None:
    """Special entries are marked in the old listing, and those to be written in the new one."""
    new, old = plan.new, plan.old
    stays = ~plan.doomed & plan.leftovers()
    is_full = np.isin(np.arange(len(old)), old["parent"][stays])
    for index in plan.with_need(Need.ADDING):
        there = int(plan.matches[index])
        if there != MISSING and (is_special[there] or is_full[there] or plan.is_guarded(there)):
            raise _in_the_way(site, old.paths[there])
    written, doomed = (np.flatnonzero(mask).tolist() for mask in (is_written, plan.doomed))
    folders = {
        *(parent_of(new.paths[i]) for i in written),
        *(parent_of(old.paths[i]) for i in doomed),
    }
    for path in folders:
        _require_right(site, path)
    if written:
        with reporting(f"write {site.root.shown(TOP)}", _UNCHANGED):
            folds_case = _folds_case(site)
        if folds_case:
            _refuse_rivals(plan, site)
    for index in plan.with_need(Need.MAKING, stat.S_IFLNK)[:1]:
        with reporting(f"make the link {site.root.shown(new.paths[index])}", _UNCHANGED):
            os.symlink(b".", site.scrap(b"/link"), dir_fd=site.writable(TOP))
        site.discard([site.scrap(b"/link")])


def _in_the_way(site: Site, path: bytes) -> WrongOldFileError:
    name = site.root.shown(path)
    return WrongOldFileError(f"{name} is in the way of what the delta puts there; {_UNCHANGED}")


def _require_right(site: Site, path: bytes) -> None:
    """A folder of our own can be opened up."""
    with reporting(f"write {site.root.shown(path)}", _UNCHANGED):
        status = site.root.status(path)
        if status and stat.S_ISDIR(status.st_mode) and status.st_uid != os.geteuid():
            rights = os.W_OK | os.X_OK
            if not os.access(".", rights, dir_fd=site.root.folder(path), effective_ids=True):
                raise OSError(errno.EACCES, os.strerror(errno.EACCES))


def _folds_case(site: Site) -> bool:
    name = site.scrap(b"/case")
    os.close(os.open(name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600, dir_fd=site.writable(TOP)))
    try:
        return site.root.status(name.upper()) is not None
    finally:
        site.discard([name])


def _refuse_rivals(plan: UpdatePlan, site: Site) -> None:
    """An old name may give way to another spelling only if it is to be deleted."""
    new, old = plan.new, plan.old
    is_added = plan.matches == MISSING
    taken = {spelling_of(old.paths[i]): old.paths[i] for i in np.flatnonzero(~plan.doomed).tolist()}
    added: dict[tuple[bytes, str], bytes] = {}
    for index in np.flatnonzero(is_added).tolist():
        path = new.paths[index]
        if (key := spelling_of(path)) in taken:
            raise _in_the_way(site, taken[key])
        if (other := added.setdefault(key, path)) != path:
            names = " and ".join(map(site.root.shown, (other, path)))
            raise FileError(f"{names} would be one name on this file system; {_UNCHANGED}")
