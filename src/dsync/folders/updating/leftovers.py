"""Keeps what has arrived of a folder's files, each beside its own, for the next sync."""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing, suppress

from dsync.files.unfinished.leftovers import Leftover
from dsync.files.unfinished.spots import LEFTOVER_SUFFIX, hidden_name
from dsync.folders.joining import Member
from dsync.folders.names import joined, name_in, parent_of
from dsync.folders.roots import Root
from dsync.folders.updating.orders import Arrival, FileOrder
from dsync.folders.updating.site import Site

# A smaller file is kept only if the run has time to tidy up, which spares a link for each.
_FEWEST_FOLLOWED_BYTES = 256 << 10


def leftover_of(path: bytes) -> bytes:
    return joined(parent_of(path), hidden_name(name_in(path), LEFTOVER_SUFFIX))


def find_leftovers(root: Root, paths: Iterable[bytes]) -> Iterator[Member]:
    for path in map(leftover_of, paths):
        with suppress(OSError):
            if (status := root.status(path)) and stat.S_ISREG(status.st_mode):
                yield Member(root, path, status.st_size)


def open_leftover(site: Site, order: FileOrder, stack: ExitStack) -> Leftover | None:
    """For a large file, if its own folder is there yet."""
    if order.entry.size < _FEWEST_FOLLOWED_BYTES:
        return None
    with suppress(OSError):
        spot = stack.enter_context(site.spot(order.entry.path))
        return stack.enter_context(closing(Leftover(spot)))
    return None


def keep_arrival(site: Site, arrival: Arrival) -> None:
    """For a whole file whose batch has failed."""
    if arrival.scrap and arrival.has_attributes:
        path = leftover_of(arrival.order.entry.path)
        with suppress(OSError):
            home, folder = (site.writable(parent_of(each)) for each in (arrival.scrap, path))
            os.rename(name_in(arrival.scrap), name_in(path), src_dir_fd=home, dst_dir_fd=folder)
