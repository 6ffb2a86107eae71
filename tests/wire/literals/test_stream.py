import numpy as np
import pytest
import zstandard
from plain.streams import read_literals
from stream_support import damaged, outcome, random_ranges

from benchmarks.generators import genome, noise, padded_records, periodic, text
from dsync.base import spans
from dsync.base.arrays import no_rows, padded_copy, rows
from dsync.base.errors import Malformed
from dsync.codes import bits
from dsync.wire.literals import modelled
from dsync.wire.literals.stream import decode_literals, encode_literals

CONTENTS = {
    "text": text,
    "noise": noise,
    "genome": genome,
    "zeros": lambda size, seed: bytes(size),
    "periodic": lambda size, seed: periodic(size, 37, seed),
    "records": lambda size, seed: padded_records(size, 128, seed),
    "counting": lambda size, seed: b"".join(b"%d\n" % (9000 + n) for n in range(size))[:size],
}


class Case:
    """A window, and a reader's copy with junk wherever it is not known."""

    def __init__(self, data: bytes, gaps: np.ndarray, known: np.ndarray | None = None) -> None:
        self.size, self.gaps, self.window = len(data), gaps, padded_copy(data)
        self.known = spans.complement(gaps, 8 * self.size) if known is None else known
        self.start = self._over_junk(self.known)
        self.expected = self._over_junk(spans.union(gaps, self.known))[: self.size].tolist()

    def _over_junk(self, ranges: np.ndarray) -> np.ndarray:
        buffer = padded_copy(noise(self.size, 99))
        bits.scatter(buffer, ranges, bits.gather(self.window, ranges))
        return buffer

    def encode(self, level: int = 5) -> bytes:
        return encode_literals(self.window, 8 * self.size, self.gaps, self.known, level)

    def decode(self, data: bytes) -> list[int]:
        window = self.start.copy()
        decode_literals(data, window, self.gaps, self.known)
        return window[: self.size].tolist()

    def decode_plainly(self, data: bytes) -> list[int]:
        window = bytearray(self.start[: self.size])
        read_literals(data, window, self.gaps.tolist(), self.known.tolist())
        return list(window)


def scattered(content: str, size: int, count: int, unit_bits: int) -> Case:
    """Gaps, known ranges, and ranges that are neither."""
    ranges = random_ranges(8 * size, 2 * count, unit_bits, seed=size)
    return Case(CONTENTS[content](size, 1), ranges[::2].copy(), spans.complement(ranges, 8 * size))


@pytest.mark.parametrize("level", [1, 3, 5, 9])
@pytest.mark.parametrize("unit_bits", [1, 8])
@pytest.mark.parametrize("content", CONTENTS)
def test_round_trip(content: str, unit_bits: int, level: int) -> None:
    case = scattered(content, 20_000, 10 * level, unit_bits)
    assert case.decode(case.encode(level)) == case.expected


@pytest.mark.parametrize(("level", "unit_bits"), [(1, 8), (5, 1)])
@pytest.mark.parametrize("content", CONTENTS)
def test_the_plain_reader_agrees(content: str, level: int, unit_bits: int) -> None:
    case = scattered(content, 1500, 3, unit_bits)
    assert case.decode_plainly(case.encode(level)) == case.expected


@pytest.mark.parametrize("contexts", [2, 3, 5])
def test_the_plain_reader_agrees_on_lighter_models(contexts: int) -> None:
    case = scattered("counting", 3000, 3, 8)
    recipe = modelled.Recipe(train_reach=6, index_reach=9, contexts=contexts, sure_bytes=4)
    body = modelled.encode(case.window, case.gaps // 8, case.known // 8, recipe)
    data = bytes([32 * contexts + 6, 9]) + body
    assert case.decode_plainly(data) == case.decode(data) == case.expected


def test_a_match_may_run_into_the_end_of_the_text() -> None:
    tail = text(60, 2)
    case = Case(tail + text(4000, 3) + tail, spans.span(8 * 20, 8 * 3000))
    assert case.decode(case.encode()) == case.expected


def test_a_gap_longer_than_a_step() -> None:
    case = Case(padded_records(600_000, 4096, 4), spans.span(800, 8 * 599_000))
    data = case.encode()
    assert data[0] >= 64
    assert case.decode(data) == case.expected


@pytest.mark.parametrize("gap_bits", [1, 8])
def test_many_tiny_gaps(gap_bits: int) -> None:
    starts = 24 * np.arange(30_000)
    case = Case(text(90_000, 5), rows(starts, starts + gap_bits))
    assert case.decode(case.encode()) == case.expected


def test_no_gaps_take_no_bytes() -> None:
    case = Case(b"all known", no_rows(2))
    assert case.encode() == b""
    assert case.decode(b"") == case.expected


def test_noise_is_stored_unless_it_repeats() -> None:
    block = noise(1_200_001, 6)
    assert Case(block, spans.span(0, 8 * len(block))).encode() == block
    twice = Case(2 * block, spans.span(0, 16 * len(block)))
    data = twice.encode(level=1)
    assert len(data) < 1.01 * len(block)
    assert twice.decode(data) == twice.expected


@pytest.mark.parametrize("level", [1, 5])
def test_known_bytes_on_either_side_are_context(level: int) -> None:
    first, second = noise(500, 7), noise(500, 8)
    case = Case(2 * first + 2 * second, spans.span(8 * 500, 8 * 1500))
    assert len(case.encode(level)) < 80


def test_the_model_beats_the_best_of_zstd() -> None:
    data = CONTENTS["counting"](50_000, 0)
    ours = Case(data, spans.span(0, 8 * len(data))).encode()
    assert len(ours) < 0.7 * len(zstandard.compress(data, 19))


def test_training_is_limited() -> None:
    window, gaps = padded_copy(bytes(3 << 20)), spans.span(0, 800)
    with pytest.raises(Malformed, match="too much training"):
        decode_literals(bytes([64 + 25, 0, 0]), window, gaps, spans.span(800, 24 << 20))


@pytest.mark.parametrize("level", [1, 5])
def test_both_readers_treat_damage_alike(level: int) -> None:
    case, outcomes = Case(text(60, 9) * 3, spans.span(403, 8 * 150)), []
    for copy in damaged(case.encode(level), 40, seed=level):
        outcomes.append(outcome(case.decode, copy))
        assert outcomes[-1] == outcome(case.decode_plainly, copy)
    assert outcomes.count(None) > 10


@pytest.mark.parametrize("level", [1, 5])
def test_damage_never_reaches_outside_the_gaps(level: int) -> None:
    case = Case(text(2000, 10), spans.span(8 * 500, 8 * 1500))
    for copy in damaged(case.encode(level), 150, seed=level):
        result = outcome(case.decode, copy) or case.expected
        assert result[:500] + result[1500:] == case.expected[:500] + case.expected[1500:]
