import io

import pytest
from engine_support import QUICK, Watched, exchange, written

import dsync
from benchmarks import generators as make
from dsync.base.job import Memory
from dsync.protocol.receiver import commit, old_check
from dsync.protocol.receiver.plan import PassPlan

WINDOW = 1 << 16
OLD = make.noise(32 * WINDOW, 1)
NEW = make.edited(OLD[: 28 * WINDOW], 40, 20, 1)[1]


@pytest.fixture(autouse=True)
def short_steps(monkeypatch, small_windows):
    monkeypatch.setattr(old_check, "_PART_BYTES", WINDOW // 4)
    monkeypatch.setattr(old_check, "_LEAD_BYTES", 8 * WINDOW)
    monkeypatch.setattr(old_check, "_MOST_STEP_BYTES", 2 * WINDOW)


def flipped(place):
    return OLD[:place] + bytes([OLD[place] ^ 1]) + OLD[place + 1 :]


@pytest.mark.parametrize("place", [0, 20 * WINDOW, len(OLD) - 1], ids=["first", "late", "unused"])
@pytest.mark.parametrize("passes", [1, 2])
def test_one_wrong_bit_anywhere_is_blamed_on_the_old_file(tmp_path, place, passes):
    delta, stream = exchange(OLD, NEW, passes=passes).deltas[0], io.BytesIO()
    for output in (tmp_path / "out", stream):
        with pytest.raises(dsync.WrongOldFileError, match="is not the file that"):
            dsync.patch(flipped(place), delta, output, handshake=tmp_path / "handshake")
    assert not stream.getvalue()
    assert not list(tmp_path.iterdir())


def test_the_old_file_is_blamed_before_a_handshake_that_cannot_be_written(tmp_path):
    delta = exchange(OLD, NEW, passes=2).deltas[0]
    with pytest.raises(dsync.FileError):
        dsync.patch(OLD, delta, handshake=tmp_path / "absent" / "handshake")
    with pytest.raises(dsync.WrongOldFileError):
        dsync.patch(flipped(0), delta, handshake=tmp_path / "absent" / "handshake")


def test_another_size_is_refused_without_a_read():
    old = Watched(OLD[:-1])
    with pytest.raises(dsync.WrongOldFileError, match=f"has {len(OLD) - 1} bytes, not {len(OLD)}"):
        PassPlan(old, Memory(exchange(OLD, NEW).deltas[0]), QUICK, load_state=Memory)
    assert not old.reads


def test_a_file_of_the_same_size_that_is_already_patched_is_told_so():
    new = flipped(20 * WINDOW)
    with pytest.raises(dsync.WrongOldFileError, match="already patched"):
        dsync.patch(new, exchange(OLD, new).deltas[0])


def test_the_check_stays_near_the_copying():
    old = Watched(OLD)
    plan = PassPlan(old, Memory(exchange(OLD, NEW).deltas[0]), QUICK, load_state=Memory)
    assert written(lambda write: commit.finish(plan, write, QUICK)) == (NEW, True)
    farthest = 0
    for offset, size in old.reads:
        farthest = max(farthest, offset + size)
        assert farthest - offset <= 12 * WINDOW
    assert farthest == len(OLD)
