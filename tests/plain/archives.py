"""Applies a delta for an archive, one-pass or from `diff`, by docs/internals/format-archives.md."""

import io
import re
import zlib
from pathlib import Path
from types import SimpleNamespace

from blake3 import blake3
from plain.deflate import deflate
from plain.messages import payloads, take, varint, xxh3
from plain.reader import apply_delta

PAGE = (Path(__file__).parents[2] / "docs" / "internals" / "format-archives.md").read_text()
((TAG, FIELDS),) = re.findall(r"^\| (\d+) \| ArchiveCover \| `(.+)` \|$", PAGE, re.MULTILINE)
GZIP, MOST = b"\x1f\x8b\x08", 2**20


def apply_archive_delta(old: bytes, delta: bytes) -> bytes:
    first, *parts = payloads(delta, "D")
    cover = read_cover(first)
    stream, archives, streams = old_side(old) if cover.old_streams else (old, [], [])
    digests = b"".join(blake3(archive).digest(8) for archive in archives)
    assert (cover.old_bytes, cover.old_check) == (len(old), xxh3(digests))
    new = apply_delta(stream, b"".join(parts))
    if cover.new_digest:
        new = real_bytes(new, archives + streams)
        assert blake3(new).digest() == cover.new_digest
    assert len(new) == cover.new_bytes
    return new


def read_cover(data: bytes) -> SimpleNamespace:
    stream, values = io.BytesIO(data), {}
    assert take(stream, 1)[0] == int(TAG)
    for name in FIELDS.split():
        if name.endswith("[8]"):
            values[name[:-3]] = take(stream, 8)
        else:
            number = varint(stream)
            values[name.rstrip("$")] = take(stream, number) if name.endswith("$") else number
    assert not stream.read()
    return SimpleNamespace(**values)


def le(data: bytes, at: int, size: int) -> int:
    return int.from_bytes(data[at : at + size], "little")


def xor(data: bytes, at: int, mask: bytes) -> bytes:
    mixed = bytes(a ^ b for a, b in zip(data[at:], mask, strict=False))
    return data[:at] + mixed + data[at + len(mask) :]


def word(value: int) -> bytes:
    return (value % 2**32).to_bytes(4, "little")


def toggle(header: bytes, descriptor: bytes, size: int) -> tuple[bytes, bytes]:
    if descriptor:
        return header, xor(descriptor, 8, word(size))
    return xor(header, 18, word(size)), descriptor


def echoed(data: bytes, start: int, end: int, before: bytes | None) -> bytes:
    field, zeros = data[start:end], bytes(len(data[start:end]))
    swaps = {before: zeros, zeros: before} if before and len(before) == len(field) else {}
    return data[:start] + swaps.get(field, field) + data[end:]


def echoed_header(header: bytes, members: list) -> bytes:
    if not members:
        return header
    before = members[-1][1]
    header = echoed(header, 10, 14, before[10:14])
    return echoed(header, 30 + le(header, 26, 2), len(header), before[30 + le(before, 26, 2) :])


def entries_in(data: bytes) -> list[bytes] | None:
    found = []
    while data:
        size = 46 + le(data, 28, 2) + le(data, 30, 2) + le(data, 32, 2)
        if size > len(data):
            return None
        found.append(data[:size])
        data = data[size:]
    return found


def masked(entries: list[bytes], members: list, *, undo: bool) -> bytes:
    out, last_offset, last_place, last_extra = b"", 0, members[0][0], None
    for entry, (place, header, descriptor) in zip(entries, members, strict=False):
        expected, field = last_offset + place - last_place, le(entry, 42, 4)
        other = field + expected if undo else field - expected
        last_offset, last_place = other if undo else field, place
        start = 46 + le(entry, 28, 2)
        end = start + le(entry, 30, 2)
        given, entry = entry, echoed(entry, start, end, last_extra)
        last_extra = (entry if undo else given)[start:end]
        shared = header[4:14] + (descriptor[4:] or header[14:26])
        out += xor(entry[:42], 6, shared) + word(other) + entry[46:]
    return out


# The new side's stream


def real_bytes(data: bytes, originals: list[bytes]) -> bytes:
    stream = io.BytesIO(data)
    size, digest, orders_size, frames_size = (
        varint(stream),
        take(stream, 32),
        varint(stream),
        varint(stream),
    )
    orders = read_orders(take(stream, orders_size))
    real = read_frames(take(stream, frames_size), orders, originals)
    assert not orders and not stream.read()
    assert (len(real), blake3(real).digest()) == (size, digest)
    return real


