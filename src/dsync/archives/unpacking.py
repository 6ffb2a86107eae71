"""Turns archives into frames, at every depth and on all cores."""

import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

from blake3 import blake3

from dsync.archives import gzips, tars, zips
from dsync.archives.crews import Crew, SharedScratch
from dsync.archives.deflate.deflating import deflate
from dsync.archives.deflate.describing import describe
from dsync.archives.deflate.inflating import inflate
from dsync.archives.extents import Extent, ExtentReader
from dsync.archives.frames import Frames, FrameTag
from dsync.archives.masks import DirectoryMask, HeaderMask, toggled
from dsync.archives.originals import Comparison, Likenesses, Unequal
from dsync.archives.recognition import Packing, packing_of
from dsync.archives.splices import Splice
from dsync.base.errors import Malformed
from dsync.base.job import Source
from dsync.wire import limits

# Leaving the contents of an unchanged archive out is an edit to the engine, which costs some
# hundred bytes. Those of a smaller one stay in, where they cost only the time to inflate them.
_LEFT_OUT_BYTES = 1 << 20
# A recipe of more than this share of its stream leaves too little to gain.
_RECIPE_QUARTERS = 3


class _Scope(NamedTuple):
    has_orders: bool
    """Not on the old side, nor within what the receiver will copy."""
    depth: int = 0
    """Archives around this place."""
    expansion: int = limits.MOST_EXPANSION


class _Habits:
    """What one member of a batch suggests for the next."""

    hint = next_original = 0


class _Find(NamedTuple):
    """A stretch of a file, and the work that gives its frames. With None, it stays raw."""

    at: int
    size: int
    work: Callable[[_Habits], Frames | None]


class _Contents(NamedTuple):
    packed: Extent
    plain: Extent
    crc: int


