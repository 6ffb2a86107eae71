"""Cuts the files that must arrive into batches, and chooses the old files to rebuild each from."""

import os
import stat
from collections import Counter, deque
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from dsync.files.holes import PAGE_BYTES
from dsync.folders.joining import HELD_BYTES, Member
from dsync.folders.kinship import forebears, likeliest
from dsync.folders.listing import Mask
from dsync.folders.names import joined, parent_of
from dsync.folders.roots import Root
from dsync.folders.updating.orders import Twin
from dsync.folders.updating.plan import MISSING, Need, UpdatePlan
from dsync.folders.updating.site import Room, Site

BATCH_BYTES = 256 << 20
BATCH_FILES = 1 << 15
"""Between two batches the link rests for a round trip or two."""

_FEWEST_BATCH_BYTES = 1 << 20
_TIGHT_BYTES = 8 << 20
# Old files that nothing points to are read and signed on a chance, at about a thousandth of their
# size. So many of their bytes may go for each new one: more if they are to be deleted, since those
# have only just left the source, while the others would be tried in every sync.
_DOOMED_PER_BYTE = 32
_OTHERS_PER_BYTE = 4
# A large new file may be an edited copy of some that stay, or a part of one. Mostly it is not,
# so the try is made only while it is quick.
_STAYING_PER_BYTE, _FEWEST_COPIED_BYTES = 2, 64 << 10


class Batch(NamedTuple):
    files: list[int]
    """In the new listing."""
    basis: list[int]
    """In the old one."""


