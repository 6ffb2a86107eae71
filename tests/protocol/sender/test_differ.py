import pytest
from edits import KINDS, Pair, pair, scripted_pairs
from hypothesis import given, settings

from benchmarks import generators
from benchmarks.generators import noise, text
from dsync.align import alignment
from dsync.base.errors import WrongOldFileError
from dsync.base.job import LEVELS, Job, Memory, read_bytes
from dsync.protocol.receiver import commit
from dsync.protocol.receiver.plan import PassPlan
from dsync.protocol.sender import differ
from dsync.protocol.windows import split


def diff(old: bytes, new: bytes, level: int = 5, threads: int = 2) -> bytes:
    delta = Memory()
    summary = differ.diff(Memory(old), Memory(new), delta.append, Job(level, threads))
    assert (summary.size, summary.complete) == (delta.size, True)
    return read_bytes(delta, 0, delta.size)


def patch(old: bytes, delta: bytes) -> bytes:
    new = Memory()
    plan = PassPlan(Memory(old), Memory(delta), Job(), load_state=Memory, max_size=None)
    assert commit.finish(plan, new.append, Job())
    return read_bytes(new, 0, new.size)


@pytest.fixture
def small_windows(monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(differ, "split", lambda size: split(size, 1 << 17))


@settings(max_examples=60)
@given(scripted_pairs(most_bytes=20_000))
def test_any_script_round_trips(files: Pair) -> None:
    old, new = files
    assert patch(old, diff(old, new)) == new


@pytest.mark.parametrize("whole_old_bytes", [0, differ.WHOLE_OLD_BYTES])
@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_round_trips(
    kind: str, whole_old_bytes: int, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(differ, "WHOLE_OLD_BYTES", whole_old_bytes)
    old, new = pair(kind, 40_000, 1)
    assert patch(old, diff(old, new)) == new


@pytest.mark.parametrize("old", [b"", b"x", b"seven b", bytes(40)])
@pytest.mark.parametrize("new", [b"", b"x", b"seven bytes", bytes(41)])
def test_tiny_files(old: bytes, new: bytes) -> None:
    assert patch(old, diff(old, new)) == new


def test_every_level_round_trips_and_the_highest_beats_the_lowest() -> None:
    old = text(60_000, 2)
    new = generators.edited(old[:30_000] + text(3000, 3) + old[30_000:], 40, 20, 2)[1]
    deltas = [diff(old, new, level) for level in LEVELS]
    assert {patch(old, delta) for delta in deltas} == {new}
    assert len(deltas[-1]) < len(deltas[0])


@pytest.mark.usefixtures("small_windows")
@pytest.mark.parametrize("whole_old_bytes", [0, differ.WHOLE_OLD_BYTES])
def test_moves_cross_windows_on_any_number_of_threads(
    whole_old_bytes: int, monkeypatch: pytest.MonkeyPatch
) -> None:
    monkeypatch.setattr(differ, "WHOLE_OLD_BYTES", whole_old_bytes)
    old, new = generators.shuffled(noise(2_000_000, 4), 12, 4)
    delta = diff(old, new, threads=4)
    assert len(delta) < 900
    assert delta == diff(old, new, threads=1)
    assert patch(old, delta) == new


@pytest.mark.parametrize(
    "files",
    [generators.bit_slips(400_000, 1e-3, 5), generators.edited(noise(50_000, 5), 600, 1, 5)],
    ids=["bits", "bytes"],
)
def test_a_window_with_too_many_pieces_is_split(
    files: Pair, monkeypatch: pytest.MonkeyPatch
) -> None:
    old, new = files
    unsplit = diff(old, new)
    monkeypatch.setattr(alignment, "MOST_PIECES", 200)
    delta = diff(old, new)
    assert len(unsplit) < len(delta) < 1.5 * len(unsplit)
    assert patch(old, delta) == new


def test_single_byte_edits_cost_little_more_than_their_entropy() -> None:
    # Each has a place among 1,000, one of three kinds, and two times in three a byte.
    entropy_bits = 11.4 + 1.6 + 5.3
    assert (
        len(diff(*generators.edited(noise(1_000_000, 6), 1000, 1, 6))) < 1.15 * 125 * entropy_bits
    )


def test_the_summary_counts_changes_and_literals() -> None:
    old = noise(64_000, 7)
    new = old[:100] + bytes([old[100] ^ 1]) + old[101:] + bytes(500)
    summary = differ.diff(Memory(old), Memory(new), Memory().append, Job())
    assert summary.changed_bytes == 501
    assert summary.change_map == (1, *[0] * 30, 2)


def test_another_old_file_is_refused() -> None:
    old, new = generators.edited(noise(10_000, 8), 5, 8, 8)
    with pytest.raises(WrongOldFileError):
        patch(noise(10_000, 9), diff(old, new))
