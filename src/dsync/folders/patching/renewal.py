"""Updates the old folder itself. Nothing in it changes until all new files are verified."""

import errno
import stat
from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from dsync.base.errors import FileError
from dsync.base.job import Job, Write
from dsync.folders.deltas.views import CARRIED, FolderView, at_paths, excluded
from dsync.folders.listing import Listing, Mask
from dsync.folders.names import TOP, name_in, parent_of
from dsync.folders.patching.completion import complete
from dsync.folders.patching.goals import Goal, confirm_sources
from dsync.folders.patching.journal import Journal, journal_name
from dsync.folders.patching.obstacles import foresee
from dsync.folders.patterns import Rules
from dsync.folders.troubles import Troubles
from dsync.folders.updating.attributes import give_attributes
from dsync.folders.updating.batches import Batches
from dsync.folders.updating.changes import Ledger
from dsync.folders.updating.orders import Twin
from dsync.folders.updating.plan import MISSING, Need, UpdatePlan
from dsync.folders.updating.site import Site
from dsync.folders.updating.staging import Staging
from dsync.folders.updating.update import Update


def claim(site: Site) -> None:
    if not site.claim():
        raise FileError(f"another dsync is working in {site.root.shown(TOP)}", errno=errno.EBUSY)


class Renewal:
    """A `Builder`. The site's token must be the same in every run with one delta."""

    def __init__(
        self,
        site: Site,
        old: FolderView,
        rules: Rules,
        troubles: Troubles,
        job: Job,
        in_place: bool,
    ) -> None:
        """`in_place` is for the files too."""
        self._options = CARRIED._replace(in_place=in_place)
        self._site, self._old, self._rules = site, old, rules
        self._troubles, self._job = troubles, job
        self._staging: Staging | None = None
        self._scraps: list[bytes] = []

    def begin(self, goal: Goal) -> Write:
        site, new, old, at = self._site, goal.new, self._old.scan.listing, goal.new.index()
        site.discard(self._own(self._old.scan.scraps))
        arriving = [at[path] for path, _ in goal.arriving if path in at]
        copied = {at[path]: source for path, source in goal.copies.items() if path in at}
        shared = _shared_and_altered(new, old)
        copied |= {index: new.paths[index] for index in shared - {*arriving, *copied}}
        is_coming = np.isin(np.arange(len(new)), [*arriving, *copied])
        self._goal, self._plan = goal, UpdatePlan(new, self._old.scan, self._options, is_coming)
        plan, spared = self._plan, self._old.is_special.copy()
        for rules in goal.shields:
            spared |= excluded(old, rules)
        plan.doom_leftovers(spared)
        doomed = {old.paths[index] for index in np.flatnonzero(plan.doomed).tolist()}
        update = Update(site, plan, Ledger(plan, None), self._troubles, self._job)
        twins = Batches(plan, site, uses_basis=False)
        orders = []
        for index in arriving:
            entry = new.entry(index)
            twin = None if index in shared else twins.twin(index, entry.size)
            orders.append(update.order(index, entry, twin, waits_at_top=True))
        copies = [
            update.order(i, new.entry(i), Twin(site.root, path, path in doomed), waits_at_top=True)
            for i, path in copied.items()
        ]
        self._staging = Staging(site, orders, CARRIED, copies)
        return self._staging.write

    def commit(self) -> None:
        assert self._staging
        self._staging.commit()
        arrivals, sources = self._staging.arrivals, set(self._goal.copies.values())
        for order, scrap, _, error, _ in arrivals:
            if error:
                name = self._site.root.shown(order.entry.path)
                raise FileError(f"cannot write {name}: {error.strerror}", errno=error.errno)
            if order.entry.path in self._goal.occupied and scrap:
                raise self._goal.occupied[order.entry.path]
            if order.twin and scrap:
                sources.add(order.twin.path)
        confirm_sources(self._old, sources)
        plan, awaited = self._plan, [arrival.order.place for arrival in arrivals if arrival.scrap]
        is_awaited = np.isin(np.arange(len(plan.new)), awaited)
        is_made = (plan.needs & int(Need.MAKING) != 0) & ~plan.new.files()
        foresee(plan, self._site, self._old.is_special, is_awaited | is_made)
        journal = self._journal(is_awaited, is_made)
        self._scraps = [arrival.scrap for arrival in arrivals if arrival.scrap]
        arrivals.clear()
        journal.write(self._site)
        self._site.owed_modes.pop(TOP, None)
        complete(journal, self._site, self._rules, Rules(), self._troubles, self._job)
        self._staging = None

    def close(self) -> None:
        site = self._site
        if not self._staging:
            return
        self._staging.close()
        with suppress(OSError):
            if not site.root.status(journal_name(site)):
                site.discard([*self._scraps, *self._own(site.scraps_at_top())])
                self._restore_times()

    def _own(self, scraps: Iterable[bytes]) -> list[bytes]:
        """Those of other deltas stay until this one is known to fit."""
        return [path for path in scraps if self._site.token.hex().encode() in name_in(path)]

    def _journal(self, is_awaited: Mask, is_made: Mask) -> Journal:
        plan = self._plan
        new, old = plan.new, plan.old
        is_due = is_awaited | is_made | (plan.needs & ~int(Need.MAKING | Need.CHECK) != 0)
        doomed = np.flatnonzero(plan.doomed).tolist()
        is_due |= at_paths(new, {TOP, *(parent_of(old.paths[index]) for index in doomed)})
        is_due = new.with_ancestors(is_due)
        is_touched = plan.doomed.copy()
        is_touched[plan.matches[is_due & (plan.matches != MISSING)]] = True
        is_touched = old.with_ancestors(is_touched)
        return Journal(
            new.subset(is_due), is_awaited[is_due], old.subset(is_touched), plan.doomed[is_touched]
        )

    def _restore_times(self) -> None:
        """Of the folders in which files have waited."""
        old, root = self._old.scan.listing, self._site.root
        for index in np.flatnonzero(at_paths(old, self._site.touched)).tolist():
            if status := root.status(old.paths[index]):
                options = CARRIED._replace(perms=False)
                give_attributes(root.locate(old.paths[index]), old.entry(index), status, options)


def _shared_and_altered(new: Listing, old: Listing) -> set[int]:
    """The files whose new mode or time would also be that of their other names."""
    linked = np.flatnonzero(old.files() & (old["links"] > 1)).tolist()
    at = new.index() if linked else {}
    pairs = ((old.entry(i), new.entry(at[old.paths[i]])) for i in linked if old.paths[i] in at)
    return {
        at[after.path]
        for before, after in pairs
        if stat.S_ISREG(after.mode) and (after.mode, after.time_ns) != (before.mode, before.time_ns)
    }
