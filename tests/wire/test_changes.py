import numpy as np
import pytest
from plain import streams
from stream_support import damaged, outcome, random_ranges

from benchmarks.generators import bit_flips, noise, text
from dsync.base import spans
from dsync.base.arrays import padded_copy, rows
from dsync.base.errors import Malformed
from dsync.codes import bits
from dsync.wire import changes
from dsync.wire.changes import apply_changes, encode_changes


def whole(data: bytes) -> np.ndarray:
    return np.array([[0, 0, 8 * len(data)]])


def encode(old: bytes, new: bytes, pieces: np.ndarray, level: int = 5) -> bytes:
    return encode_changes(padded_copy(old), padded_copy(new), pieces, level)


def apply(data: bytes, old: bytes, pieces: np.ndarray) -> list[int]:
    window = padded_copy(old)
    apply_changes(data, window, pieces)
    return window[: len(old)].tolist()


def apply_plainly(data: bytes, old: bytes, pieces: np.ndarray) -> list[int]:
    window = bytearray(old)
    streams.apply_changes(data, window, pieces.tolist())
    return list(window)


def relocated(calls: int, seed: int) -> tuple[bytes, bytes]:
    """Random code in which every address after one opcode has grown by the same amount."""
    rng, old, new = np.random.default_rng(seed), b"", b""
    for address in rng.integers(1 << 24, size=calls).tolist():
        code = rng.bytes(int(rng.integers(10, 90))) + b"\x48\xe8"
        old += code + address.to_bytes(4, "little")
        new += code + (address + 0x1240).to_bytes(4, "little")
    return old, new


PAIRS = {
    "addresses": relocated(60, seed=1),
    "flips": bit_flips(16_000, 0.004, seed=2),
    "words": (text(3000, 3), text(3000, 3).replace(b"e ", b"o,")),
    "everything": (noise(200, 4), noise(200, 5)),
    "ends": (bytes(100), b"\1" + bytes(98) + b"\xff"),
}


@pytest.mark.parametrize(("unit_bits", "level"), [(0, 1), (0, 5), (8, 9), (1, 5)])
@pytest.mark.parametrize("name", PAIRS)
def test_both_readers_change_the_pieces_and_nothing_else(
    name: str, unit_bits: int, level: int
) -> None:
    old, new = PAIRS[name]
    ranges = (
        random_ranges(8 * len(old), 6, unit_bits, 1) if unit_bits else spans.span(0, 8 * len(old))
    )
    pieces = rows(ranges[:, 0], ranges[:, 0], spans.lengths(ranges))
    expected = padded_copy(old)
    bits.copy_pieces(expected, padded_copy(new), pieces)
    data = encode(old, new, pieces, level)
    assert apply(data, old, pieces) == expected[: len(old)].tolist()
    assert apply_plainly(data, old, pieces) == expected[: len(old)].tolist()


@pytest.mark.parametrize("name", PAIRS)
def test_too_many_changes_go_as_literals(name: str, monkeypatch: pytest.MonkeyPatch) -> None:
    monkeypatch.setattr(changes, "_MOST_MODELLED", 0)
    old, new = PAIRS[name]
    data = encode(old, new, whole(old), level=2)
    assert data[0] >= 254
    assert apply(data, old, whole(old)) == apply_plainly(data, old, whole(old)) == list(new)
    with pytest.raises(Malformed):
        apply(data, old, whole(old[:-1]))


def test_no_changes_take_no_bytes() -> None:
    assert encode(b"same", b"same", whole(b"same")) == b""
    assert encode(b"gaps", b"only", np.empty((0, 3), np.int64)) == b""


def test_surroundings_predict_where_addresses_change() -> None:
    old, new = relocated(2000, seed=6)
    assert len(encode(old, new, whole(old))) < 2000 * 3 / 8
    assert len(encode(old, new, whole(old), level=1)) > 2000 * 6 / 8


def test_flips_cost_little_more_than_their_entropy() -> None:
    old, new = bit_flips(1 << 20, 0.005, seed=7)
    assert len(encode(old, new, whole(old))) < 1.15 * (1 << 17) * 0.0454


def test_changes_must_lie_inside_the_pieces() -> None:
    old, new = PAIRS["ends"]
    with pytest.raises(Malformed, match="outside the pieces"):
        apply(encode(old, new, whole(old)), old, whole(old[:70]))


@pytest.mark.parametrize("level", [1, 5])
def test_both_readers_treat_damage_alike(level: int) -> None:
    old = (b"a key " + bytes(6)) * 50
    data, outcomes = encode(old, old.replace(b"key", b"kez"), whole(old), level), []
    for copy in damaged(data, 40, seed=level):
        outcomes.append(outcome(apply, copy, old, whole(old)))
        assert outcomes[-1] == outcome(apply_plainly, copy, old, whole(old))
    assert outcomes.count(None) > 20


def test_damage_never_reaches_outside_the_pieces() -> None:
    old, new = relocated(100, seed=8)
    pieces = np.array([[803, 803, 8 * len(old) - 1600]])
    for copy in damaged(encode(old, new, pieces), 300, seed=8):
        result = outcome(apply, copy, old, pieces) or list(old)
        assert bytes(result[:100] + result[-99:]) == old[:100] + old[-99:]
