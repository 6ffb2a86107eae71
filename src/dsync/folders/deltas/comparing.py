"""Compares two folders on one machine, and makes the manifest that leads from one to the other."""

import stat
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from dsync.folders.deltas.donors import donors
from dsync.folders.deltas.manifests import (
    Fate,
    FolderMove,
    Manifest,
    PathStep,
    copies_check_of,
    is_within,
)
from dsync.folders.deltas.musters import Muster
from dsync.folders.deltas.views import FolderView, at_paths
from dsync.folders.kinship import forebears, likeliest
from dsync.folders.listing import Entry
from dsync.folders.names import in_order, parent_of
from dsync.folders.troubles import Troubles
from dsync.wire import limits

FEWEST_MOVED_FILES = 64
"""With fewer, steps of their own cost about as much as a muster."""
MOST_RETIMED = 256
"""If more entries differ only in their times, the folders were unpacked or copied apart."""

# A smaller file costs less to spell out than to name the one that it equals.
_FEWEST_COPIED_BYTES = 128
# So many bytes of the files that have gone are taken on a chance, for each byte that is made.
_SPARE_PER_BYTE = 32


class Differences(NamedTuple):
    manifest: Manifest
    basis: list[int]
    """The old files that the engine reads, in the old listing."""
    made: list[int]
    """Those that it must make, in the new one."""


def compare(
    old: FolderView, new: FolderView, left_out: set[bytes], troubles: Troubles
) -> Differences:
    """The paths that are `left_out` stay as they are. Those that cannot be read join them."""
    while True:
        comparison = _Comparison(old, new, left_out, troubles)
        count = len(left_out)
        found = comparison.run()
        if len(left_out) == count:
            return found


