"""Whether a link is slow enough to look inside archives, which is due before any data has gone."""

import os
from collections.abc import Callable

from dsync.archives.prospects import Prospect
from dsync.base.job import Memory
from dsync.remote.link import Link
from dsync.remote.records import MOST_TRIAL_BYTES, Trial, Wishes
from dsync.wire.container import header

# A slow link shows itself in the first. `Meter` trusts the second at any speed.
_TRIAL_BYTES = 12 << 10, MOST_TRIAL_BYTES
# Less work than this is not worth a round trip to find out.
_TRIFLING_SECONDS = 0.03


def is_worth_unpacking(
    link: Link, prospect: Prospect, wishes: Wishes, threads: int, make_way: Callable[[], object]
) -> bool:
    """The receiver's part. `make_way` takes what the sender has said ahead of any trial."""
    seconds = prospect.seconds(threads)
    if not wishes.aims.times_rounds or seconds < _TRIFLING_SECONDS:
        return True
    even_rate = prospect.likely_bytes / seconds
    if 0 < wishes.most_rate <= even_rate:
        return True
    for size in _TRIAL_BYTES:
        if link.meter.rate is None:
            make_way()
            link.send(Trial(size=size))
            link.receive_message("delta", Memory(), 2 * size)
    return (link.meter.rate or even_rate) < even_rate


def answer_trials(link: Link) -> None:
    """The sender's part: noise, which no link can shrink."""
    for _ in _TRIAL_BYTES:
        if link.is_next(Trial):
            size = link.receive(Trial).size
            link.send_timed("delta", header("delta", Trial.SINCE) + os.urandom(size))
