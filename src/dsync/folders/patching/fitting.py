"""Lays a manifest over a user's copy of the old folder, which may hold more than that did."""

import stat

from dsync.base.errors import Malformed, WrongOldFileError
from dsync.files.names import reporting
from dsync.folders.deltas.manifests import (
    Fate,
    FolderMove,
    Manifest,
    PathStep,
    copies_check_of,
)
from dsync.folders.deltas.rosters import SHORT_BYTES
from dsync.folders.deltas.views import FolderView
from dsync.folders.listing import Entry, listing_of
from dsync.folders.names import TOP, check_path, in_order, parent_of
from dsync.folders.patching.goals import Goal
from dsync.wire import limits

# A muster tells 50 other files apart, or more. If it fails with fewer than this, one is missing.
_CROWD = 24


class Fitting:
    """Its methods raise WrongOldFileError, and name the entry that does not fit."""

    def __init__(self, manifest: Manifest, old: FolderView, delta_name: str) -> None:
        self._manifest, self._old, self._delta_name = manifest, old, delta_name
        self._at, self._steps = old.listing.index(), {step.path: step for step in manifest.steps}
        self._entries: dict[bytes, Entry] = {}
        self._copies: dict[bytes, bytes] = {}
        self._occupied: dict[bytes, WrongOldFileError] = {}
        self._emptied: set[bytes] = set()

    def basis(self) -> list[int]:
        """In the old listing."""
        return [self._at[step.path] for step in self._manifest.steps if step.is_basis]

    def made(self) -> list[int] | None:
        """The files with the delta's contents, if all else in the folder looks patched already."""
        for step in self._manifest.steps:
            entry = self._entry(step.path)
            if step.fate == Fate.REMOVED and entry and not stat.S_ISDIR(entry.mode):
                return None
            if step.fate == Fate.ADJUSTED and step.path and entry and entry.mode != step.mode:
                return None
            if step.fate >= Fate.MADE and not (entry and self._has_become(entry, step)):
                return None
        if not all(map(self._has_moved, self._manifest.moves)):
            return None
        return [self._at[step.path] for step in self._manifest.steps if step.has_contents]

    def goal(self) -> Goal:
        steps, listing = self._manifest.steps, self._old.listing
        sources = [step.source for step in steps if step.fate == Fate.COPIED]
        needed = set(sources)
        for step in steps:
            self._verify(step, step.is_basis or step.path in needed)
        if copies_check_of(list(map(self._check, sources))) != self._manifest.copies_check:
            raise self._misfit(TOP, "has a file that differs from what {} moves")
        moves = [(move, self._members(move)) for move in self._manifest.moves]
        self._entries = {path: listing.entry(index) for path, index in self._at.items()}
        self._clear(moves)
        for step in steps:
            self._take(step)
        for move, members in moves:
            self._move(move, members)
        self._prune()
        arriving = [(step.path, step.size) for step in steps if step.has_contents]
        return Goal(listing_of(self._entries.values()), arriving, self._copies, (), self._occupied)

    def _entry(self, path: bytes) -> Entry | None:
        return self._old.listing.entry(self._at[path]) if path in self._at else None

    def _check(self, path: bytes) -> bytes:
        with reporting(f"read {self._old.root.shown(path)}"):
            return self._old.check(self._at[path])

    def _misfit(self, path: bytes, cause: str) -> WrongOldFileError:
        cause = cause.replace("{}", self._delta_name)
        return WrongOldFileError(f"{self._old.root.shown(path)} {cause}; nothing was changed")

    def _in_the_way(self, path: bytes) -> WrongOldFileError:
        return self._misfit(path, "is in the way of what {} puts there")

    def _verify(self, step: PathStep, is_needed: bool) -> None:
        entry = self._entry(step.path)
        if not entry:
            if is_needed:
                raise self._misfit(step.path, "is missing, and {} needs it")
        elif step.check:
            is_alike = stat.S_IFMT(entry.mode) == step.was
            if not is_alike or self._check(step.path)[:SHORT_BYTES] != step.check:
                raise self._misfit(step.path, "differs from the file that {} was made for")

    def _leaves(self, move: FolderMove) -> dict[bytes, bytes]:
        """The files and links in its source that have no step, by their paths from there."""
        top = self._at.get(move.source)
        paths = [] if top is None else self._old.listing.leaves_in(top)
        return {move.inner(path): path for path in paths if path not in self._steps}

    def _members(self, move: FolderMove) -> list[bytes]:
        if not ((top := self._entry(move.source)) and stat.S_ISDIR(top.mode)):
            raise self._misfit(move.source, "is missing or is no folder, and {} moves it")
        leaves = self._leaves(move)
        inner = move.muster.members(leaves)
        if inner is None and len(leaves) > move.muster.total + _CROWD:
            raise self._misfit(move.source, "lacks a file that {} moves, or has too many others")
        if inner is None:
            raise self._misfit(move.source, "lacks a file that {} moves")
        if not move.muster.matches(checks := {path: self._check(leaves[path]) for path in inner}):
            if odd := move.muster.odd_one(checks):
                raise self._misfit(leaves[odd], "differs from the file that {} was made for")
            raise self._misfit(move.source, "has many files that differ from those that {} moves")
        return [leaves[path] for path in inner]

    def _clear(self, moves: list[tuple[FolderMove, list[bytes]]]) -> None:
        """Take out the files and links that go, and note the folders that may."""
        for step in self._manifest.steps:
            entry, is_ended = self._entries.get(step.path), step.fate == Fate.REMOVED
            if (
                entry
                and stat.S_IFMT(entry.mode) == step.was
                and (is_ended or step.fate >= Fate.MADE)
            ):
                if is_ended and step.was == stat.S_IFDIR:
                    self._emptied.add(step.path)
                else:
                    del self._entries[step.path]
        for move, members in moves:
            self._emptied |= move.folders_of(members) - {TOP}
            for path in members:
                del self._entries[path]

    def _take(self, step: PathStep) -> None:
        path, there = step.path, self._entries.get(step.path)
        if step.fate in (Fate.RETIMED, Fate.ADJUSTED):
            if there and stat.S_IFMT(there.mode) == step.was:
                mode = step.mode if step.fate == Fate.ADJUSTED else there.mode
                time_ns = step.time_ns if _size_of(there) == step.size else there.time_ns
                self._entries[path] = there._replace(mode=mode, time_ns=time_ns)
        elif step.fate == Fate.COPIED:
            size = self._old.listing.entry(self._at[step.source]).size
            self._put(Entry(path, step.mode, size, step.time_ns), step.source)
        elif step.fate == Fate.MADE:
            self._put(Entry(path, step.mode, step.size, step.time_ns, target=step.source))

    def _move(self, move: FolderMove, members: list[bytes]) -> None:
        for path in (*move.folders_of(members), *members):
            entry, target = self._old.copy_of(self._at[path]), move.moved(path)
            check_path(target)
            there, step = self._entries.get(target), self._steps.get(target)
            if stat.S_ISDIR(entry.mode) and there and stat.S_ISDIR(there.mode):
                self._emptied.discard(target)
            elif target in self._copies or (step and step.fate >= Fate.MADE):
                raise Malformed("two of its steps make one path")
            else:
                self._put(entry._replace(path=target), path if stat.S_ISREG(entry.mode) else b"")

    def _put(self, entry: Entry, source: bytes = b"") -> None:
        """An entry of the user's may have the path only if it is the same."""
        path = entry.path
        self._emptied.discard(path)
        if there := self._entries.get(path):
            if _shape_of(there) != _shape_of(entry) or path not in self._at:
                raise self._in_the_way(path)
            if source and self._check(source) != self._check(path):
                raise self._in_the_way(path)
            if stat.S_ISREG(entry.mode) and not source:
                self._occupied[path] = self._in_the_way(path)
        elif source:
            self._copies[path] = source
        self._entries[path] = entry

    def _prune(self) -> None:
        """A folder stays if it still holds something."""
        entries, scan = self._entries, self._old.scan
        held = {scan.listing.paths[index] for index in scan.guarded}
        if len(entries) > limits.MOST_ENTRIES:
            raise Malformed(f"it makes a folder of over {limits.MOST_ENTRIES:,} entries")
        for path in sorted(entries, key=in_order, reverse=True)[:-1]:
            if path in self._emptied and path not in held:
                del entries[path]
                continue
            held.add(parent := parent_of(path))
            if parent in entries and stat.S_ISDIR(entries[parent].mode):
                continue
            if path in self._at:
                raise self._misfit(path, "lies in a folder that {} replaces")
            raise self._misfit(parent, "is missing or is no folder, and {} needs it")

    def _has_become(self, entry: Entry, step: PathStep) -> bool:
        if step.fate == Fate.MADE:
            return _shape_of(entry) == _shape_of(
                Entry(step.path, step.mode, step.size, target=step.source)
            )
        is_file = stat.S_ISREG(entry.mode)
        return is_file and self._check(step.path).startswith(self._steps[step.source].check)

    def _has_moved(self, move: FolderMove) -> bool:
        leaves = self._leaves(move._replace(source=move.target))
        inner = move.muster.members(leaves) or []
        return move.muster.matches({path: self._check(leaves[path]) for path in inner})


def _size_of(entry: Entry) -> int:
    return entry.size if stat.S_ISREG(entry.mode) else 0


def _shape_of(entry: Entry) -> tuple[int, int, bytes]:
    return stat.S_IFMT(entry.mode), _size_of(entry), entry.target