class _Comparison:
    def __init__(
        self, old: FolderView, new: FolderView, left_out: set[bytes], troubles: Troubles
    ) -> None:
        """It adds to `left_out`, after which its result does not count."""
        self._old, self._new, self._left_out, self._troubles = old, new, left_out, troubles
        self._old_at, self._new_at = old.listing.index(), new.listing.index()
        is_unknown = old.listing.with_descendants(at_paths(old.listing, left_out))
        hidden = {new.listing.paths[i] for i in np.flatnonzero(new.unlisted()).tolist()}
        hidden |= {old.listing.paths[i] for i in np.flatnonzero(old.unlisted()).tolist()}
        self._before = self._entries(old, left_out, hidden)
        self._after = self._entries(new, left_out, hidden)
        if not new.scan.is_whole:
            self._keep_all()
        for index in np.flatnonzero(is_unknown).tolist() if left_out else ():
            self._keep_way_to(old.listing.paths[index])
        self._gone = {p for p, entry in self._before.items() if p not in self._after}
        self._copies: dict[bytes, bytes] = {}
        self._members: dict[FolderMove, list[bytes]] = {}

    def run(self) -> Differences:
        unequal = [p for p, entry in self._after.items() if not self._is_equal(p, entry)]
        files = [p for p in unequal if stat.S_ISREG(self._after[p].mode)]
        self._find_copies(files)
        moves = self._find_moves(set(unequal))
        arrived = {move.moved(path) for move, members in moves.items() for path in members}
        made = [p for p in files if p not in self._copies and p not in arrived]
        basis = self._choose_basis(made)
        read = basis | {source for p, source in self._copies.items() if p not in arrived}
        for move, members in moves.items():
            self._copies |= {move.moved(path): path for path in members if path in read}
            self._muster(move, [path for path in members if path not in read])
        steps = list(self._steps(set(unequal), basis))
        sources = [step.source for step in steps if step.fate == Fate.COPIED]
        manifest = Manifest(
            steps,
            sorted(self._members, key=lambda move: in_order(move.source)),
            copies_check_of(list(map(self._old_check, sources))),
        )
        return Differences(
            manifest,
            [self._old_at[step.path] for step in steps if step.is_basis],
            [self._new_at[step.path] for step in steps if step.has_contents],
        )

    @staticmethod
    def _entries(view: FolderView, left_out: set[bytes], hidden: set[bytes]) -> dict[bytes, Entry]:
        """Without what is left out, or lies in a folder that either side cannot list."""
        listing = view.listing
        is_out = at_paths(listing, hidden)[listing["parent"]] | at_paths(listing, left_out)
        kept = np.flatnonzero(~listing.with_descendants(is_out)).tolist()
        return {listing.paths[index]: listing.entry(index) for index in kept}

    def _keep_all(self) -> None:
        """What seems to be missing may not be."""
        for path, entry in self._before.items():
            parent = self._after.get(parent_of(path))
            if parent and stat.S_ISDIR(parent.mode):
                self._after.setdefault(path, entry)

    def _keep_way_to(self, path: bytes) -> None:
        while (path := parent_of(path)) in self._before and path not in self._after:
            del self._before[path]

    def _check(self, view: FolderView, path: bytes, index: int) -> bytes:
        try:
            return view.check(index)
        except OSError as error:
            if path not in self._left_out:
                self._left_out.add(path)
                self._troubles.lose(view.root.shown(path), error)
            return b"?" + path

    def _old_check(self, path: bytes) -> bytes:
        return self._check(self._old, path, self._old_at[path])

    def _new_check(self, path: bytes) -> bytes:
        return self._check(self._new, path, self._new_at[path])

    def _is_equal(self, path: bytes, entry: Entry, old_path: bytes | None = None) -> bool:
        """In kind and contents."""
        old_path = path if old_path is None else old_path
        old = self._before.get(old_path)
        if not old or stat.S_IFMT(old.mode) != stat.S_IFMT(entry.mode):
            return False
        if not stat.S_ISREG(entry.mode) or old is entry:
            return old.target == entry.target
        return old.size == entry.size and (
            not entry.size or self._old_check(old_path) == self._new_check(path)
        )

    def _find_copies(self, files: list[bytes]) -> None:
        """Each from a file that has gone, if there is one. Equal ones are paired in order."""
        sizes = {self._after[path].size for path in files} - {0}
        shelves: dict[bytes, list[bytes]] = {}
        old_sizes = set()
        for path, entry in self._before.items():
            is_worthy = entry.size >= _FEWEST_COPIED_BYTES or path in self._gone
            if stat.S_ISREG(entry.mode) and entry.size in sizes and is_worthy:
                shelves.setdefault(self._old_check(path), []).append(path)
                old_sizes.add(entry.size)
        for paths in shelves.values():
            paths.sort(key=lambda path: (path in self._gone, [-byte for byte in path]))
        for path in files:
            if self._after[path].size in old_sizes and (
                shelf := shelves.get(self._new_check(path))
            ):
                is_spent = len(shelf) > 1 and shelf[-1] in self._gone
                self._copies[path] = shelf.pop() if is_spent else shelf[-1]

    def _find_moves(self, unequal: set[bytes]) -> dict[FolderMove, list[bytes]]:
        """With their members, but as yet without musters."""
        votes = Counter(_ends(old, new) for new, old in self._copies.items() if old in self._gone)
        moves: dict[FolderMove, list[bytes]] = {}
        taken: set[bytes] = set()
        for (source, target), count in votes.most_common(limits.MOST_FOLDER_MOVES):
            if count < FEWEST_MOVED_FILES // 2:
                break
            if any(is_within(source, m.source) or is_within(m.source, source) for m in moves):
                continue
            move, leaves = FolderMove(source, target, Muster(0, (), b"")), self._leaves_in(source)
            members = [p for p in leaves if move.moved(p) not in taken and self._goes(p, move)]
            staying = [path for path in leaves if path in self._after and path not in unequal]
            if len(members) >= FEWEST_MOVED_FILES + len(staying) // 2:
                moves[move] = members
                taken.update(map(move.moved, members))
        return moves

    def _leaves_in(self, folder: bytes) -> list[bytes]:
        """Files and links, whether or not they are left out."""
        return self._old.listing.leaves_in(self._old_at[folder])

    def _goes(self, path: bytes, move: FolderMove) -> bool:
        target = move.moved(path)
        entry = self._after.get(target)
        if not entry or target in self._before or path not in self._gone:
            return False
        return entry.mode == self._before[path].mode and self._is_equal(target, entry, path)

    def _muster(self, move: FolderMove, members: list[bytes]) -> None:
        muster = Muster.of({move.inner(path): self._old_check(path) for path in members})
        self._members[move._replace(muster=muster)] = members

    def _choose_basis(self, made: list[bytes]) -> set[bytes]:
        old, new = self._old.listing, self._new.listing
        wanted = [self._new_at[path] for path in made if self._after[path].size]
        own = {
            index: self._old_at[path]
            for index in wanted
            if (path := new.paths[index]) in self._before and stat.S_ISREG(self._before[path].mode)
        }
        if not wanted:
            return set()
        is_free = old.files() & (old["size"] > 0) & ~at_paths(old, set(self._copies.values()))
        # A file that gives way to a folder or a link is as good as one that has gone.
        ended = {p for p in self._before if not stat.S_ISREG(self._after.get(p, Entry(p, 0)).mode)}
        is_gone = is_free & at_paths(old, ended)
        chosen = {*own.values(), *forebears(new, wanted, old, own, is_gone).values()}
        is_gone[list(chosen)] = False
        most_bytes = _SPARE_PER_BYTE * int(new["size"][wanted].sum())
        chosen.update(likeliest(new, wanted, old, np.flatnonzero(is_gone).tolist(), most_bytes))
        others = [
            index
            for index in np.flatnonzero(old.files()).tolist()
            if index not in chosen and old.paths[index] in self._before
        ]
        needed = {
            self._old_at[path]
            for path in (*ended, *self._copies, *self._copies.values())
            if path in self._before
        }
        chosen.update(donors(self._old, self._new, wanted, chosen, others, needed))
        paths = (old.paths[index] for index in chosen)
        return {path for path in paths if path in self._before and self._before[path].size}

    def _steps(self, unequal: set[bytes], basis: set[bytes]) -> Iterator[PathStep]:
        before, after = self._before, self._after
        departed, arrived, emptied = set[bytes](), set[bytes](), set[bytes]()
        named = set[bytes]()
        for move, members in self._members.items():
            departed.update(members)
            arrived.update(map(move.moved, members))
            named.update(self._leaves_in(move.source))
            for folder in move.folders_of(members):
                emptied.add(folder)
                target = move.moved(folder)
                old, new = before[folder], after[target]
                is_retimed = folder == move.source and old.time_ns != new.time_ns
                if target not in before and old.mode == new.mode and not is_retimed:
                    arrived.add(target)
        departed |= emptied & self._gone
        copies = {path: source for path, source in self._copies.items() if path not in arrived}
        read = basis | set(copies.values())
        fates = self._fates(unequal - arrived, emptied - self._gone - {b""}, arrived)
        fates |= dict.fromkeys(copies, Fate.COPIED)
        fates |= dict.fromkeys(self._gone - departed, Fate.REMOVED)
        for path in sorted({*fates, *read, *named} - departed, key=in_order):
            fate = fates.get(path, Fate.KEPT)
            was = (
                stat.S_IFMT(self._old.listing.entry(self._old_at[path]).mode)
                if path in self._old_at
                else 0
            )
            is_ended = fate == Fate.REMOVED or fate >= Fate.MADE
            is_checked = path in read or (is_ended and was in (stat.S_IFREG, stat.S_IFLNK))
            step = PathStep(
                path, fate, was, self._old_check(path) if is_checked else b"", path in basis
            )
            if fate >= Fate.RETIMED:
                _, mode, size, time_ns, _, _, target = after[path]
                step = step._replace(
                    mode=mode, size=size, time_ns=time_ns, source=copies.get(path, target)
                )
            yield step

    def _fates(
        self, made: set[bytes], renewed: set[bytes], arrived: set[bytes]
    ) -> dict[bytes, Fate]:
        """Of the new entries. The `renewed` folders would otherwise go with a move."""
        fates, retimed = dict.fromkeys(made | renewed, Fate.MADE), []
        touched = set(map(parent_of, (*made, *arrived, *self._gone)))
        for path, entry in self._after.items():
            if path in fates or not (old := self._before.get(path)):
                continue
            # A patch that is killed may leave a read-only top writable, for the next to mend.
            if entry.mode != old.mode or not (path or entry.mode & stat.S_IWUSR):
                fates[path] = Fate.ADJUSTED
            elif entry.time_ns != old.time_ns:
                retimed.append(path)
        is_few = len(retimed) <= MOST_RETIMED
        return fates | {path: Fate.RETIMED for path in retimed if is_few or path in touched}


def _ends(old: bytes, new: bytes) -> tuple[bytes, bytes]:
    """The folders of two paths, without the names that they share at their ends."""
    old_names, new_names = old.split(b"/")[:-1], new.split(b"/")[:-1]
    while old_names and new_names and old_names[-1] == new_names[-1]:
        del old_names[-1], new_names[-1]
    return b"/".join(old_names), b"/".join(new_names)
