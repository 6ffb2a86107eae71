import numpy as np
import pytest
from plain import basics

from dsync.base.errors import Malformed
from dsync.wire import coder as coding
from dsync.wire import logistic
from dsync.wire.records import varint


def encode_bits(bits: list[int], chances: list[int], likely_bytes: int = 4096) -> bytes:
    def run(coder: coding.Coder) -> None:
        for bit, chance in zip(bits, chances, strict=True):
            coding.code_bit(coder, bit, chance)

    return coding.encode(run, likely_bytes)


@pytest.mark.parametrize("seed", range(40))
def test_bits_come_back_even_when_unlikely(seed: int) -> None:
    rng = np.random.default_rng(seed)
    chances = rng.choice([1, 255, 256, 32768, 65280, 65535], 3 * seed).tolist()
    bits = rng.integers(2, size=3 * seed).tolist()
    data = encode_bits(bits, chances)
    ours, theirs = coding.decoder(data), basics.RangeDecoder(data)
    assert [coding.code_bit(ours, 0, chance) for chance in chances] == bits
    assert [theirs.bit(chance) for chance in chances] == bits
    coding.confirm_end(ours, "it")
    theirs.finish()


def test_size_is_the_information_content() -> None:
    bits = (np.random.default_rng(1).random(4000) < 0.125).astype(int).tolist()
    information_bits = 3 * sum(bits) - np.log2(0.875) * bits.count(0)
    assert len(encode_bits(bits, [8192] * 4000)) <= information_bits / 8 + 1.01


def test_output_may_outgrow_the_estimate() -> None:
    bits, chances = [1, 0, 1] * 50, [3] * 150
    assert encode_bits(bits, chances, likely_bytes=2) == encode_bits(bits, chances)


@pytest.mark.parametrize("number", [0, 127, 128, 1 << 35, (1 << 63) - 1])
def test_prefix_round_trip(number: int) -> None:
    assert coding.split_prefix(varint(number) + b"rest", "it") == (number, b"rest")


@pytest.mark.parametrize("data", [b"", b"\x80", b"\x80" * 9 + b"\x01"])
def test_a_broken_prefix_is_refused(data: bytes) -> None:
    with pytest.raises(Malformed, match="broken header"):
        coding.split_prefix(data, "it")


def test_logistic_tables_are_those_of_the_format_page() -> None:
    logits = range(-2900, 2900)
    assert [logistic.squash(x) for x in logits] == [basics.squash(x) for x in logits]
    assert [logistic.stretch(16 * i) for i in range(4096)] == basics.STRETCH
    assert (basics.squash(256), basics.STRETCH[1024]) == (47935, -280)
