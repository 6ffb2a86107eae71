"""Data that fools a planner. More passes must not cost more, and must be enough."""

import numpy as np
import pytest
from engine_support import exchange, exchange_within, records

from benchmarks import generators as make
from dsync.base.job import Job
from dsync.protocol.planning.reading import Reading
from dsync.protocol.sender import findings
from dsync.wire import layout

FLIPS = Reading(
    runs=np.tile([8 * 32, 8 * 64, 0], (96, 1)),
    ties=np.zeros((1, 3), np.int64),
    flips=True,
    single=True,
    flipped_bits=1.8,
)


def table(rows, stamp=b"2024-01-01 10:00:00"):
    lines = make.text(80 * rows, 3).replace(b"\n", b" ")
    return b"".join(
        lines[80 * row : 80 * row + 60 + row % 20] + b",%s\n" % stamp for row in range(rows)
    )


def sizes(pair, passes=(1, 2, 15), level=1, **options):
    job = Job(level=level)
    return [exchange_within(*pair, count, job=job, **options).size for count in passes]


def sparse(size, seed):
    rng, old = np.random.default_rng(seed), np.zeros(size, np.uint8)
    old[rng.integers(0, size, size // 5000)] = rng.integers(1, 256, size // 5000)
    new = old.copy()
    new[rng.integers(0, size, size // 20_000)] = rng.integers(1, 256, size // 20_000)
    return old.tobytes(), new.tobytes()


def test_parity_and_pieces_never_cost_more_than_literals_would():
    """Narrow fingerprints make the filler as doubtful as it is in a file of 200 MB."""
    old, new = sparse(4 << 20, 1)
    alone = exchange(b"", new).deltas[0]
    assert len(exchange(old, new, width=20).deltas[0]) <= len(alone) + 20


def test_counters_are_spelled_since_the_model_predicts_them():
    old = np.arange(200_000, dtype="<u4")
    new = old + (old % 97 == 0)
    one, two, live = sizes((old.tobytes(), new.astype("<u4").tobytes()), level=5)
    assert live <= two <= one


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("seed", range(3))
def test_the_passes_are_enough_for_flips_at_a_regular_step(monkeypatch, seed, version):
    """Whether or not this seed's probes lead to the protocol for bits, its parity must do."""
    monkeypatch.setattr(findings, "read_probes", lambda *_: FLIPS)
    old = table(2500)
    new = np.frombuffer(old, np.uint8).copy()
    new[43::64] += 1
    two, six = sizes((old, new.tobytes()), (2, 6), seed=seed, version=version)
    assert six < 1.1 * two
    assert two < len(old) / 10


def test_a_new_time_in_every_row_is_no_edit_of_bits():
    pair = table(4000), table(4000, b"2024-01-02 11:00:17")
    assert not isinstance(records(exchange(*pair, passes=15).deltas[0])[0], layout.DenseWindow)
    one, two, live = sizes(pair)
    assert two < one and live < 1.1 * two


@pytest.mark.parametrize("version", [1, 2])
def test_padding_is_no_sign_that_bits_have_slipped(version):
    members = [make.noise(600 + 37 * at % 900, at).ljust(1536, b"\0") for at in range(1500)]
    order = np.random.default_rng(1).permutation(len(members))
    pair = b"".join(members), b"".join(members[index] for index in order)
    transcript = exchange(*pair, passes=15, version=version)
    assert not isinstance(records(transcript.deltas[0])[0], layout.DenseWindow)


def test_spare_passes_do_not_spoil_single_edits():
    pair = make.weights(1 << 19, 0.001, 5)
    one, two, live = sizes(pair)
    assert two < one / 2 and live < 1.1 * two


@pytest.mark.parametrize("place", [300_000, 1 << 20], ids=["inserted", "appended"])
def test_flips_beside_new_data_cost_no_more_with_more_passes(place):
    old, flipped = make.bit_flips(8 << 20, 2e-4, 1)
    one, two, live = sizes((old, flipped[:place] + make.text(250_000, 1) + flipped[place:]))
    assert two < one and live < one
