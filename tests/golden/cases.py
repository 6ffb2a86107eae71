"""Small exchanges that together use all of the format. The fuzzer starts from them too."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from golden.files import (
    Pair,
    bit_edited,
    inserted,
    joined,
    noise,
    overwritten,
    retouched,
    rotated,
    slipped,
    spliced,
    text,
)

FOLDER = Path(__file__).parent / "messages"

Messages = dict[str, bytes]
"""By pass and kind: "1.signature", "1.delta", "2.handshake", "2.state", "2.delta" and so on."""


@dataclass(frozen=True, eq=False)
class Case:
    name: str
    make: Callable[[], Pair] = field(repr=False)
    sign: dict[str, int] | None = field(repr=False)
    """The signature's options, or None for `diff`."""
    steer: str = field(default="", repr=False)
    """Choices that small files would not lead to, named as in steering.py."""
    version: int = field(default=1, repr=False)
    delta_passes: int | None = field(default=None, repr=False)
    """What the first delta states in place of the signature's passes."""

    @cached_property
    def pair(self) -> Pair:
        return self.make()

    @cached_property
    def messages(self) -> Messages:
        paths = sorted((FOLDER / self.name).iterdir())
        return {path.name: path.read_bytes() for path in paths}


def _text() -> Pair:
    return spliced(text(3_000, 1), 5, 60, text(5_000, 1)[3_000:])


def _added() -> Pair:
    return retouched(text(6_000, 5), b"e ", added=77)


def _flipped() -> Pair:
    return retouched(text(1_500, 5), b"e", flipped=0x55)


def _bytes(size: int, edits: int) -> Pair:
    return spliced(noise(size, 2), edits, 12, noise(999, 3))


def _false_match() -> Pair:
    """A block keeps its fingerprint when the modulus is added, here that of width 16 and seed 0."""
    old, new = _bytes(3_000, 5)
    start = int.from_bytes(new[:4]) ^ 0x1895D
    return old, start.to_bytes(4) + new[4:]


def _edited_end() -> Pair:
    """The first window is finished at once, with a few bytes of its own."""
    old, new = _bytes(12_000, 4)
    return noise(8180, 4) + old, b"twelve bytes" + noise(8180, 4) + new


def _bits(size: int, edits: int, kinds: str) -> Pair:
    return bit_edited(noise(size, 8), edits, kinds)


def _bits_and_zeros(size: int, edits: int) -> Pair:
    return inserted(_bits(size, edits, "da"), 2_000, bytes(9_000))


def _words() -> Pair:
    """Its last word is cut short."""
    return overwritten(noise(8_003, 9), 14)


def _words_and_cut() -> Pair:
    """What was overwritten lies off the old file's grid of words."""
    same = noise(3_000, 10)
    return joined((same[:700], same[:301] + same[400:700]), (same, same), _words())


def _second(name: str, make: Callable[[], Pair], passes: int, steer: str = "") -> Case:
    return Case(name, make, {"passes": passes}, steer, version=2)


CASES = (
    Case("empty", lambda: (b"", b""), {}),
    Case("from-nothing", lambda: (b"", text(300, 1)), {}),
    Case("from-nothing-quick", lambda: (b"", text(900, 1)), {}, "quick"),
    Case("text", _text, {"seed": 2**64 - 1}),
    Case("text-quick", _text, {}, "quick"),
    Case("moved", lambda: rotated(_bytes(14_000, 6), 5_000), {}, "small-windows"),
    Case("bits", lambda: _bits(3_000, 9, "daf"), {}),
    Case("repaired", _false_match, {"width": 16}),
    Case("window-as-parity", lambda: _bytes(6_000, 9), {"passes": 2}, "narrow no-rows"),
    Case("diff-text", _text, None),
    Case("diff-quick", _text, None, "quick"),
    Case("diff-bits", lambda: _bits(3_000, 9, "daf"), None),
    Case("diff-added", _added, None),
    Case("diff-many-added", _added, None, "many-changes"),
    Case("diff-flipped", _flipped, None),
    Case("diff-many-flipped", _flipped, None, "many-changes"),
    Case("two-passes", lambda: _bytes(30_000, 8), {"passes": 2}),
    Case("windows", _edited_end, {"passes": 3}, "small-windows"),
    Case("spelled", lambda: slipped(noise(6_000, 7), 12), {"passes": 4, "edits": 12}),
    Case("spelled-bits", lambda: _bits(4_000, 6, "daf"), {"passes": 2, "edits": 6}, "narrow"),
    Case(
        "hints-dropped",
        lambda: slipped(noise(9_000, 7), 10),
        {"passes": 2, "width": 16, "edits": 20},
    ),
    Case(
        "hints-added", lambda: slipped(noise(9_000, 7), 10), {"passes": 2, "width": 12, "edits": 10}
    ),
    Case("hints-bits", lambda: _bits(8_000, 30, "daf"), {"passes": 2, "width": 16, "edits": 30}),
    Case("deferred", lambda: inserted(_bytes(6_000, 9), 99, bytes(9_000)), {"passes": 3}),
    Case("deferred-bits", lambda: _bits_and_zeros(6_000, 30), {"passes": 4, "edits": 20}),
    Case("offered", lambda: _bits_and_zeros(9_000, 6), {"passes": 4, "width": 8, "edits": 2}),
    Case("reopened", lambda: slipped(noise(4_000, 7), 30), {"passes": 3}, "narrow no-levels"),
    Case("reopened-bits", lambda: _bits(9_000, 30, "a"), {"passes": 4, "edits": 10}, "narrow"),
    Case("failed-repair", lambda: _bytes(24_000, 12), {"passes": 4}, "no-parity narrow"),
    Case("dense", lambda: _bits(4_000, 100, "a"), {"passes": 2}, "dense slips"),
    Case("dense-splits", lambda: _bits(4_000, 300, "da"), {"passes": 4}, "dense slips"),
    Case("dense-flips", lambda: _bits(4_000, 600, "f"), {"passes": 2}, "dense flips"),
    Case(
        "dense-windows", lambda: _bits(9_000, 200, "da"), {"passes": 2}, "dense slips small-windows"
    ),
    _second("words", _words, 2, "sketch words"),
    _second("words-described", _words, 3, "describe-and-sketch words"),
    _second("words-and-cut", _words_and_cut, 3, "sketch words describe-later"),
    _second("turn", lambda: _bytes(6_000, 20), 3, "describe turn describe-later"),
    _second("turn-bits", lambda: _bits(4_000, 8, "da"), 3, "describe turn describe-later"),
    _second("dense-staggered", lambda: _bits(4_000, 600, "f"), 2, "dense flips"),
    _second("twins", lambda: inserted(_text(), 1_500, text(4_400, 2)), 1, "two-cores"),
    Case("more-passes", lambda: _bytes(6_000, 30), {}, "describe", version=2, delta_passes=2),
)
