"""Applies a folder's one-pass delta, or one from `diff`, by docs/internals/format-folders.md.

A tree maps each path to a mode, a time and its data: contents, a link's target, or nothing.
It must be the very folder that the delta was made for.
"""

import io
import re
import stat
import zlib
from pathlib import Path
from types import SimpleNamespace

import xxhash
from blake3 import blake3
from plain.messages import payloads, take, varint
from plain.reader import apply_delta

SECOND = 10**9
KINDS = 0, stat.S_IFREG, stat.S_IFLNK, stat.S_IFDIR
PAGE = (Path(__file__).parents[2] / "docs" / "internals" / "format-folders.md").read_text()
ROWS = re.findall(r"^\| (\d+) \| ([A-Z]\w+) \| `(.+)` \|$", PAGE, re.MULTILINE)
RECORDS = {name: (int(tag), names.split()) for tag, name, names in ROWS}


def apply_folder_delta(old: dict, delta: bytes) -> dict:
    first, *parts = payloads(delta, "D")
    cover = fields(first, "Cover")
    notes = zlib.decompress(cover.notes[1:], -15) if cover.notes[0] else cover.notes[1:]
    if notes[0] == 2:
        return answered(old, fields(notes, "AnswerNotes"), b"".join(parts))
    return manifested(old, fields(notes, "DiffNotes"), io.BytesIO(cover.checks), b"".join(parts))


def fields(data: bytes, record: str) -> SimpleNamespace:
    (tag, names), stream, values = RECORDS[record], io.BytesIO(data), {}
    assert take(stream, 1)[0] == tag
    for name in names:
        number = varint(stream)
        values[name.rstrip("$")] = take(stream, number) if name.endswith("$") else number
    assert not stream.read()
    return SimpleNamespace(**values)


def in_order(paths) -> list[bytes]:
    return sorted(paths, key=lambda path: path.split(b"/"))


def unzigzag(number: int) -> int:
    return number // 2 if number % 2 == 0 else -(number + 1) // 2


def packed(numbers) -> bytes:
    data = bytearray()
    for number in numbers:
        while number > 127:
            data.append(number % 128 + 128)
            number //= 128
        data.append(number)
    return bytes(data)


def times_in(stream: io.BytesIO):
    seconds = fraction = 0
    while True:
        seconds += unzigzag(varint(stream))
        fraction += unzigzag(varint(stream))
        yield seconds * SECOND + fraction


def image_of(tree: dict) -> bytes:
    paths = in_order(tree)[1:]
    shapes, sizes, steps, depth, last = [], [], [], 0, (0, 0)
    for path in paths:
        mode, time, data = tree[path]
        shapes.append(depth - path.count(b"/") << 16 | mode)
        depth = path.count(b"/") + stat.S_ISDIR(mode)
        sizes.append(len(data) * stat.S_ISREG(mode))
        now = last if stat.S_ISDIR(mode) else divmod(time, SECOND)
        steps += (
            2 * (b - a) if b >= a else 2 * (a - b) - 1 for a, b in zip(last, now, strict=True)
        )
        last = now
    names = b"\0".join(path.split(b"/")[-1] for path in paths)
    targets = b"\0".join(tree[path][2] for path in paths if stat.S_ISLNK(tree[path][0]))
    columns = [names, packed(shapes), packed(sizes), packed(steps), targets, b"", b"", b""]
    files = (tree[path][2] for path in paths if stat.S_ISREG(tree[path][0]))
    return b"".join([packed([len(paths), *map(len, columns)]), *columns, *files])


def answered(old: dict, notes: SimpleNamespace, inner: bytes) -> dict:
    stream = io.BytesIO(apply_delta(image_of(old), inner))
    count, *lengths = (varint(stream) for _ in range(9))
    names, shapes, sizes, times, targets = [take(stream, length) for length in lengths][:5]
    assert stream.tell() == notes.listing_bytes
    margin = fields(notes.margin, "Margin")
    new, above = {b"": (margin.mode, unzigzag(margin.time_ns), b"")}, []
    shapes, sizes, targets = io.BytesIO(shapes), io.BytesIO(sizes), iter(targets.split(b"\0"))
    for name, time in zip(names.split(b"\0")[:count], times_in(io.BytesIO(times)), strict=False):
        (climb, mode), size = divmod(varint(shapes), 1 << 16), varint(sizes)
        above = above[: len(above) - climb]
        path = b"/".join([*above, name])
        if stat.S_ISDIR(mode):
            above.append(name)
            group = xxhash.xxh3_64_intdigest(path) % len(notes.retimed_groups)
            new[path] = mode, time if notes.retimed_groups[group] else old[path][1], b""
        else:
            new[path] = mode, time, next(targets) if stat.S_ISLNK(mode) else take(stream, size)
    assert not stream.read()
    return new


def manifested(old: dict, notes: SimpleNamespace, checks: io.BytesIO, inner: bytes) -> dict:
    steps = list(zip(paths := notes.paths.split(b"\0")[:-1], notes.forms, strict=True))
    for path, form in steps:
        if form & 32:
            mode, _, data = old[path]
            assert take(checks, 4) == blake3(b"\0link\0" * stat.S_ISLNK(mode) + data).digest(4)
    made = io.BytesIO(apply_delta(b"".join(old[p][2] for p, form in steps if form & 64), inner))
    new, words = dict(old), notes.moves.split(b"\0")[:-1]
    for source, target, total in zip(words[::4], words[1::4], words[2::4], strict=True):
        members = [
            p
            for p in old
            if p.startswith(source + b"/") and p not in paths and not stat.S_ISDIR(old[p][0])
        ]
        assert len(members) == int(total)
        for path in old:
            if any(each == path or each.startswith(path + b"/") for each in members) and (
                path + b"/"
            ).startswith(source + b"/"):
                new[target + path[len(source) :]] = new.pop(path)
    modes, sizes, sources = map(io.BytesIO, (notes.modes, notes.sizes, notes.sources))
    times, targets, row = times_in(io.BytesIO(notes.times)), iter(notes.targets.split(b"\0")), 0
    for path, form in steps:
        fate, was = form & 7, KINDS[form >> 3 & 3]
        if fate == 1:
            del new[path]
        elif fate > 1:
            mode = varint(modes) if fate > 2 else old[path][0]
            size = varint(sizes) if fate < 5 and stat.S_ISREG(mode if fate == 4 else was) else 0
            if fate == 5:
                data = old[paths[row := row + unzigzag(varint(sources))]][2]
            elif fate == 4:
                data = next(targets) if stat.S_ISLNK(mode) else take(made, size)
            else:
                data = old[path][2]
            new[path] = mode, next(times), data
    return new
