"""A link as a `Duplex`: parcels both ways at once, with the receiver's reports in between."""

import os
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress

from dsync.base.errors import Malformed
from dsync.exchange.live.duplex import Standing, reported_bytes
from dsync.remote.frames import MOST_FRAME_BYTES, FrameKind, part_frames
from dsync.remote.link import Link
from dsync.remote.pace.meter import FEWEST_TIMED_BYTES
from dsync.remote.records import Report, Wishes
from dsync.wire import limits

_LONGEST_WAIT_SECONDS = 0.2
# A frame takes the link this long at most, so that its arrival tells the rate in good time.
_FRAME_SECONDS = 0.05
_FEWEST_FRAME_BYTES = 4096
_FRAMES_A_WRITE = 8
# The receiver reports once so many bytes have come: at a parcel's end, or after so many seconds.
_REPORT_BYTES = 16 << 10
_REPORT_SECONDS = 0.2


class Stream:
    """Always `close` it."""

    def __init__(
        self,
        link: Link,
        is_sender: bool,
        is_local: bool,
        wishes: Wishes,
        show: Callable[["Stream"], None],
    ) -> None:
        """`show` is called after each wait."""
        self.peer, self.standing = link.channel.peer, Standing()
        self._link, self._is_sender, self._is_local, self._show = link, is_sender, is_local, show
        self._most_rate, self._reported_bytes = wishes.most_rate, reported_bytes(wishes.aims)
        self._outgoing: deque[memoryview] = deque()
        self._is_in_parcel = self._has_ticked = False
        self._parts: list[bytes] = []
        self._parts_bytes = 0
        self.posted_bytes = self.arrived_bytes = 0
        """Of parcels: those posted at this end, and the sender's that the receiver has."""
        # Of an earlier exchange on this link, only the rate still holds.
        self._report = link.report_heard = Report(rate=link.report_heard.rate * is_sender)
        self._reported_at = time.monotonic()
        self._waking = threading.Lock()
        self._alarm, self._bell = os.pipe()
        os.set_blocking(self._alarm, False)
        os.set_blocking(self._bell, False)

    @property
    def found_rate(self) -> float | None:
        """Until enough parcels have gone to tell, both ends go by how the signature came."""
        if self._is_local:
            # Between two threads, a measured rate would only say how busy they are.
            return self._most_rate or None
        meter = self._link.meter
        rates = (
            (self._report.rate, meter.rate) if self._is_sender else (meter.rate, meter.other_rate)
        )
        return next(filter(None, rates), None)

    @property
    def rate(self) -> float | None:
        return min(filter(None, (self.found_rate, self._most_rate)), default=None)

    @property
    def round_trip(self) -> float | None:
        return self._link.meter.round_trip

    @property
    def backlog_bytes(self) -> int:
        return max(self.posted_bytes - self.arrived_bytes, 0) * self._is_sender

    def post(self, parcel: bytes, /) -> None:
        self._outgoing.append(memoryview(parcel))
        self.posted_bytes += len(parcel)
        self._link.deltas_sent += self._is_sender

    def wait(self) -> list[bytes] | None:
        link = self._link
        self._fill_outbox()
        link.move(_LONGEST_WAIT_SECONDS, self._alarm)
        with suppress(BlockingIOError):
            os.read(self._alarm, 4096)
        parcels = []
        with link.blamed():
            while part := link.take_part():
                if parcel := self._gather(part.payload, part.kind == FrameKind.LAST_PART):
                    parcels.append(parcel)
        if self._is_sender:
            self._report = link.report_heard
            self.arrived_bytes = min(self._report.arrived_bytes, link.channel.sent_bytes)
            self.standing.written_bytes = self._report.written_bytes
        else:
            self.standing.ahead_bytes = link.ahead_bytes
        self._show(self)
        return None if link.has_frames and not parcels else parcels

    def wake(self) -> None:
        with self._waking, suppress(OSError):
            os.write(self._bell, b"\0")

    def close(self) -> None:
        # A worker may outlive this, and must not write to the next file with that number.
        with self._waking:
            bell, self._bell = self._bell, -1
        os.close(bell)
        os.close(self._alarm)

    def _gather(self, part: bytes, is_last: bool) -> bytes | None:
        self._parts.append(part)
        self._parts_bytes += len(part)
        self.arrived_bytes += len(part) * (not self._is_sender)
        if self._parts_bytes > limits.MOST_FRAME_BYTES:
            raise Malformed("a parcel is over the limit in size")
        if not is_last:
            return None
        parts, self._parts, self._parts_bytes = self._parts, [], 0
        return b"".join(parts)

    def _fill_outbox(self) -> None:
        """With only a few frames, so that a report or a failure need not wait behind a parcel."""
        link = self._link
        if not self._is_sender:
            self._queue_report()
        frame_bytes = int((self.rate or MOST_FRAME_BYTES / _FRAME_SECONDS) * _FRAME_SECONDS)
        frame_bytes = min(max(frame_bytes, _FEWEST_FRAME_BYTES), MOST_FRAME_BYTES)
        most_bytes = _FRAMES_A_WRITE * frame_bytes
        while self._outgoing and len(link.channel.outbox) < most_bytes:
            rest = self._outgoing.popleft()
            is_worth_a_tick = len(rest) >= FEWEST_TIMED_BYTES or not self._has_ticked
            if self._is_sender and not self._is_in_parcel and is_worth_a_tick:
                queued_bytes = len(rest) + sum(map(len, self._outgoing))
                link.queue_tick(int((self.standing.ahead_bytes or 0) + queued_bytes))
                self._has_ticked = True
            self._is_in_parcel = len(rest) > most_bytes
            if self._is_in_parcel:
                self._outgoing.appendleft(rest[most_bytes:])
            link.channel.queue(*part_frames(rest[:most_bytes], frame_bytes, not self._is_in_parcel))

    def _queue_report(self) -> None:
        last, now, rate = self._report, time.monotonic(), self._link.meter.rate
        is_news = self.arrived_bytes - last.arrived_bytes >= _REPORT_BYTES
        is_time = now - self._reported_at >= _REPORT_SECONDS
        written_bytes = self.standing.written_bytes
        is_due = is_news and (is_time or not self._parts or (rate and not last.rate))
        if is_due or written_bytes - last.written_bytes >= self._reported_bytes:
            self._report = Report(
                arrived_bytes=self.arrived_bytes, written_bytes=written_bytes, rate=round(rate or 0)
            )
            self._reported_at = now
            self._link.queue(self._report)