def read_orders(data: bytes) -> list[bytes | int]:
    stream, orders, last = io.BytesIO(data), [], -1
    while stream.tell() < len(data):
        count, (value, is_copy) = varint(stream), divmod(varint(stream), 2)
        if is_copy:
            step = -(value + 1) // 2 if value % 2 else value // 2
            orders += [last := last + 1 + step for _ in range(count)]
        else:
            orders += [take(stream, value)] * count
    return orders


def read_frames(data: bytes, orders: list, originals: list[bytes]) -> bytes:
    stream, out, members = io.BytesIO(data), b"", []
    while stream.tell() < len(data):
        tag, size = take(stream, 1)[0], varint(stream)
        header = descriptor = b""
        if tag == 4:
            after = varint(stream)
            header, descriptor = echoed_header(take(stream, size), members), take(stream, after)
            tag, size = take(stream, 1)[0], varint(stream)
        if tag == 2:
            varint(stream)
        given = take(stream, size)
        if tag == 5:
            given = masked(entries_in(given), members, undo=True)
        elif tag and isinstance(order := orders.pop(0), int):
            given = originals[order]
        elif tag:
            given = given if tag == 1 else read_frames(given, orders, originals)
            given = given if tag == 3 else deflate(order, given)
        if header:
            if tag in (1, 2):
                header, descriptor = toggle(header, descriptor, len(given))
            members.append((len(out), header, descriptor))
        out += header + given + descriptor
    return out


# The old side's stream. A part is a start, an end, frames, and the outer streams that were opened.


def old_side(data: bytes) -> tuple[bytes | None, list[bytes], list[bytes]]:
    """The stream of one file, and the two kinds of originals."""
    frames, streams = as_archive(data, 0, 128)
    return frames, [data] * bool(frames), streams


