"""Records and messages over a channel. A failure that the peer reports is raised here."""

from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TypeVar

from dsync.base.errors import DsyncError, Malformed
from dsync.base.job import Scratch, Write
from dsync.base.warning import warn
from dsync.files.names import printable
from dsync.remote.channel import SILENT, Channel
from dsync.remote.checks import RecordChecks
from dsync.remote.errors import LinkClosedError, LinkDownError, LinkError, PeerError
from dsync.remote.frames import (
    GREETING,
    HEARTBEAT,
    MOST_FRAME_BYTES,
    Frame,
    FrameKind,
    take_frame,
    take_greeting,
    take_heartbeats,
)
from dsync.remote.pace.meter import Meter
from dsync.remote.records import MOST_SIZE, Agreed, Caution, Failure, Receipt, Report, Tick
from dsync.remote.versions import LINKS, Agreement
from dsync.remote.ways_out import reworded
from dsync.wire.container import HEADER_BYTES, VERSION_AT, header
from dsync.wire.records import Record, unpack
from dsync.wire.summary import Kind

Expected = TypeVar("Expected", bound=Record)

MOST_TEXT_BYTES = 2000
_BROKEN = "broke the protocol"


class Link:
    def __init__(self, channel: Channel) -> None:
        self.channel = channel
        self.was_greeted = False
        self.deltas_sent = 0
        self.agreement = Agreement(channel.peer)
        self.meter = Meter()
        self.report_heard = Report()
        """The latest."""
        self.ahead_bytes: int | None = None
        """What the peer's latest forecast has left to come."""
        self._checks = RecordChecks(self.agreement)
        self._frames: deque[Frame] = deque()

    def call(self) -> None:
        """Greet as the client, and announce each link after the first with a zero byte.

        Release 0.1.0 skips those as heartbeats, and as a client it sends none this early.
        """
        self._checks.is_opening = True
        self._send(GREETING + HEARTBEAT * (LINKS[-1] - LINKS[0]))

    def answer(self) -> None:
        """Greet as the server, wait for the client's announcement, and say which link it gets."""
        self._checks.hears_opening = True
        self._send(GREETING)
        self.await_greeting()
        announced = take_heartbeats(self.channel.inbox)
        while not self.channel.inbox:
            self.channel.receive()
            announced += take_heartbeats(self.channel.inbox)
        version = min(LINKS[0] + announced, LINKS[-1])
        self.agreement.settle(version)
        if version >= Agreed.SINCE:
            self.send(Agreed(version=version))

    def await_greeting(self) -> None:
        while not self._take_greeting():
            self.channel.receive()

    def greet_twin(self) -> None:
        """Greet an end that is this very program, and so knows the same links."""
        self.agreement.settle(LINKS[-1])
        self._send(GREETING)

    def send(self, *records: Record) -> None:
        """Send all that is queued, and then these."""
        for record in records:
            self.queue(record)
        self._send(b"")

    def queue(self, record: Record) -> None:
        self.agreement.require(record.SINCE)
        self.channel.queue(self._checks.frame_of(record).pack())

    def queue_tick(self, ahead_bytes: int = 0) -> None:
        """If the link is known to have ticks."""
        if (self.agreement.version or LINKS[0]) >= Tick.SINCE:
            self.queue(self.meter.tick(min(ahead_bytes, MOST_SIZE)))

    def send_timed(self, kind: Kind, message: bytes) -> None:
        """Send a whole message, by which the peer can measure the link."""
        self.queue_tick(len(message))
        with self.sending(kind) as write:
            write(message)

    def report(self, error: DsyncError) -> None:
        """Tell the peer why this side stops, if it is still there."""
        with suppress(DsyncError):
            self.send(Failure(exit_status=error.exit_status, text=packed_text(str(error))))

    def pass_warning(self, text: str) -> None:
        """Tell the peer, if it is still there and its link has a record for that."""
        with suppress(LinkError):
            if self.version() >= Caution.SINCE:
                self.send(Caution(text=packed_text(text)))

    @contextmanager
    def sending(self, kind: Kind) -> Iterator[Write]:
        """Send a message while it is being written.

        The peer knows its kind from the turn, so of its header only the format version goes.
        """
        held, start = bytearray(), bytearray()

        def write(data: bytes | memoryview) -> None:
            rest = memoryview(data)
            if missing := HEADER_BYTES - len(start):
                start.extend(rest[:missing])
                rest = rest[missing:]
                if len(start) == HEADER_BYTES:
                    held.extend(self._pack_format(start[VERSION_AT]))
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
            frame, version = self._take(), self.version()
            if receipt := self._checks.receipt_for(frame):
                self.send(receipt)
            return unpack(frame.payload, *(kind for kind in kinds if version >= kind.SINCE))

    def record_is_next(self) -> bool:
        return self._peek().is_record

    def is_next(self, kind: type[Record]) -> bool:
        return self._peek().holds(kind)

    def receive_message(self, kind: Kind, into: Scratch, most_bytes: int) -> None:
        with self.blamed():
            while not self.record_is_next():
                part = self._take()
                into.append(part.payload if into.size else self._with_header(kind, part.payload))
                if into.size > most_bytes:
                    raise Malformed(f"its {kind} is far larger than the file")
                if part.kind == FrameKind.LAST_PART:
                    return
            raise Malformed(f"a record is in the place of a {kind}")

    def check(self) -> bool:
        """Raise if the peer is known to have failed or left, and say whether a frame is waiting."""
        if not self._parse():
            self.channel.receive_if_ready()
        return self._parse()

    @property
    def has_frames(self) -> bool:
        return bool(self._frames)

    def move(self, most_seconds: float, alarm: int) -> None:
        """Unless a frame is waiting, send and receive as `Channel.move` does."""
        if not self._parse():
            with self._hearing_last_words():
                self.channel.move(most_seconds, alarm)
            self._parse()

    def take_part(self) -> Frame | None:
        """The frame that is waiting, unless it is a record."""
        return self._frames.popleft() if self._frames and not self._frames[0].is_record else None

    def skip_parts(self) -> None:
        """Drop what is left of an exchange that this end has given up."""
        while not self.record_is_next():
            self._take()

    def version(self) -> int:
        """The link's version. A client that has not yet heard the server waits for it."""
        self._checks.is_opening = False
        while self.agreement.version is None:
            self.channel.receive()
            self._parse()
        return self.agreement.version

    def _pack_format(self, version: int) -> bytes:
        """What stands for a message's header. Link 1 has only one format, and so nothing."""
        self.agreement.require(version)
        return bytes([version]) if self.version() > LINKS[0] else b""

    def _with_header(self, kind: Kind, first_part: bytes) -> bytes:
        if self.version() == LINKS[0]:
            return header(kind, LINKS[0]) + first_part
        if not 1 <= first_part[0] <= self.version():
            raise Malformed(f"link {self.version()} cannot carry format {first_part[0]}")
        return header(kind, first_part[0]) + first_part[1:]

    def _peek(self) -> Frame:
        self._checks.is_opening = False
        while not self._parse():
            self.channel.receive()
        return self._frames[0]

    def _take(self) -> Frame:
        self._peek()
        return self._frames.popleft()

    def _take_greeting(self) -> bool:
        self.was_greeted = self.was_greeted or take_greeting(self.channel.inbox, self.channel.peer)
        return self.was_greeted

    def _parse(self) -> bool:
        """Move whole frames out of the inbox, and say whether any is waiting."""
        with self.blamed():
            while self._take_greeting() and (frame := take_frame(self.channel.inbox)):
                if frame.holds(Failure):
                    raise self._failure(unpack(frame.payload, Failure))
                if self.agreement.version is None:
                    # What goes from now on, ticks too, is in the form of the agreed link.
                    self._checks.is_opening = False
                    if frame.holds(Agreed):
                        self.agreement.settle(unpack(frame.payload, Agreed).version)
                        continue
                    self.agreement.settle(LINKS[0])
                self._sort(frame)
        return bool(self._frames)

    def _sort(self, frame: Frame) -> None:
        """Deal with the records that may come between any two frames, and queue the rest."""
        self._checks.admit(frame)
        is_checked = frame.kind == FrameKind.CHECKED_RECORD
        if is_checked and frame.holds(Receipt):
            self._checks.confirm(unpack(frame.payload, Receipt))
        elif is_checked and frame.holds(Caution):
            warn(f"{self.channel.peer}: {shown_text(unpack(frame.payload, Caution).text)}")
        elif is_checked and frame.holds(Report):
            self.report_heard = unpack(frame.payload, Report)
        elif is_checked and frame.holds(Tick):
            tick = unpack(frame.payload, Tick)
            self.meter.note_tick(tick, self.channel.heard_at)
            self.ahead_bytes = tick.ahead_bytes or None
        else:
            if not frame.is_record:
                self._time(frame)
            self._frames.append(frame)

    def _time(self, frame: Frame) -> None:
        size = len(frame.payload)
        self.meter.note_part(size, frame.kind == FrameKind.LAST_PART, self.channel.heard_at)
        self.ahead_bytes = self.ahead_bytes and max(self.ahead_bytes - size, 0)

    def _failure(self, failure: Failure) -> PeerError | LinkDownError:
        text = shown_text(failure.text)
        if text.startswith(f"the client {SILENT}"):
            return LinkDownError(f"{self.channel.peer}: {text}")
        if self.agreement.version is None and _BROKEN in text:
            # A server of link 1 could not read the client, who may have said something newer.
            self.agreement.settle(LINKS[0])
        is_current = (self.agreement.version or LINKS[0]) > LINKS[0]
        return PeerError(text if is_current else reworded(text), failure.exit_status)

    def _send(self, data: bytes) -> None:
        with self._hearing_last_words():
            self.channel.send(data)

    @contextmanager
    def _hearing_last_words(self) -> Iterator[None]:
        try:
            yield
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
            raise LinkError(f"{self.channel.peer} {_BROKEN}: {error}") from None


def packed_text(text: str) -> bytes:
    return text.encode(errors="replace")[:MOST_TEXT_BYTES]


def shown_text(text: bytes) -> str:
    return printable(text[:MOST_TEXT_BYTES].decode(errors="replace"))
