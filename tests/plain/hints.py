"""The hints of an OpenWindow, as docs/internals/format.md defines them."""

from plain.basics import get_bits, pack_bits
from plain.messages import records, step_seed
from plain.reader import rest
from plain.signature import modulus_for, remainder
from plain.streams import read_pieces, read_table


def syndrome(bits: str, symbol_bits: int) -> str:
    n = len(bits) // symbol_bits
    if symbol_bits == 1:
        value = sum(at for at, bit in enumerate(bits, start=1) if bit == "1") % (n + 1)
        return f"{value:0{n.bit_length()}b}"
    data = pack_bits(bits)
    rises = sum(at for at in range(1, n) if data[at] >= data[at - 1])
    return f"{256 * (rises % n) + sum(data) % 256:0{8 + (n - 1).bit_length()}b}"


def check_hints(delta: bytes, old: bytes, new: bytes) -> None:
    """For a first delta that is one OpenWindow."""
    exchange, window, _ = records(delta, "D")
    pieces = read_pieces(window.pieces, 8 * len(new), 8 * len(old))
    gaps = rest([(target, target + length) for target, _, length in pieces], 8 * len(new))
    modulus, expected = modulus_for(32, step_seed(2, exchange.seed)), ""
    for gap, (treatment,) in zip(gaps, read_table(window.treatments, 1, len(gaps)), strict=True):
        if treatment >= 3:
            bits = get_bits(new, *gap)
            expected += syndrome(bits, window.symbol_bits)
            expected += f"{remainder(int(bits, 2), modulus):032b}"
    assert expected and window.syndromes == pack_bits(expected)
