import random
import tempfile
from contextlib import closing

import pytest

from dsync.base.errors import FileError
from dsync.base.job import read_bytes
from dsync.files import spool


@pytest.fixture(autouse=True)
def small_memory(monkeypatch, tmp_path):
    monkeypatch.setattr(spool, "MEMORY_BYTES", 20_000)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))


def test_appending_and_reading_may_alternate_across_the_move_to_disk(tmp_path):
    rng, expected = random.Random(0), b""
    with closing(spool.Spool()) as scratch:
        for _ in range(60):
            data = rng.choice([bytes, rng.randbytes])(rng.choice([0, 1, 4096, 9001]))
            scratch.append(data)
            expected += data
            start = rng.randint(0, scratch.size)
            assert read_bytes(scratch, start, scratch.size - start) == expected[start:]
        assert scratch.size == len(expected) > spool.MEMORY_BYTES
        assert not list(tmp_path.iterdir())


def test_reading_past_the_end():
    with pytest.raises(FileError, match="ends before byte 1"):
        read_bytes(spool.Spool(), 0, 1)


def test_an_unusable_folder_is_named_with_the_way_out(monkeypatch, tmp_path):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "gone"))
    with pytest.raises(FileError, match=r"in .*gone: No such file.*; set TMPDIR"):
        spool.Spool().append(bytes(30_000))
