"""A whole folder as one stream: its listing, and then the contents of all its files."""

import stat
from collections.abc import Collection, Sequence

import numpy as np
from blake3 import blake3

from dsync.base.job import Job, read_parts
from dsync.folders.checking import PART_BYTES
from dsync.folders.deltas.folder_times import withhold_times
from dsync.folders.deltas.rosters import SHORT_BYTES, UNREAD, Roster, Traits
from dsync.folders.deltas.views import CARRIED, Contents, FolderView, at_paths, link_check
from dsync.folders.listing import Listing
from dsync.folders.packing import pack_listing
from dsync.folders.splitting import Splitter
from dsync.folders.troubles import Troubles


class Image:
    """Always `close` it."""

    def __init__(self, view: FolderView) -> None:
        self.view, self.stream = view, Contents(view)
        self.listing = view.listing
        """As it is in the stream, but with the times of all folders."""
        self.unread: list[bytes] = []
        """The files that are left out."""
        self.listing_bytes, self.margin = 0, b""

    def gather(self, troubles: Troubles, job: Job, left_out: Collection[bytes] = ()) -> None:
        listing = self.view.listing
        is_kept = ~(at_paths(listing, left_out) & listing.files())
        files = np.flatnonzero(listing.files() & is_kept).tolist()
        listing = Listing(listing.paths, listing.rows.copy(), listing.targets)
        found = self.stream.take(files, troubles, job)
        is_kept[[index for index, file in zip(files, found, strict=True) if not file]] = False
        facts = np.array([file or (0, 0) for file in found], np.int64).reshape(-1, 2)
        listing["size"][files], listing["time_ns"][files] = facts.T
        self.unread = [listing.paths[index] for index in np.flatnonzero(~is_kept).tolist()]
        self.listing = listing.subset(is_kept)

    def seal(self, retimed: bytes = b"\0") -> None:
        """Put the listing ahead of the contents, with the times of these groups of folders."""
        listing = Listing(self.listing.paths, self.listing.rows.copy(), self.listing.targets)
        withhold_times(listing, retimed)
        data, self.margin = pack_listing(listing, CARRIED)
        self.listing_bytes = len(data)
        self.stream.prepend(data)

    def roster(self, most_file_bytes: float = np.inf) -> Roster:
        """A larger file is not read, and gets a check that matches no other."""
        tally, at = RosterTally(self.listing), self.listing_bytes
        buffer = memoryview(bytearray(PART_BYTES))
        for position, size in enumerate(tally.sizes):
            if size <= most_file_bytes:
                taker = tally.taker(position)
                for part in read_parts(self.stream, at, at + size, buffer):
                    taker.write(part)
                taker.end()
            at += size
        return tally.roster()

    def close(self) -> None:
        self.stream.close()


class RosterTally:
    """Makes a listing's roster from the contents of its files."""

    def __init__(self, listing: Listing, paths: Collection[bytes] | None = None) -> None:
        """With `paths`, only the contents of those files come."""
        is_read = listing.files() if paths is None else at_paths(listing, paths)
        self._listing = listing
        self._files: Sequence[int] = np.flatnonzero(is_read).tolist()
        self.sizes: list[int] = listing["size"][is_read].tolist()
        self._checks = {index: link_check(target) for index, target in listing.targets.items()}

    def taker(self, position: int) -> "_Hasher":
        return _Hasher(self._checks, self._files[position])

    def splitter(self) -> Splitter:
        return Splitter(self.sizes, self.taker)

    def roster(self) -> Roster:
        listing, roster = self._listing, {}
        rows = zip(listing.paths, listing["mode"].tolist(), listing["size"].tolist(), strict=True)
        for index, (path, mode, size) in enumerate(rows):
            is_bare = stat.S_ISDIR(mode) or (stat.S_ISREG(mode) and not size)
            check = self._checks[index][:SHORT_BYTES] if index in self._checks else UNREAD
            roster[path] = Traits(mode, b"" if is_bare else check)
        return roster


class _Hasher:
    def __init__(self, checks: dict[int, bytes], index: int) -> None:
        self._checks, self._index, self._digest = checks, index, blake3()

    def write(self, data: memoryview, /) -> None:
        self._digest.update(data)

    def end(self) -> None:
        self._checks[self._index] = self._digest.digest(SHORT_BYTES)
