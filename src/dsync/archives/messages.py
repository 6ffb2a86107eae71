"""Puts an archive's cover on the engine's messages, and takes it off. Others pass as they are."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from dataclasses import replace
from typing import TypeAlias

from xxhash import xxh3_64_digest

from dsync.archives.recognition import Extents
from dsync.archives.repacking import repacking
from dsync.archives.sides import NewSide, OldSide, new_side, old_side
from dsync.base.errors import Malformed, MessageError, WrongOldFileError
from dsync.base.faults import Fault
from dsync.base.job import Job, Source, image_on
from dsync.files.outputs import Output
from dsync.protocol.digest import already_patched, holds
from dsync.wire import container, limits
from dsync.wire.covers import ArchiveCover, CoverWriter, has_archive_cover, inner_of
from dsync.wire.layout import DeltaTail
from dsync.wire.message import Message
from dsync.wire.records import unpack
from dsync.wire.summary import Kind, Summary

_Opener: TypeAlias = Callable[[], AbstractContextManager[Output]]


class Wrapping:
    """For one message that is about to be written. With no cover, it changes nothing."""

    def __init__(self, kind: Kind, cover: ArchiveCover | None, open_output: _Opener) -> None:
        self._kind, self.cover, self._open_output = kind, cover, open_output
        self._writer: CoverWriter | None = None

    @classmethod
    def of_signature(cls, old: OldSide, open_output: _Opener) -> "Wrapping":
        cover = replace(_cover_for(old), digests=old.digests) if old.wants_contents else None
        return cls("signature", cover, open_output)

    @classmethod
    def of_diff(cls, old: OldSide, new: NewSide, open_output: _Opener) -> "Wrapping":
        cover = _with_new(_cover_for(old), new) if old.is_archive or new.is_archive else None
        return cls("delta", cover, open_output)

    @contextmanager
    def open(self) -> Iterator[Output]:
        """Open an output for the engine's message."""
        with self._open_output() as output:
            if self.cover:
                self._writer = CoverWriter(self._kind, self.cover, output.write)
            yield _WrappedOutput(output, self._writer) if self._writer else output

    def summary_for(self, inner: Summary) -> Summary:
        """Once the message has been committed."""
        return (
            self.cover.summary(inner, self._writer.size) if self.cover and self._writer else inner
        )


class _WrappedOutput:
    def __init__(self, output: Output, writer: CoverWriter) -> None:
        self.retractable, self.write = output.retractable, writer.write
        self._output, self._writer = output, writer

    def reserve(self, size: int, /) -> None:
        pass

    def commit(self) -> None:
        self._writer.close()
        self._output.commit()


