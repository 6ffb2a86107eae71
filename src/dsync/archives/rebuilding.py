"""Reads the new side's stream as it arrives, and makes the real bytes from it."""

from collections.abc import Callable, Generator
from functools import partial
from typing import TypeAlias, TypeVar

from dsync.archives import zips
from dsync.archives.crews import BATCH_BYTES, Crew
from dsync.archives.deflate.deflating import deflate
from dsync.archives.extents import Extent
from dsync.archives.frames import DIGEST_BYTES, FrameTag
from dsync.archives.lanes import OutputLane, Scratches
from dsync.archives.masks import DirectoryMask, HeaderMask, toggled
from dsync.archives.orders import OrderReader, Original
from dsync.archives.originals import Originals
from dsync.base.errors import Malformed
from dsync.base.job import Memory, Write
from dsync.wire import limits

Value = TypeVar("Value")
_Reading: TypeAlias = Generator[None, None, Value]
"""It pauses whenever it has used up what has arrived."""

_PART_BYTES = 1 << 20


class _Feed:
    def __init__(self) -> None:
        self.arrived, self.position = memoryview(b""), 0

    def pour(self, count: int, write: Write) -> _Reading[None]:
        while count:
            while not self.arrived:
                yield
            part = self.arrived[: min(count, _PART_BYTES)]
            self.arrived = self.arrived[len(part) :]
            self.position, count = self.position + len(part), count - len(part)
            write(part)
            del part

    def take(self, count: int) -> _Reading[bytes]:
        if count <= len(self.arrived):
            field, self.arrived = self.arrived[:count], self.arrived[count:]
            self.position += count
            return bytes(field)
        data = bytearray()
        yield from self.pour(count, data.extend)
        return bytes(data)

    def number(self, most: int, name: str) -> _Reading[int]:
        value = 0
        for shift in range(0, 70, 7):
            (byte,) = yield from self.take(1)
            if (value := value | (byte & 0x7F) << shift) > most:
                break
            if byte < 0x80:
                return value
        raise Malformed(f"{name} is over its limit")


class _Envelope:
    """A zip member's header and descriptor, which go around its data. Other data has none."""

    def __init__(
        self, lane: OutputLane, mask: DirectoryMask, header: bytes = b"", descriptor: bytes = b""
    ) -> None:
        self.lane, self._mask, self.header, self._descriptor = lane, mask, header, descriptor

    def open(self) -> None:
        self._mask.add(self.lane.position, self.header, self._descriptor)
        self.lane.put(self.header)

    def close(self) -> None:
        self.lane.put(self._descriptor)

    def put_stream(self, packed: Extent) -> None:
        if packed.size < limits.FEWEST_PACKED_BYTES:
            raise Malformed("a deflate stream is too short to have been opened")
        if self.header:
            self.header, self._descriptor = toggled(self.header, self._descriptor, packed.size)
            self.open()
        packed.copy_to(self.lane.put)
        if self._descriptor:
            self.close()


