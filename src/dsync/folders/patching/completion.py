"""Carries out a journal, from wherever an earlier run may have stopped."""

import os
import stat
from collections.abc import Iterable
from contextlib import closing
from functools import partial

import numpy as np

from dsync.base.errors import FileError
from dsync.base.job import Job
from dsync.files.names import reporting
from dsync.folders.deltas.views import CARRIED, at_paths, excluded
from dsync.folders.listing import Entry, Mask
from dsync.folders.names import TOP, name_in
from dsync.folders.patching.journal import Journal, journal_name
from dsync.folders.patterns import Rules
from dsync.folders.scanning import Scan, scan
from dsync.folders.selection import EVERYTHING
from dsync.folders.troubles import Troubles
from dsync.folders.updating.attributes import give_attributes
from dsync.folders.updating.changes import Ledger
from dsync.folders.updating.leftovers import spent_leftovers
from dsync.folders.updating.orders import Arrival, FileOrder
from dsync.folders.updating.patched_files import finish_files, journal_scrap
from dsync.folders.updating.plan import UpdatePlan
from dsync.folders.updating.site import Site
from dsync.folders.updating.spelling import respell
from dsync.folders.updating.update import Update

_Stamp = tuple[int, int, int, bytes]


def complete(
    journal: Journal, site: Site, rules: Rules, shield: Rules, troubles: Troubles, job: Job
) -> None:
    """What the user has changed meanwhile is left alone, and told to `troubles`.

    After any failure the journal and the waiting files stay, so that a later run can go on.
    That one's `shield` can give up on entries.
    """
    name, options = site.root.shown(TOP), CARRIED._replace(rules=rules.rules)
    look = partial(
        scan, site.root, EVERYTHING, options, Troubles(is_silent=True), job, is_source=False
    )
    with reporting(f"read {name}"):
        if (now := look(can_finish=True)).half_patched:
            finish_files(site, now.half_patched, job)
            now = look()
    failures = Troubles(is_silent=True)
    try:
        with closing(_Thrifty(site.root.path, site.token)) as thrifty:
            _Completion(journal, now, thrifty, troubles).run(shield, failures, job)
    except FileError as error:
        failures.add(str(error), 0, 1)
    if failures.count:
        raise FileError(
            f"{failures.cause}; {name} is half patched, so mend that or exclude the entry, and "
            "patch it again"
        )
    with reporting(f"write {name}"), closing(Site(site.root.path)) as last:
        os.unlink(journal_name(site), dir_fd=last.writable(TOP))
        finish_top(last, journal.new.entry(0))
        last.owed_modes.clear()
        last.flush()


def finish_top(site: Site, top: Entry) -> None:
    if status := site.root.status(TOP):
        give_attributes(site.root.locate(TOP), top, status, CARRIED)


class _Thrifty(Site):
    """It keeps a waiting file that could not be given its name."""

    kept: frozenset[bytes] = frozenset()

    def discard(self, scraps: Iterable[bytes]) -> None:
        super().discard(path for path in scraps if path not in self.kept)


class _Completion:
    def __init__(self, journal: Journal, now: Scan, site: _Thrifty, troubles: Troubles) -> None:
        self._journal, self._now, self._site, self._troubles = journal, now, site, troubles
        self._at, self._was_at = now.listing.index(), journal.old.index()
        self._scraps = {name_in(path): path for path in now.scraps}
        # Not by path, since a moved file, or one in a respelled folder, has left its own.
        self._known = {
            _stamp(each.entry(i)) for each in (journal.old, journal.new) for i in range(len(each))
        }

    def run(self, shield: Rules, failures: Troubles, job: Job) -> None:
        journal, site, old = self._journal, self._site, self._now.listing
        is_left = np.array([self._is_left(index) for index in range(len(journal.new))])
        is_kept = ~(journal.new.with_descendants(is_left) | excluded(journal.new, shield))
        new, doomed = journal.new.subset(is_kept), self._doomed(journal.new.files() & ~is_kept)
        doomed &= ~excluded(old, shield)
        waiting = {
            index: scrap
            for index in np.flatnonzero(journal.is_awaited[is_kept]).tolist()
            if (scrap := self._scrap_of(new.paths[index]))
        }
        site.kept = frozenset(waiting.values())
        site.discard(path for path in self._now.scraps if path != journal_name(site))
        arriving = np.isin(np.arange(len(new)), list(waiting))
        while respell(plan := UpdatePlan(new, self._now, CARRIED, arriving), site, doomed):
            pass
        plan.doomed = doomed & plan.leftovers()
        is_holding = plan.leftovers() & ~plan.doomed
        is_holding[list(self._now.guarded)] = True
        plan.doomed &= ~old.with_ancestors(is_holding)
        site.discard(spent_leftovers(plan, self._now.leftovers))
        update = Update(site, plan, Ledger(plan, None), failures, job)
        update.removal.lent.update(old.paths[i] for i in np.flatnonzero(plan.doomed).tolist())
        update.place(
            [
                Arrival(
                    FileOrder(index, new.entry(index), TOP),
                    scrap,
                    is_journal=name_in(scrap) == journal_scrap(site, new.paths[index]),
                )
                for index, scrap in waiting.items()
            ]
        )
        update.finish()

    def _scrap_of(self, path: bytes) -> bytes | None:
        """Where the new file waits, or the journal that makes it."""
        site, scraps = self._site, self._scraps
        return scraps.get(site.scrap(path)) or scraps.get(journal_scrap(site, path))

    def _is_left(self, index: int) -> bool:
        entry = self._journal.new.entry(index)
        there = self._now.listing.entry(self._at[entry.path]) if entry.path in self._at else None
        is_strange = bool(
            there and _stamp(there) not in self._known and not stat.S_ISDIR(there.mode)
        )
        if stat.S_ISREG(entry.mode) and not self._scrap_of(entry.path):
            if self._journal.is_awaited[index] and self._is_still_old(there, entry):
                self._leave(entry, "its new version has been removed")
                return True
            return is_strange or not (there and stat.S_ISREG(there.mode))
        if is_strange:
            self._leave(entry, "it was changed meanwhile")
        return is_strange

    def _is_still_old(self, there: Entry | None, entry: Entry) -> bool:
        if not there or entry.path not in self._was_at:
            return not there
        return (
            _stamp(entry)
            != _stamp(there)
            == _stamp(self._journal.old.entry(self._was_at[entry.path]))
        )

    def _leave(self, entry: Entry, cause: str) -> None:
        self._troubles.skip(f"cannot patch {self._site.root.shown(entry.path)}: {cause}")

    def _doomed(self, is_missed: Mask) -> Mask:
        """Not a file that may have been about to move to one of the paths that are missed."""
        was, old = self._journal.old, self._now.listing
        paths = {was.paths[index] for index in np.flatnonzero(self._journal.is_doomed).tolist()}
        doomed = at_paths(old, paths)
        doomed &= ~(old.files() & np.isin(old["size"], self._journal.new["size"][is_missed]))
        for index in np.flatnonzero(doomed & (old.kinds() != stat.S_IFDIR)).tolist():
            # One that has lent its inode has got the time of its new name.
            if _stamp(old.entry(index)) not in self._known and old["links"][index] == 1:
                self._leave(old.entry(index), "it was changed meanwhile")
                doomed[index] = False
        return doomed


def _stamp(entry: Entry) -> _Stamp:
    is_file = stat.S_ISREG(entry.mode)
    return stat.S_IFMT(entry.mode), entry.size * is_file, entry.time_ns * is_file, entry.target
