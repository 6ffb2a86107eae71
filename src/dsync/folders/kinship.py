"""Guesses which old files the new ones were made from, by their names, sizes and times.

A wrong guess costs only bytes: the engine finds what is really shared.
"""

from bisect import bisect_left
from collections.abc import Sequence

import numpy as np

from dsync.base.arrays import I64
from dsync.folders.listing import Listing, Mask
from dsync.folders.names import name_in, parent_of

# Smaller files are of one size too often by chance.
_TELLING_BYTES = 4096
_NAME, _SIZE, _TIME = range(3)
_MOVED: tuple[tuple[int, ...], ...] = (_NAME, _SIZE, _TIME), (_SIZE, _TIME)
_REMADE = (_NAME, _SIZE), (_SIZE,), (_NAME,)
_MIXER = 0x2545F4914F6CDD1D


class _Facts:
    """Of the files that are still to be paired. In columns, since there may be millions."""

    def __init__(self, listing: Listing, indexes: I64) -> None:
        names = (hash(name_in(listing.paths[index])) for index in indexes.tolist())
        hashes = np.fromiter(names, np.int64, len(indexes))
        self.indexes = indexes
        self.columns = np.stack([hashes, listing["size"][indexes], listing["time_ns"][indexes]])

    def keys(self, facts: tuple[int, ...]) -> I64:
        keys = np.zeros(len(self.indexes), np.int64)
        for fact in facts:
            keys = keys * _MIXER + self.columns[fact]
        return keys

    def drop(self, indexes: I64) -> None:
        kept = ~np.isin(self.indexes, indexes)
        self.indexes, self.columns = self.indexes[kept], self.columns[:, kept]


def forebears(
    new: Listing, wanted: Sequence[int], old: Listing, own: dict[int, int], is_gone: Mask
) -> dict[int, int]:
    """For each wanted file that seems to have moved or been copied, the old file.

    `own` has the old file of the same path, where there is one. `is_gone` marks the old files
    whose paths the new listing lacks.
    """
    found: dict[int, int] = {}
    indexes, owns = np.array(wanted, np.int64), np.full(len(new), -1)
    owns[list(own)] = list(own.values())
    seekers = _Facts(new, indexes[new["size"][indexes] > 0])
    is_file = old.files() & (old["size"] > 0)
    is_telling = is_file & (old["size"] >= _TELLING_BYTES)
    is_alike = is_telling & np.isin(old["size"], new["size"][indexes])
    gone, alike = (_Facts(old, np.flatnonzero(m)) for m in (is_file & is_gone, is_alike))

    def pair(
        key: tuple[int, ...], candidates: _Facts, *, adds_only: bool, shares: bool = False
    ) -> None:
        """Seekers with one key take its candidates in turn, or all share the first."""
        is_asking = (owns[seekers.indexes] < 0) | (not adds_only)
        if key == (_SIZE,):
            is_asking &= seekers.columns[_SIZE] >= _TELLING_BYTES
        askers, asked = _by_key(seekers.indexes[is_asking], seekers.keys(key)[is_asking])
        shelf, held = _by_key(candidates.indexes, candidates.keys(key))
        turns = 0 if shares else np.arange(len(asked)) - np.searchsorted(asked, asked)
        places = np.searchsorted(held, asked) + turns
        is_served = places < np.searchsorted(held, asked, "right")
        askers, taken = askers[is_served], shelf[places[is_served]]
        is_other = taken != owns[askers]
        askers, taken = askers[is_other], taken[is_other]
        found.update(zip(askers.tolist(), taken.tolist(), strict=True))
        gone.drop(taken)
        seekers.drop(askers)

    for key in _MOVED:
        pair(key, gone, adds_only=False)
    pair(_MOVED[-1], alike, adds_only=False, shares=True)
    for key in _REMADE:
        pair(key, gone, adds_only=True)
    for key in _REMADE[:2]:
        pair(key, alike, adds_only=True, shares=True)
    return found


def _by_key(indexes: I64, keys: I64) -> tuple[I64, I64]:
    order = np.argsort(keys, kind="stable")
    return indexes[order], keys[order]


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
