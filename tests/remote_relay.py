"""A stand-in for ssh that fails on cue: remote_relay.py ACTION WAY COUNT HOST COMMAND...

It passes on COUNT units (the greeting, then frames) going WAY, "up" or "down". When the next
one arrives it does ACTION: "cut" the link, "tear" it in the middle of that unit, "kill" the far
side, or "freeze" it. "drop" counts bytes instead, and ends that way first.
"""

import os
import select
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from math import inf
from typing import IO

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


def pump(source: int, target: IO[bytes], count: float) -> None:
    with suppress(OSError), target:
        while count and (data := os.read(source, min(1 << 16, count))):
            target.write(data)
            target.flush()
            count -= len(data)


def drop(far: subprocess.Popen, name: str, count: int) -> None:
    counts = {"up": inf, "down": inf, name: count}
    threading.Thread(target=pump, args=(0, far.stdin, counts["up"]), daemon=True).start()
    pump(far.stdout.fileno(), open(1, "wb"), counts["down"])  # noqa: SIM115
    os._exit(0)


def main(action: str, name: str, count: str, host: str, *command: str) -> None:
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as far:
        if action == "drop":
            drop(far, name, int(count))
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
