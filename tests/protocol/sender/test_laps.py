import numpy as np
import pytest
from edits import KINDS, mixed
from engine_support import QUICK, Watched, exchange, signature, written

from benchmarks import generators as make
from dsync.base.job import Job, Memory
from dsync.protocol.sender import laps, top_level
from dsync.protocol.sender.answer import answer
from dsync.protocol.sender.top_level import MISSING

WINDOW = 1 << 16
OLD = make.noise(48 * WINDOW, 1)
EDITED = make.edited(OLD, 100, 20, 1)[1]


@pytest.fixture(autouse=True)
def short_laps(monkeypatch, small_windows):
    monkeypatch.setattr(laps, "LAP_WINDOWS", 4)
    monkeypatch.setattr(laps, "LEAD_WINDOWS", 3)
    # Otherwise a file this small has all of its edits searched for every group, in one lap.
    monkeypatch.setattr(top_level, "_SHARED_BITS", 0)


@pytest.fixture
def shared_search(monkeypatch, short_laps):
    monkeypatch.setattr(top_level, "_SHARED_BITS", 1 << 28)


def share_read_far_behind(new, **options):
    source, request = Watched(new), Memory(signature(OLD, **options))
    written(lambda write: answer(request, source, write, QUICK))
    offsets, sizes = np.array(source.reads).T
    return sizes[np.maximum.accumulate(offsets) - offsets > 16 * WINDOW].sum() / len(new)


def test_one_pass_reads_an_edited_file_within_a_few_laps(monkeypatch):
    assert share_read_far_behind(EDITED) < 0.1
    monkeypatch.setattr(laps, "LAP_WINDOWS", 1000)
    assert share_read_far_behind(EDITED) > 1


def test_a_pass_that_leaves_more_to_come_scans_the_whole_file_first():
    assert share_read_far_behind(EDITED, passes=2) > 0.5


@pytest.mark.parametrize(
    "new",
    [
        EDITED,
        EDITED[20 * WINDOW + 5 :] + EDITED[: 20 * WINDOW + 5],
        EDITED[:70_000] + EDITED[100_000:] + EDITED[70_000:100_000],
        EDITED[-30_000:] + EDITED[:-30_000],
        EDITED[:300_000] + EDITED[900_000:],
        EDITED[:300_000] + make.noise(600_000, 2) + EDITED[300_000:],
        EDITED + EDITED,
        make.shuffled(EDITED, 30, 3)[1],
    ],
    ids=["edited", "turned", "to the end", "to the start", "cut", "grown", "twice", "shuffled"],
)
def test_laps_cost_hardly_more_than_a_view_of_the_whole_file(monkeypatch, new):
    lapped = exchange(OLD, new)
    assert lapped.rebuilt == new
    monkeypatch.setattr(laps, "LAP_WINDOWS", 1000)
    assert len(lapped.deltas[0]) <= 1.05 * len(exchange(OLD, new).deltas[0]) + 500


@pytest.mark.usefixtures("shared_search")
@pytest.mark.parametrize("backwards", [False, True])
def test_a_far_move_of_less_than_a_block_is_found_among_few_edits(monkeypatch, backwards):
    early, late, size = 70_005, 40 * WINDOW + 5, 900
    piece, rest = OLD[early : early + size], OLD[early + size : late]
    files = OLD, OLD[:early] + rest + piece + OLD[late:]
    old, new = files[::-1] if backwards else files
    lapped = exchange(old, new)
    monkeypatch.setattr(laps, "LAP_WINDOWS", 1000)
    assert lapped.deltas == exchange(old, new).deltas


@pytest.mark.usefixtures("shared_search")
def test_an_unchanged_file_does_not_wait_for_moves():
    assert share_read_far_behind(OLD) < 0.1


def test_every_kind_round_trips():
    for seed in range(len(KINDS)):
        kind, (old, new) = mixed(seed * 21, 1 << 20)
        assert exchange(old, new).rebuilt == new, kind


def test_the_delta_does_not_depend_on_the_threads():
    one, four = (exchange(OLD, EDITED, Job(level=1, threads=n)) for n in (1, 4))
    assert one.deltas == four.deltas


def test_later_laps_are_one_stage_that_never_goes_back():
    shown = []
    job = Job(level=1, progress=lambda *report: shown.append(report))
    written(lambda write: answer(Memory(signature(OLD)), Memory(EDITED), write, job))
    stages = [stage for stage, _, _ in shown]
    later = shown[stages.index("writing") :]
    assert {(stage, total) for stage, _, total in later} == {("writing", len(EDITED))}
    assert later == sorted(later)
    assert later[-1][1] == len(EDITED)


@pytest.mark.parametrize(
    ("places", "wanted", "torn"),
    [
        ([0, 8, 16, 24, 32, 40], range(6), False),
        ([0, None, None, None, None, 40], range(6), False),
        ([0, None, None, None, 8, 16], range(6), False),
        ([0, None, None, None, None, 8], range(6), True),
        ([0, None, None, None, None, 8], [0, 5], False),
        ([None, None, None, None, 0, 8], [3], True),
        ([0, 8, None, None, None, None], [2], True),
        ([0, None, None, None, None, 40, 8, 16, 24, 32], [1], True),
    ],
    ids=[
        "whole",
        "replaced",
        "short cut",
        "cut",
        "cut elsewhere",
        "start gone",
        "end not seen",
        "swapped",
    ],
)
def test_a_run_of_blocks_that_left_no_room_may_have_moved(places, wanted, torn):
    places = np.array([MISSING if place is None else place for place in places])
    assert laps.is_torn(places, np.array(wanted), 8) == torn
