"""Each end's view of a file between its signature and its parcels."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import asdict, replace
from typing import NamedTuple

from dsync.archives.messages import Unwrapped, Wrapping
from dsync.archives.recognition import Extents
from dsync.archives.repacking import repacking
from dsync.archives.sides import OldSide
from dsync.base.cached import Cached
from dsync.base.errors import Malformed
from dsync.base.job import Job, Source
from dsync.exchange.commit import committing
from dsync.exchange.live.duplex import blamed
from dsync.files.outputs import Output
from dsync.files.stream_outputs import Collected
from dsync.remote.link import Link
from dsync.remote.records import Unpacked
from dsync.wire.limits import most_stream_bytes
from dsync.wire.summary import ArchiveSummary


class Signed(NamedTuple):
    """What a receiver has made a signature of."""

    side: OldSide
    old: Cached
    """The side's stream."""
    signature: bytes
    extents: Extents | None

    def message(self) -> bytes:
        """The signature, with a cover if it is of what archives hold."""
        message = Collected()
        wrapping = Wrapping.of_signature(self.side, lambda: nullcontext(message))
        with committing(wrapping.open) as write:
            write(self.signature)
        return message.contents()


class Outgoing(NamedTuple):
    new: Cached
    signature: Source
    """Without its cover."""
    archive: ArchiveSummary | None = None


class Incoming(NamedTuple):
    size: int
    output: Output
    archive: ArchiveSummary | None = None


@contextmanager
def outgoing(
    link: Link, real: Cached, signature: Source, job: Job, extents: Extents | None
) -> Iterator[Outgoing]:
    """What the engine is to send. The receiver of a signature with a cover is told."""
    request, archive = Unwrapped(signature, "signature"), None
    with request.new_side(real, job, extents) as side:
        new = Cached(side.stream) if side.is_archive else real
        if request.cover and (old := request.summary().archive):
            size = new.size * side.is_archive
            told = Unpacked(size=size, streams=side.streams, recipe_bytes=side.recipe_bytes)
            link.send(told)
            archive = _with_new(old, told, new.size)
        yield Outgoing(new, request.inner, archive)


@contextmanager
def incoming(link: Link, signed: Signed, size: int, real: Output, job: Job) -> Iterator[Incoming]:
    """What the engine is to write. Another record in the place of `Unpacked` is left unread."""

    def open_real() -> AbstractContextManager[Output]:
        return nullcontext(real)

    if not (side := signed.side).wants_contents:
        yield Incoming(size, real)
        return
    job.progress("waiting for the sender to unpack", 0, 0)
    with blamed("delta", link.channel.peer), ExitStack() as stack:
        if not link.is_next(Unpacked):
            raise Malformed("it does not say whether it is unpacked")
        if (told := link.receive(Unpacked)).size > most_stream_bytes(size):
            raise Malformed("what its archives hold is over the limit in size")
        output = stack.enter_context(repacking(open_real, side, size, job)) if told.size else real
        old = ArchiveSummary(old_streams=side.streams, old_unpacked_size=signed.old.size)
        yield Incoming(told.size or size, output, _with_new(old, told, told.size or size))


def added(one: ArchiveSummary | None, other: ArchiveSummary | None) -> ArchiveSummary | None:
    """For two batches."""
    if not (one and other):
        return one or other
    more = asdict(other)
    return ArchiveSummary(**{key: value + more[key] for key, value in asdict(one).items()})


def _with_new(old: ArchiveSummary, new: Unpacked, size: int) -> ArchiveSummary:
    return replace(
        old, new_streams=new.streams, new_unpacked_size=size, recipe_bytes=new.recipe_bytes
    )
