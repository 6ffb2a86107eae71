"""Each side's file as the stream that the engine syncs. For an ordinary file, that is the file."""

from array import array
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from itertools import chain
from typing import NamedTuple, TypeAlias

from blake3 import blake3

from dsync.archives.crews import Crew, SharedScratch, WatchedSource
from dsync.archives.extents import Extent
from dsync.archives.frames import Frames
from dsync.archives.orders import write_orders
from dsync.archives.originals import Likenesses, Originals
from dsync.archives.recognition import Extents, Packing, candidates
from dsync.archives.splices import Splice
from dsync.archives.zips import Directory
from dsync.base.forks import loading
from dsync.base.job import Job, Source
from dsync.wire import limits
from dsync.wire.records import varint

# How often each side reads an archive: for its digest, to inflate, to describe and to compare.
_OLD_READS, _NEW_READS = 2, 4

_Files: TypeAlias = list[tuple[Extent, Packing]]


class OldSide(NamedTuple):
    real: Source
    stream: Source
    originals: Originals
    streams: int = 0
    """Deflate streams that were opened."""
    digests: bytes = b""
    """Of its outermost archives, for `new_side`."""
    has_zip: bool = False
    """Even one with no stream to open, whose stored members the new side may have deflated."""

    @classmethod
    def plain(cls, real: Source) -> "OldSide":
        return cls(real, real, Originals(real))

    @property
    def is_archive(self) -> bool:
        """If not, `stream` is `real`."""
        return self.stream is not self.real

    @property
    def wants_contents(self) -> bool:
        """Whether its signature gets a cover, so that the sender unpacks."""
        return self.is_archive or self.has_zip


class NewSide(NamedTuple):
    real: Source
    stream: Source
    streams: int = 0
    recipe_bytes: int = 0
    digest: bytes = b""
    """The BLAKE3 of the real bytes, if it is an archive."""

    @classmethod
    def plain(cls, real: Source) -> "NewSide":
        return cls(real, real)

    @property
    def is_archive(self) -> bool:
        """If not, `stream` is `real`, and what arrives needs no repacking."""
        return self.stream is not self.real


@contextmanager
def old_side(real: Source, job: Job, extents: Extents | None = None) -> Iterator[OldSide]:
    """The receiver's stream, which follows from the bytes and the `extents` alone.

    The source must be able to seek. Without `extents`, it is one file.
    """
    files = _candidates(real, job, extents)
    with ExitStack() as stack:
        if not (work := _unpack(real, job, files, None, stack)):
            stack.close()
            has_zip = any(isinstance(packing, Directory) for _, packing in files)
            yield OldSide.plain(real)._replace(has_zip=has_zip)
            return
        archives = sorted(work.archives)
        places = array("q", chain.from_iterable(archive[:2] for archive in archives))
        digests = b"".join(digest for *_, digest in archives[: limits.MOST_ARCHIVE_DIGESTS])
        stream = work.sealed(real, work.frames.body)
        originals = Originals(real, places, work.frames.places)
        yield OldSide(real, stream, originals, work.frames.streams, digests)


@contextmanager
def new_side(
    real: Source, job: Job, old: OldSide | bytes = b"", extents: Extents | None = None
) -> Iterator[NewSide]:
    """The sender's stream, which is the same whenever the arguments are.

    `old` is the old side's `digests`, or that side itself if it is at hand. The receiver then
    copies not only unchanged archives, but also unchanged members.
    """
    known = (
        Likenesses(old, None) if isinstance(old, bytes) else Likenesses(old.digests, old.originals)
    )
    with ExitStack() as stack:
        work = _unpack(real, job, _candidates(real, job, extents), known, stack)
        if not (side := work and _with_head(real, work)):
            stack.close()
        yield side or NewSide.plain(real)


class _Work(NamedTuple):
    crew: Crew
    scratch: SharedScratch
    watched: Source
    frames: Frames
    archives: list[tuple[int, int, bytes]]

    def sealed(self, real: Source, whole: Splice) -> Source:
        whole.settled()
        self.scratch.seal()
        self.crew.finish()
        self.crew.close()
        return _UnpackedSource(real, whole)


def _candidates(real: Source, job: Job, extents: Extents | None) -> _Files:
    return list(candidates(real, extents if extents is None else _reported(extents, real, job)))


def _unpack(
    real: Source, job: Job, files: _Files, known: Likenesses | None, stack: ExitStack
) -> _Work | None:
    if not files:
        return None
    with loading:
        from dsync.archives.unpacking import Unpacker

    total_bytes = sum(file.size for file, _ in files) * (_NEW_READS if known else _OLD_READS)
    crew = stack.enter_context(closing(Crew(job, "unpacking", total_bytes)))
    scratch = stack.enter_context(closing(SharedScratch(crew)))
    watched = WatchedSource(real, crew)
    unpacker = Unpacker(watched, crew, scratch, known)
    frames = unpacker.unpack((file._replace(source=watched), packing) for file, packing in files)
    return _Work(crew, scratch, watched, frames, unpacker.archives) if frames else None


def _reported(extents: Extents, real: Source, job: Job) -> Extents:
    for count, extent in enumerate(extents, 1):
        if not count % 512:
            job.progress("looking for archives", extent[0], real.size)
        yield extent


def _with_head(real: Source, work: _Work) -> NewSide | None:
    """None if a reader would refuse the stream, which then could not have paid anyway."""
    frames, orders, whole = work.frames, Splice(work.scratch), Splice(work.scratch)
    write_orders(frames, orders)
    Extent.all_of(work.watched).copy_to((digest := blake3()).update)
    whole.append(
        varint(real.size) + digest.digest() + varint(orders.size) + varint(frames.body.size)
    )
    whole.extend(orders.settled())
    whole.extend(frames.body.settled())
    is_long = whole.size > limits.most_stream_bytes(real.size)
    if is_long or max(orders.size, frames.count) > real.size:
        return None
    return NewSide(real, work.sealed(real, whole), frames.streams, orders.size, digest.digest())


class _UnpackedSource:
    def __init__(self, real: Source, whole: Splice) -> None:
        self.name, self.origin, self.confirm_unchanged = (
            real.name,
            real.origin,
            real.confirm_unchanged,
        )
        self.size, self.read_into, self.release = whole.size, whole.read_into, whole.release
