import numpy as np
import pytest

from benchmarks.paper_channel import noise, packed
from dsync.base.arrays import no_rows
from dsync.base.spans import span
from dsync.codes import audit

SIZE_BITS = 1 << 17


def bound(old, new, unknown, width, seed):
    parities = audit.parities(packed(new), SIZE_BITS, 500, width, seed)
    return audit.most_wrong(packed(old), SIZE_BITS, unknown, parities, width, seed)


@pytest.mark.parametrize("spread_bits", [SIZE_BITS, 1400])
@pytest.mark.parametrize(("width", "slack"), [(60, 1.45), (1000, 1.7)])
def test_the_bound_holds_and_is_close_however_errors_are_bunched(spread_bits, width, slack):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        new = noise(SIZE_BITS, rng)
        old = new.copy()
        old[rng.choice(spread_bits, 700, replace=False)] ^= 1
        assert 700 <= bound(old, new, no_rows(2), width, seed) <= slack * 700


def test_unknown_bits_do_not_count():
    new = noise(SIZE_BITS, np.random.default_rng(1))
    old = new.copy()
    old[1000:3000] = 0
    assert bound(old, new, span(1000, 3000), 60, 0) < 20


def test_with_nothing_to_go_by_half_may_be_wrong():
    new = noise(SIZE_BITS, np.random.default_rng(2))
    assert bound(new, new, span(8, SIZE_BITS), 60, 0) == pytest.approx(4, rel=0.01)
