"""The sender's side of an exchange. It keeps no state, and answers whatever comes."""

from typing import NamedTuple

from dsync.base.errors import DsyncError
from dsync.base.forks import loading
from dsync.base.job import Job, Source
from dsync.exchange.carriers import Carrier
from dsync.exchange.commit import confirm
from dsync.wire.limits import MOST_PASS_NUMBER
from dsync.wire.summary import Summary


class Sent(NamedTuple):
    deltas: int
    summary: Summary | None
    """Of the last delta."""


def send(new: Source, carrier: Carrier, job: Job, passes: int | None = None) -> Sent:
    """Answer each signature or handshake with a delta, until no more come."""
    # Before the wait for the first request, so that a link's other end works meanwhile.
    with loading:
        from dsync.protocol.sender.answer import answer

    summary = None
    for done in range(MOST_PASS_NUMBER + 1):
        with carrier.receiving("handshake" if done else "signature") as request:
            if request is None:
                return Sent(done, summary)
            with carrier.sending("delta") as write:
                summary = answer(request, new, write, job, passes)
                confirm([request, new])
    raise DsyncError(f"the receiver has not finished after {MOST_PASS_NUMBER} deltas")


def diff(old: Source, new: Source, carrier: Carrier, version: int, job: Job) -> Summary:
    """Send the one delta that a sender with both files needs no request for."""
    with loading:
        from dsync.protocol.sender import differ

    with carrier.sending("delta") as write:
        summary = differ.diff(old, new, write, job, version)
        confirm([old, new])
    return summary
