"""What is opened and what stays plain. Whatever is opened comes back byte for byte."""

import bz2
import lzma
import struct
import subprocess
import sys
import tarfile
import zipfile
from random import Random

import pytest
import zstandard
from archive_support import (
    ONE_THREAD,
    gzipped,
    gzipped_with,
    opened_streams,
    prose,
    stored,
    tarred,
    zipped,
)

from dsync.archives.extents import Extent
from dsync.archives.prospects import Prospect, prospect_of
from dsync.archives.recognition import foreign_packing
from dsync.archives.sides import old_side
from dsync.base.job import Job, Memory
from dsync.files.spool import Spool
from dsync.wire import limits

TEXT, NOISE = prose(3000), Random(1).randbytes(3000)
THREE = {name: prose(2000, seed) for seed, name in enumerate("abc")}
GZIP, ZIP = gzipped(TEXT), zipped(THREE)
CENTRAL, SECOND_CENTRAL = ZIP.index(b"PK\1\2"), ZIP.index(b"PK\1\2") + 47


def put(data: bytes, at: int, other: bytes) -> bytes:
    return data[:at] + other + data[at + len(other) :]


def flipped(data: bytes, at: int) -> bytes:
    return put(data, at, bytes([data[at] ^ 0x10]))


OPENED = {
    "gzip": (GZIP, 1),
    "gzip of noise": (gzipped(NOISE), 1),
    "gzip at level 0": (gzipped(TEXT, 0), 1),
    "gzip members": (GZIP + gzipped(b"") + gzipped(NOISE, 1) + GZIP, 3),
    "gzip and padding": (GZIP + bytes(100), 1),
    "gzip and a cut member": (GZIP + GZIP[:-30], 1),
    "gzip after a damaged member": (flipped(GZIP, -6) + GZIP, 1),
    "gzip with all fields": (gzipped_with(TEXT, 31, b"\3\0x\0zname\0comment\0ck"), 1),
    "gzip with a long extra": (gzipped_with(TEXT, 4, b"\xff\xff" + bytes(0xFFFF)), 1),
    "zip": (ZIP, 3),
    "zip with descriptors": (zipped(THREE, descriptors=True), 3),
    "zip64 headers": (zipped(THREE, zip64=True), 3),
    "zip64 descriptors": (zipped(THREE, zip64=True, descriptors=True), 3),
    "zip with stored members": (zipped(THREE | {"d/": b""}, methods={"b": 0, "d/": 0}), 2),
    "zip with other methods": (zipped(THREE, methods={"a": 12, "c": zipfile.ZIP_LZMA}), 1),
    "zip with tiny members": (zipped(THREE | {"d": b"", "e": b"tiny"}), 3),
    "zip after a stub": (zipped(THREE, stub=NOISE), 3),
    "zip after a stub that it ignores": (NOISE + ZIP, 3),
    "zip and trailing bytes": (ZIP + NOISE, 3),
    "zip with the longest comment": (zipped(THREE, comment=bytes(0xFFFF)), 3),
    "zip with an end in its comment": (zipped(THREE, comment=b"PK\5\6" + NOISE), 3),
    "zip with a reversed directory": (zipped(THREE, reversed_directory=True), 3),
    "zip with a damaged member": (flipped(ZIP, 300), 2),
    "zip with a damaged header": (flipped(ZIP, 0), 2),
    "zip with an encrypted member": (put(ZIP, CENTRAL + 8, b"\1"), 2),
    "zip with a wrong size": (flipped(ZIP, CENTRAL + 24), 2),
    "zip with overlapping members": (put(ZIP, SECOND_CENTRAL + 42, bytes(4)), 2),
    "zip with a member beyond it": (put(ZIP, SECOND_CENTRAL + 20, b"\0\0\0\1"), 2),
    "zip without its start": (ZIP[100:], 2),
    "jar in a war": (zipped({"a.jar": ZIP, "b": TEXT}), 5),
    "stored jar in a war": (stored({"a.jar": ZIP, "b": TEXT}, descriptors=True), 3),
    "gzip in a zip": (zipped({"a.gz": GZIP}), 2),
    "archives in a tar.gz": (gzipped(tarred({"a": TEXT, "b.zip": ZIP, "c" * 200: GZIP})), 5),
    "layers in a tar": (
        tarred({"manifest": b"{}", "1": gzipped(tarred({"j": ZIP})), "2": GZIP}),
        5,
    ),
    "layers in a GNU tar": (tarred({"c" * 200: GZIP}, tarfile.GNU_FORMAT), 1),
    "tar in a tar.gz": (gzipped(tarred({"layer.tar": tarred({"a.gz": GZIP})})), 2),
}
PLAIN = {
    "nothing": b"",
    "text": TEXT,
    "empty gzip": gzipped(b""),
    "cut gzip": GZIP[:-100],
    "gzip without all its trailer": GZIP[:-1],
    "damaged gzip": flipped(GZIP, 500),
    "gzip with a reserved flag": put(GZIP, 3, b"\x80"),
    "gzip with an endless name": b"\x1f\x8b\x08\x08" + b"x" * 3000,
    "empty zip": zipped({}),
    "stored zip": stored(THREE),
    "cut zip": ZIP[:-10],
    "zip with a damaged directory": flipped(ZIP, SECOND_CENTRAL),
    "tar": tarred(THREE),
    "tar with little that is packed": tarred(THREE | {"z": ZIP}),
    "bomb": gzipped(bytes(1 << 20)),
    "bomb in a zip": zipped({"a": bytes(1 << 20)}),
}


