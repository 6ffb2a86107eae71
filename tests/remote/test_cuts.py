"""A link that is cut anywhere leaves the old file or the new one, and nothing else."""

import os
from itertools import count

import pytest
from remote_support import NEW, OLD, lay_out, over_a_link, relay, sync

from benchmarks.generators import noise
from dsync.remote.errors import LinkError

LONG = noise(1_500_000, 1)
"""Its parcels have many frames, and the first ones are written while others are on their way."""


def cut(folder, mode, action, way, units, data=NEW, **options):
    """The error of a sync whose link fails after so many units, or None if it ends before that."""
    new, old = lay_out(folder)
    new.write_bytes(data)
    error = None
    try:
        sync(mode, new, old, shell=relay(action, way, units), **options)
    except LinkError as caught:
        error = str(caught)
        assert "the link to far" in error
    may_be_new = not error or "is unchanged or complete, so run" in error
    assert old.read_bytes() in ([data] * may_be_new + [OLD] * bool(error))
    assert sorted(os.listdir(folder)) == ["new", "old"]
    return error


@pytest.mark.parametrize(
    ("mode", "way", "boundaries"),
    [
        ("push", "up", "greeting hello offer digest tick wishes tick parcel parcel"),
        (
            "push",
            "down",
            "greeting agreed receipt receipt receipt tick differs tick tick signature parcel done",
        ),
        ("pull", "up", "greeting hello tick differs wishes tick signature parcel"),
        ("pull", "down", "greeting agreed receipt tick offer digest tick tick parcel parcel"),
    ],
)
def test_a_cut_before_every_unit_of_two_rounds(tmp_path, mode, way, boundaries):
    """A pull's last word is not among them, since the client can do without it."""
    for units in count():
        if not cut(tmp_path, mode, "cut", way, units, passes=2, level=1):
            break
        lost = boundaries.split()[units]
        assert (tmp_path / "old").read_bytes() == (NEW if lost == "done" else OLD)
    assert units == len(boundaries.split())


@over_a_link
@pytest.mark.parametrize(("action", "units"), [("cut", 12), ("tear", 19), ("kill", 26)])
def test_a_failure_in_the_middle_of_the_stream(tmp_path, mode, action, units):
    error = cut(tmp_path, mode, action, "up" if mode == "push" else "down", units, LONG)
    assert "dropped, or dsync there was killed" in error and "old is unchanged" in error
    assert (tmp_path / "old").read_bytes() == OLD


@pytest.mark.parametrize(("mode", "way", "units"), [("push", "down", 10), ("pull", "up", 7)])
def test_a_cut_of_the_receiver_s_reports(tmp_path, mode, way, units):
    assert "dropped" in cut(tmp_path, mode, "cut", way, units, LONG)


@over_a_link
def test_a_peer_that_freezes_in_the_middle_of_the_stream(tmp_path, mode):
    new, old = lay_out(tmp_path)
    new.write_bytes(LONG)
    shell = relay("freeze", "up" if mode == "push" else "down", 14)
    with pytest.raises(LinkError, match=r"far was silent for 3 s .*old is unchanged"):
        sync(mode, new, old, shell=shell, timeout=3)
    assert old.read_bytes() == OLD
