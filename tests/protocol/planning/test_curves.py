"""The planner's belief must cover the truth, from the lengths of gaps and from probes."""

import numpy as np
import pytest

from dsync.base import spans
from dsync.base.arrays import rows
from dsync.protocol.planning import curves
from dsync.protocol.planning.damage import rank
from dsync.protocol.planning.reading import NEVER_FAILED

SIZE = 8 << 20
BLOCK = 16 << 10
RNG = np.random.default_rng(1)
EDITS = {
    "at random": RNG.integers(0, SIZE, 400),
    "in clusters": (
        RNG.integers(0, SIZE - 4096, (150, 1)) + RNG.integers(0, 4096, (150, 8))
    ).ravel(),
    "in every row": np.arange(0, SIZE, 200),
    "new stretches": (
        RNG.integers(0, SIZE >> 17, (20, 1)) << 17 | np.arange(0, 1 << 17, 4)
    ).ravel(),
}


def gaps_at(edits, block_bytes):
    starts = 8 * block_bytes * np.unique(edits // block_bytes)
    return spans.union(rows(starts, starts + 8 * block_bytes))


def probed(edits):
    sizes = 16 << np.arange(10)
    places = np.random.default_rng(2).integers(0, SIZE, 200)
    places = places[np.isin(places // BLOCK, edits // BLOCK)]
    depths = sum(~np.isin(places // size, edits // size) for size in sizes)
    bits = np.r_[0, 8 * sizes, NEVER_FAILED]
    return curves.Soundings(rows(bits[depths], bits[depths + 1], places), np.ones(len(places)), 1.0)


@pytest.mark.parametrize("kind", EDITS)
@pytest.mark.parametrize("block_bytes", [4096, 512, 64])
def test_the_cases_lie_around_the_true_share(kind, block_bytes):
    edits = EDITS[kind]
    gaps = gaps_at(edits, BLOCK)
    shares = curves.open_shares(gaps, 8 * SIZE, BLOCK, probed(edits))[:, rank(block_bytes)]
    truth = spans.total(gaps_at(edits, block_bytes)) / spans.total(gaps)
    assert 0.95 * shares.min() <= truth <= 1.05 * shares.max()
    assert truth / 2 < np.median(shares) < 2 * truth


def test_without_probes_long_gaps_are_taken_for_new_data():
    shares = curves.open_shares(gaps_at(EDITS["new stretches"], 256), 8 * SIZE, 256, None)
    assert np.median(shares[:, rank(32)]) > 0.95
