"""The sources of a sync as one listing, and the way from its entries back to their files."""

import os
import stat
from collections.abc import Sequence
from itertools import groupby

import numpy as np

from dsync.base.job import Job
from dsync.base.warning import warn
from dsync.files.names import printable
from dsync.folders.checking import annotate
from dsync.folders.joining import Member
from dsync.folders.listing import UNLISTED, Listing, empty_listing, parents_in
from dsync.folders.names import in_order
from dsync.folders.options import FolderOptions
from dsync.folders.roots import Root
from dsync.folders.scanning import scan
from dsync.folders.selection import selection_of, split_source
from dsync.folders.troubles import Troubles


class Sources:
    """Always `close` it."""

    def __init__(
        self, paths: Sequence[str], options: FolderOptions, troubles: Troubles, job: Job
    ) -> None:
        self.troubles, self.is_whole = troubles, True
        self._roots: list[Root] = []
        self._last = 0
        if options.files_from is None:
            places = [split_source(path) for path in paths if _is_wanted(path, options)]
        else:
            places = [(paths[0], b"")]
        try:
            listings = [
                self._list(base, [name for _, name in group], options, job)
                for base, group in groupby(places, lambda place: place[0])
            ]
            self.listing, self._origins = _merged(listings or [empty_listing()])
            annotate(self.listing, self.root_of, options, job)
        except BaseException:
            self.close()
            raise

    def root_of(self, index: int) -> Root:
        if (origin := int(self._origins[index])) != self._last:
            self._roots[self._last].close()
            self._last = origin
        return self._roots[origin]

    def members(self, indexes: Sequence[int]) -> list[Member]:
        paths, chosen = self.listing.paths, list(indexes)
        rows = zip(
            chosen,
            self._origins[chosen].tolist(),
            self.listing["size"][chosen].tolist(),
            strict=True,
        )
        return [Member(self._roots[origin], paths[index], size) for index, origin, size in rows]

    def close(self) -> None:
        for root in self._roots:
            root.close()

    def _list(self, base: str, names: list[bytes], options: FolderOptions, job: Job) -> Listing:
        selection = selection_of(names, options)
        root = Root(base, lambda path: options.copy_links or selection.leads_through(path))
        self._roots.append(root)
        try:
            found = scan(root, selection, options, self.troubles, job, is_source=True)
        except OSError as error:
            for name in names:
                self.troubles.fail(f"read {root.shown(name)}", error)
            self.is_whole = False
            return empty_listing()
        finally:
            root.close()
        self.is_whole &= found.is_whole
        return found.listing


def _is_wanted(path: str, options: FolderOptions) -> bool:
    is_folder = os.path.isdir(path) and (options.copy_links or not os.path.islink(path))
    if is_folder and not options.recursive:
        warn(f"skipping the folder {printable(path)}, since neither -r nor -a was given")
    return options.recursive or not is_folder


def _merged(listings: list[Listing]) -> tuple[Listing, np.ndarray]:
    """Also gives each entry's listing. Of two with one path, a folder wins, or else the first."""
    if len(listings) == 1:
        return listings[0], np.zeros(len(listings[0]), np.int32)
    paths = [path for listing in listings for path in listing.paths]
    rows = np.concatenate([listing.rows for listing in listings])
    origins = np.repeat(np.arange(len(listings)), [len(listing) for listing in listings])
    starts = np.searchsorted(origins, np.arange(len(listings))).tolist()
    targets = {
        start + index: target
        for start, listing in zip(starts, listings, strict=True)
        for index, target in listing.targets.items()
    }
    modes, sizes = rows["mode"].tolist(), rows["size"].tolist()
    winners: dict[bytes, int] = {}
    for index, path in enumerate(paths):
        first = winners.setdefault(path, index)
        if first != index and stat.S_ISDIR(modes[index]):
            if not stat.S_ISDIR(modes[first]):
                winners[path] = index
            elif sizes[index] == UNLISTED:
                rows["size"][first] = UNLISTED
    order = [winners[path] for path in sorted(winners, key=in_order)]
    kept_targets = {i: targets[index] for i, index in enumerate(order) if index in targets}
    listing = Listing([paths[index] for index in order], rows[order], kept_targets)
    listing["parent"][:] = parents_in(listing.paths, listing["mode"].tolist())
    return listing, origins[order]
