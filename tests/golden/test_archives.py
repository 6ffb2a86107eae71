"""Stored messages for archives stay readable, and are what their page says."""

from functools import cache

import pytest
from archive_support import answer, diff, exchange, old_stream, patch
from golden import archives
from plain.archives import apply_archive_delta, old_side

from dsync.exchange.keepers import SpooledState

FILES = archives.stored()
OLD, NEW = FILES["old"], FILES["new"]
# It is slow, and a fresh delta is usually the stored one.
apply_plainly = cache(apply_archive_delta)


@pytest.mark.parametrize("name", ["one.delta", "diff.delta", "same.delta"])
def test_both_readers_apply_a_stored_delta(name):
    new = OLD if name == "same.delta" else NEW
    assert patch(OLD, FILES[name]) == (True, new)
    assert apply_plainly(OLD, FILES[name]) == new


def test_the_plain_reader_applies_fresh_deltas():
    for delta in diff(OLD, NEW), exchange(OLD, NEW, 1)[1], answer(FILES["one.signature"], NEW):
        assert apply_plainly(OLD, delta) == NEW


def test_a_stored_handshake_is_answered():
    """That takes the same stream from the sender as when the handshake was stored."""
    keeper = SpooledState()
    assert patch(OLD, FILES["first.delta"], keeper) == (False, FILES["second.handshake"])
    assert patch(OLD, answer(FILES["second.handshake"], NEW), keeper) == (True, NEW)


def test_the_old_side_s_stream_is_as_its_page_says():
    for data in OLD, NEW, archives.ZIP64:
        assert old_stream(data) == old_side(data)[0] is not None