class Unwrapped:
    """A message that has come. If it has no archive's cover, every method passes things through."""

    def __init__(self, source: Source, *expected: Kind) -> None:
        self._source, self._expected = source, expected
        self.inner = source
        """For the engine."""
        self.cover: ArchiveCover | None = None
        if has_archive_cover(source):
            self._reader = reader = container.Reader(source, *expected)
            with reader.blamed():
                self.cover, self.inner = unpack(reader.frame(0), ArchiveCover), inner_of(reader)
                if container.kind_of(self.inner) != reader.kind or reader.kind == "state":
                    raise Malformed("what it covers is of another kind")
                self._summary = Message(self.inner, reader.kind).summary
                _check_sizes(self.cover, self._summary)

    def summary(self) -> Summary:
        """Check the whole message, and describe it."""
        return self.summary_for(
            self._summary if self.cover else Message(self.inner, *self._expected).summary
        )

    def goal(self) -> DeltaTail:
        """A delta's tail, with the size and the digest of the real new file."""
        tail, cover = Message(self.inner, "delta").tail(DeltaTail), self.cover
        if cover and cover.new_digest:
            return replace(tail, new_size=cover.new_bytes, digest=cover.new_digest)
        return tail

    def summary_for(self, inner: Summary) -> Summary:
        return self.cover.summary(inner, self._source.size) if self.cover else inner

    @contextmanager
    def new_side(self, real: Source, job: Job, extents: Extents | None = None) -> Iterator[NewSide]:
        """What answers this signature or handshake."""
        if not self.cover:
            yield NewSide.plain(real)
            return
        with new_side(real, job, self.cover.digests, extents) as side:
            yield side

    def answer(self, new: NewSide, open_output: _Opener) -> Wrapping:
        """For the delta that answers this signature or handshake."""
        return Wrapping("delta", self.cover and _with_new(self.cover, new), open_output)

    def engine_limit(self, max_size: int | None) -> int | None:
        """Refuse a delta for a larger archive, and return the `max_size` for the inner one."""
        if not (self.cover and self.cover.new_digest):
            return max_size
        if max_size is not None and self.cover.new_bytes > max_size:
            raise MessageError(
                f"{self._source.name} would make a file of {self.cover.new_bytes} bytes, "
                f"over the limit of {max_size}",
                fault=Fault.OVER_MAX_SIZE,
            )
        return limits.most_stream_bytes(self.cover.new_bytes)

    @contextmanager
    def old_side(self, real: Source, job: Job, extents: Extents | None = None) -> Iterator[OldSide]:
        """What this delta applies to. Raises if the archives are not those that it was made for."""
        if not (cover := self.cover):
            yield OldSide.plain(real)
            return
        image = image_on(real, cover.old_bytes)
        with ExitStack() as stack:
            side = OldSide.plain(image)
            if cover.old_streams and image.size == cover.old_bytes:
                side = stack.enter_context(old_side(image, job, extents))
            if (image.size, xxh3_64_digest(side.digests)) != (cover.old_bytes, cover.old_check):
                raise self._wrong_old_file(real, cover, job)
            yield side

    @contextmanager
    def open_new(self, open_real: _Opener, old: OldSide, job: Job) -> Iterator[Output]:
        """Open an output for what the engine makes of this delta."""
        if not (self.cover and self.cover.new_digest):
            with open_real() as output:
                yield output
            return
        size, digest = self.cover.new_bytes, self.cover.new_digest
        with self._reader.blamed(), repacking(open_real, old, size, job, digest) as output:
            yield output

    def handshake(self, old: OldSide, open_output: _Opener) -> Wrapping:
        """For the handshake that follows this delta."""
        return Wrapping(
            "handshake", self.cover and replace(self.cover, digests=old.digests), open_output
        )

    def _wrong_old_file(self, real: Source, cover: ArchiveCover, job: Job) -> WrongOldFileError:
        if holds(real, cover.new_bytes, self.goal().digest, job):
            return WrongOldFileError(already_patched(real))
        cause = f"is not the file that {self._source.name} was made for"
        if real.size != cover.old_bytes:
            cause += f" (it has {real.size} bytes, not {cover.old_bytes})"
        return WrongOldFileError(f"{real.name} {cause}", fault=Fault.WRONG_OLD_FILE)


def _cover_for(old: OldSide) -> ArchiveCover:
    check = xxh3_64_digest(old.digests)
    return ArchiveCover(old_bytes=old.real.size, old_streams=old.streams, old_check=check)


def _with_new(cover: ArchiveCover, new: NewSide) -> ArchiveCover:
    return replace(
        cover,
        new_bytes=new.real.size,
        new_streams=new.streams,
        recipe_bytes=new.recipe_bytes,
        new_digest=new.digest,
        digests=b"",
    )


def _check_sizes(cover: ArchiveCover, inner: Summary) -> None:
    sides = (
        (cover.old_streams, cover.old_bytes, inner.old_size),
        (cover.new_digest, cover.new_bytes, inner.new_size or 0),
    )
    for is_unpacked, real_bytes, size in sides:
        if (
            (size or 0) > limits.most_stream_bytes(real_bytes)
            if is_unpacked
            else size != real_bytes
        ):
            raise Malformed("its contents do not match its archive in size")
