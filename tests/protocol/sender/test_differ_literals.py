"""An old file that is of no use must not make `diff` larger than a delta from nothing."""

import pytest

import dsync
from benchmarks.generators import edited, noise, padded_records, text
from dsync.align import alignment
from dsync.protocol.sender import differ

# They share nothing but their padding.
UNRELATED = padded_records(2000, 64, 1), padded_records(2000, 64, 2)


def diff_bytes(old: bytes, new: bytes, level: int) -> int:
    delta = dsync.diff(old, new, level=level).data
    assert dsync.patch(old, delta).data == new
    return len(delta)


def literal_bytes(old: bytes, new: bytes, level: int) -> int:
    """A signed delta with the same head, from a file that matches nothing."""
    signature = dsync.sign(noise(len(old), 99)).data
    return len(dsync.delta(signature, new, level=level).data)


def test_literals_get_as_much_time_as_in_a_signed_delta() -> None:
    # Just over what the lowest modelled level takes on without the patience for a small file.
    new = text(1_250_000, 1)
    assert diff_bytes(b"", new, 3) <= literal_bytes(b"", new, 3)


@pytest.mark.parametrize("level", [1, 5, 9])
@pytest.mark.parametrize(("old", "new"), [(b"hello", b"abc"), UNRELATED], ids=["tiny", "unrelated"])
def test_chance_matches_are_dropped(old: bytes, new: bytes, level: int) -> None:
    assert diff_bytes(old, new, level) <= literal_bytes(old, new, level)


def test_a_window_is_not_split_for_pieces_that_do_not_pay(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(alignment, "MOST_PIECES", 5)
    assert diff_bytes(*UNRELATED, 1) <= literal_bytes(*UNRELATED, 1)


def test_a_window_that_mostly_matches_is_coded_once(monkeypatch: pytest.MonkeyPatch) -> None:
    encode, calls = differ.encode_literals, []
    monkeypatch.setattr(differ, "encode_literals", lambda *a: calls.append(a) or encode(*a))
    dsync.diff(*edited(text(20_000, 7), 10, 8, 7))
    assert len(calls) == 1
