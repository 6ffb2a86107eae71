"""Keeps what has arrived of a folder's files, each beside its own, for the next sync."""

import os
import stat
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, closing, suppress

import numpy as np

from dsync.files.unfinished.leftovers import Leftover
from dsync.files.unfinished.spots import LEFTOVER_SUFFIX, hidden_name
from dsync.folders.joining import Member
from dsync.folders.names import joined, name_in, parent_of, purpose_of
from dsync.folders.roots import Root
from dsync.folders.updating.orders import Arrival, FileOrder
from dsync.folders.updating.plan import UpdatePlan
from dsync.folders.updating.site import Site


def leftover_of(path: bytes) -> bytes:
    return joined(parent_of(path), hidden_name(name_in(path), LEFTOVER_SUFFIX))


def find_leftovers(root: Root, paths: Iterable[bytes]) -> Iterator[Member]:
    for path in map(leftover_of, paths):
        with suppress(OSError):
            if (status := root.status(path)) and stat.S_ISREG(status.st_mode):
                yield Member(root, path, status.st_size)


def open_leftover(site: Site, order: FileOrder, stack: ExitStack) -> Leftover | None:
    with suppress(OSError):
        spot = stack.enter_context(site.spot(order.entry.path))
        return stack.enter_context(closing(Leftover(spot)))
    return None


def keep_arrival(site: Site, arrival: Arrival) -> None:
    """For a whole file whose batch has failed."""
    if arrival.scrap and arrival.has_attributes:
        _keep(site, arrival.scrap, arrival.order.entry.path)


def keep_scraps(site: Site, scraps: Iterable[bytes], paths: Iterable[bytes]) -> None:
    """A run that was killed could not make leftovers of these files."""
    if found := {purpose_of(scrap): scrap for scrap in scraps}:
        for path in paths:
            if scrap := found.get(purpose_of(site.scrap(path))):
                _keep(site, scrap, path)


def spent_leftovers(plan: UpdatePlan, leftovers: Collection[bytes]) -> list[bytes]:
    """Those of the plan's own files, and those in folders that go. Any other is another sync's."""
    if not leftovers:
        return []
    own = set(map(leftover_of, plan.new.paths))
    doomed = {plan.old.paths[index] for index in np.flatnonzero(plan.doomed).tolist()}
    clears = plan.options.delete and not plan.options.rules
    return [path for path in leftovers if clears or path in own or parent_of(path) in doomed]


def _keep(site: Site, scrap: bytes, path: bytes) -> None:
    """Unless the file's leftover is longer."""
    leftover = leftover_of(path)
    with suppress(OSError):
        new, last = site.root.status(scrap), site.root.status(leftover)
        if new and stat.S_ISREG(new.st_mode) and new.st_size >= (last.st_size if last else 1):
            home, folder = (site.writable(parent_of(each)) for each in (scrap, leftover))
            os.rename(name_in(scrap), name_in(leftover), src_dir_fd=home, dst_dir_fd=folder)
