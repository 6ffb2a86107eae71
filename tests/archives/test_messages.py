"""Whole exchanges about archives, with the engine between the two sides."""

from dataclasses import replace

import pytest
from archive_support import (
    Collector,
    answer,
    diff,
    exchange,
    gzipped,
    patch,
    prose,
    sign,
    stored,
    zipped,
)
from blake3 import blake3

import dsync
from dsync.archives.messages import Unwrapped
from dsync.base.job import Memory, read_bytes
from dsync.wire.covers import Cover, Covered, CoverWriter, has_archive_cover, has_cover
from dsync.wire.summary import FolderSummary

TEXT = prose(200_000)
EDITED = TEXT[:5000] + prose(900, 5) + TEXT[5000:90_000] + TEXT[90_010:]
MEMBERS = {f"lib/{i}.txt": prose(3000, i) for i in range(60)}
CHANGED = MEMBERS | {"lib/7.txt": MEMBERS["lib/7.txt"] + b"more", "lib/9.txt": prose(300, 99)}
RENAMED = {f"src/{name}": data for name, data in reversed(CHANGED.items())}
OLD, NEW = gzipped(TEXT), gzipped(EDITED, 9)
PAIRS = {
    "gzip": ((OLD, NEW), (TEXT, EDITED)),
    "zip": ((zipped(MEMBERS), zipped(CHANGED, 1)), (stored(MEMBERS), stored(CHANGED))),
    "renamed": ((zipped(MEMBERS), zipped(RENAMED)), (stored(MEMBERS), stored(RENAMED))),
}


def summary(message: bytes):
    return Unwrapped(Memory(message)).summary()


def covered(cover, kind: str, inner: bytes) -> bytes:
    writer = CoverWriter(kind, cover, (out := Collector()).write)
    writer.write(inner)
    writer.close()
    return bytes(out.data)


def recovered(message: bytes, **changes) -> bytes:
    opened = Unwrapped(Memory(message))
    inner = read_bytes(opened.inner, 0, opened.inner.size)
    return covered(replace(opened.cover, **changes), opened.summary().kind, inner)


@pytest.mark.parametrize("name", PAIRS)
@pytest.mark.parametrize("passes", [0, 1, 2], ids=["diff", "one pass", "two passes"])
def test_an_archive_costs_about_what_its_contents_do(name, passes):
    def cost(old, new):
        messages = exchange(old, new, passes) if passes else [diff(old, new)]
        assert passes or patch(old, messages[0]) == (True, new)
        return sum(map(len, messages))

    packed, plain = PAIRS[name]
    assert cost(*packed) < 1.5 * cost(*plain) + 800


@pytest.mark.parametrize(
    ("old", "new"), [(OLD, EDITED), (TEXT, NEW), (OLD, b""), (b"", NEW)], ids=range(4)
)
def test_only_one_side_need_be_an_archive(old, new):
    assert patch(old, delta := diff(old, new)) == (True, new)
    assert has_archive_cover(Memory(delta)) == bool(old and new)
    assert summary(delta).new_digest == blake3(new).hexdigest()
    assert has_archive_cover(Memory(exchange(old, new, 2)[1])) == (old is OLD)


def test_messages_for_other_files_are_as_they_were():
    signature, delta = exchange(TEXT, EDITED, 1)
    assert signature == dsync.sign(TEXT, format=2).data
    assert summary(delta) == dsync.info(delta) and summary(delta).archive is None


def test_a_handshake_carries_the_digests_again():
    other = gzipped(prose(3000, 8))
    extents = [[(0, len(other)), (len(other), len(data))] for data in (OLD, NEW)]
    messages = exchange(other + OLD, other + NEW, 2, *extents)
    digests = [Unwrapped(Memory(message)).cover.digests for message in messages]
    assert digests == [blake3(other).digest(8) + blake3(OLD).digest(8), b""] * 2


def test_summaries_are_of_the_real_files():
    messages = exchange(OLD, NEW, 2)
    signature, _, handshake, delta = summaries = list(map(summary, messages))
    for message, each in zip(messages, summaries, strict=True):
        assert each.size == sum(vars(each.parts).values()) == len(message)
        assert (each.version, each.old_size, each.archive.old_streams) == (2, len(OLD), 1)
        assert 0 < each.archive.old_unpacked_size - len(TEXT) < 50
    assert signature.new_size is signature.archive.recipe_bytes is handshake.new_digest is None
    assert (delta.new_size, delta.new_digest) == (len(NEW), blake3(NEW).hexdigest())
    assert delta.archive.new_streams == 1 and 0 < delta.archive.recipe_bytes < 100


def test_a_folder_s_cover_can_hold_an_archive_s():
    inner = diff(OLD, NEW)
    message = Memory(covered(Cover(old_bytes=5, new_bytes=6), "delta", inner))
    assert has_cover(message) and not has_archive_cover(message)
    assert has_archive_cover(Memory(inner)) and not has_cover(Memory(inner))
    folder = Covered(message)
    both = folder.cover.summary(Unwrapped(folder.inner).summary(), message.size, FolderSummary())
    assert (both.new_size, both.archive) == (6, summary(inner).archive)


@pytest.mark.parametrize(
    ("old", "cause"),
    [
        (NEW, "is already patched"),
        (gzipped(TEXT, 1), rf"is not the file .* not {len(OLD)}\)"),
        (OLD[:4] + b"time" + OLD[8:], "is not the file that <bytes> was made for$"),
        (bytes(len(OLD)), "is not the file"),
    ],
    ids=["new", "other level", "other header", "no archive"],
)
def test_another_old_file_is_refused_in_terms_of_its_real_bytes(old, cause):
    with pytest.raises(dsync.WrongOldFileError, match=cause):
        patch(old, diff(OLD, NEW))


def test_the_maximum_size_is_of_the_real_file():
    delta = diff(OLD, NEW)
    assert patch(OLD, delta, max_size=len(NEW)) == (True, NEW)
    with pytest.raises(dsync.MessageError, match=f"a file of {len(NEW)} bytes, over the limit"):
        patch(OLD, delta, max_size=len(NEW) - 1)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"new_bytes": 100}, "do not match its archive in size"),
        ({"new_digest": b""}, "do not match its archive in size"),
        ({"old_streams": 0}, "do not match its archive in size"),
        ({"new_bytes": len(NEW) + 1}, "not the one that it announced"),
        ({"new_digest": bytes(32)}, "not the one that it announced"),
        ({"new_digest": bytes(31)}, "wrong length"),
        ({"digests": bytes(7)}, "cut short or too many"),
        ({"digests": bytes(16)}, "cut short or too many"),
    ],
)
def test_a_cover_must_fit_what_it_covers(changes, cause):
    with pytest.raises(dsync.MessageError, match=f"the delta is damaged: .*{cause}"):
        patch(OLD, recovered(diff(OLD, NEW), **changes))


def test_a_cover_holds_one_ordinary_message_of_its_own_kind():
    signature = sign(OLD)
    cover = Unwrapped(Memory(signature)).cover
    for inner in dsync.diff(TEXT, EDITED).data, signature, b"x":
        with pytest.raises(dsync.MessageError, match="is damaged"):
            answer(covered(cover, "signature", inner), NEW)
