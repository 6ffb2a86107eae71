import subprocess
import sys

import pytest
from rdiff_support import delta, edited_pair, patch, sign

from dsync.base.errors import MessageError, UsageError, WrongOldFileError
from dsync.base.job import Job, Memory
from dsync.rdiff import patcher
from dsync.rdiff.commands import DELTA_MAGIC, CommandWriter, read_commands
from dsync.rdiff.formats import HEADER, RdiffOptions, kind_of, summarize

OLD, NEW = edited_pair(40_000, 6, seed=1)


@pytest.fixture(scope="module")
def signature():
    return sign(OLD)


@pytest.fixture(scope="module")
def commands(signature):
    return delta(signature, NEW)


def test_every_opcode_is_read():
    old, body, expected = bytes(range(256)), b"", b""
    for length in range(1, 0x41):
        body += bytes([length]) + old[:length]
        expected += old[:length]
    for first, offset_width in enumerate((1, 2, 4, 8)):
        body += bytes([0x41 + first]) + (3).to_bytes(offset_width) + b"abc"
        expected += b"abc"
        for second, length_width in enumerate((1, 2, 4, 8)):
            body += bytes([0x45 + 4 * first + second])
            body += (9).to_bytes(offset_width) + (200).to_bytes(length_width)
            expected += old[9:209]
    assert patch(old, DELTA_MAGIC + body * 30 + b"\0") == expected * 30


def test_offsets_and_lengths_are_64_bit():
    out = bytearray()
    writer = CommandWriter(out.extend)
    copies = [(True, value, value + 1) for value in (255, 65_535, 2**32 - 1, 2**40)]
    for _, offset, length in copies:
        writer.copy(offset, length)
    assert writer.finish().new_size == sum(length for *_, length in copies)
    assert list(read_commands(Memory(bytes(out)))) == copies


def test_summaries(signature, commands):
    described = summarize(Memory(signature))
    assert (described.kind, described.format, described.block_size) == ("signature", "rdiff", 256)
    described = summarize(Memory(commands))
    assert (described.kind, described.new_size) == ("delta", len(NEW))
    assert sum(vars(described.parts).values()) == len(commands)
    assert kind_of(Memory(OLD)) is None


def test_the_change_map_shows_where_the_literals_are(signature):
    cells = summarize(Memory(delta(signature, OLD[:20_224] + bytes(20_000)))).change_map
    assert set(cells[:31]) == {0}
    assert set(cells[33:]) == {3}


def test_every_prefix_of_a_delta_is_cut_short(commands):
    for size in range(2, len(commands)):
        with pytest.raises(MessageError, match="delta is cut short"):
            patch(OLD, commands[:size])


def test_a_signature_cut_inside_an_entry_is_refused(signature):
    for size in set(range(2, 120)) - {12, 48, 84}:
        with pytest.raises(MessageError, match="sig is cut short"):
            delta(signature[:size], NEW)


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (b"\x01a\x00junk", "4 trailing bytes"),
        (b"\x55\x00", "unknown command at byte 4"),
        (b"\x41\x00\x00", "impossible length"),
        (b"\x45\x00\x00\x00", "impossible length"),
        (b"\x54" + b"\xff" * 16 + b"\x00", "impossible length"),
        (b"\x44" + b"\x7f" * 8 + b"\x00", "cut short"),
    ],
)
def test_crafted_deltas_are_refused_before_any_output(body, cause):
    written, crafted = [], Memory(DELTA_MAGIC + body)
    with pytest.raises(MessageError, match=cause):
        patcher.patch(Memory(OLD), crafted, written.append, Job(), None)
    assert not written


@pytest.mark.parametrize(("block", "strong"), [(0, 8), (2**32 - 1, 8), (256, 0), (256, 17)])
def test_crafted_signature_headers_are_refused(block, strong):
    with pytest.raises(MessageError, match="not 1 to"):
        delta(HEADER.pack(b"rs\x01\x36", block, strong), NEW)


def test_swapped_files_are_named(signature, commands):
    with pytest.raises(MessageError, match="is an rdiff signature, but a delta was expected"):
        patch(OLD, signature)
    with pytest.raises(MessageError, match="is an rdiff delta, but a signature was expected"):
        delta(commands, NEW)


def test_text_mode_and_utf16_are_named(signature, commands):
    for message in (signature, commands):
        with pytest.raises(MessageError, match="text-mode"):
            summarize(Memory(message.replace(b"\n", b"\r\n")))
        with pytest.raises(MessageError, match="UTF-16"):
            summarize(Memory(b"\xff\xfe" + message.decode("latin-1").encode("utf-16-le")))


def test_an_old_file_that_is_too_short_is_the_wrong_one(commands):
    with pytest.raises(WrongOldFileError, match="old is not the file"):
        patch(OLD[:-1], commands)


def test_a_copy_past_the_end_may_be_the_delta_s_fault():
    with pytest.raises(
        WrongOldFileError, match=r"or the delta is damaged: .* byte 9 of a file of 8"
    ):
        patch(bytes(8), b"rs\x02\x36\x45\x01\x08\x00")


def test_max_size_bounds_the_output(commands):
    assert patch(OLD, commands, max_size=len(NEW)) == NEW
    with pytest.raises(MessageError, match="over the limit of"):
        patch(OLD, commands, max_size=len(NEW) - 1)


@pytest.mark.parametrize(
    "options",
    [
        {"hash": "sha1"},
        {"rollsum": "adler"},
        {"block_size": -1},
        {"block_size": 1 << 30},
        {"sum_size": -2},
        {"sum_size": 17, "hash": "md4"},
    ],
)
def test_bad_options(options):
    with pytest.raises(UsageError):
        RdiffOptions(**options)


def test_recognising_and_patching_need_no_numpy():
    code = "import sys, dsync.rdiff.patcher; sys.exit('numpy' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
