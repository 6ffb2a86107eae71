"""The container and records of docs/internals/format.md, with the fields read from the page."""

import io
import re
from collections.abc import Iterator
from pathlib import Path
from types import SimpleNamespace

import xxhash

MAGIC = bytes.fromhex("89 64 73 79 6E 63 0D 0A 1A 0A")

PAGE = (Path(__file__).parents[2] / "docs" / "internals" / "format.md").read_text()
ROWS = re.findall(r"^\| (\d*) ?\| ([A-Z]\w+) \| `(.+)` \|$", PAGE, re.MULTILINE)
NAMES = {int(tag): name for tag, name, _ in ROWS if tag}
FIELDS = {name: fields.split() for _, name, fields in ROWS}
# The row of a later version names the records that it adds.
SINCE = {
    name: int(version)
    for version, added in re.findall(r"^\| (\d) \| \d[^|]+ \| ([^|]+) \|", PAGE, re.MULTILINE)
    for name in re.findall(r"\w+", added)
    if name in FIELDS
}


def xxh3(data: bytes, seed: int = 0) -> bytes:
    return xxhash.xxh3_64_intdigest(data, seed).to_bytes(8, "big")


def short_xxh3(data: bytes) -> bytes:
    return xxh3(data)[4:]


def guard(data: bytes) -> bytes:
    return xxh3(data)[7:]


def step_seed(step: int, seed: int) -> int:
    return int.from_bytes(xxh3(step.to_bytes(8, "little"), seed), "big") >> 1


def take(stream: io.BytesIO, count: int) -> bytes:
    data = stream.read(count)
    assert len(data) == count
    return data


def varint(stream: io.BytesIO) -> int:
    value = 0
    for shift in range(0, 70, 7):
        (byte,) = take(stream, 1)
        value |= (byte & 127) << shift
        if byte < 128:
            return value
    raise AssertionError("a varint of over ten bytes")


def version_of(message: bytes) -> int:
    assert message[len(MAGIC)] in (1, 2)
    return message[len(MAGIC)]


def payloads(message: bytes, kind: str) -> Iterator[bytes]:
    stream = io.BytesIO(message)
    header = bytes([version_of(message), ord(kind)])
    assert take(stream, 13) == MAGIC + header + guard(header)
    while True:
        start = stream.tell()
        length = varint(stream)
        assert guard(message[start : stream.tell()]) == take(stream, 1)
        if length == 0:
            break
        yield take(stream, length)
    assert short_xxh3(message[: stream.tell()]) == stream.read()


def record(name: str, stream: io.BytesIO) -> SimpleNamespace:
    values: dict[str, object] = {"name": name}
    for field in FIELDS[name]:
        if field.startswith("+"):
            values = vars(record(field[1:], stream)) | values
        elif field in FIELDS:
            values[field.lower()] = record(field, stream)
        elif field.endswith("$"):
            values[field[:-1]] = take(stream, varint(stream))
        elif field.endswith("*"):
            values[field[:-1]] = [varint(stream) for _ in range(varint(stream))]
        elif field.endswith("]"):
            field, count = field[:-1].split("[")
            values[field] = take(stream, int(count))
        else:
            values[field] = varint(stream)
    return SimpleNamespace(**values)


def records(message: bytes, kind: str) -> list[SimpleNamespace]:
    found = []
    for payload in payloads(message, kind):
        stream = io.BytesIO(payload[1:])
        found.append(record(NAMES[payload[0]], stream))
        assert not stream.read() and SINCE.get(found[-1].name, 1) <= version_of(message)
    return found
