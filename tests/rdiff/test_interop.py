"""Both directions against the real rdiff."""

import random

import pytest
from rdiff_support import delta, edited_pair, every_kind, needs_rdiff, patch, real_rdiff, sign

pytestmark = needs_rdiff


def flags(kind, block_size=0, sum_size=0):
    return ("-R", kind["rollsum"], "-H", kind["hash"], "-b", block_size, "-S", sum_size)


@every_kind
@pytest.mark.parametrize("size", [0, 1, 255, 256, 257, 65_536, 147_455, 147_456, 1_000_003])
def test_default_signatures_are_rdiffs_to_the_byte(tmp_path, kind, size):
    old = random.Random(size).randbytes(size)
    assert sign(old, **kind) == real_rdiff(tmp_path, "signature", old, flags=flags(kind))


@every_kind
def test_block_and_sum_sizes_mean_what_they_do_in_rdiff(tmp_path, kind):
    old = random.Random(1).randbytes(70_001)
    # The block sizes lie around the points where each hash needs another chunk.
    for block_size in (1, 7, 55, 56, 63, 64, 65, 119, 120, 127, 128, 129, 700, 1 << 20):
        sum_size = (-1, 0, 1, 8, 13, 16)[block_size % 6]
        theirs = real_rdiff(tmp_path, "signature", old, flags=flags(kind, block_size, sum_size))
        assert sign(old, block_size=block_size, sum_size=sum_size, **kind) == theirs


@pytest.mark.parametrize("size", [0, 100, 70_000, 3_000_000])
@pytest.mark.parametrize("block_size", [0, 16])
def test_the_least_sum_size_is_rdiffs(tmp_path, size, block_size):
    theirs = real_rdiff(tmp_path, "signature", bytes(size), flags=("-b", block_size, "-S", -1))
    assert sign(bytes(size), block_size=block_size, sum_size=-1) == theirs


@every_kind
@pytest.mark.parametrize(("size", "edits"), [(0, 0), (0, 3), (100, 0), (5000, 2), (400_000, 40)])
def test_deltas_work_in_both_directions(tmp_path, kind, size, edits):
    old, new = edited_pair(size, edits, seed=size)
    signature = real_rdiff(tmp_path, "signature", old, flags=flags(kind))
    ours, theirs = delta(signature, new), real_rdiff(tmp_path, "delta", signature, new)
    assert real_rdiff(tmp_path, "patch", old, ours) == new
    assert patch(old, theirs) == new
    assert len(ours) <= len(theirs)


def test_a_file_of_several_windows(tmp_path):
    old, new = edited_pair(20_000_000, 12, seed=5)
    signature = real_rdiff(tmp_path, "signature", old)
    assert sign(old) == signature
    ours = delta(signature, new)
    assert real_rdiff(tmp_path, "patch", old, ours) == new
    assert len(ours) <= 1.01 * len(real_rdiff(tmp_path, "delta", signature, new))
