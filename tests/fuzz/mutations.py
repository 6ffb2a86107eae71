"""Changes to one field of a record. Streams are changed beneath their entropy coder."""

from contextlib import suppress
from dataclasses import Field, fields, replace
from random import Random
from typing import Any, TypeVar

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64
from dsync.base.errors import Malformed
from dsync.wire import dense, layout
from dsync.wire.pieces import decode_pieces, encode_pieces
from dsync.wire.records import Record, unpack
from dsync.wire.tables import VALUE_LIMIT, decode_table, encode_table
from dsync.wire.versions import FORMATS

Some = TypeVar("Some", bound=Record)

_TABLE_COLUMNS = {
    (layout.ClosedWindow, "reopened"): 2,
    (layout.OpenWindow, "reopened"): 2,
    (layout.OpenWindow, "treatments"): 1,
    (layout.WordWindow, "reopened"): 2,
    (layout.WordWindow, "treatments"): 1,
    (layout.WordWindow, "unsketched"): 2,
    (layout.GapRequest, "gaps"): 2,
    (layout.TurnRequest, "gaps"): 2,
    (layout.WordRequest, "gaps"): 4,
    (layout.OpenState, "gaps"): 2,
    (layout.OpenState, "offered"): 2,
    (dense.PackedRequest, "kinds"): 5,
    (dense.PackedRequest, "gaps"): 2,
    (dense.PackedState, "gaps"): 5,
}
_INNER_RECORDS = {
    (layout.DenseWindow, "pivots"): (dense.Opening, dense.Sequel),
    (layout.DenseRequest, "request"): (dense.PackedRequest,),
    (layout.DenseState, "state"): (dense.PackedState,),
    (dense.PackedState, "request"): (dense.PackedRequest,),
}
# The most that the encoder of pieces takes for a place or a length.
_PIECE_LIMIT = 1 << 38


def one_in(count: int, random: Random) -> bool:
    return random.randrange(count) == count - 1


def scaled(most: int, random: Random) -> int:
    """From 0 to `most`, with every order of magnitude equally likely."""
    return random.randint(0, most >> random.randint(0, most.bit_length()))


def noise(size: int, random: Random) -> bytes:
    return np.random.default_rng(random.getrandbits(16)).bytes(size)


def other_number(value: int, least: int, most: int, random: Random) -> int:
    power = 1 << random.randint(0, most.bit_length())
    near = (value - 1, value + 1, value - 8, value + 8, value // 2, 2 * value, value ^ power)
    edges = (0, 1, least - 1, least, most, most + 1, power, power - 1, scaled(most, random))
    return max(random.choice(near + edges), 0)


def other_bytes(data: bytes, random: Random) -> bytes:
    """Mostly near the start, where streams have their headers."""
    at, length = scaled(len(data), random), 1 + scaled(40, random)
    match random.randrange(8):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + data[at + length :]
        case 2:
            return data[:at] + noise(length, random) + data[at:]
        case 3:
            return data + noise(length, random)
        case 4:
            return data[:at] + random.choice((b"\0", b"\xff")) * (len(data) - at)
        case 5:
            return data[:at] + noise(len(data) - at, random)
        case 6 if at < len(data):
            return data[:at] + bytes([data[at] ^ 1 << random.randrange(8)]) + data[at + 1 :]
    return data[:at] + noise(1, random) + data[at + 1 :]


def _other_table(table: I64, limit: int, random: Random) -> I64:
    if not len(table):
        table = np.ones((1, table.shape[1]), np.int64)
    row, column = random.randrange(len(table)), random.randrange(table.shape[1])
    match random.randrange(8):
        case 0:
            return np.delete(table, row, axis=0)
        case 1:
            return np.insert(table, [row] * (1 + scaled(300, random)), table[row], axis=0)
    value = min(other_number(abs(int(table[row, column])), 0, limit, random), limit - 1)
    table[slice(None) if one_in(8, random) else row, column] = value * random.choice((1, 1, -1))
    return table


def _other_stream(record: Record, name: str, random: Random) -> bytes:
    data, key = getattr(record, name), (type(record), name)
    if key in _INNER_RECORDS:
        return mutated(unpack(data, *_INNER_RECORDS[key]), random).pack()
    if key in _TABLE_COLUMNS:
        faced = isinstance(record, layout.GapRequest) and record.description.size_bits
        table = decode_table(data, 4 if faced else _TABLE_COLUMNS[key], 1 << 16)
        return encode_table(_other_table(table, VALUE_LIMIT, random))
    if name == "pieces":
        pieces = _other_table(decode_pieces(data, 1 << 24, 1 << 60), _PIECE_LIMIT, random)
        return encode_pieces(spans.tidy(np.abs(pieces)), random.choice((0, 8, 256, 999)))
    return other_bytes(data, random)


def _other_value(record: Record, entry: Field[Any], random: Random) -> object:
    value, facts = getattr(record, entry.name), entry.metadata
    match facts["form"]:
        case "number":
            return other_number(value, *facts["range"], random)
        case "numbers":
            count = random.choice((len(value), random.randint(0, facts["count"] + 1)))
            kept = (value + (16,) * count)[:count]
            return tuple(
                other_number(each, *facts["range"], random) if one_in(2, random) else each
                for each in kept
            )
        case "unpacked":
            return random.randint(FORMATS[0] - 1, FORMATS[-1] + 1)
        case "fixed":
            return noise(len(value), random)
        case "nested":
            return mutated(value, random)
    if not one_in(4, random):
        # An earlier change may have left the stream unreadable.
        with suppress(Malformed):
            return _other_stream(record, entry.name, random)
    return other_bytes(value, random)


def _fitted(description: layout.Description) -> layout.Description:
    """With as many fingerprints as its numbers call for, if that is not too many."""

    def resized(data: bytes, count: int) -> bytes:
        size = min(-(-count * description.width // 8), 1 << 16)
        return np.resize(np.frombuffer(data or b"\0", np.uint8), size).tobytes()

    return replace(
        description,
        pivots=resized(description.pivots, description.blocks if description.block_bytes else 0),
        parity=resized(description.parity, sum(description.cells)),
    )


def mutated(record: Some, random: Random) -> Some:
    # A wrong check or digest ends the run early, so those are changed less often.
    weights = {"fixed": 1, "number": 3, "numbers": 3, "string": 6, "nested": 6, "unpacked": 1}
    entry = random.choice([f for f in fields(record) for _ in range(weights[f.metadata["form"]])])
    record = replace(record, **{entry.name: _other_value(record, entry, random)})
    if isinstance(record, layout.Description) and not one_in(8, random):
        return _fitted(record)
    return record
