import errno
import os

import pytest

from dsync.files import page_cache
from dsync.files.outputs import open_output

PART = bytes(range(250)) * 4


def write_parts(path, count):
    with open_output(path, force=False) as output:
        for _ in range(count):
            output.write(PART)
        output.commit()
    assert path.read_bytes() == PART * count


@pytest.fixture(autouse=True)
def little_memory(monkeypatch):
    monkeypatch.setattr(page_cache, "STEP_BYTES", 2000)
    monkeypatch.setattr(page_cache, "kept_bytes", lambda: 5000)


@pytest.mark.parametrize(("count", "released"), [(5, []), (9, [(5000, 1000), (5000, 3000)])])
def test_only_what_lies_past_the_kept_part_is_released(monkeypatch, tmp_path, count, released):
    calls = []
    monkeypatch.setattr(os, "posix_fadvise", lambda *given: calls.append(given[1:3]), raising=False)
    write_parts(tmp_path / "out", count)
    assert calls == released


def refuse(*_):
    raise OSError(errno.EINVAL, "not here")


def test_the_file_is_whole_whether_the_advice_is_taken_refused_or_unknown(monkeypatch, tmp_path):
    write_parts(tmp_path / "taken", 20)
    monkeypatch.setattr(os, "posix_fadvise", refuse, raising=False)
    write_parts(tmp_path / "refused", 20)
    monkeypatch.delattr(os, "posix_fadvise")
    write_parts(tmp_path / "unknown", 20)
