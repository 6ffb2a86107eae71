"""Bytes to and from the peer, with a bound on how long it may be silent."""

import os
import select
import threading
import time
from contextlib import suppress
from math import inf

from dsync.files.descriptors import PIPE_BYTES, widen_pipe
from dsync.remote.errors import LinkClosedError, LinkDownError, LinkError
from dsync.remote.frames import HEARTBEAT
from dsync.remote.pace.throttle import Throttle

# A peer may miss three heartbeats before it counts as silent.
HEARTBEATS_PER_TIMEOUT = 4
SHORTEST_HEARTBEAT_SECONDS = 0.01
LAST_WORDS_SECONDS = 0.5
SILENT = "was silent for"
_MOST_UNREAD_BYTES = 4 * PIPE_BYTES


class Channel:
    """Owns two descriptors. One thread reads and writes, and another sends the heartbeats."""

    def __init__(self, reading: int, writing: int, peer: str) -> None:
        self.peer = peer
        self.inbox = bytearray()
        self.outbox = bytearray()
        """Whole frames, of which the first may be partly sent."""
        self.sent_bytes = self.received_bytes = 0
        self.heard_at = 0.0
        """When the inbox last grew, by `time.monotonic`."""
        self.outflow, self.inflow = Throttle(), Throttle()
        self._reading, self._writing = reading, writing
        self._timeout, self._alive_at = 0.0, time.monotonic()
        self._sending = threading.Lock()
        self._hung_up = threading.Event()
        self._was_blocking = os.get_blocking(writing)
        os.set_blocking(writing, False)
        widen_pipe(reading)
        widen_pipe(writing)

    def watch(self, timeout: float) -> None:
        """Give up after this many silent seconds, and never be that silent. 0 does neither."""
        self._timeout = timeout
        if timeout:
            threading.Thread(target=self._beat, daemon=True).start()

    def _beat(self) -> None:
        seconds = max(self._timeout / HEARTBEATS_PER_TIMEOUT, SHORTEST_HEARTBEAT_SECONDS)
        while not self._hung_up.wait(seconds):
            with self._sending, suppress(OSError):
                if not self._hung_up.is_set():
                    # It cannot go into the middle of a frame, but that frame's next byte can go.
                    self.sent_bytes += os.write(self._writing, self.outbox[:1] or HEARTBEAT)
                    del self.outbox[:1]

    def receive(self) -> None:
        """Wait for the peer, and add what it sent to the inbox."""
        received_bytes, self._alive_at = self.received_bytes, time.monotonic()
        while self.received_bytes == received_bytes:
            self.move()

    def receive_if_ready(self) -> None:
        self._alive_at = time.monotonic()
        self.move(0)

    def queue(self, *chunks: bytes | memoryview) -> None:
        """Together they must be whole frames."""
        with self._sending:
            for chunk in chunks:
                self.outbox += chunk

    def send(self, frames: bytes = b"") -> None:
        """Send these after all that is queued. The peer's bytes are taken in meanwhile."""
        self.queue(frames)
        self._alive_at = time.monotonic()
        self._write()
        while self.outbox:
            self.move()
            if self.outbox and len(self.inbox) > _MOST_UNREAD_BYTES:
                raise LinkError(f"{self.peer} broke the protocol: it sends out of turn")

    def move(self, most_seconds: float = inf, alarm: int | None = None) -> None:
        """Read and write once, as soon as either can be done.

        Nothing may be done if the time is up first, or the descriptor `alarm` can be read.
        """
        poller, delays = select.poll(), [most_seconds]
        ways = [(self._reading, select.POLLIN, self.inflow)]
        ways += [(self._writing, select.POLLOUT, self.outflow)] * bool(self.outbox)
        for descriptor, event, throttle in ways:
            if delay := throttle.delay:
                delays.append(delay)
            else:
                poller.register(descriptor, event)
        if alarm is not None:
            poller.register(alarm, select.POLLIN)
        deadline = self._alive_at + (self._timeout or inf)
        seconds = max(min(*delays, deadline - time.monotonic()), 0)
        ready = dict(poller.poll(1000 * seconds if seconds < inf else None))
        if self._reading in ready:
            self._read()
        if self._writing in ready:
            self._write()
        if ready.keys() - {alarm} or self.inflow.delay:
            self._alive_at = time.monotonic()
        elif time.monotonic() >= deadline:
            raise LinkDownError(f"{self.peer} {SILENT} {self._timeout:g} s (--timeout)")

    def _write(self) -> None:
        if self.outflow.delay:
            return
        with self._sending:
            try:
                with memoryview(self.outbox)[: self.outflow.most_bytes(len(self.outbox))] as data:
                    count = os.write(self._writing, data)
            except BlockingIOError:
                return
            except OSError:
                self.outbox.clear()
                raise self._closed() from None
            del self.outbox[:count]
            self.sent_bytes += count
        self.outflow.spend(count)

    def _read(self) -> None:
        try:
            data = os.read(self._reading, self.inflow.most_bytes(PIPE_BYTES))
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            raise self._closed()
        self.heard_at = time.monotonic()
        self.inbox += data
        self.received_bytes += len(data)
        self.inflow.spend(len(data))

    def _closed(self) -> LinkClosedError:
        return LinkClosedError(f"the link to {self.peer} closed early")

    def receive_last_words(self) -> None:
        """After a failed write: take in what the peer said before it stopped listening."""
        self._timeout, self.inflow = LAST_WORDS_SECONDS, Throttle()
        deadline = time.monotonic() + LAST_WORDS_SECONDS
        with self._sending:
            self.outbox.clear()
        with suppress(LinkError):
            while time.monotonic() < deadline and len(self.inbox) <= _MOST_UNREAD_BYTES:
                self.receive()

    def hang_up(self) -> None:
        """Close the outgoing half, which tells the peer to end."""
        with self._sending:
            if not self._hung_up.is_set():
                self._hung_up.set()
                self.outbox.clear()
                # The descriptor may be a copy of one that outlives this channel.
                os.set_blocking(self._writing, self._was_blocking)
                os.close(self._writing)

    def close(self) -> None:
        self.hang_up()
        os.close(self._reading)
