"""What each end of a link says around the exchange, whichever of them started the link."""

import threading
from contextlib import suppress
from dataclasses import replace
from functools import partial

from dsync.base.errors import Malformed
from dsync.base.frozen import Frozen
from dsync.base.job import Job, Source
from dsync.base.origin import Access
from dsync.exchange import receiving, sending
from dsync.exchange.destination import Destination
from dsync.exchange.keepers import SpooledState
from dsync.files.access import Permit
from dsync.protocol.digest import digest_of
from dsync.protocol.planning.options import SignOptions
from dsync.remote.carrier import LinkCarrier
from dsync.remote.errors import LinkError, PeerError
from dsync.remote.link import Link
from dsync.remote.options import OUTCOMES, Outcome
from dsync.remote.records import Digest, Done, Offer


class Ending(Frozen):
    outcome: Outcome
    new_size: int
    rounds: int


def send(link: Link, new: Source, mode: int, old_size: int | None, job: Job) -> Ending:
    """Offer the new file, and answer requests until the receiver has it."""
    job = _watching(link, job)
    link.send(Offer(size=new.size, mode=mode))
    link.send(Digest(blake3=_digest(new, job) if old_size in (None, new.size) else b""))
    sent = sending.send(new, LinkCarrier(link, new.size, job), job)
    return Ending(OUTCOMES[link.receive(Done).outcome], new.size, max(sent.deltas, 1))


def receive(link: Link, destination: Destination, options: SignOptions, job: Job) -> Ending:
    """Make the destination equal to the file that the sender offers."""
    job = _watching(link, job)
    offer, old = link.receive(Offer), destination.old
    may_be_equal = destination.may_equal(offer.size)
    if may_be_equal and _digest(old, job) == link.receive(Digest).blake3:
        ending = Ending("unchanged", offer.size, 1)
    else:
        carrier = LinkCarrier(link, offer.size, job)
        options = replace(options, version=min(options.format, link.version()))
        # A folder that cannot be written should be known before the transfer, not after it.
        with destination.open_new():
            receiving.sign(old, carrier, options, job)
        if not may_be_equal:
            link.receive(Digest)
        with link.blamed():
            rounds = _replace(destination, offer, carrier, job)
        ending = Ending("updated" if destination.status else "created", offer.size, rounds)
    # The file is in place, whatever becomes of the link now.
    with suppress(LinkError, PeerError):
        link.send(Done(outcome=OUTCOMES.index(ending.outcome)))
    return ending


def _replace(destination: Destination, offer: Offer, carrier: LinkCarrier, job: Job) -> int:
    """Receive the offered file into the destination, and return how many deltas it took."""
    # A group's number means nothing on another machine.
    group = destination.source.origin.access.group if destination.source else None
    open_new = partial(destination.open_new, Permit(Access(offer.mode, group)))
    keeper = SpooledState()
    try:
        received = receiving.receive(destination.old, open_new, carrier, keeper, job, offer.size)
    finally:
        keeper.clear()
    if not received.finished:
        raise Malformed("a record is in the place of a delta")
    return received.deltas


def _watching(link: Link, job: Job) -> Job:
    """The job, but stopping at its next report of progress once the peer has gone.

    Until the peer has greeted nothing is reported, because ssh may be asking for a password.
    """
    owner = threading.get_ident()

    def progress(stage: str, done_bytes: int, total_bytes: int) -> None:
        if threading.get_ident() == owner and done_bytes < total_bytes:
            link.check()
        if link.was_greeted:
            job.progress(stage, done_bytes, total_bytes)

    return replace(job, progress=progress)


def _digest(source: Source, job: Job) -> bytes:
    digest = digest_of(source, job, "comparing")
    source.confirm_unchanged()
    return digest
