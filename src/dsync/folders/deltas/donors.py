"""Finds by their contents the old files that new ones have taken data from.

A delta needs each file that it builds on, in every copy of the folder. So it takes no file on a
mere chance, and one that would otherwise be left alone only for a real saving.
"""

from collections.abc import Collection, Iterable, Sequence
from contextlib import closing, suppress

import numpy as np

from dsync.align.landmarks import find_landmarks, spacing_for
from dsync.base.arrays import I64
from dsync.folders.checking import parts_of
from dsync.folders.deltas.views import FolderView

# In landmarks, which lie 512 bytes apart or more.
_FEWEST_FROM_NEEDED, _FEWEST_FROM_OTHERS = 2, 16


def donors(
    old: FolderView,
    new: FolderView,
    wanted: Sequence[int],
    chosen: Collection[int],
    candidates: Iterable[int],
    needed: Collection[int],
) -> list[int]:
    """Those candidates that have what the `chosen` old files lack of the `wanted` new ones.

    The `needed` ones are checked in any case.
    """
    spacing = spacing_for(int(new.listing["size"][list(wanted)].sum()))
    sought = np.unique(np.concatenate([_keys(new, index, spacing) for index in wanted]))
    is_open = np.ones(len(sought), np.bool_)
    for index in chosen if len(sought) else ():
        is_open[_places(sought, _keys(old, index, spacing))] = False
    offers, open_count = [], np.count_nonzero(is_open)
    for index in candidates:
        fewest = _FEWEST_FROM_NEEDED if index in needed else _FEWEST_FROM_OTHERS
        if min(open_count, old.listing["size"][index] // spacing) >= fewest:
            places = _places(sought, _keys(old, index, spacing))
            offers.append((index, fewest, places[is_open[places]]))
    found = []
    for index, fewest, places in sorted(offers, key=lambda offer: (offer[1], -len(offer[2]))):
        if np.count_nonzero(is_open[places]) >= fewest:
            is_open[places] = False
            found.append(index)
    return found


def _keys(view: FolderView, index: int, spacing_bytes: int) -> I64:
    keys = [np.empty(0, np.int64)]
    if view.listing["size"][index] >= spacing_bytes:
        # What cannot be read is reported when it is needed.
        with suppress(OSError), closing(parts_of(view.root, view.listing.paths[index])) as parts:
            for part in parts:
                data = np.frombuffer(bytearray(part), np.uint8)
                keys.append(find_landmarks(data, 0, spacing_bytes).keys)
    return np.concatenate(keys)


def _places(sought: I64, keys: I64) -> I64:
    places = np.searchsorted(sought, keys).clip(max=len(sought) - 1)
    found: I64 = np.unique(places[sought[places] == keys])
    return found
