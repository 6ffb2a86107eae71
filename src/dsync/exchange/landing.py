"""Opens the destination of one file in the manner that the user has asked for."""

import errno
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from functools import partial
from pathlib import PurePath
from typing import TYPE_CHECKING

from dsync.base.errors import FileError
from dsync.base.forks import loading
from dsync.base.job import Job, Source, image_on
from dsync.exchange.commit import Opener
from dsync.exchange.destination import Destination, find_destination, open_destination
from dsync.exchange.manners import Manner
from dsync.files.drafts import Draft
from dsync.files.names import printable, reporting
from dsync.files.outputs import Output
from dsync.files.sources import open_source
from dsync.files.unfinished.leftovers import Hoard, Leftover
from dsync.files.unfinished.spots import Spot, open_spot

if TYPE_CHECKING:
    from dsync.inplace.rewriting import Rewriter


class Landing:
    """A `Destination`, and what an earlier sync has left of its new version."""

    def __init__(
        self,
        destination: Destination,
        leftover: Leftover | None = None,
        rewriter: "Rewriter | None" = None,
        *,
        keeps: bool = False,
    ) -> None:
        self.exists = destination.status is not None
        self.is_disk = destination.old.origin.kind == "disk"
        self.old_size = destination.old.size
        self._destination, self._leftover, self._rewriter = destination, leftover, rewriter
        self._keeps = keeps

    def has_changed(self, *, was_equal: bool) -> bool:
        """Once the sync is over. An equal file may have been half patched when it began."""
        is_same = was_equal or self._destination.proved_equal
        return not is_same or bool(self._rewriter and self._rewriter.has_resumed)

    def may_equal(self, size: int) -> bool:
        return size <= self.old_size if self.is_disk else self._destination.may_equal(size)

    def old(self, new_size: int) -> Source:
        """Of a disk, as much as the new file takes."""
        return image_on(self._destination.old, new_size)

    def basis(self, old: Source) -> Source:
        """What to rebuild the new file from."""
        return self._leftover.after(old) if self._leftover else old

    def opener(self, mode: int) -> Opener:
        return partial(self._open, mode)

    @contextmanager
    def _open(self, mode: int) -> Iterator[Output]:
        # Any sync goes on in a leftover that it finds, which would otherwise take its room.
        keeps = self._keeps or bool(self._leftover and self._leftover.size)
        leftover, source = self._leftover if keeps else None, self._destination.source
        if leftover:
            leftover.begin()
        with ExitStack() as stack:
            hoard = stack.enter_context(closing(Hoard(leftover))) if leftover else None
            if self._rewriter:
                patch = stack.enter_context(self._rewriter.open(*filter(None, [source])))
                patch.hoard = hoard
                yield patch
                return
            output = stack.enter_context(self._destination.opener(mode)())
            if leftover and isinstance(output, Draft):
                output.leftover = leftover
            elif hoard:
                output = _Hoarding(output, hoard)
            yield output


class _Hoarding:
    def __init__(self, output: Output, hoard: Hoard) -> None:
        self.retractable, self.reserve = output.retractable, output.reserve
        self.commit = output.commit
        self._output, self._hoard = output, hoard

    def write(self, data: bytes | memoryview, /) -> None:
        self._output.write(data)
        self._hoard.write(data)


@contextmanager
def open_landing(
    path: str, source_name: str, manner: Manner, job: Job, source: Source | None = None
) -> Iterator[Landing]:
    """If the block ends well, the destination is up to date, and so its leftover goes."""
    with ExitStack() as stack:
        rewriter, (found, status, _) = None, find_destination(path, source_name)
        if manner.in_place and status:
            with loading:
                from dsync.inplace.rewriting import open_rewriter

            rewriter = stack.enter_context(open_rewriter(found, manner.journal, job))
            subject = rewriter.subject
            old = stack.enter_context(open_source(PurePath(found)))
            destination = Destination(
                PurePath(found), old, subject.status, subject.spot.path, source
            )
        else:
            destination = stack.enter_context(_open_whole(path, source_name, manner, job, source))
        # Beside a journal that lies elsewhere, since the file's own folder may have no room.
        spot = rewriter.journal if rewriter and manner.journal else _spot(destination, stack)
        leftover = spot and stack.enter_context(closing(Leftover(spot)))
        try:
            yield Landing(destination, leftover, rewriter, keeps=manner.partial)
        except FileError as error:
            if leftover and error.errno in (errno.ENOSPC, errno.EDQUOT):
                leftover.give_way()
            raise
        if leftover:
            leftover.remove()


def _open_whole(
    path: str, source_name: str, manner: Manner, job: Job, source: Source | None
) -> AbstractContextManager[Destination]:
    if not manner.sqlite:
        return open_destination(path, source_name, source)
    with loading:
        from dsync.exchange.databases.replicas import open_replica

    return open_replica(path, source_name, source, job)


def _spot(destination: Destination, stack: ExitStack) -> Spot | None:
    """None for a name such as /dev/stdout, which leads to no folder."""
    with reporting(f"write {printable(str(destination.path))}"), suppress(FileNotFoundError):
        return stack.enter_context(open_spot(destination.real_path))
    return None
