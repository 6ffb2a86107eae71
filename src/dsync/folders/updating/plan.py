"""Compares a new listing with the old one, and says what each entry needs."""

import stat
from enum import IntFlag, auto

import numpy as np

from dsync.base.arrays import I64
from dsync.files.stamps import SECOND_NS
from dsync.folders.listing import NOBODY, UNLISTED, Listing, Mask
from dsync.folders.options import FolderOptions
from dsync.folders.scanning import Scan

MISSING = -1
# What file systems and archives cut times down to.
_TICKS_NS = SECOND_NS, 10_000_000, 1_000_000, 1000, 100


class Need(IntFlag):
    ADDING = auto()
    """Nothing of its kind is there."""
    MAKING = auto()
    """A file's contents must come, and any other entry must be made."""
    LINKING = auto()
    CHECK = auto()
    SIZE = auto()
    TIME = auto()
    MODE = auto()
    OWNER = auto()
    GROUP = auto()
    FINER_TIME = auto()
    """Not worth a word, but it spares the next sync a difference."""


class UpdatePlan:
    def __init__(
        self, new: Listing, old: Scan, options: FolderOptions, arriving: Mask | None = None
    ) -> None:
        """`arriving` are the files whose contents come, if that is not for their times to say."""
        self.new, self.old, self.options = new, old.listing, options
        self._guarded = old.guarded
        self.matches = _matches(new, self.old)
        """For each new entry, the old one with its path."""
        self._kinds, self._is_there = new.kinds(), self.matches != MISSING
        self._is_alike = self._is_there & (self.old.kinds()[self.matches] == self._kinds)
        self._is_alike[0] = bool(self.old["mode"][0])
        self.unasked = ~self._is_asked()
        """Of kinds that the options leave out."""
        self._is_left = new.with_descendants(self.unasked | self._is_protected())
        self.needs = self._needs(arriving)
        self.leaders = self._link_up()
        """For each entry that is to be a hard link, the one that gets the contents."""
        self.needs[self._is_left] = 0
        self.doomed = np.zeros(len(self.old), np.bool_)
        """The old entries to delete."""

    def with_need(self, need: Need, *kinds: int) -> list[int]:
        is_meant = np.isin(self._kinds, kinds) if kinds else True
        indexes: list[int] = np.flatnonzero((self.needs & int(need) != 0) & is_meant).tolist()
        return indexes

    def is_left(self, index: int) -> bool:
        return bool(self._is_left[index])

    def is_guarded(self, old_index: int) -> bool:
        """Whether the old folder holds something that is not listed."""
        return old_index in self._guarded

    def leftovers(self) -> Mask:
        """The old entries whose paths the new listing lacks."""
        is_left_over = np.ones(len(self.old), np.bool_)
        is_left_over[self.matches[self._is_there]] = False
        return is_left_over

    def doom_leftovers(self, spared: Mask | None = None) -> None:
        """All but those that the listing may only have left out, and the folders above them."""
        old, leftovers = self.old, self.leftovers()
        is_open = (self._kinds != stat.S_IFDIR) | (self.new["size"] != UNLISTED)
        is_shut = np.zeros(len(old), np.bool_)
        is_shut[self.matches[self._is_there & (self._is_left | ~is_open)]] = True
        is_safe = is_shut[old["parent"]] | (False if spared is None else spared)
        if self.options.one_file_system:
            is_safe |= old["device"] != old["device"][old["parent"]]
        is_safe = old.with_descendants(is_safe & leftovers)
        is_safe[list(self._guarded)] = True
        self.doomed = leftovers & ~old.with_ancestors(is_safe)

    def _of_old(self, column: str) -> I64:
        return self.old[column][self.matches]

    def _is_asked(self) -> Mask:
        options, kinds = self.options, self._kinds
        is_plain: Mask = (kinds == stat.S_IFREG) | (kinds == stat.S_IFDIR)
        return is_plain | np.where(kinds == stat.S_IFLNK, options.links, options.devices)

    def _is_protected(self) -> Mask:
        """By `ignore_existing` or `update`."""
        options, is_protected = self.options, np.zeros(len(self.new), np.bool_)
        if options.ignore_existing:
            is_protected = self._is_there & ~(self._is_alike & (self._kinds == stat.S_IFDIR))
        if options.update:
            is_newer = (self._of_old("time_ns") > self.new["time_ns"]) & ~self._has_same_time()
            if (window := options.modify_window or 0) > 0:
                # As with rsync, the source must then be ahead by the whole window.
                old_seconds = self._of_old("time_ns") // SECOND_NS
                is_newer = self.new["time_ns"] // SECOND_NS - old_seconds < window
            is_protected |= self._is_alike & (self._kinds == stat.S_IFREG) & is_newer
        is_protected[0] = False
        return is_protected

    def _has_same_time(self) -> Mask:
        new, old, window = self.new["time_ns"], self._of_old("time_ns"), self.options.modify_window
        is_same: Mask = new == old
        if window is not None and window >= 0:
            is_same = abs(new // SECOND_NS - old // SECOND_NS) <= window
        elif window is None and not is_same.all():
            for tick in _TICKS_NS:
                is_same |= (new - new % tick == old) | (old - old % tick == new)
        return is_same

    def _needs(self, arriving: Mask | None) -> I64:
        new, options, kinds = self.new, self.options, self._kinds
        is_file, is_folder = kinds == stat.S_IFREG, kinds == stat.S_IFDIR
        is_resized = (new["size"] != self._of_old("size")) & ~is_folder
        is_retimed, is_altered = ~self._has_same_time(), self._is_altered()
        is_stale = is_resized | is_altered
        if arriving is not None:
            is_stale = np.where(is_file, arriving, is_stale)
        elif not (options.checksum or options.size_only):
            is_stale |= is_file & is_retimed
        is_finer = (new["time_ns"] != self._of_old("time_ns")) & (options.modify_window is None)
        has_other_mode = (new["mode"] ^ self._of_old("mode")) & 0o7777 != 0
        findings = {
            Need.MAKING: is_stale,
            Need.CHECK: np.where(is_file, is_altered | is_resized & options.checksum, is_stale),
            Need.SIZE: is_resized & is_file,
            Need.TIME: is_retimed & options.times,
            Need.FINER_TIME: is_finer & options.times,
            Need.MODE: has_other_mode & (kinds != stat.S_IFLNK) & options.perms,
            Need.OWNER: (new["owner"] != self._of_old("owner")) & (new["owner"] != NOBODY),
            Need.GROUP: (new["group"] != self._of_old("group")) & (new["group"] != NOBODY),
        }
        needs = np.zeros(len(new), np.int64)
        for need, is_found in findings.items():
            needs[is_found] |= int(need)
        needs[~self._is_alike] = int(Need.ADDING | Need.MAKING)
        needs[0] &= ~int(Need.MAKING) if new["mode"][0] else 0
        return needs

    def _is_altered(self) -> Mask:
        """Which links lead elsewhere, and which files have another checksum."""
        is_altered, matches = np.zeros(len(self.new), np.bool_), self.matches.tolist()
        for ours, theirs in (
            (self.new.targets, self.old.targets),
            (self.new.checks, self.old.checks),
        ):
            is_altered[[i for i, value in ours.items() if theirs.get(matches[i]) != value]] = True
        return is_altered

    def _link_up(self) -> dict[int, int]:
        groups: dict[int, list[int]] = {}
        for follower, first in sorted(self.new.leaders.items()) if self.options.hard_links else ():
            groups.setdefault(first, [first]).append(follower)
        leaders, needs, making = {}, self.needs, int(Need.MAKING)
        for group in groups.values():
            members = [index for index in group if not self._is_left[index]]
            # One that is up to date spares the transfer.
            leader = min(members, key=lambda index: needs[index] & making, default=0)
            for index in members:
                if index == leader:
                    continue
                if needs[leader] & making or not self._shares_inode(index, leader):
                    leaders[index] = leader
                    needs[index] = needs[index] & ~making | int(Need.LINKING)
                else:
                    needs[index] = 0
        return leaders

    def _shares_inode(self, index: int, other: int) -> bool:
        ours, theirs = (self.old.rows[self.matches[each]] for each in (index, other))
        is_same = all(ours[column] == theirs[column] for column in ("device", "inode"))
        return is_same and bool(self._is_alike[index])


def _matches(new: Listing, old: Listing) -> I64:
    if new.paths == old.paths:
        return np.arange(len(new))
    places = old.index()
    return np.fromiter((places.get(path, MISSING) for path in new.paths), np.int64, len(new))
