"""The two ends of a live exchange, for callers that have not loaded the engine yet."""

from contextlib import closing, suppress
from dataclasses import replace
from importlib import import_module
from threading import Thread

from dsync.base.cached import Cached
from dsync.base.forks import loading
from dsync.base.job import Job, Memory, Source, read_parts
from dsync.base.shortages import start_if_possible
from dsync.exchange.live.aims import Aims
from dsync.exchange.live.duplex import Duplex
from dsync.files.outputs import Output
from dsync.protocol.planning.options import Haste, SignOptions
from dsync.wire.layout import Exchange
from dsync.wire.message import Message

FOR_SENDER = "dsync.exchange.live.sending"
FOR_RECEIVER = "dsync.protocol.receiver.signer"
"""The rest of its engine can load while the signature is on its way."""

# On a slower link a second round always pays, so the signature may be as coarse as for passes.
_HASTY_RATE = 128e3
_COPY_BYTES = 1 << 20


def preload(name: str) -> Thread | None:
    """Import `FOR_SENDER` or `FOR_RECEIVER` on another thread, while this one talks to the peer."""

    def load() -> None:
        # The import that needs it will fail again, and name this failure as its cause.
        with suppress(Exception), loading:
            import_module(name)

    return start_if_possible(load)


def sign(old: Cached, options: SignOptions, aims: Aims, most_rate: float | None, job: Job) -> bytes:
    """A whole signature, so that the link can be timed by it."""
    with loading:
        from dsync.protocol.receiver import signer

    is_hasty = aims.times_rounds and (most_rate or _HASTY_RATE) >= _HASTY_RATE
    options = replace(options, haste=Haste.ONE_PASS if is_hasty else Haste.NONE)
    signature, old.is_keeping = bytearray(), not is_hasty
    with old.sweeping():
        signer.sign(old, signature.extend, options, job)
    return bytes(signature)


def send(
    new: Cached, digest: bytes, signature: Source, duplex: Duplex, aims: Aims, job: Job
) -> None:
    with loading:
        from dsync.exchange.live import sending

    sending.send(new, digest, signature, duplex, aims, job)


def receive(
    old: Cached, signature: bytes, size: int, output: Output, duplex: Duplex, aims: Aims, job: Job
) -> None:
    """Write the verified new file. What cannot be taken back gets no byte until all are sure."""
    with loading:
        from dsync.exchange.live import receiving

    signed: Exchange = Message(Memory(signature)).head
    output.reserve(size)
    if output.retractable:
        receiving.receive(old, signed, size, output.write, duplex, aims, job)
    else:
        with closing(job.scratch()) as held:
            receiving.receive(old, signed, size, held.append, duplex, aims, job)
            for part in read_parts(held, 0, size, memoryview(bytearray(_COPY_BYTES))):
                output.write(part)
    old.confirm_unchanged()
