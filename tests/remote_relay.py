"""A stand-in for ssh that fails on cue: remote_relay.py ACTION WAY COUNT HOST COMMAND...

It passes on COUNT units (the greeting, then frames) going WAY, "up" or "down". When the next
one arrives it does ACTION: "cut" the link, "tear" it in the middle of that unit, "kill" the far
side, or "freeze" it.
"""

import os
import select
import signal
import subprocess
import sys
from collections.abc import Iterator

from dsync.remote.frames import GREETING, HEARTBEAT, take_frame, take_greeting


class Way:
    def __init__(self, name: str, target: int) -> None:
        self.name, self.target = name, target
        self.inbox = bytearray()
        self.count = 0

    def units(self) -> Iterator[bytes]:
        if not self.count:
            if not take_greeting(self.inbox, self.name):
                return
            announced = len(self.inbox) - len(self.inbox.lstrip(HEARTBEAT))
            yield GREETING + HEARTBEAT * announced
        while frame := take_frame(self.inbox):
            yield frame.pack()


def carry(ways: dict[int, Way], name: str, count: int) -> tuple[Way, bytes] | None:
    """The first unit that is not to be passed on, or None if the exchange ends before it."""
    while True:
        for descriptor in select.select(list(ways), [], [])[0]:
            way, data = ways[descriptor], os.read(descriptor, 1 << 16)
            if not data:
                return None
            way.inbox += data
            for unit in way.units():
                if (way.name, way.count) == (name, count):
                    return way, unit
                os.write(way.target, unit)
                way.count += 1


def main(action: str, name: str, count: str, host: str, *command: str) -> None:
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as far:
        ways = {0: Way("up", far.stdin.fileno()), far.stdout.fileno(): Way("down", 1)}
        stopped = carry(ways, name, int(count))
        if stopped and action == "tear":
            way, unit = stopped
            os.write(way.target, unit[: len(unit) // 2])
        if action == "freeze":
            signal.signal(signal.SIGTERM, signal.SIG_IGN)
            far.send_signal(signal.SIGSTOP)
            sys.stdin.buffer.read()
        if action in ("kill", "freeze"):
            far.kill()


if __name__ == "__main__":
    main(*sys.argv[1:])
