"""The times of folders travel only where they differ, and no delta depends on them.

Any file that comes and goes changes its folder's time, even an excluded one. If the signed listing
had those times, a delta would soon stop fitting. So a signature has a check for each group of
them, and the new listing has the times of the groups that differ.
"""

import stat

import numpy as np
from xxhash import xxh3_64_intdigest

from dsync.folders.deltas.notes import TIME_CHECK_BYTES
from dsync.folders.listing import Listing, Mask
from dsync.wire import limits

_FOLDERS_A_GROUP = 16


def time_checks(listing: Listing, groups: int | None = None) -> bytes:
    folders = _folders(listing)
    groups = groups or min(len(folders) // _FOLDERS_A_GROUP + 1, limits.MOST_TIME_GROUPS)
    checks = [0] * groups
    for index, time_ns in zip(folders, listing["time_ns"][folders].tolist(), strict=True):
        path = listing.paths[index]
        stamp = path + time_ns.to_bytes(8, "little", signed=True)
        checks[xxh3_64_intdigest(path) % groups] ^= xxh3_64_intdigest(stamp) & 0xFFFFFFFF
    return b"".join(check.to_bytes(TIME_CHECK_BYTES, "little") for check in checks)


def retimed_groups(new: Listing, old_checks: bytes) -> bytes:
    checks = old_checks, time_checks(new, len(old_checks) // TIME_CHECK_BYTES)
    old_words, new_words = (np.frombuffer(each, "<u4") for each in checks)
    groups: bytes = (old_words != new_words).tobytes()
    return groups


def withhold_times(listing: Listing, retimed: bytes = b"\0") -> None:
    """Give each other folder the time of the entry before it, which costs least."""
    givers = np.arange(len(listing))
    givers[_is_withheld(listing, retimed)] = 0
    times = np.append(0, listing["time_ns"][1:])
    listing["time_ns"][1:] = times[np.maximum.accumulate(givers)][1:]


def supply_times(new: Listing, retimed: bytes, old: Listing) -> None:
    """A folder whose time was withheld keeps the one that it has."""
    times = {old.paths[index]: old["time_ns"][index] for index in _folders(old)}
    for index in np.flatnonzero(_is_withheld(new, retimed)).tolist():
        new["time_ns"][index] = times.get(new.paths[index], new["time_ns"][index])


def _folders(listing: Listing) -> list[int]:
    """Without the top, whose time is in the margin."""
    folders: list[int] = np.flatnonzero(listing.kinds() == stat.S_IFDIR).tolist()
    return folders[1:]


def _is_withheld(listing: Listing, retimed: bytes) -> Mask:
    is_withheld = np.zeros(len(listing), np.bool_)
    for index in _folders(listing):
        is_withheld[index] = not retimed[xxh3_64_intdigest(listing.paths[index]) % len(retimed)]
    return is_withheld
