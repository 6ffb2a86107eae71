import numpy as np
import pytest

from benchmarks import generators as make
from dsync.base.arrays import padded_copy
from dsync.base.spans import span
from dsync.codes import fingerprint
from dsync.matching import scan

BLOCK = 64


def sightings(old, new, width=32, symbol_bits=8, block=BLOCK):
    field, starts = fingerprint.field(width, 1), 8 * np.arange(0, len(old) - block + 1, block)
    values = fingerprint.fingerprints(field, padded_copy(old), starts, 8 * block)
    index = scan.index(scan.Blocks(field, 8 * block, starts, values))
    stream = padded_copy(new + bytes(3 * block))
    return scan.scan(index, stream, span(0, 8 * len(new)), symbol_bits)


@pytest.mark.parametrize("width", [22, 32])
def test_a_run_deep_in_new_data_is_met_on_the_byte_grid(width):
    old, before = make.noise(40_000, 1), make.noise(1_000_003, 2)
    matches, tally = sightings(old, before + old[6400:7200] + before[:5000], width)
    assert not (matches % 8).any()
    described, found, length = matches[matches[:, 2].argmax()] // 8
    assert found - described == len(before) - 6400 and length >= 8 * BLOCK
    assert tally[0] < 0.9 * len(before)


def test_blocks_are_found_at_every_bit_offset():
    old = make.noise(4 * BLOCK, 3)
    for shift in range(8):
        new = (int.from_bytes(old) << shift).to_bytes(len(old) + 1)
        assert sightings(old, new, symbol_bits=1).matches.tolist() == [[0, 8 - shift, 32 * BLOCK]]


@pytest.mark.parametrize("period", [1, 7, BLOCK])
def test_repetitive_data_gives_few_sightings(period):
    filler = make.periodic(200_000, period, 4)
    old = b"".join(filler[:BLOCK] + make.noise(BLOCK, row) for row in range(2)) + filler[:1000]
    assert 0 < len(sightings(old, filler).matches) <= len(filler) // BLOCK


def test_long_blocks_among_dense_edits_are_found_without_a_roll_through_each():
    size, damaged = 1 << 16, {2, 3, 4, 6, 7, 10, 11, 12, 13, 15}
    blocks = [make.noise(size, row) for row in range(18)]
    new = b"".join(block[row in damaged :] for row, block in enumerate(blocks))
    matches, tally = sightings(b"".join(blocks), new, block=size)
    found = [(start + at) // (8 * size) for start, _, n in matches for at in range(0, n, 8 * size)]
    assert set(found) == set(range(18)) - damaged
    assert tally[0] < 2 * size
