"""What a delta from `diff` does to a folder. It names all that it touches, and nothing else."""

import stat
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from enum import IntEnum
from itertools import pairwise
from typing import NamedTuple

from blake3 import blake3

from dsync.base.errors import Malformed
from dsync.files.stamps import SECOND_NS
from dsync.folders.deltas.musters import MOST_SUFFIXES, SKETCH_BYTES, Muster
from dsync.folders.deltas.notes import DiffNotes
from dsync.folders.deltas.rosters import SHORT_BYTES
from dsync.folders.names import (
    TOP,
    check_path,
    check_target,
    in_order,
    joined,
    parent_of,
    shown,
    strings_in,
    terminated,
)
from dsync.wire import limits
from dsync.wire.records import Cursor, varint
from dsync.wire.summary import Change

_KINDS = 0, stat.S_IFREG, stat.S_IFLNK, stat.S_IFDIR
_HAS_CHECK, _IS_BASIS = 0x20, 0x40
_COPIES_CHECK_BYTES = 8
_MOST_TIME_NS = (1 << 63) - 1


class Fate(IntEnum):
    KEPT = 0
    REMOVED = 1
    RETIMED = 2
    ADJUSTED = 3
    """In mode and time."""
    MADE = 4
    """A file's contents come from the engine."""
    COPIED = 5
    """From the old file of another row."""


class PathStep(NamedTuple):
    """What happens at one path."""

    path: bytes
    fate: Fate
    was: int = 0
    """The old entry's kind, if there is one."""
    check: bytes = b""
    """Of the old file or link, if that is read or goes away."""
    is_basis: bool = False
    """Whether the engine reads the old file."""
    mode: int = 0
    size: int = 0
    time_ns: int = 0
    source: bytes = b""
    """A link's target, or the path of the file that is copied."""

    @property
    def has_contents(self) -> bool:
        return self.fate == Fate.MADE and stat.S_ISREG(self.mode)


class FolderMove(NamedTuple):
    """The files and links beneath one folder that have no step of their own go to another."""

    source: bytes
    target: bytes
    muster: Muster

    def inner(self, path: bytes) -> bytes:
        return path[len(self.source) + 1 :] if self.source else path

    def moved(self, path: bytes) -> bytes:
        return joined(self.target, self.inner(path)) if path != self.source else self.target

    def folders_of(self, members: Iterable[bytes]) -> set[bytes]:
        """The old folders that move with these files."""
        folders = {self.source}
        for path in members:
            while (path := parent_of(path)) not in folders:
                folders.add(path)
        return folders


class Manifest(NamedTuple):
    steps: Sequence[PathStep]
    """In the order of a listing."""
    moves: Sequence[FolderMove] = ()
    copies_check: bytes = b""

    def changes(self) -> list[Change]:
        gone = {step.path for step in self.steps if step.fate == Fate.REMOVED}
        found = [
            (
                m.target,
                Change(action="moved", path=shown(m.target, True), source=shown(m.source, True)),
            )
            for m in self.moves
        ]
        for step in self.steps:
            name = shown(step.path, stat.S_ISDIR(step.mode))
            source = shown(step.source) if step.source else None
            if step.fate == Fate.COPIED and step.source in gone and not step.was:
                gone.remove(step.source)
                found.append((step.path, Change(action="moved", path=name, source=source)))
            elif step.fate >= Fate.MADE and not step.was:
                found.append((step.path, Change(action="added", path=name)))
            elif step.fate >= Fate.ADJUSTED:
                found.append((step.path, Change(action="changed", path=name)))
        found += [
            (step.path, Change(action="removed", path=shown(step.path, stat.S_ISDIR(step.was))))
            for step in self.steps
            if step.path in gone
        ]
        return [change for _, change in sorted(found, key=lambda each: in_order(each[0]))]


