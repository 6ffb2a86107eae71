"""Records and messages over a channel. A failure that the peer reports is raised here."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from dsync.base.errors import DsyncError, Malformed
from dsync.base.job import Scratch, Write
from dsync.files.names import printable
from dsync.remote.channel import Channel
from dsync.remote.errors import LinkClosedError, LinkError, PeerError
from dsync.remote.frames import (
    GREETING,
    MOST_FRAME_BYTES,
    Frame,
    FrameKind,
    take_frame,
    take_greeting,
)
from dsync.remote.records import Failure
from dsync.wire.container import HEADER_BYTES, Writer
from dsync.wire.records import Record, unpack
from dsync.wire.summary import Kind

Expected = TypeVar("Expected", bound=Record)

MOST_TEXT_BYTES = 2000


def _header_of(kind: Kind) -> bytes:
    header = bytearray()
    Writer(kind, header.extend)
    return bytes(header)


class Link:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.was_greeted = False
        self.deltas_sent = 0
        self._frames: deque[Frame] = deque()

    def greet(self) -> None:
        self._send(GREETING)

    def send(self, record: Record) -> None:
        self._send(Frame(FrameKind.RECORD, record.pack()).pack())

    def report(self, error: DsyncError) -> None:
        """Tell the peer why this side stops, if it is still there."""
        text = str(error).encode(errors="replace")[:MOST_TEXT_BYTES]
        with suppress(DsyncError):
            self.send(Failure(exit_status=error.exit_status, text=text))

    @contextmanager
    def sending(self, kind: Kind) -> Iterator[Write]:
        """Send a message while it is being written. The peer knows its header from the turn."""
        held, header_left = bytearray(), HEADER_BYTES

        def write(data: bytes | memoryview) -> None:
            nonlocal header_left
            rest = memoryview(data)[header_left:]
            header_left -= len(data) - len(rest)
            while len(held) + len(rest) > MOST_FRAME_BYTES:
                room = MOST_FRAME_BYTES - len(held)
                self._send(Frame(FrameKind.PART, bytes(held + rest[:room])).pack())
                held.clear()
                rest = rest[room:]
            held.extend(rest)

        yield write
        self.deltas_sent += kind == "delta"
        self._send(Frame(FrameKind.LAST_PART, bytes(held)).pack())

    def receive(self, *kinds: type[Expected]) -> Expected:
        with self.blamed():
            if not self.record_is_next():
                raise Malformed("a message is out of place")
            return unpack(self._take().payload, *kinds)

    def record_is_next(self) -> bool:
        return self._peek().kind == FrameKind.RECORD

    def receive_message(
        self, kind: Kind, into: Scratch, most_bytes: int, progress: Callable[[int], None]
    ) -> None:
        into.append(_header_of(kind))
        with self.blamed():
            while not self.record_is_next():
                part = self._take()
                into.append(part.payload)
                if into.size > most_bytes:
                    raise Malformed(f"its {kind} is far larger than the file")
                progress(into.size)
                if part.kind == FrameKind.LAST_PART:
                    return
            raise Malformed(f"a record is in the place of a {kind}")

    def check(self) -> None:
        """Raise if the peer is known to have failed or left. This never waits."""
        if not self._parse():
            self.channel.receive_if_ready()
            self._parse()

    def _peek(self) -> Frame:
        while not self._parse():
            self.channel.receive()
        return self._frames[0]

    def _take(self) -> Frame:
        self._peek()
        return self._frames.popleft()

    def _parse(self) -> bool:
        """Move whole frames out of the inbox, and say whether any is waiting."""
        inbox, peer = self.channel.inbox, self.channel.peer
        self.was_greeted = self.was_greeted or take_greeting(inbox, peer)
        with self.blamed():
            while self.was_greeted and (frame := take_frame(inbox)):
                if frame.kind == FrameKind.RECORD and frame.payload[0] == Failure.TAG:
                    failure = unpack(frame.payload, Failure)
                    text = printable(failure.text[:MOST_TEXT_BYTES].decode(errors="replace"))
                    raise PeerError(text, failure.exit_status)
                self._frames.append(frame)
        return bool(self._frames)

    def _send(self, data: bytes) -> None:
        try:
            self.channel.send(data)
        except LinkClosedError:
            # A peer that fails says why and leaves, and its reason is the better error.
            self.channel.receive_last_words()
            self._parse()
            raise

    @contextmanager
    def blamed(self) -> Iterator[None]:
        """Report a decoder's complaint as the peer's fault."""
        try:
            yield
        except Malformed as error:
            raise LinkError(f"{self.channel.peer} broke the protocol: {error}") from None
