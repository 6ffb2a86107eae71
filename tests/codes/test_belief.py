import numpy as np
import pytest

from benchmarks.paper_channel import noise, packed
from dsync.codes import belief


def damaged(size_bits, wrong_bits, erased_bits, seed, bunched=False):
    rng = np.random.default_rng(seed)
    new = noise(size_bits, rng)
    old, trusted = new.copy(), size_bits - erased_bits
    old[:erased_bits] = 0
    spread = 2 * wrong_bits if bunched else trusted
    old[erased_bits + rng.choice(spread, wrong_bits, replace=False)] ^= 1
    trusts = np.full(size_bits, belief.trust(max(wrong_bits, 1) / trusted), np.uint8)
    trusts[:erased_bits] = belief.ERASED
    return packed(old), packed(new), trusts


@pytest.mark.parametrize("bunched", [False, True])
@pytest.mark.parametrize(
    ("size_bits", "wrong_bits", "erased_bits", "most_overhead"),
    [
        (509, 1, 0, 15),
        (4096, 40, 0, 2.0),
        (1 << 16, 330, 0, 1.6),
        (1 << 16, 3000, 0, 1.4),
        (1 << 16, 0, 3000, 1.7),
        (1 << 16, 0, 30000, 1.45),
        (1 << 16, 100, 4000, 1.65),
    ],
)
def test_corrects_the_load_that_it_was_sized_for(
    size_bits, wrong_bits, erased_bits, most_overhead, bunched
):
    size_bytes = belief.syndrome_bytes(size_bits, wrong_bits, erased_bits)
    trusted = size_bits - erased_bits
    floor = trusted * belief.entropy(wrong_bits / trusted) + erased_bits
    assert 8 * size_bytes <= most_overhead * floor
    for seed in range(3):
        old, new, trusts = damaged(size_bits, wrong_bits, erased_bits, seed, bunched)
        assert belief.decode(old, trusts, belief.encode(new, size_bits, size_bytes, seed), seed)
        assert np.array_equal(old, new)


def test_a_long_syndrome_is_decoded_in_parts():
    size_bits = 300_003
    old, new, trusts = damaged(size_bits, 3000, 50_000, seed=1)
    assert belief.decode(old, trusts, belief.encode(new, size_bits, 20_001, 5), 5)
    assert np.array_equal(old, new)


def test_too_few_checks_fail_and_change_nothing():
    old, new, trusts = damaged(1 << 14, 400, 0, seed=2)
    before = old.copy()
    assert not belief.decode(old, trusts, belief.encode(new, 1 << 14, 200, 0), 0)
    assert np.array_equal(old, before)


def test_certain_bits_are_never_changed():
    old, new, trusts = damaged(4096, 1, 0, seed=3)
    trusts[np.unpackbits(old ^ new, count=4096) == 1] = belief.CERTAIN
    assert not belief.decode(old, trusts, belief.encode(new, 4096, 100, 0), 0)


def test_the_syndrome_is_linear_and_seeded():
    old, new, _ = damaged(5000, 2000, 0, seed=4)
    first, second, both = (belief.encode(bits, 5000, 64, 7) for bits in (old, new, old ^ new))
    assert bytes(a ^ b for a, b in zip(first, second, strict=True)) == both
    assert belief.encode(old, 5000, 64, 8) != first


@pytest.mark.parametrize("step", [128, 256])
def test_the_staggered_code_corrects_errors_at_a_regular_step(step):
    """Without the stagger every eighth bit is heavy, and none of these."""
    size_bits = 1 << 17
    new = noise(size_bits, np.random.default_rng(1))
    old = new.copy()
    old[3::step] ^= 1
    size_bytes = belief.syndrome_bytes(size_bits, size_bits // step, 0)
    trusts = np.full(size_bits, belief.trust(1 / step), np.uint8)

    def is_corrected(seed, staggered):
        window, syndrome = (
            packed(old),
            belief.encode(packed(new), size_bits, size_bytes, seed, staggered),
        )
        decoded = belief.decode(window, trusts, syndrome, seed, staggered)
        return decoded and np.array_equal(window, packed(new))

    assert all(is_corrected(seed, staggered=True) for seed in range(3))
    assert not is_corrected(0, staggered=False)
