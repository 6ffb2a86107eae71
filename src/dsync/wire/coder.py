"""The binary range coder under every stream.

One kernel both encodes and decodes, so a model that is written once cannot drift from its inverse:
each `code_*` kernel takes the value to encode, ignores it when decoding, and returns the value.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dsync.base.arrays import I64, U8
from dsync.base.errors import Malformed
from dsync.kernels.jit import inline, kernel, routine

ODDS_BITS = 16
"""A chance is a number from 1 to 2**ODDS_BITS - 1."""

LOW, WIDTH, AT, DECODING = range(4)
_REGISTER_BYTES = 4
_FULL = 1 << 32
_NARROW = 1 << 24
_LONGEST_PREFIX_BYTES = 9


class Coder(NamedTuple):
    data: U8
    state: I64
    """At LOW an encoder keeps its interval's start, and a decoder its distance from there."""


@inline
def widen(value: Any) -> int:
    """An array's item or a truth value as a word, so that numba keeps the arithmetic signed."""
    return int(np.int64(value))


@kernel
@inline
def code_bit(coder: Coder, bit: int, chance: int) -> int:
    """Code a bit that is 1 with this chance."""
    data, state = coder
    low, width, at, decoding = state[LOW], state[WIDTH], state[AT], state[DECODING]
    zeros = width - (width * chance >> ODDS_BITS)
    if decoding:
        bit = widen(low >= zeros)
        low -= zeros & -bit
    else:
        low += zeros & -bit
    width = width - zeros if bit else zeros
    while width < _NARROW:
        if decoding:
            low = low << 8 | (data[at] if at < len(data) else 0)
        else:
            _put_byte(data, at, low >> 24)
            low = (low & _NARROW - 1) << 8
        width, at = width << 8, at + 1
    state[LOW], state[WIDTH], state[AT] = low, width, at
    return bit


@routine
def _put_byte(data: U8, at: int, value: int) -> None:
    """Store a byte, and carry what exceeds it into the bytes before."""
    while value and 0 <= at < len(data):
        value += data[at]
        data[at] = value & 255
        value, at = value >> 8, at - 1


@routine
def exhausted(coder: Coder) -> bool:
    """Whether a decoder has read further than any encoder would have let it."""
    return bool(coder.state[DECODING] and coder.state[AT] > len(coder.data) + _REGISTER_BYTES)


def encode(run: Callable[[Coder], object], likely_bytes: int) -> bytes:
    """The bytes that `run` codes. It is called again if they outgrow `likely_bytes`."""
    while True:
        coder = Coder(np.zeros(likely_bytes, np.uint8), np.array([0, _FULL, 0, 0], np.int64))
        run(coder)
        low, width, at, _ = coder.state.tolist()
        if at <= likely_bytes:
            return _finish(coder.data[:at].tobytes(), low, width)
        likely_bytes = at


def _finish(body: bytes, low: int, width: int) -> bytes:
    """End on the shortest number in the interval, since a decoder reads zeros past the end."""
    step = _FULL if -low % _FULL < width else _NARROW
    number = (int.from_bytes(body, "big") << 32) + low + -low % step
    return number.to_bytes(len(body) + _REGISTER_BYTES, "big")[: len(body) + (step == _NARROW)]


def decoder(data: bytes) -> Coder:
    low = int.from_bytes(data[:_REGISTER_BYTES].ljust(_REGISTER_BYTES, b"\0"), "big")
    state = np.array([low, _FULL, _REGISTER_BYTES, 1], np.int64)
    return Coder(np.frombuffer(data, np.uint8).copy(), state)


def confirm_end(coder: Coder, stream: str) -> None:
    """Raise Malformed unless a decoder stopped where its encoder did."""
    beyond = int(coder.state[AT]) - len(coder.data)
    if beyond > _REGISTER_BYTES:
        raise Malformed(f"{stream} is cut short")
    if beyond < _REGISTER_BYTES - 1:
        raise Malformed(f"{stream} has bytes left over")


def split_prefix(data: bytes, stream: str) -> tuple[int, bytes]:
    """The varint below 2**63 that stands before a stream, and the rest."""
    number = 0
    for index, byte in enumerate(data[:_LONGEST_PREFIX_BYTES]):
        number |= (byte & 127) << 7 * index
        if byte < 128:
            return number, data[index + 1 :]
    raise Malformed(f"{stream} has a broken header")
