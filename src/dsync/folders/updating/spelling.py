"""On a file system that folds letter case, an old name may be a new one in another spelling."""

import os
from contextlib import suppress

import numpy as np

from dsync.files.names import folded
from dsync.folders.listing import Listing, Mask
from dsync.folders.names import name_in, parent_of
from dsync.folders.updating.plan import MISSING, UpdatePlan
from dsync.folders.updating.site import Site


def respell(plan: UpdatePlan, site: Site, among: Mask | None = None) -> bool:
    """Give such old entries their new names, or deleting the one would delete the other.

    True if any was found, after which the plan must be made again. `among` marks the only old
    entries that may be meant.
    """
    new, old = plan.new, plan.old
    is_added = (plan.matches == MISSING) & (plan.matches[new["parent"]] != MISSING)
    if not is_added.any():
        return False
    is_left_over = plan.leftovers()
    is_top = is_left_over & ~is_left_over[old["parent"]]
    tops = np.flatnonzero(is_top if among is None else is_top & among).tolist()
    leftovers = {spelling_of(old.paths[index]): index for index in tops}
    found = False
    for index in np.flatnonzero(is_added).tolist() if leftovers else ():
        path = new.paths[index]
        with suppress(OSError, KeyError):
            other = leftovers[spelling_of(path)]
            # It is not in the listing, so it is found only if the file system folds it.
            if site.root.status(path):
                del leftovers[spelling_of(path)]
                _rename(site, old, other, path, plan.options.dry_run)
                found = True
    return found


def spelling_of(path: bytes) -> tuple[bytes, str]:
    return parent_of(path), folded(os.fsdecode(name_in(path)))


def _rename(site: Site, old: Listing, index: int, path: bytes, is_dry: bool) -> None:
    before = old.paths[index]
    if not is_dry:
        # If this fails or does nothing, the entry still answers to the new name.
        with suppress(OSError):
            folder = site.writable(parent_of(path))
            os.rename(name_in(before), name_in(path), src_dir_fd=folder, dst_dir_fd=folder)
        site.root.forget()
    for each in (index, *old.beneath(index)):
        old.paths[each] = path + old.paths[each][len(before) :]