def leb(number: int) -> bytes:
    return bytes([number]) if number < 128 else bytes([number % 128 + 128]) + leb(number // 128)


def frame(tag: int, data: bytes, more: bytes = b"") -> bytes:
    return bytes([tag]) + leb(len(data)) + more + data


def is_tar(data: bytes) -> bool:
    return len(data) >= 512 and data[257:262] == b"ustar"


def as_archive(data: bytes, depth: int, allowance: int) -> tuple[bytes | None, list[bytes]]:
    frames, streams = unpack(data, depth, allowance)
    return frames and frame(3, frames), streams


def unpack(data: bytes, depth: int, allowance: int) -> tuple[bytes | None, list[bytes]]:
    if len(data) <= 16 or depth >= 6:
        return None, []
    find = in_gzip if data.startswith(GZIP) else in_tar if is_tar(data) else in_zip
    out, at, streams = b"", 0, []
    for start, end, frames, opened in find(data, depth + 1, allowance):
        out += frame(0, data[at:start]) * (start > at) + frames
        at, streams = end, streams + opened
    out += frame(0, data[at:]) * (at < len(data))
    return (out if streams else None), streams


def inflate(data: bytes, most: int) -> tuple[bytes, bytes] | None:
    """The stream at the start, and its contents."""
    inflater = zlib.decompressobj(-15)
    try:
        contents = inflater.decompress(data, most + 1)
    except zlib.error:
        return None
    if not inflater.eof or len(contents) > most:
        return None
    return data[: len(data) - len(inflater.unused_data)], contents


def opened_frame(packed: bytes, contents: bytes, depth: int, allowance: int) -> bytes | None:
    p, n = len(packed), len(contents)
    if p < 16 or n > allowance * p:
        return None
    frames, _ = unpack(contents, depth, allowance * p // max(n, p))
    return frame(2, frames, leb(n)) if frames else frame(1, contents)


def in_gzip(data: bytes, depth: int, allowance: int):
    at, room = 0, allowance * len(data)
    for _ in range(MOST):
        if data[at : at + 3] != GZIP or (flags := le(data, at + 3, 1)) >= 32:
            return
        start = at + 10
        start += 2 + le(data, start, 2) if flags & 4 else 0
        for flag in 8, 16:
            if flags & flag:
                start = data.find(0, start) + 1 or len(data)
        start += flags & 2
        if start - at > 256 * 1024 or not (found := inflate(data[start:-8], room)):
            return
        packed, contents = found
        at, room = start + len(packed) + 8, room - len(contents)
        is_sound = data[at - 8 : at] == word(zlib.crc32(contents)) + word(len(contents))
        if is_sound and (frames := opened_frame(packed, contents, depth, allowance)):
            yield start, at - 8, frames, [packed]


def in_tar(data: bytes, depth: int, allowance: int):
    at, members = 0, []
    while len(members) < MOST and is_tar(header := data[at : at + 512]):
        if header[124] == 128:
            size = int.from_bytes(header[125:136])
        elif match := re.fullmatch(rb"[\0 ]*([0-7]*)[\0 ]*", header[124:136]):
            size = int(b"0" + match[1], 8)
        else:
            break
        if at + 512 + size > len(data):
            break
        member = data[at + 512 : at + 512 + size] * (header[156] in (0, 48))
        members.append((at + 512, size, member, member.startswith((GZIP, b"PK\3\4"))))
        at += 512 + (size + 511) // 512 * 512
    if depth == 1 and sum(size if packed else -size for _, size, _, packed in members[:64]) <= 0:
        return
    for start, size, member, is_packed in members:
        if (is_packed or is_tar(member)) and (found := as_archive(member, depth, allowance))[0]:
            yield start, start + size, *found


def find_directory(data: bytes) -> tuple[int, int, int] | None:
    places = range(len(data) - 22, max(len(data) - 65557, 0) - 1, -1)
    for end in [at for at in places if data.startswith(b"PK\5\6", at)][:8]:
        size, offset = le(data, end + 12, 4), le(data, end + 16, 4)
        if end >= 76 and data[end - 76 : end - 72] + data[end - 20 : end - 16] == b"PK\6\6PK\6\7":
            end -= 76
            size, offset = le(data, end + 40, 8), le(data, end + 48, 8)
        if 46 <= size <= end and data.startswith(b"PK\1\2", end - size):
            return end - size, end, offset
    return None


def sizes_and_offset(entry: bytes) -> list[int]:
    extra = entry[46 + le(entry, 28, 2) :][: le(entry, 30, 2)]
    while len(extra) >= 4 and le(extra, 0, 2) != 1:
        extra = extra[4 + le(extra, 2, 2) :]
    field = extra[4 : 4 + le(extra, 2, 2)]
    wide = [le(field, at, 8) for at in range(0, len(field) - 7, 8)]
    values = [le(entry, at, 4) for at in (24, 20, 42)]
    return [wide.pop(0) if value == 2**32 - 1 and wide else value for value in values]


def in_zip(data: bytes, depth: int, allowance: int):
    if not (directory := find_directory(data)):
        return
    limit, directory_end, directory_offset = directory
    entries = entries_in(data[limit:directory_end])
    if not entries or len(entries) > MOST or {entry[:4] for entry in entries} != {b"PK\1\2"}:
        return
    ordered, members, end = sorted(entries, key=lambda entry: sizes_and_offset(entry)[2]), [], 0
    for entry in ordered:
        size, packed_size, offset = sizes_and_offset(entry)
        place = offset + limit - directory_offset
        if not end <= place < limit or not data.startswith(b"PK\3\4", place):
            continue
        start = place + 30 + le(data, place + 26, 2) + le(data, place + 28, 2)
        if start + packed_size > limit:
            continue
        end = start + packed_size
        header, packed, descriptor = data[place:start], data[start:end], data[end : end + 16]
        if not (header[6] & 8 and descriptor.startswith(b"PK\7\x08") and end + 16 <= limit):
            descriptor = b""
        end += len(descriptor)
        members.append((place, header, descriptor))
        header = echoed_header(header, members[-2:-1])
        method, frames, streams = None if entry[8] & 1 else le(entry, 10, 2), None, []
        if method == 0:
            frames, streams = as_archive(packed, depth, allowance)
        elif method == 8 and (found := inflate(packed, min(size, 2**40))):
            is_exact = (found[0], len(found[1]), zlib.crc32(found[1])) == (
                packed,
                size,
                le(entry, 16, 4),
            )
            if is_exact and (frames := opened_frame(*found, depth, allowance)):
                (header, descriptor), streams = toggle(header, descriptor, packed_size), [packed]
        member = frame(4, header, leb(len(descriptor))) + descriptor
        yield place, end, member + (frames or frame(0, packed)), streams
    if len(members) == len(entries) and ordered == entries:
        yield limit, directory_end, frame(5, masked(entries, members, undo=False)), []
