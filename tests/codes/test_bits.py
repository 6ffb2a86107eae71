"""Runs of bits, against strings."""

import numpy as np
from hypothesis import given, strategies
from span_support import RANGES, members

from dsync.base.arrays import padded_copy
from dsync.codes import bits

DATA = np.random.default_rng(1).bytes(64)


def digits(buffer):
    return "".join(f"{byte:08b}" for byte in bytes(buffer))


@given(RANGES)
def test_gathering_takes_the_bits_of_the_ranges(ranges):
    expected = "".join(digits(DATA)[place] for place in members(ranges))
    assert digits(bits.gather(padded_copy(DATA), ranges)).rstrip("0") == expected.rstrip("0")


@given(strategies.lists(strategies.integers(1, 63), max_size=20))
def test_packed_values_unpack(widths):
    widths = np.array(widths, np.int64)
    values = np.random.default_rng(2).integers(0, 1 << 63, len(widths)) >> (63 - widths)
    assert (bits.unpack(bits.pack(values, widths), widths) == values).all()
