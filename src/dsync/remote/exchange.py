"""The two roles on a link. Which of them started it makes no difference here.

Each part of the engine is imported late, when the peer is busy with what it was just sent.
"""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace

from blake3 import blake3

from dsync.base.job import Job, Source
from dsync.files.outputs import open_output
from dsync.files.spool import Spool
from dsync.protocol.options import SignOptions
from dsync.remote.errors import LinkError, PeerError
from dsync.remote.link import Link
from dsync.remote.options import OUTCOMES, Outcome
from dsync.remote.places import Destination
from dsync.remote.records import Digest, Done, Offer
from dsync.wire.limits import MOST_PASS_NUMBER
from dsync.wire.summary import Kind

# Small enough to stay in the processor's cache between reading and hashing.
HASH_CHUNK_BYTES = 1 << 20
# No honest message comes near these, and they keep a peer from filling the disk with one.
MOST_MESSAGE_BYTES_PER_BYTE = 4
MOST_MESSAGE_BYTES_BESIDES = 256 << 20


@dataclass(frozen=True)
class Ending:
    outcome: Outcome
    new_size: int
    rounds: int


def send(link: Link, new: Source, mode: int, old_size: int | None, job: Job) -> Ending:
    """Offer the new file, and answer requests until the receiver has it."""
    job = _watching(link, job)
    link.send(Offer(size=new.size, mode=mode))
    link.send(Digest(blake3=_digest(new, job) if old_size in (None, new.size) else b""))
    from dsync.protocol.sender import answer

    for rounds in range(MOST_PASS_NUMBER + 1):
        if link.record_is_next():
            return Ending(OUTCOMES[link.receive(Done).outcome], new.size, max(rounds, 1))
        kind: Kind = "handshake" if rounds else "signature"
        with _received(link, kind, new.size, job) as request, link.sending("delta") as write:
            answer(request, new, write, job)
    raise _endless(link)


def receive(link: Link, destination: Destination, passes: int, job: Job) -> Ending:
    """Make the destination equal to the file that the sender offers."""
    job = _watching(link, job)
    offer, old = link.receive(Offer), destination.old
    may_be_equal = destination.exists and old.size == offer.size
    if may_be_equal and _digest(old, job) == link.receive(Digest).blake3:
        ending = Ending("unchanged", offer.size, 1)
    else:
        _sign(link, destination, passes, job)
        if not may_be_equal:
            link.receive(Digest)
        rounds = _rebuild(link, destination, offer, job)
        ending = Ending("updated" if destination.exists else "created", offer.size, rounds)
    # The file is in place, whatever becomes of the link now.
    with suppress(LinkError, PeerError):
        link.send(Done(outcome=OUTCOMES.index(ending.outcome)))
    return ending


def _watching(link: Link, job: Job) -> Job:
    """The job, but stopping at its next report of progress once the peer has gone."""
    owner = threading.get_ident()

    def progress(stage: str, done_bytes: int, total_bytes: int) -> None:
        if threading.get_ident() == owner and done_bytes < total_bytes:
            link.check()
        job.progress(stage, done_bytes, total_bytes)

    return replace(job, progress=progress)


def _sign(link: Link, destination: Destination, passes: int, job: Job) -> None:
    from dsync.protocol.signer import sign

    # A folder that cannot be written should be known before the transfer, not after it.
    with open_output(destination.path, force=True), link.sending("signature") as write:
        sign(destination.old, write, SignOptions(passes=passes), job)


def _rebuild(link: Link, destination: Destination, offer: Offer, job: Job) -> int:
    """Apply deltas until one gives the verified file, and return how many it took."""
    from dsync.protocol.receiver import Receiver

    states: list[Spool] = []

    def load_state() -> Source:
        if not states:
            raise LinkError(f"{link.channel.peer} broke the protocol: its delta skips a pass")
        return states[-1]

    with ExitStack() as stack:
        for rounds in range(1, MOST_PASS_NUMBER + 1):
            with _received(link, "delta", offer.size, job) as delta:
                old = destination.old
                receiver = Receiver(old, delta, job, load_state=load_state, max_size=offer.size)
                with open_output(destination.path, force=True, mode=offer.mode) as output:
                    if receiver.finish(output.write):
                        old.confirm_unchanged()
                        output.commit()
                        return rounds
                state = stack.enter_context(closing(Spool("the receiver's state")))
                with link.sending("handshake") as write:
                    receiver.postpone(write, state.append)
            if states:
                states.pop().close()
            states.append(state)
    raise _endless(link)


@contextmanager
def _received(link: Link, kind: Kind, new_size: int, job: Job) -> Iterator[Source]:
    most_bytes = MOST_MESSAGE_BYTES_PER_BYTE * new_size + MOST_MESSAGE_BYTES_BESIDES

    def progress(size: int) -> None:
        # A message is sent while it is written, so the file's size is the only total at hand.
        job.progress("receiving", size, max(size, new_size))

    with closing(Spool(f"the {kind} from {link.channel.peer}")) as message:
        link.receive_message(kind, message, most_bytes, progress)
        job.progress("receiving", message.size, message.size)
        yield message


def _digest(source: Source, job: Job) -> bytes:
    digest, chunk = blake3(), memoryview(bytearray(min(source.size, HASH_CHUNK_BYTES)))
    for start in range(0, source.size, HASH_CHUNK_BYTES):
        part = chunk[: source.size - start]
        source.read_into(start, part)
        digest.update(part)
        job.progress("comparing", start + len(part), source.size)
    source.confirm_unchanged()
    return digest.digest()


def _endless(link: Link) -> LinkError:
    return LinkError(f"{link.channel.peer} has not finished after {MOST_PASS_NUMBER} rounds")
