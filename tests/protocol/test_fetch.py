import numpy as np
from hypothesis import given
from span_support import PIECES

from dsync.base.arrays import padded, padded_copy
from dsync.base.job import Memory
from dsync.codes import bits
from dsync.protocol import fetch

DATA = np.random.default_rng(1).bytes(64)


@given(pieces=PIECES)
def test_fetching_copies_the_same_bits_in_any_batches(monkeypatch, pieces):
    monkeypatch.setattr(fetch, "_BATCH_BYTES", 7)
    monkeypatch.setattr(fetch, "_BRIDGE_BYTES", 2)
    fetched, copied = padded(64), padded(64)
    fetch.fetch_into(fetched, Memory(DATA), pieces)
    bits.copy_pieces(copied, padded_copy(DATA), pieces)
    assert (fetched == copied).all()
