"""The receiver of a folder's sync, wherever the source is."""

import errno
import os
import stat
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from dsync.archives.recognition import Extents
from dsync.base.errors import FileError, UsageError
from dsync.base.frozen import Frozen
from dsync.base.job import Job, Source
from dsync.base.warning import MOST_WARNINGS, warn
from dsync.exchange.commit import Opener
from dsync.exchange.folders.supplying import Offered, Supplier
from dsync.files.names import FOLDER_NAMES, checked_path, printable, reporting
from dsync.files.outputs import Output
from dsync.files.unfinished.markers import orphan_error
from dsync.files.unfinished.spots import JOURNAL_SUFFIX, hidden_name
from dsync.folders import owners
from dsync.folders.checking import annotate
from dsync.folders.joining import ATTEMPTS, FoundFile, Joined
from dsync.folders.listing import UNLISTED, Listing, empty_listing
from dsync.folders.names import TOP, joined, name_in, parent_of, shown
from dsync.folders.options import FolderOptions
from dsync.folders.roots import Root
from dsync.folders.scanning import Scan, scan
from dsync.folders.selection import Selection, exactly
from dsync.folders.troubles import Troubles
from dsync.folders.updating.batches import Batch, Batches
from dsync.folders.updating.changes import Ledger, Listener
from dsync.folders.updating.leftovers import find_leftovers, keep_scraps, spent_leftovers
from dsync.folders.updating.patched_files import finish_files
from dsync.folders.updating.plan import Need, UpdatePlan
from dsync.folders.updating.rehearsal import rehearse
from dsync.folders.updating.site import FEW, Site
from dsync.folders.updating.spelling import respell
from dsync.folders.updating.staging import Staging
from dsync.folders.updating.update import Update
from dsync.folders.updating.vetting import check_total


class Mirrored(NamedTuple):
    counts: Counter[str]
    """By the names in `Counts`."""
    total_bytes: int
    is_created: bool

    @classmethod
    def of(cls, new: Listing, counts: Counter[str], is_created: bool) -> "Mirrored":
        listed = Counter(listed=len(new) - (not new["mode"][0]))
        return cls(counts + listed, new.total_bytes(), is_created)


