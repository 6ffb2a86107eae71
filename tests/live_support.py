"""The two loops of a live exchange, wired together in memory by a link whose figures are given."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from queue import SimpleQueue

from engine_support import Watched

from dsync.base.cached import Cached
from dsync.base.job import Job, Memory
from dsync.exchange.live import ends, receiving, sending
from dsync.exchange.live.aims import Aims
from dsync.exchange.live.duplex import Standing
from dsync.protocol.planning.options import SignOptions
from dsync.wire.message import Message
from dsync.wire.parcels import Parcel, unpack_parcel

TIMED, METERED = Aims(True, True), Aims(False, False)
_WAKE, _END = object(), object()


class Wire:
    """One end of a `Duplex` on which all arrives at once."""

    peer, round_trip, backlog_bytes = "far", 0.01, 0

    def __init__(self, rate, standing, posted):
        self._rate, self.standing, self._posted = rate, standing, posted
        self.inbox, self.other, self._told_bytes = SimpleQueue(), self, 0

    @property
    def rate(self):
        return self._rate()

    def post(self, parcel):
        self._posted(parcel)
        self.other.inbox.put(parcel)

    def wait(self):
        if self._told_bytes < self.standing.written_bytes:
            self._told_bytes = self.standing.written_bytes
            self.other.wake()
        item = self.inbox.get(timeout=120)
        return None if item is _END else [] if item is _WAKE else [item]

    def wake(self):
        self.inbox.put(_WAKE)


@dataclass
class Live:
    old: Watched
    new: Watched
    signature: bytes = b""
    answers: list[Parcel] = field(default_factory=list)
    requests: list[Parcel] = field(default_factory=list)
    lead_bytes: int = 0
    """The furthest that an answer started beyond what was written."""
    held_bytes: int = 0
    """The most that the answers for unwritten windows came to."""
    size: int = 0
    """Of all that was sent."""

    @property
    def rounds(self):
        return max(answer.label.pass_number for answer in self.answers)

    @property
    def reads(self):
        """How often the old and the new file were read."""
        return [sum(n for _, n in each.reads) / max(each.size, 1) for each in (self.old, self.new)]


def live(old, new, aims=TIMED, rate=1e6, passes=15, signed=None, **job):
    """`rate` may be a function of the transcript so far. `signed` stands for `old` when signing."""
    job, standing, rebuilt = Job(**{"threads": 2, **job}), Standing(), bytearray()
    told = Live(Watched(old), Watched(new))
    cached, options = Cached(told.old), SignOptions(passes=passes, version=2)
    told.signature = ends.sign(
        Cached(Memory(signed)) if signed else cached, options, aims, None, job
    )
    told.size = len(told.signature)

    def note(kind, parcels):
        def posted(data):
            parcels.append(unpack_parcel(data, kind, 2))
            lead_bytes = parcels[-1].label.start_bytes - standing.written_bytes
            told.size, told.lead_bytes = told.size + len(data), max(told.lead_bytes, lead_bytes)
            unwritten = (
                r for label, r in told.answers if label.start_bytes >= standing.written_bytes
            )
            told.held_bytes = max(told.held_bytes, sum(each.parts().total() for each in unwritten))

        return Wire(lambda: rate(told) if callable(rate) else rate, standing, posted)

    sender, receiver = note("delta", told.answers), note("handshake", told.requests)
    sender.other, receiver.other = receiver, sender
    with ThreadPoolExecutor(1) as pool:
        sent = pool.submit(
            sending.send, Cached(told.new), b"", Memory(told.signature), sender, aims, job
        )
        sent.add_done_callback(lambda _: receiver.inbox.put(_END))
        try:
            head = Message(Memory(told.signature)).head
            receiving.receive(cached, head, len(new), rebuilt.extend, receiver, aims, job)
        finally:
            sender.inbox.put(_END)
            sent.result()
    assert rebuilt == new
    return told


class Script:
    """A `Duplex` for a loop whose workers have no threads. It ends when nothing more can happen."""

    peer, round_trip, backlog_bytes, rate = "far", 0.01, 0, 1e5

    def __init__(self, parcels=(), reply=lambda parcel: ()):
        """`reply` gives the parcels that answer one which the loop posts."""
        self.standing, self._coming, self._reply = Standing(), list(parcels), reply
        self._is_awake = False

    def post(self, parcel):
        self._coming += self._reply(parcel)

    def wait(self):
        if self._is_awake:
            self._is_awake = False
            return []
        return [self._coming.pop(0)] if self._coming else None

    def wake(self):
        self._is_awake = True
