"""A stand-in for ssh that runs the remote command here, behind a slow link that counts bytes.

Usage: relay.py COUNTS BITS_PER_SECOND ROUND_TRIP_SECONDS CHANGE_BYTES LATER_RATE HOST COMMAND...

The host is ignored, and a rate of 0 is unlimited. COUNTS gets the bytes sent and received. Unless
CHANGE_BYTES is 0, a direction has the later rate once it has carried so many.
This is run as a script, with only the standard library, so that it starts quickly.
"""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf
from queue import SimpleQueue
from threading import Thread

# On a fast link, packets are joined so that there are no more than so many a second.
PACKET_BYTES = range(1460, (64 << 10) + 1)
PACKETS_A_SECOND = 200
# Like ssh, the link takes this much from a writer before it makes it wait.
BUFFER_BYTES = 2 << 20


class Direction:
    """Packets leave one after another at the link's rate, and arrive a fixed delay later."""

    def __init__(
        self, source: int, target: int, rate: Callable[[int], float], delay: float
    ) -> None:
        """`rate` gives the bytes a second after so many bytes."""
        self.carried_bytes, self._rate = 0, rate
        self._delay = delay
        self._in_flight: SimpleQueue[tuple[float, bytes]] = SimpleQueue()
        self.delivery = Thread(target=self._deliver, args=(target,), daemon=True)
        self.delivery.start()
        Thread(target=self._send, args=(source,), daemon=True).start()

    def _send(self, source: int) -> None:
        free_at, packet = 0.0, None
        while packet != b"":
            rate = self._rate(self.carried_bytes)
            size = min(max(rate / PACKETS_A_SECOND, PACKET_BYTES[0]), PACKET_BYTES[-1])
            packet = os.read(source, int(size))
            self.carried_bytes += len(packet)
            free_at = max(free_at, time.monotonic()) + len(packet) / rate
            self._in_flight.put((free_at + self._delay, packet))
            if (wait := free_at - time.monotonic() - BUFFER_BYTES / rate) > 0:
                time.sleep(wait)

    def _deliver(self, target: int) -> None:
        with suppress(BrokenPipeError):
            while packet := self._next_arrival():
                while packet:
                    packet = packet[os.write(target, packet) :]
        os.close(target)

    def _next_arrival(self) -> bytes:
        arrival, packet = self._in_flight.get()
        if (wait := arrival - time.monotonic()) > 0:
            time.sleep(wait)
        return packet


def main(counts: str, *words: str) -> int:
    first_bits, round_trip, change_bytes, later_bits = map(float, words[:4])

    def rate(carried_bytes: int) -> float:
        return (later_bits if 0 < change_bytes <= carried_bytes else first_bits) / 8 or inf

    link, command = (rate, round_trip / 2), words[5:]
    (far_input, to_far), (from_far, far_output) = os.pipe(), os.pipe()
    far = subprocess.Popen(" ".join(command), shell=True, stdin=far_input, stdout=far_output)
    os.close(far_input)
    os.close(far_output)
    # rsync hands its remote shell sockets that do not block.
    os.set_blocking(0, True)
    os.set_blocking(1, True)
    up, down = Direction(0, to_far, *link), Direction(from_far, 1, *link)
    status = far.wait()
    down.delivery.join()
    with open(counts, "w") as file:
        print(up.carried_bytes, down.carried_bytes, file=file)
    return status


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
