"""The price of time on a live link: every choice minimises bytes / rate + work + waiting.

Times are of one core of the machine that docs/internals/performance.md names. `Speed` scales them
to the one at hand.
"""

from typing import NamedTuple

from dsync.base.frozen import Frozen

ASSUMED_RATE = 5e6
"""Until the link is measured. A slower one would have shown itself in carrying the signature."""

# Two cores, or the two ends, work at once.
_LANES = 2
# Work that the link's busy time could hide still holds up other work by this share of it.
_HIDDEN_SHARE = 0.25

# To describe a window's gaps and to locate them: for the window, each of its bytes, and each of
# the gaps' bytes.
STEP_SECONDS = 0.015
_STEP_SECONDS_A_BYTE = 8e-9
_STEP_SECONDS_A_GAP_BYTE = 180e-9
# To read the probes and to plan the first part, while the link may idle.
_STUDY_SECONDS = 0.25
# A second pass leaves about this share of the literals of one.
_LEFT_BY_A_PASS = 0.45
# Further passes save a twentieth at most, which is worth their wait only on a slower link.
_PATIENT_RATE = 32e3

# A part keeps the link busy for this long, so that the next is coded and the last rebuilt
# meanwhile. With fewer gap bytes than the least, the coders have too little to go on.
_PART_SECONDS = 0.1
_LEAST_PART_BYTES = 1 << 20
_FIRST_PART_BYTES = 256 << 10

# Shorter work is too noisy a measure of the machine.
_TELLING_SECONDS = 0.005
_MEMORY_SECONDS = 1.0
_FIRST_WEIGHT_SECONDS = 0.05


class _Coder(NamedTuple):
    level: int
    size: float
    """As a share of what zstd's level 3 gives."""
    seconds: float
    """To encode a byte with zstd, or a byte of the model's work, which takes as long to decode."""
    trained_bytes: int = 0
    """The most context that the model learns from first. None for zstd."""


# Means over the literals of source trees, programs, databases and a disk image. zstd's higher
# levels take nearly as long as the model, and save half as much.
_CODERS = (
    _Coder(level=1, size=1.10, seconds=4e-9),
    _Coder(level=2, size=1.00, seconds=7e-9),
    _Coder(level=3, size=0.92, seconds=18e-9),
    _Coder(level=4, size=0.86, seconds=35e-9),
    _Coder(level=3, size=0.62, seconds=800e-9, trained_bytes=1 << 16),
    _Coder(level=5, size=0.59, seconds=900e-9, trained_bytes=1 << 18),
)
_UNPACK_SECONDS = 1.5e-9
# zstd skips through noise and through filler. This is the share of its time that is left then.
_LEAST_WORK = 0.25
_FULL_WORK_RATIO = 0.15
# What looks like noise in a small sample may still repeat itself further apart.
_MOST_RATIO = 0.98


class Coding(NamedTuple):
    level: int
    """0 leaves the bytes as they are."""
    is_modelled: bool
    seconds: float
    """To encode."""
    cost_bytes: float
    """What the link would carry in all the time that it adds."""


class Speed:
    """How much longer work takes here and now than the tables say."""

    def __init__(self) -> None:
        self._expected = self._taken = _FIRST_WEIGHT_SECONDS

    @property
    def slowness(self) -> float:
        return self._taken / self._expected

    def note(self, expected_seconds: float, taken_seconds: float) -> None:
        if expected_seconds >= _TELLING_SECONDS:
            kept = _MEMORY_SECONDS / (_MEMORY_SECONDS + expected_seconds)
            self._expected = kept * self._expected + expected_seconds
            self._taken = kept * self._taken + taken_seconds


class Pace(Frozen, kw_only=True):
    rate: float
    """Bytes a second, from the sender to the receiver."""
    round_trip: float
    """In seconds."""
    speed: Speed
    sharing_bytes: int
    """So much of the new file waits for each round trip together."""
    busy_seconds: float = 0
    """How long the link will take for all that is yet to arrive."""
    is_measured: bool = True

    def work_bytes(self, seconds: float) -> float:
        return self.rate * seconds * self.speed.slowness / _LANES

    def step_bytes(self, window_bytes: int, gap_bytes: float) -> float:
        seconds = _STEP_SECONDS_A_BYTE * window_bytes + _STEP_SECONDS_A_GAP_BYTE * gap_bytes
        waiting = self.round_trip * min(window_bytes / self.sharing_bytes, 1)
        return self.work_bytes(STEP_SECONDS + seconds) + self.rate * waiting

    def hope_bytes(self, window_bytes: int, gap_bytes: int, in_place: bool, ratio: float) -> float:
        """What a second pass may save, beyond its time, on gaps that zstd shrinks to this ratio.

        Gaps that were only overwritten may be mended by parity over words, which needs no search.
        """
        time_bytes = self.step_bytes(window_bytes, 0 if in_place else gap_bytes)
        return (1 - _LEFT_BY_A_PASS) * ratio * gap_bytes - time_bytes

    def is_worth_study(self, saving_bytes: float) -> bool:
        """Whether to read the probes, for second passes that may save this much in all."""
        return self.is_measured and saving_bytes > self.rate * _STUDY_SECONDS * self.speed.slowness

    @property
    def is_patient(self) -> bool:
        """Whether the link is so slow that the last few percent of bytes are worth much work."""
        return self.rate * self.speed.slowness < _PATIENT_RATE

    def passes(self, most: int) -> int:
        return most if self.is_patient else min(most, 2)

    @property
    def part_bytes(self) -> int:
        """Of gaps, in the next part of the new file."""
        if not self.is_measured:
            return _FIRST_PART_BYTES
        return max(int(self.rate * _PART_SECONDS), _LEAST_PART_BYTES)

    def coding(self, size_bytes: int, ratio: float) -> Coding:
        """The quickest way to get literals across, which zstd's level 3 shrinks to this ratio."""
        stored = Coding(0, False, 0, size_bytes)
        codings = (self._priced(coder, size_bytes, ratio) for coder in _CODERS)
        return min(stored, *codings, key=lambda coding: coding.cost_bytes)

    def _priced(self, coder: _Coder, size_bytes: int, ratio: float) -> Coding:
        if coder.trained_bytes:
            # The model's time follows the bytes that are hard to predict far more than the rest.
            learned_bytes = size_bytes + min(8 * size_bytes, coder.trained_bytes)
            seconds = decoding = coder.seconds * learned_bytes * (ratio + 1 / 8)
        else:
            work = max(min(min(ratio, 1 - ratio) / _FULL_WORK_RATIO, 1), _LEAST_WORK)
            seconds, decoding = (work * size_bytes * s for s in (coder.seconds, _UNPACK_SECONDS))
        # The less there is to find, the less a better coder adds.
        shrunk = min(ratio, _MOST_RATIO) * (1 + (coder.size - 1) * min(2 * (1 - ratio), 1))
        work_seconds = (seconds + decoding) * self.speed.slowness
        link_seconds = size_bytes * shrunk / self.rate
        hidden = min(work_seconds, max(self.busy_seconds - link_seconds, 0))
        total = max(link_seconds, hidden / _LANES) + work_seconds - (1 - _HIDDEN_SHARE) * hidden
        return Coding(coder.level, bool(coder.trained_bytes), seconds, total * self.rate)