class Rebuilder:
    def __init__(
        self,
        crew: Crew,
        scratches: Scratches,
        originals: Originals,
        begin: Callable[[int, bytes], Write],
    ) -> None:
        """`begin` hears the real size and BLAKE3, and returns what takes the real bytes."""
        self._crew, self._scratches, self._originals = crew, scratches, originals
        self._feed = _Feed()
        self._last_lane: OutputLane | None = None
        """The real file's, once the whole stream has been read."""
        self._frames_left = self._plain_bytes_left = 0
        self._reading = self._stream(begin)

    def write(self, data: bytes | memoryview, /) -> None:
        self._feed.arrived = memoryview(data).cast("B")
        next(self._reading, None)
        rest, self._feed.arrived = self._feed.arrived, memoryview(b"")
        if rest:
            raise Malformed("bytes follow the last frame of its archive")

    def finish(self) -> None:
        """Wait for the last real bytes."""
        if not self._last_lane:
            raise Malformed("the frames of its archive are cut short")
        self._last_lane.finish()

    def _stream(self, begin: Callable[[int, bytes], Write]) -> _Reading[None]:
        feed = self._feed
        size = yield from feed.number(limits.MOST_FILE_BYTES, "the size of its archive")
        digest = yield from feed.take(DIGEST_BYTES)
        orders_bytes = yield from feed.number(size, "the size of its recipes")
        most_bytes = limits.most_stream_bytes(size) - orders_bytes
        body_bytes = yield from feed.number(most_bytes, "the size of its archive's contents")
        lane = OutputLane(self._crew, self._scratches, size, begin(size, digest))
        self._frames_left = size
        self._plain_bytes_left = limits.MOST_NESTING * limits.MOST_EXPANSION * size
        yield from feed.pour(orders_bytes, (orders := self._scratches.new()).append)
        self._orders = OrderReader(Extent.all_of(orders))
        yield from self._frames(body_bytes, lane, 0)
        if not self._orders.is_done:
            raise Malformed("its orders outnumber its frames")
        self._last_lane = lane

    def _frames(self, size: int, lane: OutputLane, depth: int) -> _Reading[None]:
        if depth > limits.MOST_NESTING:
            raise Malformed("its archives are nested too deeply")
        feed, mask, headers = self._feed, DirectoryMask(), HeaderMask()
        end = feed.position + size
        while feed.position < end:
            tag, size = yield from self._start(end)
            envelope = _Envelope(lane, mask)
            if tag == FrameTag.MEMBER:
                after = yield from feed.number(zips.DESCRIPTOR_BYTES, "the size of a descriptor")
                is_header = zips.LOCAL_BYTES <= size <= zips.MOST_LOCAL_BYTES
                if not is_header or after not in (0, zips.DESCRIPTOR_BYTES):
                    raise Malformed("a member's header or descriptor has an impossible size")
                header = headers.swapped((yield from feed.take(size)), is_real=False)
                envelope = _Envelope(lane, mask, header, (yield from feed.take(after)))
                tag, size = yield from self._start(end)
            if tag in (FrameTag.DEFLATED, FrameTag.DEFLATED_ARCHIVE):
                yield from self._deflated(tag, size, envelope, depth)
            elif tag in (FrameTag.RAW, FrameTag.ARCHIVE):
                yield from self._stored(tag, size, envelope, depth)
            elif tag == FrameTag.DIRECTORY and not envelope.header:
                yield from self._directory(size, lane, mask)
            else:
                raise Malformed(f"an archive's frame of type {tag} is out of place")
        if feed.position > end:
            raise Malformed("a frame runs past the end of its archive")

    def _start(self, end: int) -> _Reading[tuple[int, int]]:
        """A frame's tag and size."""
        self._crew.tick()
        self._frames_left -= 1
        if self._frames_left < 0:
            raise Malformed("its archive's frames are over the limit in number")
        (tag,) = yield from self._feed.take(1)
        return tag, (yield from self._feed.number(end - self._feed.position, "the size of a frame"))

    def _stored(self, tag: int, size: int, envelope: _Envelope, depth: int) -> _Reading[None]:
        lane = envelope.lane
        if envelope.header:
            lane.then(envelope.open, len(envelope.header))
        if tag == FrameTag.RAW:
            yield from self._feed.pour(size, lane.add)
        elif isinstance(order := self._orders.next(), Original):
            original = self._originals.extent(order.number, is_archive=True)
            lane.then(partial(original.copy_to, lane.put))
            yield from self._feed.pour(size, _ignore)
        elif order.size:
            raise Malformed("a recipe belongs to no deflate stream")
        else:
            yield from self._frames(size, lane, depth + 1)
        if envelope.header:
            lane.then(envelope.close)

    def _deflated(self, tag: int, size: int, envelope: _Envelope, depth: int) -> _Reading[None]:
        feed, lane, plain_bytes = self._feed, envelope.lane, size
        if tag == FrameTag.DEFLATED_ARCHIVE:
            plain_bytes = yield from feed.number(limits.MOST_FILE_BYTES, "the size of a member")
        self._plain_bytes_left -= plain_bytes
        if self._plain_bytes_left < 0:
            raise Malformed("its archives expand by more than the limit")
        if isinstance(order := self._orders.next(), Original):
            original = self._originals.extent(order.number, is_archive=False)
            lane.then(partial(envelope.put_stream, original), len(envelope.header))
            yield from feed.pour(size, _ignore)
            return

        def fill(write: Write) -> _Reading[None]:
            if tag == FrameTag.DEFLATED:
                yield from feed.pour(size, write)
            else:
                inner = OutputLane(self._crew, self._scratches, plain_bytes, write)
                yield from self._frames(size, inner, depth + 1)
                inner.finish()

        held_bytes = plain_bytes + len(envelope.header)
        if held_bytes < BATCH_BYTES:
            yield from fill((held := Memory()).append)
            lane.make(
                partial(deflate, *order, held, 0, plain_bytes), envelope.put_stream, held_bytes
            )
            return
        arriving = self._scratches.new()

        def take(packed: Extent) -> None:
            self._scratches.free(arriving)
            envelope.put_stream(packed)

        lane.make(partial(deflate, *order, arriving, 0, plain_bytes), take, held_bytes)
        yield from fill(arriving.append)

    def _directory(self, size: int, lane: OutputLane, mask: DirectoryMask) -> _Reading[None]:
        def put(entry: bytes) -> None:
            lane.put(mask.reveal(entry))

        while size >= zips.CENTRAL_BYTES:
            fixed = yield from self._feed.take(zips.CENTRAL_BYTES)
            if (size := size - len(fixed) - zips.varying_bytes(fixed)) >= 0:
                entry = fixed + (yield from self._feed.take(zips.varying_bytes(fixed)))
                lane.then(partial(put, entry), len(entry))
        if size:
            raise Malformed("the last entry of a directory is cut short")


def _ignore(data: bytes | memoryview, /) -> None:
    pass
