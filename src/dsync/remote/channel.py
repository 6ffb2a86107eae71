"""Bytes to and from the peer, with a bound on how long it may be silent."""

import os
import select
import threading
import time
from contextlib import suppress

from dsync.files.descriptors import PIPE_BYTES, widen_pipe
from dsync.remote.errors import LinkClosedError, LinkError
from dsync.remote.frames import HEARTBEAT

# A peer may miss three heartbeats before it counts as silent.
HEARTBEATS_PER_TIMEOUT = 4
SHORTEST_HEARTBEAT_SECONDS = 0.01
LAST_WORDS_SECONDS = 0.5


class Channel:
    """Owns two descriptors. One thread reads and writes, and another sends the heartbeats."""

    def __init__(self, reading: int, writing: int, peer: str) -> None:
        self.peer = peer
        self.inbox = bytearray()
        self.sent_bytes = self.received_bytes = 0
        self._reading, self._writing = reading, writing
        self._timeout = 0.0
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
                    self.sent_bytes += os.write(self._writing, HEARTBEAT)

    def receive(self) -> None:
        """Wait for the peer, and add what it sent to the inbox."""
        self._wait({self._reading: select.POLLIN})
        self._read()

    def receive_if_ready(self) -> None:
        poller = select.poll()
        poller.register(self._reading, select.POLLIN)
        if poller.poll(0):
            self._read()

    def send(self, data: bytes) -> None:
        """Send whole frames. The peer's bytes are taken in meanwhile, as signs of life."""
        rest = memoryview(data)
        with self._sending:
            while rest:
                try:
                    count = os.write(self._writing, rest)
                except BlockingIOError:
                    self._wait_for_room()
                except OSError:
                    raise self._closed() from None
                else:
                    rest = rest[count:]
                    self.sent_bytes += count

    def _wait_for_room(self) -> None:
        if len(self.inbox) > PIPE_BYTES:
            raise LinkError(f"{self.peer} broke the protocol: it sends out of turn")
        ready = self._wait({self._reading: select.POLLIN, self._writing: select.POLLOUT})
        if self._reading in ready:
            self._read()

    def _wait(self, events: dict[int, int]) -> list[int]:
        poller = select.poll()
        for descriptor, event in events.items():
            poller.register(descriptor, event)
        ready = poller.poll(self._timeout * 1000 or None)
        if not ready:
            raise LinkError(f"{self.peer} was silent for {self._timeout:g} s (--timeout)")
        return [descriptor for descriptor, _ in ready]

    def _read(self) -> None:
        try:
            data = os.read(self._reading, PIPE_BYTES)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if not data:
            raise self._closed()
        self.inbox += data
        self.received_bytes += len(data)

    def _closed(self) -> LinkClosedError:
        return LinkClosedError(f"the link to {self.peer} closed early")

    def receive_last_words(self) -> None:
        """After a failed `send`: take in what the peer said before it stopped listening."""
        self._timeout = LAST_WORDS_SECONDS
        deadline = time.monotonic() + LAST_WORDS_SECONDS
        with suppress(LinkError):
            while time.monotonic() < deadline and len(self.inbox) <= PIPE_BYTES:
                self.receive()

    def hang_up(self) -> None:
        """Close the outgoing half, which tells the peer to end."""
        with self._sending:
            if not self._hung_up.is_set():
                self._hung_up.set()
                # The descriptor may be a copy of one that outlives this channel.
                os.set_blocking(self._writing, self._was_blocking)
                os.close(self._writing)

    def close(self) -> None:
        self.hang_up()
        os.close(self._reading)
