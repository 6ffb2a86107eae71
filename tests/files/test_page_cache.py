import errno
import os
from collections import defaultdict
from itertools import count

import pytest

import dsync
from benchmarks.generators import edited, noise
from dsync.files import page_cache
from dsync.files.outputs import DescriptorOutput, open_output

PART = bytes(range(250)) * 4


def write_parts(path, parts):
    with open_output(path, force=False) as output:
        for _ in range(parts):
            output.write(PART)
        output.commit()
    assert path.read_bytes() == PART * parts


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(page_cache, "STEP_BYTES", 2000)
    monkeypatch.setattr(page_cache, "memory_bytes", lambda: 50_000)


@pytest.fixture
def dropped(monkeypatch):
    """The (offset, size) of all that has left the cache, by the file's inode."""
    calls = defaultdict(list)

    def advise(descriptor, offset, size, advice):
        if advice == os.POSIX_FADV_DONTNEED:
            calls[os.fstat(descriptor).st_ino].append((offset, size))

    monkeypatch.setattr(os, "POSIX_FADV_SEQUENTIAL", 2, raising=False)
    monkeypatch.setattr(os, "POSIX_FADV_DONTNEED", 4, raising=False)
    monkeypatch.setattr(os, "posix_fadvise", advise, raising=False)
    return lambda path: calls[path.stat().st_ino]


@pytest.mark.parametrize(("parts", "released"), [(5, []), (9, [(5000, 1000), (5000, 3000)])])
def test_only_what_lies_past_the_kept_part_is_released(dropped, tmp_path, parts, released):
    write_parts(tmp_path / "out", parts)
    assert dropped(tmp_path / "out") == released


def test_a_redirected_output_is_released_too(dropped, tmp_path):
    with open(tmp_path / "out", "wb") as file:
        output = DescriptorOutput(file, "out")
        for _ in range(6):
            output.write(PART)
    assert dropped(tmp_path / "out") == [(5000, 1000)]


@pytest.mark.parametrize(
    ("size", "released"), [(12_000, []), (13_000, [(0, 2000), (4000, 2000), (6000, 2000)])]
)
def test_an_input_gives_up_only_what_it_fetched_itself(
    monkeypatch, dropped, tmp_path, size, released
):
    fetched = [0]
    monkeypatch.setattr(page_cache, "fetched_bytes", lambda: fetched[0])
    with open(tmp_path / "in", "wb") as file:
        pages = page_cache.InputPages(file.fileno(), size)
        for offset in range(0, 12_000, 1000):
            with pages.reading(offset):
                fetched[0] += 0 if offset == 3000 else 1000
        pages.release(5000)
        pages.release(9999)
    assert dropped(tmp_path / "in") == released


@pytest.mark.parametrize("passes", [1, 2])
def test_inputs_stay_cached_while_a_pass_is_to_come(monkeypatch, dropped, tmp_path, passes):
    monkeypatch.setattr(page_cache, "fetched_bytes", count(0, 2000).__next__)
    old, new = tmp_path / "old", tmp_path / "new"
    for path, data in zip((old, new), edited(noise(40_000, 1), 5, 4, 1), strict=True):
        path.write_bytes(data)
    dsync.delta(dsync.sign(old, passes=passes).data, new)
    assert bool(dropped(old)) == bool(dropped(new)) == (passes == 1)


def refuse(*_):
    raise OSError(errno.EINVAL, "not here")


def test_the_file_is_whole_whether_the_advice_is_taken_refused_or_unknown(monkeypatch, tmp_path):
    write_parts(tmp_path / "taken", 20)
    monkeypatch.setattr(os, "posix_fadvise", refuse, raising=False)
    write_parts(tmp_path / "refused", 20)
    assert dsync.sign(tmp_path / "refused", seed=1).data == dsync.sign(PART * 20, seed=1).data
    monkeypatch.delattr(os, "posix_fadvise")
    write_parts(tmp_path / "unknown", 20)
    assert dsync.sign(tmp_path / "unknown", seed=1).data == dsync.sign(PART * 20, seed=1).data
