"""A sender and a receiver wired together in memory."""

from dataclasses import dataclass, field
from functools import partial

from dsync.base.job import Job, Memory
from dsync.protocol.planning.options import SignOptions
from dsync.protocol.receiver import commit
from dsync.protocol.receiver.plan import PassPlan
from dsync.protocol.receiver.signer import sign
from dsync.protocol.sender.answer import answer
from dsync.wire.message import MIDDLES, Message

QUICK = Job(level=1)


@dataclass
class Transcript:
    requests: list[bytes] = field(default_factory=list)
    deltas: list[bytes] = field(default_factory=list)
    summaries: list = field(default_factory=list)
    rebuilt: bytes = b""

    @property
    def size(self):
        return sum(map(len, self.requests + self.deltas))


class Watched(Memory):
    """Keeps the (offset, size) of every read."""

    def __init__(self, data):
        super().__init__(data)
        self.reads = []

    def read_into(self, offset, buffer, /):
        self.reads.append((offset, len(buffer)))
        super().read_into(offset, buffer)


def written(operation):
    out = bytearray()
    result = operation(out.extend)
    return bytes(out), result


def signature(old, job=QUICK, **options):
    return written(lambda write: sign(Memory(old), write, SignOptions(**options), job))[0]


def records(message):
    opened = Message(Memory(message))
    return list(opened.middles(*MIDDLES[opened.kind]))


def exchange(old, new, job=QUICK, most_passes=24, **options):
    transcript, request, state = Transcript(), signature(old, job, **options), b""
    for _ in range(most_passes):
        out = bytearray()
        transcript.summaries.append(answer(Memory(request), Memory(new), out.extend, job))
        transcript.requests.append(request)
        transcript.deltas.append(bytes(out))
        plan = PassPlan(Memory(old), Memory(bytes(out)), job, load_state=lambda: Memory(state))  # noqa: B023
        transcript.rebuilt, finished = written(partial(commit.finish, plan, job=job))
        if finished:
            return transcript
        handshake, kept = bytearray(), bytearray()
        commit.postpone(plan, handshake.extend, kept.extend, job)
        request, state = bytes(handshake), bytes(kept)
    raise AssertionError(f"not finished after {most_passes} passes")


def exchange_within(old, new, passes=2, **options):
    """One that must give the new file, in no more passes than it was allowed."""
    transcript = exchange(old, new, passes=passes, **options)
    assert transcript.rebuilt == new
    assert len(transcript.deltas) <= passes
    return transcript
