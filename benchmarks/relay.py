"""A stand-in for ssh that runs the remote command here, behind a slow link that counts bytes.

Usage: relay.py COUNTS BITS_PER_SECOND ROUND_TRIP_SECONDS HOST COMMAND...

The host is ignored, and a rate of 0 is unlimited. COUNTS gets the bytes sent and received.
This is run as a script, with only the standard library, so that it starts quickly.
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from queue import SimpleQueue
from threading import Thread

PACKET_BYTES = 1460


class Direction:
    """Packets leave one after another at the link's rate, and arrive a fixed delay later."""

    def __init__(self, source: int, target: int, bits_per_second: float, delay: float) -> None:
        self.carried_bytes = 0
        self._byte_seconds = 8 / bits_per_second if bits_per_second else 0
        self._delay = delay
        self._in_flight: SimpleQueue[tuple[float, bytes]] = SimpleQueue()
        self.delivery = Thread(target=self._deliver, args=(target,), daemon=True)
        self.delivery.start()
        Thread(target=self._send, args=(source,), daemon=True).start()

    def _send(self, source: int) -> None:
        free_at, packet = 0.0, None
        while packet != b"":
            packet = os.read(source, PACKET_BYTES)
            self.carried_bytes += len(packet)
            free_at = max(free_at, time.monotonic()) + len(packet) * self._byte_seconds
            self._in_flight.put((free_at + self._delay, packet))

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


def main(counts: str, bits_per_second: str, round_trip: str, _host: str, *command: str) -> int:
    link = float(bits_per_second), float(round_trip) / 2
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