@pytest.mark.parametrize("name", OPENED)
def test_an_archive_is_opened_and_rebuilt(name):
    data, streams = OPENED[name]
    assert opened_streams(data) == streams


@pytest.mark.parametrize("name", PLAIN)
def test_anything_else_is_its_own_stream(name):
    assert opened_streams(PLAIN[name]) == 0
    with old_side(real := Memory(PLAIN[name]), ONE_THREAD) as side:
        assert side.stream is real


@pytest.mark.parametrize("stub", [b"", NOISE], ids=["bare", "stub"])
def test_sizes_and_offsets_come_from_the_records_of_zip64(stub, monkeypatch):
    monkeypatch.setattr(zipfile, "ZIP64_LIMIT", 100)
    data = zipped(THREE, zip64=True)
    assert b"PK\6\6" in data
    assert opened_streams(stub + data[:-10] + b"\xff" * 8 + data[-2:]) == 3


def test_archives_past_the_limit_on_nesting_stay_packed():
    data = NOISE
    for depth in range(1, limits.MOST_NESTING + 3):
        data = gzipped(data) if depth % 2 else zipped({"a": data})
        assert opened_streams(data) == min(depth, limits.MOST_NESTING)


def test_expansion_is_limited_over_all_levels():
    inner = gzipped(TEXT * 20)
    assert opened_streams(inner) == 1
    assert opened_streams(gzipped(inner * 2)) == 3
    assert opened_streams(gzipped(inner * 50)) == 1


def test_members_past_the_limit_stay_packed(monkeypatch):
    monkeypatch.setattr(limits, "MOST_MEMBERS", 2)
    assert opened_streams(GZIP * 3) == opened_streams(tarred(dict.fromkeys("abc", GZIP))) == 2
    assert opened_streams(ZIP) == 0


class Counting(Memory):
    reads = read_bytes = 0

    def read_into(self, offset, buffer):
        self.reads, self.read_bytes = self.reads + 1, self.read_bytes + len(buffer)
        super().read_into(offset, buffer)


def test_a_bomb_is_given_up_early():
    spools = []

    class Kept(Spool):
        def close(self):
            spools.append(self.size)
            super().close()

    bomb = gzipped(bytes(30 << 20))
    with old_side(Memory(bomb), Job(threads=1, scratch=Kept)) as side:
        assert not side.is_archive
    assert 0 < sum(spools) <= limits.MOST_EXPANSION * len(bomb)


@pytest.mark.parametrize(
    ("data", "most_reads"),
    [(NOISE * 500, 2), (tarred({str(i): TEXT for i in range(300)}), 65)],
    ids=["noise", "tar"],
)
def test_an_ordinary_file_takes_few_reads(data, most_reads):
    with old_side(source := Counting(data), ONE_THREAD) as side:
        assert not side.is_archive
    assert source.reads <= most_reads and source.read_bytes < 70_000


def test_an_ordinary_file_needs_no_numpy():
    program = """if True:
        import sys
        from dsync.archives import messages, prospects, sides
        from dsync.base.job import Job, Memory
        with sides.old_side(Memory(bytes(999)), Job()), sides.new_side(Memory(bytes(999)), Job()):
            print("numpy" in sys.modules)
    """
    assert subprocess.check_output([sys.executable, "-c", program]).strip() == b"False"


def test_foreign_packing_is_named():
    files = lzma.compress(TEXT), zstandard.compress(TEXT), bz2.compress(TEXT), GZIP, b"BZh", b""
    found = [foreign_packing(Extent.all_of(Memory(data))) for data in files]
    assert found == ["xz", "zstd", "bzip2", None, None, None]


def test_a_prospect_comes_from_the_headers():
    def prospect(data, extents=None):
        return prospect_of(Memory(data), extents)

    assert prospect(GZIP)[:3] == (len(GZIP), len(TEXT), 1)
    assert prospect(ZIP)[1:3] == prospect(stored({"a.jar": ZIP}))[1:3] == (6000, 3)
    assert prospect(tarred({"a": GZIP, "b": ZIP}))[1:3] == (9000, 4)
    assert prospect(GZIP + ZIP, [(0, len(GZIP)), (len(GZIP), len(ZIP))])[1:3] == (9000, 4)
    assert prospect(TEXT) == prospect(PLAIN["bomb"])._replace(zips=0) == Prospect()
    assert prospect(stored(THREE)) == Prospect(zips=1)
    members = gzipped(NOISE) + GZIP[:-4] + struct.pack("<I", 7)
    assert prospect(members).plain_bytes == 4 * len(members)
    assert prospect(GZIP + b"tail").plain_bytes == 4 * (len(GZIP) + 4)
    assert 0 < prospect(ZIP).likely_bytes < prospect(ZIP).packed_bytes / 2
    assert len(GZIP) / 2 < prospect(GZIP).likely_bytes < len(GZIP)
    assert 0 < prospect(ZIP).old_seconds < prospect(ZIP).repack_seconds < prospect(ZIP).new_seconds