class Batches:
    def __init__(self, plan: UpdatePlan, site: Site, *, uses_basis: bool) -> None:
        new, old = plan.new, plan.old
        wanted = plan.with_need(Need.MAKING, stat.S_IFREG)
        self._plan, self._site, self._uses_basis = plan, site, uses_basis
        self._queue, self._alone = deque(wanted), deque[int]()
        self._sizes: list[int] = new["size"].tolist() if wanted else []
        self.total_bytes = self.left_bytes = sum(self._sizes[index] for index in wanted)
        matches = plan.matches[wanted]
        has_own = (matches != MISSING) & old.files()[matches]
        self._own = dict(
            zip(np.compress(has_own, wanted).tolist(), matches[has_own].tolist(), strict=True)
        )
        is_gone = plan.leftovers() & old.files()
        self._forebears = (
            forebears(new, wanted, old, self._own, is_gone) if wanted and len(old) > 1 else {}
        )
        self._awaited = Counter(self._forebears.values())
        self._held: dict[int, bytes] = {}
        """Hidden names of old files that were replaced before their offspring's turn."""
        is_gone[list(self._awaited)] = False
        self._spare = self._choose_spare(wanted, is_gone & (old["size"] > 0)) if uses_basis else []
        self._spare += self._choose_staying(wanted) if uses_basis else []

    def __bool__(self) -> bool:
        return bool(self._queue or self._alone)

    def is_tight(self, room: Room) -> bool:
        next_bytes = self._sizes[(self._queue or self._alone)[0]]
        return room.size_bytes < max(next_bytes, min(self.left_bytes, _TIGHT_BYTES))

    def needed(self) -> Mask:
        """The old files that some batch is yet to be rebuilt from."""
        is_needed = np.zeros(len(self._plan.old), np.bool_)
        is_needed[list(+self._awaited)] = True
        return is_needed

    def take(self, room: Room) -> Batch:
        """Fewer and larger batches where spare files must be signed for each."""
        spare_bytes = int(self._plan.old["size"][self._spare].sum())
        most_bytes = min(max(BATCH_BYTES, spare_bytes // 2), room.size_bytes / 2)
        most_files = min(BATCH_FILES, room.files / 2) if self._queue else 1
        queue, files, taken_bytes = self._queue or self._alone, list[int](), 0
        while queue:
            taken_bytes += self._sizes[queue[0]] + PAGE_BYTES
            if files and (
                taken_bytes > max(most_bytes, _FEWEST_BATCH_BYTES) or len(files) >= most_files
            ):
                break
            files.append(queue.popleft())
        return Batch(files, self._basis(files) if self._uses_basis else [])

    def put_back(self, files: list[int], restless: int | None) -> None:
        """The `restless` one gets a batch of its own, at the end."""
        self._queue.extendleft(reversed(files))
        self._alone += [] if restless is None else [restless]

    def members(self, basis: list[int], root: Root) -> list[Member]:
        sizes = self._plan.old["size"][basis].tolist()
        return [Member(root, self._path(i), n) for i, n in zip(basis, sizes, strict=True)]

    def twin(self, index: int, size: int) -> Twin | None:
        plan = self._plan
        for other in self._forebears.get(index), self._own.get(index):
            if other is not None and plan.old["size"][other] == size:
                may_move = bool(plan.doomed[other]) and plan.options.max_delete is None
                if other == self._own.get(index) or (may_move and index not in self._own):
                    return Twin(self._site.root, self._path(other), may_move)
        return None

    def settle(self, files: list[int]) -> None:
        """These are about to take their names, or have been given up."""
        self.left_bytes -= sum(self._sizes[index] for index in files)
        self._awaited.subtract(self._forebears[i] for i in files if i in self._forebears)
        for index in [index for index in self._held if self._awaited[index] <= 0]:
            self._site.discard([self._held.pop(index)])
        for own in map(self._own.get, files) if self._uses_basis else ():
            if own is not None and self._awaited.get(own, 0) > 0:
                self._hold(own)

    def close(self) -> None:
        self._site.discard(self._held.values())

    def _path(self, index: int) -> bytes:
        return self._held.get(index) or self._plan.old.paths[index]

    def _hold(self, index: int) -> None:
        path = self._plan.old.paths[index]
        name = self._site.scrap(b"/" + path)
        with suppress(OSError, NotImplementedError):
            folder, old_name = self._site.writable(parent_of(path)), path.rpartition(b"/")[2]
            os.link(old_name, name, src_dir_fd=folder, dst_dir_fd=folder, follow_symlinks=False)
            self._held[index] = joined(parent_of(path), name)

    def _basis(self, files: list[int]) -> list[int]:
        """In the order of the new files, so that the engine finds each where it looks first."""
        kin = (each.get(index) for index in files for each in (self._forebears, self._own))
        basis = [index for index in dict.fromkeys(kin) if index is not None]
        seekers = [index for index in files if index not in self._forebears]
        if self._spare and seekers:
            most_bytes = _DOOMED_PER_BYTE * sum(self._sizes[index] for index in seekers)
            most_bytes = max(most_bytes, BATCH_BYTES)
            basis += likeliest(self._plan.new, seekers, self._plan.old, self._spare, most_bytes)
        return list(dict.fromkeys(basis))

    def _choose_spare(self, wanted: list[int], is_spare: Mask) -> list[int]:
        plan, seekers = self._plan, [index for index in wanted if index not in self._forebears]
        if not (seekers and is_spare.any()):
            return []
        old_sizes = np.array([self._own.get(index, MISSING) for index in seekers])
        old_sizes = np.where(old_sizes == MISSING, 0, plan.old["size"][old_sizes])
        grown_bytes = int(np.maximum(plan.new["size"][seekers] - old_sizes, 0).sum())
        per_byte = _DOOMED_PER_BYTE if plan.options.delete else _OTHERS_PER_BYTE
        most_bytes = per_byte * grown_bytes + plan.options.delete * int(old_sizes.sum())
        return likeliest(plan.new, seekers, plan.old, np.flatnonzero(is_spare).tolist(), most_bytes)

    def _choose_staying(self, wanted: list[int]) -> list[int]:
        plan = self._plan
        large = (index for index in wanted if self._sizes[index] >= _FEWEST_COPIED_BYTES)
        seekers = [i for i in large if i not in self._forebears and i not in self._own]
        if not seekers or self.total_bytes > BATCH_BYTES:
            return []
        stays = ~plan.leftovers() & plan.old.files() & (plan.old["size"] >= _FEWEST_COPIED_BYTES)
        stays[list(self._own.values())] = False
        most_bytes = min(
            _STAYING_PER_BYTE * sum(self._sizes[index] for index in seekers), HELD_BYTES
        )
        return likeliest(plan.new, seekers, plan.old, np.flatnonzero(stays).tolist(), most_bytes)
