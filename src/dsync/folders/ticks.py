"""How finely a folder's file system keeps times."""

from dsync.folders.listing import Listing

# Of FAT, of HFS+ and ext3, of exFAT, of some network file systems, and of NTFS.
_TICKS_NS = 2_000_000_000, 1_000_000_000, 10_000_000, 1000, 100
_FINEST_CHANGE_NS = 10_000_000
# With fewer, the times could be round by chance, and there is little to save.
_FEWEST_ENTRIES = 32


def tick_of(listing: Listing) -> int:
    """In nanoseconds. Round times may just be an archive's, but nobody can set a change time."""
    times, changes = listing["time_ns"][1:], listing["change_ns"][1:]
    for tick in _TICKS_NS if len(times) >= _FEWEST_ENTRIES else ():
        if not ((changes % min(tick, _FINEST_CHANGE_NS)).any() or (times % tick).any()):
            return tick
    return 1
