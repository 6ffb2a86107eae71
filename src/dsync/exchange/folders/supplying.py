"""Where the receiver of a sync gets its listing and its files. `remote/folders/` has the link."""

from collections.abc import Callable, Sequence
from contextlib import closing
from typing import NamedTuple, Protocol, TypeAlias

from dsync.archives.recognition import Extents
from dsync.base.job import Job, Source
from dsync.exchange.commit import Opener
from dsync.exchange.copying import copy
from dsync.folders.joining import FoundFile, Joined, UnsteadyMember
from dsync.folders.listing import Listing
from dsync.folders.sources import Sources
from dsync.folders.ticks import tick_of

Basis: TypeAlias = Callable[[], tuple[Source, Extents]]
"""Gives the old files to rebuild from, joined, and those of them that may be unpacked."""
Stage: TypeAlias = Callable[[Sequence[FoundFile | None]], Opener]
"""Takes the files as the sender has found them, and gives the output for their contents."""


class Offered(NamedTuple):
    listing: Listing
    is_whole: bool
    """If not, the source may have entries that it lacks."""


class Spoilage(NamedTuple):
    """A file changed on the way, and none of its batch has arrived."""

    position: int
    cause: str


class Supplier(Protocol):
    @property
    def uses_basis(self) -> bool:
        """Whether old files make new ones cheaper."""

    def offer(self, old: Listing) -> Offered: ...

    def fetch(
        self, files: list[int], basis: Basis, stage: Stage, share: tuple[int, int]
    ) -> Spoilage | None:
        """Write these files of the listing, joined, and commit them once they are verified.

        `share` is the bytes of the earlier batches, and of all.
        """


class LocalSupplier:
    """On one machine, no search is as quick as a copy."""

    uses_basis = False

    def __init__(
        self, sources: Sources, job: Job, watch: Callable[[tuple[int, int], int], Job]
    ) -> None:
        """`watch` gives the job for a batch with this share and size."""
        self._sources, self._job, self._watch = sources, job, watch
        self.copied_bytes = 0

    def offer(self, old: Listing) -> Offered:
        listing = self._sources.listing
        listing["time_ns"][:] -= listing["time_ns"] % tick_of(old)
        return Offered(listing, self._sources.is_whole)

    def fetch(
        self, files: list[int], basis: Basis, stage: Stage, share: tuple[int, int]
    ) -> Spoilage | None:
        with closing(Joined("the source", may_grow=True)) as new:
            found = new.gather(self._sources.members(files), self._sources.troubles, self._job)
            try:
                copy(new, stage(found), self._watch(share, new.size))
            except UnsteadyMember as error:
                return Spoilage(error.position, str(error))
            self.copied_bytes += new.size
        return None