class Unpacker:
    def __init__(
        self, real: Source, crew: Crew, scratch: SharedScratch, likenesses: Likenesses | None
    ) -> None:
        """The old side has no `likenesses`."""
        self._real, self._crew, self._scratch, self._likenesses = real, crew, scratch, likenesses
        self.archives: list[tuple[int, int, bytes]] = []
        """The start, size and digest of each outermost one that the old side opened, unsorted."""

    def unpack(self, files: Iterable[tuple[Extent, Packing]]) -> Frames | None:
        """None if nothing was opened."""
        finds = (
            (_Find(file.start, file.size, partial(self._outermost, file, packing)), file.size)
            for file, packing in files
        )
        return self._joined(Extent.all_of(self._real), finds)

    def _outermost(self, file: Extent, packing: Packing, habits: _Habits) -> Frames | None:
        known = self._likenesses
        if known is None:
            if frames := self._wrapped(self._archive(file, packing, _Scope(False)), None):
                self.archives.append((file.start, file.size, _digest(file)))
            return frames
        number = known.archive(_digest(file), habits.next_original) if known.has_archives else None
        if number is None:
            return self._wrapped(self._archive(file, packing, _Scope(True)), 0)
        habits.next_original = number + 1
        is_left_out = file.size >= _LEFT_OUT_BYTES or file.size == self._real.size
        inner = None if is_left_out else self._archive(file, packing, _Scope(False))
        return self._wrapped(inner or Frames(self._scratch), ~number)

    def _wrapped(self, inner: Frames | None, order: int | None) -> Frames | None:
        if inner is None:
            return None
        frames = Frames(self._scratch)
        frames.orders.extend(() if order is None else (order,))
        frames.add_archive(inner)
        return frames

    def _inner(self, file: Extent, scope: _Scope) -> Frames | None:
        """The frames of a member that is an archive itself."""
        packing = scope.depth < limits.MOST_NESTING and packing_of(file, is_outermost=False)
        return self._archive(file, packing, scope) if packing else None

    def _stored(self, file: Extent, scope: _Scope, _: _Habits) -> Frames | None:
        return self._wrapped(self._inner(file, scope), 0 if scope.has_orders else None)

    def _archive(self, file: Extent, packing: Packing, scope: _Scope) -> Frames | None:
        scope = scope._replace(depth=scope.depth + 1)
        if isinstance(packing, zips.Directory):
            return self._joined(file, self._in_zip(file, packing, scope))
        return self._joined(
            file, (self._in_gzip if packing == "gzip" else self._in_tar)(file, scope)
        )

    def _joined(self, file: Extent, finds: Iterable[tuple[_Find, int]]) -> Frames | None:
        """With what lies between them as raw frames. Each find comes with the size of its work."""
        whole, at, has_opened = Frames(self._scratch), 0, False
        for start, size, frames in self._crew.in_batches(_work_through, finds):
            if start > at:
                whole.add_raw(file.part(at, start - at))
            whole.add(frames)
            at, has_opened = start + size, has_opened or bool(frames.streams or frames.orders)
        if not has_opened:
            return None
        if at < file.size:
            whole.add_raw(file.part(at, file.size - at))
        return whole

    def _in_tar(self, file: Extent, scope: _Scope) -> Iterator[tuple[_Find, int]]:
        for at, size, is_packed, is_tar in tars.members(file):
            if is_packed or is_tar:
                yield _Find(at, size, partial(self._stored, file.part(at, size), scope)), size

    def _in_gzip(self, file: Extent, scope: _Scope) -> Iterator[tuple[_Find, int]]:
        """Only inflating a member shows where the next one starts, so that is done here."""
        at, room_bytes = 0, scope.expansion * file.size
        for _ in range(limits.MOST_MEMBERS):
            if (start := gzips.stream_start(file, at)) is None:
                return
            rest = file.part(start, file.size - gzips.TRAILER.size - start)
            if rest.size <= 0 or not (contents := self._inflated(rest, room_bytes)):
                return
            size, plain_bytes = contents.packed.size, contents.plain.size
            at, room_bytes = start + size + gzips.TRAILER.size, room_bytes - plain_bytes
            trailer = gzips.TRAILER.pack(contents.crc, plain_bytes & 0xFFFFFFFF)
            is_sound = file.read(start + size, len(trailer)) == trailer
            if is_sound and _may_open(size, plain_bytes, scope):
                yield _Find(start, size, partial(self._deflated, contents, scope)), plain_bytes

    def _in_zip(
        self, file: Extent, directory: zips.Directory, scope: _Scope
    ) -> Iterator[tuple[_Find, int]]:
        index, mask, headers = zips.ZipIndex(file, directory), DirectoryMask(), HeaderMask()
        if not any(_is_deflated(entry, scope) for entry in index.entries()) and not any(
            member.entry.method == zips.STORED
            and packing_of(file.part(member.data_at, member.entry.packed_bytes), is_outermost=False)
            for member in index.members()
        ):
            return
        for member in index.members():
            entry = member.entry
            mask.add(entry.at, member.header, member.descriptor)
            masked = member._replace(header=headers.swapped(member.header, is_real=True))
            work = partial(
                self._member, masked, file.part(member.data_at, entry.packed_bytes), scope
            )
            size = len(member.header) + max(entry.packed_bytes, entry.plain_bytes)
            yield _Find(entry.at, member.end - entry.at, work), size
        if index.is_in_order and len(mask) == index.count:
            work = partial(self._directory, file.part(directory.at, directory.size), mask)
            yield _Find(directory.at, directory.size, work), directory.size

    def _member(
        self, member: zips.ZipMember, data: Extent, scope: _Scope, habits: _Habits
    ) -> Frames:
        (entry, header, descriptor), inner = member, None
        if entry.method == zips.STORED:
            inner = self._stored(data, scope, habits)
        elif (
            _is_deflated(entry, scope)
            and (contents := self._inflated(data, entry.plain_bytes))
            and (contents.packed.size, contents.plain.size) == (data.size, entry.plain_bytes)
            and contents.crc == entry.crc
            and (inner := self._deflated(contents, scope, habits))
        ):
            header, descriptor = toggled(header, descriptor, data.size)
        frames = Frames(self._scratch)
        frames.add_member(header, descriptor)
        if inner:
            frames.add(inner)
        else:
            frames.add_raw(data)
        return frames

    def _directory(self, directory: Extent, mask: DirectoryMask, _: _Habits) -> Frames:
        frames, reader = Frames(self._scratch), ExtentReader(directory)
        frames.begin(FrameTag.DIRECTORY, directory.size)
        for _row in range(len(mask)):
            fixed = reader.take(zips.CENTRAL_BYTES).ljust(zips.CENTRAL_BYTES, b"\0")
            frames.body.append(mask.hide(fixed + reader.take(zips.varying_bytes(fixed))))
        return frames

    def _inflated(self, packed: Extent, most_bytes: int) -> _Contents | None:
        plain, crc = Splice(self._scratch), 0

        def write(data: bytes | memoryview) -> None:
            nonlocal crc
            crc = zlib.crc32(data, crc)
            plain.append(data)

        self._crew.tick()
        found = inflate(packed.source, packed.start, packed.start + packed.size, write, most_bytes)
        return (
            _Contents(packed.part(0, found.packed_bytes), plain.settled(), crc) if found else None
        )

    def _deflated(self, contents: _Contents, scope: _Scope, habits: _Habits) -> Frames | None:
        (packed, plain, crc), frames = contents, Frames(self._scratch)
        if self._likenesses and scope.has_orders:
            if (number := self._likenesses.stream(packed, crc, habits.next_original)) is not None:
                habits.next_original, scope = number + 1, scope._replace(has_orders=False)
                frames.orders.append(~number)
            elif _describe(contents, frames.recipes, habits):
                frames.orders.append(frames.recipes.size)
            else:
                return None
        frames.streams = 1
        if not self._likenesses and packed.source is self._real:
            frames.places.extend((packed.start, packed.size, crc))
        expansion = scope.expansion * packed.size // max(plain.size, packed.size)
        if inner := self._inner(plain, scope._replace(expansion=expansion)):
            frames.begin(FrameTag.DEFLATED_ARCHIVE, inner.body.size, plain.size)
            frames.add(inner)
        else:
            frames.begin(FrameTag.DEFLATED, plain.size)
            frames.body.extend(plain)
        return frames


