"""Tables of signed integers, near their entropy."""

import numpy as np

from dsync.base.arrays import I64, I64_2D, no_rows
from dsync.base.errors import Malformed
from dsync.kernels.jit import kernel
from dsync.wire import coder as coding
from dsync.wire.coder import Coder, exhausted
from dsync.wire.numbers import (
    FIELDS,
    Model,
    bit_length,
    code_number,
    code_symbol,
    join,
    new_model,
)
from dsync.wire.records import varint

VALUE_LIMIT = 1 << 62
"""Every value lies strictly between this and its negative."""

_CONTEXTS = 4
_NAME = "a table"


def encode_table(table: I64) -> bytes:
    if not len(table):
        return b""
    values = np.array(table, np.int64, order="C")
    if values.min() <= -VALUE_LIMIT or values.max() >= VALUE_LIMIT:
        raise ValueError("a table's values must be smaller than 2**62")
    body = coding.encode(
        lambda coder: _code_table(coder, new_model(_CONTEXTS, values.size), values),
        likely_bytes=10 * values.size,
    )
    return varint(len(table)) + body


def decode_table(data: bytes, columns: int, most_rows: int) -> I64:
    if not data:
        return no_rows(columns)
    count, body = coding.split_prefix(data, _NAME)
    if not 0 < count <= most_rows:
        raise Malformed(f"{_NAME} has {count} rows where at most {most_rows} fit")
    table, coder = np.zeros((count, columns), np.int64), coding.decoder(body)
    if not _code_table(coder, new_model(_CONTEXTS, table.size), table):
        raise Malformed(f"{_NAME} is cut short or holds a value out of range")
    coding.confirm_end(coder, _NAME)
    return table


@kernel
def _code_table(coder: Coder, model: Model, table: I64_2D) -> int:
    contexts, before = model.contexts, 0
    for row in range(len(table)):
        for column in range(table.shape[1]):
            above = table[row - 1, column] if row else 0
            contexts[0], contexts[1] = above, before
            contexts[2] = join(bit_length(abs(above)), bit_length(abs(before)))
            contexts[3] = join(above, before)
            field, value = 2 * column % FIELDS, table[row, column]
            size = code_number(coder, model, field, abs(value), 0)
            if size >= VALUE_LIMIT or exhausted(coder):
                return 0
            contexts[2] = size
            negative = size and code_symbol(coder, model, field + 1, value >> 63 & 1, 1)
            table[row, column] = before = -size if negative else size
    return 1
