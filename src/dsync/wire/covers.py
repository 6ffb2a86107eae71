"""A message for a folder or an archive: a cover, and within it a message about one stream.

That of a folder may have an archive's cover in turn.
"""

from bisect import bisect_right
from dataclasses import replace
from itertools import accumulate
from typing import ClassVar

from dsync.base.errors import FileError, Malformed
from dsync.base.job import Source, Write, read_bytes
from dsync.wire import container, limits
from dsync.wire.records import Record, fixed, number, string, unpack, varint
from dsync.wire.summary import ArchiveSummary, FolderSummary, Kind, Summary

_PART_BYTES = limits.WINDOW_BYTES
_MOST_START_BYTES = container.HEADER_BYTES + 6
_DIGEST_BYTES = 32
# After its size, such a stream has a digest, two sizes, one run of orders and an empty frame.
_COPYING_BYTES = _DIGEST_BYTES + 6


class Cover(Record, kw_only=True):
    TAG: ClassVar[int] = 20
    SINCE: ClassVar[int] = 2
    old_bytes: int = number(limits.MOST_FOLDER_BYTES)
    new_bytes: int = number(limits.MOST_FOLDER_BYTES)
    """Both are of all files together."""
    notes: bytes = string("framing")
    """A record of `folders/deltas/notes.py`, squeezed."""
    checks: bytes = string("framing")
    """What goes with the notes, and would not shrink."""

    def summary(self, inner: Summary, size: int, folder: FolderSummary) -> Summary:
        """Of a message of this size, which has this cover."""
        return replace(
            _grown(inner, size),
            old_size=self.old_bytes,
            new_size=None if inner.new_size is None else self.new_bytes,
            new_digest=None,
            folder=folder,
        )


class ArchiveCover(Record, kw_only=True):
    TAG: ClassVar[int] = 21
    SINCE: ClassVar[int] = 2
    old_bytes: int = number(limits.MOST_FILE_BYTES)
    old_streams: int = number(limits.MOST_FILE_BYTES)
    """If none were opened, the inner message is about the old file as it is."""
    old_check: bytes = fixed(8)
    """Of the old archives' digests. The inner message checks only what they hold."""
    new_bytes: int = number(limits.MOST_FILE_BYTES)
    new_streams: int = number(limits.MOST_FILE_BYTES)
    recipe_bytes: int = number(limits.MOST_FILE_BYTES)
    new_digest: bytes = string("framing")
    """Empty if the inner message is about the new file as it is."""
    digests: bytes = string("framing")
    """Of each old archive, in a signature or a handshake."""

    def validate(self) -> None:
        count, rest = divmod(len(self.digests), limits.ARCHIVE_DIGEST_BYTES)
        if rest or count > min(self.old_streams, limits.MOST_ARCHIVE_DIGESTS):
            raise Malformed("its digests of archives are cut short or too many")
        if len(self.new_digest) not in (0, _DIGEST_BYTES):
            raise Malformed("the digest of its archive has the wrong length")

    def summary(self, inner: Summary, size: int) -> Summary:
        """Of a message of this size, which has this cover."""
        has_new = inner.new_size is not None
        if inner.change_map and self._is_copy(inner.new_size):
            inner = replace(inner, changed_bytes=0, change_map=(0,) * len(inner.change_map))
        return replace(
            _grown(inner, size),
            version=max(inner.version, self.SINCE),
            old_size=self.old_bytes,
            new_size=self.new_bytes if has_new else None,
            new_digest=inner.new_digest and (self.new_digest.hex() or inner.new_digest),
            archive=ArchiveSummary(
                old_streams=self.old_streams,
                new_streams=self.new_streams if has_new else None,
                old_unpacked_size=inner.old_size,
                new_unpacked_size=inner.new_size,
                recipe_bytes=self.recipe_bytes if has_new else None,
            ),
        )

    def _is_copy(self, stream_bytes: int | None) -> bool:
        """Whether the new side's stream only says to copy the old file."""
        is_bare = stream_bytes == len(varint(self.new_bytes)) + _COPYING_BYTES
        return is_bare and bool(self.new_digest) and not self.new_streams


def _grown(inner: Summary, size: int) -> Summary:
    framing = inner.parts.framing + size - inner.size
    return replace(inner, size=size, parts=replace(inner.parts, framing=framing))


def has_cover(source: Source) -> bool:
    """Whether the first bytes claim a message for a folder. Nothing else is checked."""
    return _starts_with(source, Cover)


def has_archive_cover(source: Source) -> bool:
    """Whether the first bytes claim a message for an archive. Nothing else is checked."""
    return _starts_with(source, ArchiveCover)


def _starts_with(source: Source, record: type[Record]) -> bool:
    start = read_bytes(source, 0, min(source.size, _MOST_START_BYTES))
    if not container.kind_of(source) or start[container.VERSION_AT] < record.SINCE:
        return False
    frame = start[container.HEADER_BYTES :]
    last_of_length = next((at for at, byte in enumerate(frame) if byte < 0x80), len(frame))
    return frame[last_of_length + 2 :].startswith(bytes([record.TAG]))


class CoverWriter:
    """Nothing is written before the inner message has ended, or has filled a frame."""

    def __init__(self, kind: Kind, cover: Cover | ArchiveCover, write: Write) -> None:
        self._kind, self._cover, self._write = kind, cover, write
        self._writer: container.Writer | None = None
        self._held = bytearray()

    @property
    def size(self) -> int:
        return self._writer.size if self._writer else 0

    def write(self, data: bytes | memoryview, /) -> None:
        self._held += data
        while len(self._held) > _PART_BYTES:
            self._put_part()

    def close(self) -> None:
        self._put_part().close()

    def _put_part(self) -> container.Writer:
        if not self._writer:
            self._writer = container.Writer(self._kind, self._cover.SINCE, self._write)
            self._writer.frame(self._cover.pack())
        self._writer.frame(bytes(self._held[:_PART_BYTES]))
        del self._held[:_PART_BYTES]
        return self._writer


class Covered(container.Reader):
    """A message that `has_cover`."""

    def __init__(self, source: Source, *expected: Kind) -> None:
        super().__init__(source, *expected)
        with self.blamed():
            self.cover = unpack(self.frame(0), Cover)
        self.inner = inner_of(self)


def inner_of(covered: container.Reader) -> Source:
    """The message within one that has a cover of either kind."""
    return _Inner(covered.source, [covered.span(i) for i in range(1, len(covered))])


class _Inner:
    """Stretches of a source, end to end."""

    def __init__(self, source: Source, spans: list[tuple[int, int]]) -> None:
        self.name, self.origin = source.name, source.origin
        self.confirm_unchanged = source.confirm_unchanged
        self._source, self._spans = source, spans
        *self._starts, self.size = accumulate((size for _, size in spans), initial=0)

    def read_into(self, offset: int, buffer: memoryview, /) -> None:
        if offset + len(buffer) > self.size:
            raise FileError(f"{self.name} ends before byte {offset + len(buffer):,}")
        while buffer:
            at = bisect_right(self._starts, offset) - 1
            (start, size), within = self._spans[at], offset - self._starts[at]
            part, buffer = buffer[: size - within], buffer[size - within :]
            self._source.read_into(start + within, part)
            offset += len(part)

    def release(self, end: int, /) -> None:
        pass
