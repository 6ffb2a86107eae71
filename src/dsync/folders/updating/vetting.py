"""A listing is a stranger's word, so a receiver takes only what its own user has asked for."""

import stat

import numpy as np

from dsync.base.errors import Malformed, MessageError
from dsync.base.faults import Fault
from dsync.files.names import printable
from dsync.folders.listing import Listing
from dsync.folders.names import name_in, shown
from dsync.folders.patterns import Rules
from dsync.folders.selection import Reach, Selection


def check_asked(listing: Listing, selection: Selection, rules: Rules) -> None:
    if listing["mode"][0] and not selection.is_named:
        raise _unasked(listing, 0)
    folders, on_the_way = {0: selection}, {0}
    while folders := {
        i: node for i, node in folders.items() if node.reach != Reach.ALL or node.within
    }:
        inner = {}
        for index in (np.flatnonzero(np.isin(listing["parent"][1:], list(folders))) + 1).tolist():
            folder, name = folders[int(listing["parent"][index])], name_in(listing.paths[index])
            if not (node := folder.child(name)):
                raise _unasked(listing, index)
            if name in folder.within and folder.within[name].within:
                on_the_way.add(index)
                if rules.excludes(listing.paths[index], True):
                    node = folder.way_through(name)
            inner[index] = node
        folders = inner
    for index, mode in enumerate(listing["mode"].tolist() if rules else ()):
        if index not in on_the_way and rules.excludes(listing.paths[index], stat.S_ISDIR(mode)):
            raise _unasked(listing, index)


def check_total(total_bytes: int, max_size: int | None, culprit: str) -> None:
    if max_size is not None and total_bytes > max_size:
        raise MessageError(
            f"{culprit} has files of {total_bytes} bytes in all, over the limit of {max_size}",
            fault=Fault.OVER_MAX_SIZE,
        )


def _unasked(listing: Listing, index: int) -> Malformed:
    return Malformed(f"it lists {printable(shown(listing.paths[index]))}, which was not asked for")
