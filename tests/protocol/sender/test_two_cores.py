"""Long work for the literals' model is halved, whatever cores there are."""

import pytest
from engine_support import exchange, records

from benchmarks import generators as make
from dsync.base.job import Job
from dsync.protocol.planning import effort
from dsync.wire import layout
from dsync.wire.literals import stream

OLD = make.text(200_000, 1)
NEW = OLD[:70_000] + make.text(150_000, 2) + OLD[70_000:]


@pytest.fixture(autouse=True)
def short_work_is_long(monkeypatch):
    for module in (effort, stream):
        monkeypatch.setattr(module, "LONG_WORK", 30_000)


def last_records(new, level=5, **options):
    deltas = [exchange(OLD, new, Job(level=level, threads=count), **options) for count in (1, 2)]
    assert deltas[0].deltas == deltas[1].deltas and deltas[0].rebuilt == new
    return records(deltas[0].deltas[-1])


def test_format_1_has_two_windows():
    first, second = last_records(NEW)
    assert type(first) is type(second) is layout.ClosedWindow
    assert 0.8 < len(first.literals) / len(second.literals) < 1.25


@pytest.mark.parametrize("passes", [1, 2])
def test_format_2_has_a_twin_window(passes):
    (twin,) = last_records(NEW, passes=passes, version=2)
    assert 0.8 < len(twin.literals) / len(twin.later_literals) < 1.25


@pytest.mark.parametrize("version", [1, 2])
def test_what_the_model_leaves_alone_is_not_halved(version):
    for new, level in ((NEW, 2), (OLD + make.noise(150_000, 3), 5)):
        assert list(map(type, last_records(new, level, version=version))) == [layout.ClosedWindow]
