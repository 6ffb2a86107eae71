"""What a patched folder is to hold, and where each file's contents come from."""

import stat
from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from dsync.base.errors import FileError, Malformed, WrongOldFileError
from dsync.base.faults import Fault
from dsync.files.names import reporting
from dsync.folders.deltas.folder_times import supply_times
from dsync.folders.deltas.manifests import Fate, Manifest
from dsync.folders.deltas.notes import AnswerNotes, Notes
from dsync.folders.deltas.views import CARRIED, CARRIED_KINDS, FolderView, at_paths, excluded
from dsync.folders.listing import NOBODY, Entry, Listing, empty_listing, listing_of
from dsync.folders.names import TOP, parent_of, strings_in
from dsync.folders.packing import Packed, pack_listing, unpack_listing
from dsync.folders.patterns import Rules
from dsync.folders.scanning import bounded_time


class Goal(NamedTuple):
    new: Listing
    arriving: Sequence[tuple[bytes, int]]
    """The paths and sizes of the files in the engine's stream. Any other keeps its contents."""
    copies: Mapping[bytes, bytes] = {}
    """For each file that has the contents of an old one at another path, that path."""
    shields: Sequence[Rules] = ()
    """An old entry that any of these excludes is left alone."""
    occupied: Mapping[bytes, WrongOldFileError] = {}
    """Arriving files whose paths the user has taken, with the error unless the two are equal."""

    def shielding(self, rules: Rules) -> "Goal":
        new = self.new.subset(~excluded(self.new, rules))
        paths = set(new.paths) if self.occupied else ()
        occupied = {path: error for path, error in self.occupied.items() if path in paths}
        return self._replace(new=new, shields=(*self.shields, rules), occupied=occupied)


def listing_in(data: bytes, notes: AnswerNotes) -> Listing:
    """The new listing of a delta that answers a signature."""
    new = unpack_listing(Packed(data, notes.margin))
    is_forbidden = ~np.isin(new.kinds(), CARRIED_KINDS) | excluded(new, Rules.unpack(notes.rules))
    if is_forbidden.any() or not new["mode"][0]:
        raise Malformed("it lists a special file or an excluded one, or lacks its top")
    new["owner"][:] = new["group"][:] = NOBODY
    return new


def answered_goal(new: Listing, notes: AnswerNotes, old: FolderView) -> Goal:
    files = np.flatnonzero(new.files()).tolist()
    arriving = list(zip((new.paths[i] for i in files), new["size"][files].tolist(), strict=True))
    supply_times(new, notes.retimed_groups, old.listing)
    if notes.unread or not notes.is_whole:
        unread = set(strings_in(notes.unread)) if notes.is_whole else set(old.listing.paths)
        new = _with_old(new, old.listing, unread)
    return Goal(new, arriving).shielding(Rules.unpack(notes.sender_rules))


def top_of(notes: Notes, manifest: Manifest | None, old: FolderView) -> Entry | None:
    """The mode and the time that a delta gives the folder itself, if any."""
    if isinstance(notes, AnswerNotes):
        return listing_in(pack_listing(empty_listing(), CARRIED).listing, notes).entry(0)
    for step in manifest.steps[:1] if manifest else ():
        if step.path == TOP and step.fate >= Fate.RETIMED:
            mode = step.mode if step.fate == Fate.ADJUSTED else old.listing.entry(0).mode
            return Entry(TOP, mode, time_ns=step.time_ns)
    return None


def confirm_sources(old: FolderView, paths: Collection[bytes]) -> None:
    """Raise unless these old files are as they were listed, and thus as they were checked."""
    for index in np.flatnonzero(at_paths(old.listing, paths)).tolist() if paths else ():
        entry = old.listing.entry(index)
        with reporting(f"read {(name := old.root.shown(entry.path))}"):
            now = old.root.status(entry.path)
        if not now or (now.st_size, bounded_time(now.st_mtime_ns)) != (entry.size, entry.time_ns):
            raise FileError(f"{name} changed while it was read", fault=Fault.UNSTEADY_FILE)


def _with_old(new: Listing, old: Listing, paths: Collection[bytes]) -> Listing:
    """Those old entries stay, if nothing takes their place."""
    entries = {path: new.entry(index) for index, path in enumerate(new.paths)}
    for index in np.flatnonzero(old.with_descendants(at_paths(old, paths))).tolist():
        parent = entries.get(parent_of(old.paths[index]))
        if parent and stat.S_ISDIR(parent.mode):
            entries.setdefault(old.paths[index], old.entry(index))
    return listing_of(entries.values())