def copies_check_of(checks: Sequence[bytes]) -> bytes:
    """From the whole checks of the files that steps copy, in the order of those steps."""
    return blake3(b"".join(checks)).digest(_COPIES_CHECK_BYTES) if checks else b""


def is_within(path: bytes, folder: bytes) -> bool:
    return not folder or path == folder or path.startswith(folder + b"/")


def pack_manifest(manifest: Manifest, notes: DiffNotes) -> tuple[DiffNotes, bytes]:
    """Fill in the notes. Also gives the cover's checks."""
    steps = manifest.steps
    rows = {step.path: row for row, step in enumerate(steps)}
    timed = [step for step in steps if step.fate >= Fate.RETIMED]
    times = [(0, 0), *(divmod(step.time_ns, SECOND_NS) for step in timed)]
    sources = [0, *(rows[step.source] for step in steps if step.fate == Fate.COPIED)]
    notes = replace(
        notes,
        paths=terminated([step.path for step in steps]),
        forms=bytes(map(_form_of, steps)),
        modes=b"".join(varint(step.mode) for step in steps if step.fate >= Fate.ADJUSTED),
        sizes=b"".join(
            varint(step.size) for step in steps if _has_size(step.fate, step.was, step.mode)
        ),
        times=b"".join(_zigzag(b[0] - a[0]) + _zigzag(b[1] - a[1]) for a, b in pairwise(times)),
        sources=b"".join(_zigzag(b - a) for a, b in pairwise(sources)),
        targets=terminated(
            [s.source for s in steps if s.fate == Fate.MADE and stat.S_ISLNK(s.mode)]
        ),
        moves=terminated([word for move in manifest.moves for word in _words_of(move)]),
    )
    checks = [step.check[:SHORT_BYTES] for step in steps]
    checks += [move.muster.sketch for move in manifest.moves]
    return notes, b"".join(checks) + manifest.copies_check


def unpack_manifest(notes: DiffNotes, checks: bytes) -> Manifest:
    if not notes.paths.count(b"\0") == len(notes.forms) < limits.MOST_ENTRIES:
        raise Malformed("its paths do not match its steps, or are over the limit in number")
    cursor = Cursor(checks)
    steps = list(_Columns(notes).steps(cursor))
    checked = {step.path for step in steps if step.check and step.was == stat.S_IFREG}
    copies = [step for step in steps if step.fate == Fate.COPIED]
    if any(step.source not in checked for step in copies):
        raise Malformed("a file is copied from one that has no check")
    manifest = Manifest(
        steps, _moves_in(notes.moves, cursor), cursor.take(_COPIES_CHECK_BYTES * bool(copies))
    )
    if not cursor.done:
        raise Malformed("its checks are more than its steps")
    return manifest


class _Columns:
    def __init__(self, notes: DiffNotes) -> None:
        self._notes, self._paths = notes, strings_in(notes.paths)
        columns = notes.modes, notes.sizes, notes.times, notes.sources
        self._cursors = self._modes, self._sizes, self._times, self._sources = [
            *map(Cursor, columns)
        ]
        self._targets = iter(strings_in(notes.targets))
        self._seconds = self._fraction_ns = self._source = 0

    def steps(self, checks: Cursor) -> Iterator[PathStep]:
        last: bytes | None = None
        for path, form in zip(self._paths, self._notes.forms, strict=True):
            check_path(path)
            if last is not None and in_order(path) <= last:
                raise Malformed("its paths are repeated or out of order")
            if form & 7 > Fate.COPIED or form > 0x7F:
                raise Malformed("a step is of an unknown kind")
            last = in_order(path)
            check = checks.take(SHORT_BYTES) if form & _HAS_CHECK else b""
            step = PathStep(
                path, Fate(form & 7), _KINDS[form >> 3 & 3], check, bool(form & _IS_BASIS)
            )
            yield _checked(self._filled(step) if step.fate >= Fate.RETIMED else step)
        if not all(cursor.done for cursor in self._cursors) or list(self._targets):
            raise Malformed("a column is longer than its steps")

    def _filled(self, step: PathStep) -> PathStep:
        mode = self._modes.number() if step.fate >= Fate.ADJUSTED else step.was
        if mode > 0o177777 or stat.S_IFMT(mode) not in _KINDS[1:]:
            raise Malformed("an entry is of an unknown kind")
        size = self._sizes.number() if _has_size(step.fate, step.was, mode) else 0
        self._seconds += _unzigzag(self._times)
        self._fraction_ns += _unzigzag(self._times)
        time_ns, source = self._seconds * SECOND_NS + self._fraction_ns, b""
        if size > limits.MOST_FILE_BYTES or abs(time_ns) > _MOST_TIME_NS:
            raise Malformed("an entry's size or time is over the limit")
        if step.fate == Fate.COPIED:
            self._source += _unzigzag(self._sources)
            if not (0 <= self._source < len(self._paths) and stat.S_ISREG(mode)):
                raise Malformed("a copy has no source, or is no file")
            source = self._paths[self._source]
        elif step.fate == Fate.MADE and stat.S_ISLNK(mode):
            check_target(source := next(self._targets, b""))
        return step._replace(mode=mode, size=size, time_ns=time_ns, source=source)