class Mirror(Frozen, kw_only=True):
    destination: str
    selection: Selection
    may_be_file: bool
    """Whether the user has named one source, so that the destination may be that file's name."""
    options: FolderOptions
    supplier: Supplier
    troubles: Troubles
    listener: Listener | None
    job: Job
    local_sources: Sequence[str] = ()

    def run(self) -> Mirrored:
        with ExitStack() as stack:
            site = stack.enter_context(closing(Site(checked_path(self.destination))))
            is_there = _is_folder(self.destination)
            old = self._scan(site, self.selection) if is_there else Scan(empty_listing())
            offered = self.supplier.offer(old.listing)
            new, mirror = offered.listing, self
            check_total(new.total_bytes(), self.options.max_size, "the source")
            if len(new) == 1 and not new["mode"][0]:
                return Mirrored(Counter(), 0, False)
            if not is_there and self._names_a_file(new):
                self._refuse_disk()
                mirror, offered = self._for_one_file(offered)
                site = stack.enter_context(closing(Site(mirror.destination)))
                mirror._make_way_to(mirror.destination)
                if _is_folder(mirror.destination or os.curdir):
                    old = mirror._scan(site, mirror.selection)
                is_there = len(old.listing) > 1
            elif not is_there:
                old = self._create(site, new)
            counts = mirror._update(site, offered, old)
        return Mirrored.of(new, counts, not is_there)

    def _scan(self, site: Site, selection: Selection) -> Scan:
        site.may_unlock_top = selection.is_named
        with reporting(f"read {site.root.shown(TOP)}"):
            is_alone = not self.options.dry_run and site.claim()
            unlock = None if self.options.dry_run else site.writable
            look = partial(scan, site.root, selection, self.options, is_source=False, unlock=unlock)
            can_finish = self.options.in_place and not self.options.dry_run
            old = look(self.troubles, self.job, can_finish=can_finish)
            if old.half_patched:
                finish_files(site, old.half_patched, self.job)
                old = look(Troubles(is_silent=True), self.job)
        annotate(old.listing, lambda index: site.root, self.options, self.job)
        return old._replace(scraps=_all_scraps(site, old) if is_alone else ())

    def _names_a_file(self, new: Listing) -> bool:
        is_one = len(new) == 2 and not new["mode"][0] and new.kinds()[1] != stat.S_IFDIR
        return (
            is_one and self.may_be_file and os.path.basename(self.destination) not in FOLDER_NAMES
        )

    def _refuse_disk(self) -> None:
        """Its node would be replaced with a file."""
        if self.options.in_place and Path(self.destination).is_block_device():
            raise UsageError(
                f"{printable(self.destination)} is a block device, so leave out the options for "
                "folders, such as -a and -n"
            )

    def _for_one_file(self, offered: Offered) -> "tuple[Mirror, Offered]":
        """It goes into the destination's folder, under the destination's name."""
        folder, name = os.path.split(self.destination)
        new, listener = offered.listing, self.listener
        renamed = Listing([TOP, os.fsencode(name)], new.rows, new.targets)
        renamed.checks = new.checks
        mirror = replace(
            self,
            destination=folder,
            selection=exactly(renamed.paths[1:]),
            options=self.options._replace(rules=()),
            listener=listener
            and (lambda change: listener(replace(change, path=shown(new.paths[1])))),
        )
        return mirror, offered._replace(listing=renamed)

    def _make_way_to(self, folder: str) -> None:
        if not folder or _is_folder(folder):
            return
        if not (self.options.mkpath or os.path.lexists(folder)):
            cause = f"there is no folder {printable(folder)}; --mkpath would make it"
            raise FileError(cause, errno=errno.ENOENT)
        if not self.options.dry_run:
            with reporting(f"make the folder {printable(folder)}"):
                os.makedirs(folder, exist_ok=True)

    def _create(self, site: Site, new: Listing) -> Scan:
        path, name = self.destination.rstrip("/"), printable(self.destination)
        while os.path.basename(path) == os.curdir:
            path = os.path.dirname(path)
        if os.path.lexists(path):
            raise FileError(
                f"{name} is not a folder, and cannot take one or several files", errno=errno.ENOTDIR
            )
        self._make_way_to(os.path.dirname(path))
        if not self.options.dry_run:
            mode = int(new["mode"][0]) or 0o777
            with reporting(f"make the folder {name}"):
                try:
                    os.mkdir(path, mode & 0o777 | stat.S_IRWXU)
                except FileExistsError:
                    return self._scan(site, self.selection)
                if withheld := ~mode & stat.S_IRWXU:
                    site.owed_modes[TOP] = stat.S_IMODE(os.stat(path).st_mode) & ~withheld
            site.claim()
        return Scan(empty_listing())

    def _update(self, site: Site, offered: Offered, old: Scan) -> Counter[str]:
        plan = self._plan(site, offered, old)
        ledger = Ledger(plan, self.listener)
        if self.options.dry_run:
            rehearse(site, plan, ledger, self.troubles)
            return ledger.counts
        if self.options.partial:
            keep_scraps(site, old.scraps, plan.new.paths)
        site.discard(old.scraps)
        update = Update(site, plan, ledger, self.troubles, self.job)
        # A listing that has come through a link does not tell which inodes the source has.
        update.fears_links = bool(self.local_sources) and self.supplier.uses_basis
        with closing(Batches(plan, site, uses_basis=self.supplier.uses_basis)) as batches:
            # A scan does not see the leftover of a file that was named by itself.
            seeks = self.options.partial or bool(old.leftovers) or len(plan.new) <= FEW
            _Fetching(self, site, plan, update, batches, seeks).run()
        site.discard(spent_leftovers(plan, old.leftovers))
        update.finish()
        return ledger.counts

    def _plan(self, site: Site, offered: Offered, old: Scan) -> UpdatePlan:
        new, options = offered.listing, self.options
        owners.keep_what_may_be_given(new, options)
        while respell(plan := UpdatePlan(new, old, options), site):
            pass
        for index in np.flatnonzero(plan.unasked)[: MOST_WARNINGS // 2].tolist():
            kind, flag = ("link", "-l") if index in new.targets else ("special file", "-D")
            warn(f"skipping the {kind} {printable(shown(new.paths[index]))}, which needs {flag}")
        if options.delete:
            plan.doom_leftovers()
        if plan.doomed.any() and not offered.is_whole:
            warn("nothing is deleted, since the source could not be listed in full")
            plan.doomed[:] = False
        self._spare_sources(plan)
        _refuse_orphans(site, plan, old)
        return plan

    def _spare_sources(self, plan: UpdatePlan) -> None:
        if self.local_sources and plan.doomed.any():
            top = os.path.realpath(self.destination)
            inner = {
                os.fsencode(os.path.relpath(os.path.realpath(each), top)): each
                for each in self.local_sources
            }
            for index in np.flatnonzero(plan.doomed).tolist():
                if source := inner.get(plan.old.paths[index]):
                    raise UsageError(
                        f"--delete would remove the source {printable(source)}, which lies in "
                        "the destination; exclude it"
                    )


def _refuse_orphans(site: Site, plan: UpdatePlan, old: Scan) -> None:
    """A new file would count as half patched if a journal had its name."""
    if old.journals or len(plan.new) <= FEW:
        for path in (plan.new.paths[i] for i in plan.with_need(Need.ADDING, stat.S_IFREG)):
            marker = joined(parent_of(path), hidden_name(name_in(path), JOURNAL_SUFFIX))
            with suppress(OSError):
                if site.root.status(marker):
                    raise orphan_error(site.root.shown(path), site.root.shown(marker))


def _all_scraps(site: Site, old: Scan) -> tuple[bytes, ...]:
    """Files also wait in folders of which only some entries were named, and so looked at."""
    listing = old.listing
    is_unlisted = (listing.kinds() == stat.S_IFDIR) & (listing["size"] == UNLISTED)
    folders = (listing.paths[index] for index in np.flatnonzero(is_unlisted).tolist())
    return (*old.scraps, *(scrap for folder in folders for scrap in site.scraps_in(folder)))


def _is_folder(path: str) -> bool:
    """What cannot be looked at is not taken for missing."""
    with reporting(f"read {printable(path)}"):
        try:
            return stat.S_ISDIR(os.stat(path).st_mode)
        except OSError as error:
            if error.errno not in (errno.ENOENT, errno.ENOTDIR, errno.ELOOP):
                raise
    return False


class _Fetching(NamedTuple):
    """Has the files come and take their names, a batch at a time."""

    mirror: Mirror
    site: Site
    plan: UpdatePlan
    update: Update
    batches: Batches
    seeks_leftovers: bool

    def run(self) -> None:
        batches, spoilages = self.batches, Counter[int]()
        while batches:
            if batches.is_tight(self.site.room()):
                self.update.removal.make_room(batches.needed())
            batch = batches.take(self.site.room())
            share = batches.total_bytes - batches.left_bytes, batches.total_bytes
            with ExitStack() as stack:
                basis, stage = partial(self._basis, batch, stack), partial(self._stage, batch)
                spoilage = self.mirror.supplier.fetch(batch.files, basis, stage, share)
            if spoilage:
                restless = batch.files.pop(spoilage.position)
                spoilages[restless] += 1
                if is_hopeless := spoilages[restless] == ATTEMPTS:
                    self.mirror.troubles.skip(spoilage.cause)
                    self.update.give_up(restless)
                    batches.settle([restless])
                batches.put_back(batch.files, None if is_hopeless else restless)

    def _basis(self, batch: Batch, stack: ExitStack) -> tuple[Source, Extents]:
        """With a root of its own, since other threads read it while files are written."""
        root = stack.enter_context(closing(Root(self.site.root.path)))
        basis = stack.enter_context(closing(Joined(root.shown(TOP), is_strict=False)))
        members = self.batches.members(batch.basis, root)
        paths = (self.plan.new.paths[index] for index in batch.files)
        leftovers = list(find_leftovers(root, paths)) if self.seeks_leftovers else []
        basis.gather(members + leftovers, Troubles(is_silent=True), self.mirror.job)
        # The start of an archive matches only as it is.
        return basis, () if leftovers else basis

    def _stage(self, batch: Batch, found: Sequence[FoundFile | None]) -> Opener:
        return partial(self._staged, batch, found)

    @contextmanager
    def _staged(self, batch: Batch, found: Sequence[FoundFile | None]) -> Iterator[Output]:
        """Files that the block has committed then take their names."""
        new, orders = self.plan.new, []
        for index, file in zip(batch.files, found, strict=True):
            if file is None:
                self.update.give_up(index)
                continue
            new["size"][index], new["time_ns"][index] = file
            twin = self.batches.twin(index, file.size)
            orders.append(self.update.order(index, new.entry(index), twin, waits_at_top=False))
        if self.plan.options.max_size is not None:
            check_total(new.total_bytes(), self.plan.options.max_size, "the source")
        with closing(Staging(self.site, orders, self.plan.options)) as staging:
            yield staging
            if staging.is_committed:
                self.batches.settle(batch.files)
                if self.seeks_leftovers:
                    paths = (order.entry.path for order in orders)
                    self.site.discard([m.path for m in find_leftovers(self.site.root, paths)])
                self.update.place(staging.arrivals)