def _work_through(batch: list[_Find]) -> list[tuple[int, int, Frames]]:
    habits = _Habits()
    return [(at, size, frames) for at, size, work in batch if (frames := work(habits))]


def _may_open(packed_bytes: int, plain_bytes: int, scope: _Scope) -> bool:
    is_long = packed_bytes >= limits.FEWEST_PACKED_BYTES
    return is_long and plain_bytes <= scope.expansion * packed_bytes


def _is_deflated(entry: zips.ZipEntry, scope: _Scope) -> bool:
    return entry.method == zips.DEFLATED and _may_open(entry.packed_bytes, entry.plain_bytes, scope)


def _describe(contents: _Contents, recipe: Splice, habits: _Habits) -> bool:
    """Write a stream's recipe. True if it is worth its size, and has given the very same bytes."""
    packed, plain, _ = contents
    habits.hint = describe(*packed, *plain, recipe.append, habits.hint)
    if 4 * recipe.size <= _RECIPE_QUARTERS * packed.size:
        with suppress(Unequal, Malformed):
            deflate(*recipe.settled(), *plain, (comparison := Comparison(packed)).write)
            return comparison.is_complete
    return False


def _digest(file: Extent) -> bytes:
    digest = blake3()
    file.copy_to(digest.update)
    return digest.digest(limits.ARCHIVE_DIGEST_BYTES)