def _checked(step: PathStep) -> PathStep:
    is_leaf, is_ended = step.was in (stat.S_IFREG, stat.S_IFLNK), step.fate == Fate.REMOVED
    is_replaced, is_readable = step.fate >= Fate.MADE, step.check and step.was == stat.S_IFREG
    faults = (
        not (step.was or is_replaced),
        step.check and not is_leaf,
        is_leaf and (is_ended or is_replaced) and not step.check,
        step.is_basis and not is_readable,
        step.fate == Fate.ADJUSTED and stat.S_IFMT(step.mode) != step.was,
        step.path == TOP and (is_ended or is_replaced or step.was != stat.S_IFDIR),
    )
    if any(faults):
        raise Malformed("a step contradicts itself")
    return step


def _form_of(step: PathStep) -> int:
    flags = _HAS_CHECK * bool(step.check) | _IS_BASIS * step.is_basis
    return step.fate | _KINDS.index(step.was) << 3 | flags


def _has_size(fate: Fate, was: int, mode: int) -> bool:
    """A file that only gets a time has one, so that a file of the user's does not get that time."""
    return Fate.RETIMED <= fate <= Fate.MADE and stat.S_ISREG(mode if fate == Fate.MADE else was)


def _words_of(move: FolderMove) -> list[bytes]:
    suffixes = b"".join(suffix + b"/" for suffix in move.muster.suffixes)
    return [move.source, move.target, b"%d" % move.muster.total, suffixes]


def _moves_in(data: bytes, checks: Cursor) -> list[FolderMove]:
    if data.count(b"\0") % 4 or data.count(b"\0") > 4 * limits.MOST_FOLDER_MOVES:
        raise Malformed("its moves are cut short, or over the limit in number")
    words, moves = strings_in(data), []
    for at in range(0, len(words), 4):
        source, target, total, suffixes = words[at : at + 4]
        check_path(source)
        check_path(target)
        if not (total.isdigit() and len(total) < 9) or suffixes.count(b"/") > MOST_SUFFIXES:
            raise Malformed("a move's count or suffixes are over the limit")
        muster = Muster(int(total), tuple(suffixes.split(b"/")[:-1]), checks.take(SKETCH_BYTES))
        moves.append(FolderMove(source, target, muster))
    for a, b in pairwise(moves):
        if in_order(b.source) <= in_order(a.source) or is_within(b.source, a.source):
            raise Malformed("its moves overlap, or are out of order")
    return moves


def _zigzag(value: int) -> bytes:
    return varint(2 * value if value >= 0 else -2 * value - 1)


def _unzigzag(cursor: Cursor) -> int:
    value = cursor.number()
    return value >> 1 ^ -(value & 1)
