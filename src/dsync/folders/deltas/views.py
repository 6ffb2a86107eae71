"""A folder on the disk, as far as a message carries it: files, folders and symbolic links."""

import os
import stat
from collections.abc import Collection, Sequence

import numpy as np
from blake3 import blake3

from dsync.base.errors import FileError
from dsync.base.faults import Fault
from dsync.base.job import Job
from dsync.base.origin import Access
from dsync.base.warning import MOST_WARNINGS, warn
from dsync.files.access import OWNER_ONLY, Permit
from dsync.files.inheritance import SET_ID
from dsync.files.names import reporting
from dsync.folders.checking import check_of
from dsync.folders.joining import FoundFile, Joined, UnsteadyMember, members_of
from dsync.folders.listing import CHECK_BYTES, NOBODY, UNLISTED, Entry, Listing, Mask
from dsync.folders.names import TOP
from dsync.folders.options import FolderOptions
from dsync.folders.patterns import INCLUDE, Rules
from dsync.folders.roots import Root
from dsync.folders.scanning import scan
from dsync.folders.selection import EVERYTHING
from dsync.folders.troubles import Troubles

CARRIED = FolderOptions(
    recursive=True, links=True, perms=True, times=True, delete=True, modify_window=-1
)
CARRIED_KINDS = stat.S_IFREG, stat.S_IFDIR, stat.S_IFLNK
_PROGRESS_FILES = 256


class RestlessFile(FileError):
    """A file has changed since it was joined to the others."""

    root: Root
    path: bytes


class Contents(Joined):
    """Some files of one folder. Always `close` it."""

    def __init__(self, view: "FolderView") -> None:
        super().__init__(view.name, may_grow=view.may_grow, is_retried=view.is_new)
        self._view, self._paths = view, list[bytes]()
        # Its own, since other threads read through it.
        self._root = Root(view.root.path)

    def take(self, files: Sequence[int], troubles: Troubles, job: Job) -> list[FoundFile | None]:
        listing = self._view.listing
        self._paths = [listing.paths[index] for index in files]
        sizes = listing["size"][list(files)].tolist()
        return self.gather(members_of(self._root, self._paths, sizes), troubles, job)

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        try:
            super().read_into(offset, buffer)
        except UnsteadyMember as error:
            raise self._restless(error) from None

    def confirm_unchanged(self) -> None:
        try:
            super().confirm_unchanged()
        except UnsteadyMember as error:
            raise self._restless(error) from None

    def close(self) -> None:
        super().close()
        self._root.close()

    def _restless(self, error: UnsteadyMember) -> RestlessFile:
        restless = RestlessFile(str(error), fault=Fault.UNSTEADY_FILE)
        restless.root, restless.path = self._view.root, self._paths[error.position]
        return restless


class FolderView:
    def __init__(
        self,
        root: Root,
        rule_sets: Sequence[Rules],
        troubles: Troubles,
        job: Job,
        *,
        is_new: bool,
        may_grow: bool = False,
    ) -> None:
        """An entry is left out if any of the sets excludes it."""
        self.root, self.name, self._job = root, root.shown(TOP), job
        self.is_new, self.may_grow = is_new, may_grow
        sets = list({rules.rules: rules for rules in rule_sets if rules}.values())
        options = CARRIED._replace(rules=tuple(rule for rules in sets for rule in rules.rules))
        with reporting(f"read {self.name}"):
            root.names(TOP)
            self.scan = scan(root, EVERYTHING, options, troubles, job, is_source=is_new)
        whole = self.scan.listing
        whole["owner"][:] = whole["group"][:] = NOBODY
        self.is_special = ~np.isin(whole.kinds(), CARRIED_KINDS)
        """Of the entries in the scan."""
        is_out = self.is_special.copy()
        if any(rule.startswith(INCLUDE) for rule in options.rules):
            for rules in sets[1:]:
                is_out |= excluded(whole, rules)
        for index in np.flatnonzero(self.is_special)[: is_new * MOST_WARNINGS // 2].tolist():
            warn(f"skipping the special file {root.shown(whole.paths[index])}")
        self.listing = whole.subset(~is_out)
        # It differs between systems, and means nothing on any.
        self.listing["mode"][self.listing.kinds() == stat.S_IFLNK] = stat.S_IFLNK | 0o777
        self._checks: dict[int, bytes] = {}

    def check(self, index: int) -> bytes:
        """Of a file's contents or a link's target. Raises OSError."""
        if index not in self._checks:
            if not len(self._checks) % _PROGRESS_FILES:
                self._job.progress("comparing", 0, 0)
            target = self.listing.targets.get(index)
            path = self.listing.paths[index]
            self._checks[index] = (
                link_check(target) if target else check_of(self.root, path, self._job)
            )
        return self._checks[index]

    def copy_of(self, index: int) -> Entry:
        """The entry for a copy that is ours. Another owner's set-ID bits would stand for us."""
        entry = self.listing.entry(index)
        if stat.S_ISREG(entry.mode) and entry.mode & SET_ID:
            with reporting(f"read {self.root.shown(entry.path)}"):
                status = self.root.status(entry.path)
            if not status or (status.st_uid, status.st_gid) != (os.geteuid(), os.getegid()):
                return entry._replace(mode=entry.mode & ~SET_ID)
        return entry

    def unlisted(self) -> Mask:
        """The folders whose entries are not known."""
        is_unlisted: Mask = (self.listing.kinds() == stat.S_IFDIR) & (
            self.listing["size"] == UNLISTED
        )
        return is_unlisted


def link_check(target: bytes) -> bytes:
    return blake3(b"\0link\0" + target).digest(CHECK_BYTES)


def excluded(listing: Listing, rules: Rules) -> Mask:
    """With all that lies beneath an excluded folder."""
    is_out = np.zeros(len(listing), np.bool_)
    if rules:
        are_folders = (listing.kinds() == stat.S_IFDIR).tolist()
        is_out[1:] = list(map(rules.excludes, listing.paths[1:], are_folders[1:]))
    return listing.with_descendants(is_out)


def at_paths(listing: Listing, paths: Collection[bytes]) -> Mask:
    return np.fromiter((path in paths for path in listing.paths), np.bool_, len(listing))


def permit_for(*views: FolderView) -> Permit:
    """Others may read a message only if they may read all that it tells of."""
    for listing in (view.listing for view in views):
        needed = np.where(listing.kinds() == stat.S_IFDIR, 0o055, 0o044)
        if (listing["mode"] & needed != needed).any():
            return OWNER_ONLY
    return Permit(Access(), is_limit=True)
