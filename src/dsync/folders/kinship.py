"""Guesses which old files the new ones were made from, by their names, sizes and times.

A wrong guess costs only bytes: the engine finds what is really shared.
"""

from bisect import bisect_left
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from dsync.folders.listing import Listing, Mask
from dsync.folders.names import name_in, parent_of

# Smaller files are of one size too often by chance.
_TELLING_BYTES = 4096


class _Facts:
    def __init__(self, listing: Listing, indexes: Sequence[int]) -> None:
        sizes, times = (listing[column][list(indexes)].tolist() for column in ("size", "time_ns"))
        names = (name_in(listing.paths[index]) for index in indexes)
        self.of = dict(zip(indexes, zip(names, sizes, times, strict=True), strict=True))


_Key = Callable[[bytes, int, int], Hashable]
_MOVED: tuple[_Key, ...] = (
    lambda name, size, time: (name, size, time),
    lambda name, size, time: (size, time),
)
_REMADE: tuple[_Key, ...] = (
    lambda name, size, time: (name, size),
    lambda name, size, time: size >= _TELLING_BYTES and size,
    lambda name, size, time: name,
)


def forebears(
    new: Listing, wanted: Sequence[int], old: Listing, own: dict[int, int], is_gone: Mask
) -> dict[int, int]:
    """For each wanted file that seems to have moved or been copied, the old file.

    `own` has the old file of the same path, where there is one. `is_gone` marks the old files
    whose paths the new listing lacks.
    """
    found: dict[int, int] = {}
    seekers = _Facts(
        new, [i for i, size in zip(wanted, new["size"][list(wanted)], strict=True) if size]
    )
    is_file = old.files() & (old["size"] > 0)
    is_telling = is_file & (old["size"] >= _TELLING_BYTES)
    is_alike = is_telling & np.isin(old["size"], new["size"][list(wanted)])
    gone, alike = (_Facts(old, np.flatnonzero(m).tolist()) for m in (is_file & is_gone, is_alike))

    def pair(key: _Key, candidates: _Facts, *, adds_only: bool, shares: bool = False) -> None:
        shelves: dict[Hashable, deque[int]] = defaultdict(deque)
        for index, facts in candidates.of.items() if seekers.of else ():
            shelves[key(*facts)].append(index)
        for index, facts in list(seekers.of.items()) if shelves else ():
            label = key(*facts)
            shelf = shelves.get(label) if label and not (adds_only and index in own) else None
            if shelf and shelf[0] != own.get(index):
                found[index] = shelf[0] if shares else shelf.popleft()
                gone.of.pop(found[index], None)
                del seekers.of[index]

    for key in _MOVED:
        pair(key, gone, adds_only=False)
    pair(_MOVED[-1], alike, adds_only=False, shares=True)
    for key in _REMADE:
        pair(key, gone, adds_only=True)
    for key in _REMADE[:2]:
        pair(key, alike, adds_only=True, shares=True)
    return found


def likeliest(
    new: Listing, seekers: Sequence[int], old: Listing, spare: Sequence[int], most_bytes: float
) -> list[int]:
    """Of old files that nothing points to, those that the seekers may have been made from."""
    sizes = dict(zip(spare, old["size"][list(spare)].tolist(), strict=True))
    if sum(sizes.values()) <= most_bytes:
        return list(spare)
    by_size, nearest = sorted(spare, key=sizes.__getitem__), set()
    for size in new["size"][list(seekers)].tolist():
        at = bisect_left(by_size, size, key=sizes.__getitem__)
        nearest.add(min(by_size[max(at - 1, 0) : at + 1], key=lambda i: abs(sizes[i] - size)))
    folders, chosen = {parent_of(new.paths[index]) for index in seekers}, []
    for index in sorted(
        spare, key=lambda i: (i not in nearest, parent_of(old.paths[i]) not in folders)
    ):
        if sizes[index] <= most_bytes:
            most_bytes -= sizes[index]
            chosen.append(index)
    return sorted(chosen)
