"""Whether a link is slow enough to look inside archives, which is due before any data has gone."""

import os
from collections.abc import Callable

from dsync.archives.prospects import Prospect
from dsync.base.job import Memory
from dsync.remote.link import Link
from dsync.remote.records import MOST_TRIAL_BYTES, Trial, Wishes
from dsync.wire.container import header

# A slow link shows itself in the first trial. A longer one tells a faster link from a shaper's
# burst, but is wasted there, so it gets only a share of the bytes at stake.
_MOST_TRIALS, _FIRST_TRIAL_BYTES, _SECOND_TRIAL_SHARE = 2, 12 << 10, 0.015
# Less work than this is not worth a trial's bytes and round trip.
_TRIFLING_SECONDS = 0.15


def is_worth_unpacking(
    link: Link, prospect: Prospect, wishes: Wishes, threads: int, make_way: Callable[[], object]
) -> bool:
    """The receiver's part. `make_way` takes what the sender has said ahead of any trial."""
    if not prospect.streams:
        # Only the sender's file could tell what unpacking would take then.
        return bool(prospect.zips) and not wishes.aims.times_rounds
    seconds = prospect.seconds(threads)
    if not wishes.aims.times_rounds or seconds < _TRIFLING_SECONDS:
        return True
    even_rate = prospect.likely_bytes / seconds
    if 0 < wishes.most_rate <= even_rate:
        return True
    if link.meter.rate is None and prospect.likely_bytes < _FIRST_TRIAL_BYTES:
        return False
    second = min(round(_SECOND_TRIAL_SHARE * prospect.likely_bytes), MOST_TRIAL_BYTES)
    for size in (_FIRST_TRIAL_BYTES, second):
        if link.meter.rate is None and size >= _FIRST_TRIAL_BYTES:
            make_way()
            link.send(Trial(size=size))
            link.receive_message("delta", Memory(), 2 * size)
    return (link.meter.rate or link.meter.burst_rate) < even_rate


def answer_trials(link: Link) -> None:
    """The sender's part: noise, which no link can shrink."""
    for _ in range(_MOST_TRIALS):
        if link.is_next(Trial):
            size = link.receive(Trial).size
            link.send_timed("delta", header("delta", Trial.SINCE) + os.urandom(size))
