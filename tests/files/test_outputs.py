import errno
import io
import os
import random
import stat

import pytest
from system_support import failing, umask

from dsync.base.errors import FileError, UsageError
from dsync.base.origin import Access
from dsync.files.access import Permit
from dsync.files.outputs import open_output
from dsync.files.sources import open_source


@pytest.fixture(params=["nameless", "named"], autouse=True)
def draft_kind(request, monkeypatch):
    if request.param == "named":
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


@pytest.fixture
def target(tmp_path):
    target = tmp_path / "target"
    target.write_bytes(b"old")
    return target


def put(what, *chunks: bytes, force: bool = False, **options) -> None:
    with open_output(what, force=force, **options) as output:
        for chunk in chunks or [b"new"]:
            output.write(chunk)
        output.commit()


def listing(folder) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize("name", ["plain", "a b", "-x", "[b]", "\n\x1b", "\udcff", "n" * 255])
def test_a_file_appears_only_when_committed(tmp_path, name):
    with open_output(tmp_path / name, force=False) as output:
        output.write(b"new")
        assert output.retractable
        assert not (tmp_path / name).exists()
        output.commit()
    assert listing(tmp_path) == {name: b"new"}


def test_leaving_without_a_commit_leaves_no_trace(target):
    for path in (target, target.with_name("other")):
        with open_output(path, force=True) as output:
            output.write(b"new")
        with pytest.raises(KeyboardInterrupt), open_output(path, force=True):
            raise KeyboardInterrupt
    assert listing(target.parent) == {"target": b"old"}


def test_an_existing_file_needs_force_even_if_it_appears_late(target):
    with pytest.raises(FileError, match=r"already exists$"):
        put(target)
    target.unlink()
    with open_output(target, force=False) as output:
        target.write_bytes(b"theirs")
        with pytest.raises(FileError, match="already exists"):
            output.commit()
    assert listing(target.parent) == {"target": b"theirs"}


def test_the_old_file_is_replaced_through_a_link_keeping_mode_and_link(target):
    link = target.with_name("link")
    link.symlink_to("target")
    target.chmod(0o751)
    with open_source(target) as old:
        with pytest.raises(FileError, match="already exists"):
            put(link, replaceable=[old])
        put(link, force=True, replaceable=[old])
    assert link.is_symlink()
    assert listing(target.parent) == {"target": b"new", "link": b"new"}
    assert stat.S_IMODE(target.stat().st_mode) == 0o751


def test_a_new_file_gets_its_mode_less_the_umask(tmp_path):
    with umask(0o027):
        put(tmp_path / "plain")
        put(tmp_path / "program", permit=Permit(Access(0o777)))
    modes = [stat.S_IMODE((tmp_path / name).stat().st_mode) for name in ("plain", "program")]
    assert modes == [0o640, 0o750]


def test_the_owner_is_kept(target):
    owner = (1234, 5678) if os.geteuid() == 0 else (os.geteuid(), os.getegid())
    os.chown(target, *owner)
    put(target, force=True)
    assert (target.stat().st_uid, target.stat().st_gid) == owner


def test_data_is_flushed_before_it_replaces_a_file(target, monkeypatch):
    seen = []
    monkeypatch.setattr(os, "fsync", lambda descriptor: seen.append(target.read_bytes()))
    put(target, force=True)
    assert seen == [b"old", b"new"]


@pytest.mark.parametrize("call", ["write", "fsync", "replace"])
def test_a_full_disk_at_each_step(target, monkeypatch, call):
    with monkeypatch.context() as patched, pytest.raises(FileError, match="target: No space"):
        patched.setattr(os, call, failing(errno.ENOSPC))
        put(target, force=True)
    assert listing(target.parent) == {"target": b"old"}


def test_an_input_is_never_overwritten(target):
    with open_source(target) as source, open(target, "ab") as appending:
        with pytest.raises(UsageError, match="would destroy the input"):
            put(target, force=True, keep=[source])
        with pytest.raises(UsageError, match="would destroy the input"):
            put(appending, force=True, replaceable=[source])
    assert target.read_bytes() == b"old"


def test_dev_null_and_fifos_need_no_force_and_stay_what_they_are(tmp_path):
    fifo = tmp_path / "fifo"
    os.mkfifo(fifo)
    with open(os.open(fifo, os.O_RDONLY | os.O_NONBLOCK), "rb") as reader:
        with open_output(fifo, force=False) as output:
            assert not output.retractable
        put(fifo)
        put(fifo, force=True)
        assert reader.read() == b"newnew"
    put(os.devnull)
    assert fifo.is_fifo()
    assert stat.S_ISCHR(os.stat(os.devnull).st_mode)


def test_a_descriptors_name_is_written_through(tmp_path):
    with open(tmp_path / "out", "wb") as stream:
        put(f"/dev/fd/{stream.fileno()}")
        assert os.fstat(stream.fileno()).st_size == 3


def test_file_objects_keep_their_order_and_position(tmp_path):
    middle = b"x" + bytes(20_000)
    with open(tmp_path / "out", "w+b") as file:
        for stream in (file, io.BytesIO()):
            stream.write(b"<")
            put(stream, middle)
            stream.write(b">")
            assert stream.tell() == len(middle) + 2
            stream.seek(0)
            assert stream.read() == b"<" + middle + b">"


@pytest.mark.parametrize(("mode", "start"), [("ab", b"old"), ("r+b", b"")])
def test_zeros_are_written_out_where_a_hole_would_be_wrong(target, mode, start):
    with open(target, mode) as stream:
        put(stream, bytes(20_000), b"end")
    assert target.read_bytes() == start + bytes(20_000) + b"end"


def test_holes_are_kept_however_the_writes_fall(tmp_path):
    data = bytes(3_000_000) + b"island" + bytes(5_000_000)
    put(tmp_path / "out", *(data[at : at + 100_001] for at in range(0, len(data), 100_001)))
    assert (tmp_path / "out").read_bytes() == data
    assert (tmp_path / "out").stat().st_blocks * 512 < 100_000


def test_any_mix_of_zeros_and_data_is_exact(tmp_path):
    rng = random.Random(0)
    runs = [0, 1, 2047, 4095, 4096, 4097, 20_000]
    for _ in range(30):
        chunks = [b"\1".join(map(bytes, rng.choices(runs, k=rng.randint(1, 5)))) for _ in range(4)]
        put(tmp_path / "out", *chunks)
        assert (tmp_path / "out").read_bytes() == b"".join(chunks)
        (tmp_path / "out").unlink()


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("", "Is a directory"),
        *((f"gone/{end}", "No such file") for end in ("out", "", ".", "../out")),
    ],
)
def test_places_that_cannot_hold_a_file(tmp_path, name, cause):
    with pytest.raises(FileError, match=cause):
        put(f"{tmp_path}/{name}", force=True)
    assert not listing(tmp_path)
