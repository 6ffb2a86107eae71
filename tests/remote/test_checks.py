"""One flipped bit on the link, in any record, is an error and never another file or outcome."""

import os
import threading
from contextlib import closing, contextmanager, suppress
from math import inf
from pathlib import Path
from select import select

import pytest
from remote_support import over_a_link, sync
from system_support import mode_of, umask

from dsync.base import workers
from dsync.base.errors import DsyncError
from dsync.base.job import Job
from dsync.remote import server, sessions
from dsync.remote.channel import Channel
from dsync.remote.frames import GREETING, take_frame
from dsync.remote.link import Link
from dsync.remote.pace import meter

pytestmark = pytest.mark.usefixtures("pair")

DATA = b"the new contents"
# Each of the first two names is one bit away from the source's and from the destination's.
FILES = {"c": b"a bystander", "e": b"another one", "a": DATA}


class Flipping(Channel):
    """Keeps what it sends, and flips one bit of that. A wait for a longer frame ends at once."""

    def __init__(self, reading, writing, bit):
        super().__init__(reading, writing, "far")
        self.bit, self.said, self.is_waiting, self.other = bit, bytearray(), False, self

    def queue(self, *chunks):
        start = len(self.said)
        self.said += b"".join(chunks)
        if self.bit is not None and start <= self.bit // 8 < len(self.said):
            self.said[self.bit // 8] ^= 1 << self.bit % 8
        super().queue(self.said[start:])

    def move(self, most_seconds=inf, alarm=None):
        """No worker has a thread here, so an end that has nothing to do stays so until it hears."""
        is_idle = most_seconds and not self.outbox
        while is_idle and not select([self._reading, *filter(None, [alarm])], [], [], 0.005)[0]:
            self.is_waiting = True
            ends = (self, self.other), (self.other, self)
            if all(len(a.said) == b.received_bytes for a, b in ends) and self.other.is_waiting:
                raise DsyncError("both ends wait")
        self.is_waiting = False
        super().move(most_seconds, alarm)


def run(monkeypatch, mode, bits) -> tuple[str | None, list[bytearray]]:
    """The outcome of a sync with its server on a thread, and what each of the two said."""
    (near_in, far_out), (far_in, near_out) = os.pipe(), os.pipe()
    near, far = Flipping(near_in, near_out, bits[0]), Flipping(far_in, far_out, bits[1])
    near.other, far.other = far, near

    def serve():
        with closing(far), suppress(DsyncError):
            link = Link(far)
            link.answer()
            server._obey(link, Job())

    @contextmanager
    def connect(*arguments):
        with closing(near):
            yield Link(near)

    monkeypatch.setattr(sessions, "connect", connect)
    monkeypatch.setattr(workers, "start_if_possible", lambda work: None)
    # Or the clock would move the records that follow a tick.
    monkeypatch.setattr(meter, "_microseconds", lambda seconds: 1)
    thread = threading.Thread(target=serve)
    thread.start()
    try:
        return sync(mode, "a", "d").outcome, [near.said, far.said]
    except DsyncError:
        return None, []
    finally:
        thread.join()


def bits_outside_messages(said: bytearray) -> list[int]:
    rest = said[len(GREETING) :]
    places = []
    while rest:
        start = len(said) - len(rest)
        if take_frame(rest).is_record:
            places += range(8 * start, 8 * (len(said) - len(rest)))
    return places


@over_a_link
@pytest.mark.parametrize("side", [0, 1], ids=["client", "server"])
def test_every_bit_of_every_record(monkeypatch, mode, side):
    for name, data in FILES.items():
        Path(name).write_bytes(data)
    os.chmod("a", 0o600)
    outcome, said = run(monkeypatch, mode, (None, None))
    assert outcome == "created"
    names, outcomes = set(os.listdir()), []
    for bit in bits_outside_messages(said[side]):
        Path("d").unlink(missing_ok=True)
        with umask(0):
            outcome, _ = run(monkeypatch, mode, (None, bit) if side else (bit, None))
        outcomes.append(outcome)
        assert outcome in (None, "created"), bit
        if outcome or Path("d").exists():
            assert (Path("d").read_bytes(), mode_of("d")) == (DATA, 0o600), bit
        assert {name: Path(name).read_bytes() for name in FILES} == FILES, bit
        assert set(os.listdir()) <= names, bit
    assert outcomes.count(None) >= 64
