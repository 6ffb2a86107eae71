"""What time is worth, and so how much work may go into saving bytes.

Between files the price follows from the level and the file's size, so that no message depends on
a clock. On a live link it follows from a `Pace`.
"""

import time
from math import inf

from dsync.base import spans
from dsync.base.arrays import U8, Ranges
from dsync.base.frozen import Frozen
from dsync.base.job import LEVELS
from dsync.protocol.planning.evidence import literal_cost, quick_ratio
from dsync.protocol.planning.pace import STEP_SECONDS, Coding, Pace
from dsync.wire import limits
from dsync.wire.literals.stream import LONG_WORK, encode_literals, encode_quickly, is_long_work

# In a large file, a little more parity is worth the time that it saves.
_HASTY_BYTES = 40 << 20
_MOST_HASTE = 32
# Long parity may be hastier still, since wide rows add only a few percent to it.
_WRONG_BYTES_A_HASTE = 128
_PATIENT_WINDOWS = 5
_MOST_PATIENCE = 2.5
_LEAST_PATIENCE = 1 / 64
# Repair parity prices a second at this many bytes before any haste.
_PARITY_BYTES_A_SECOND = 16_000
_LARGE_BYTES = 16 * limits.WINDOW_BYTES
# In a large file, a second is worth this many bytes.
_LARGE_BYTES_A_SECOND = 80_000
_FEWEST_AUDITED_BYTES = 32
_FEWEST_HASTY_AUDITED_BYTES = 1024


def is_large(file_bytes: int) -> bool:
    """Whether a file is so large that time counts for more than a few percent of its bytes."""
    return file_bytes > _LARGE_BYTES


def patience(file_bytes: int) -> float:
    """The factor for the work that one window's literals may take.

    Those of a whole file get about the same time, however many windows share it.
    """
    windows = file_bytes / limits.WINDOW_BYTES
    return min(max(_PATIENT_WINDOWS / max(windows, 1), _LEAST_PATIENCE), _MOST_PATIENCE)


class Effort(Frozen):
    level: int
    file_bytes: int
    literals_pace: Pace | None = None
    """If there is one, it chooses the coder of literals in the level's place."""
    rounds_pace: Pace | None = None
    """If there is one, a search or a further step must save more time than it takes."""
    is_metered: bool = False
    """Whether even a large file is no reason to save time."""

    @property
    def is_hurried(self) -> bool:
        return is_large(self.file_bytes) and not self.is_metered

    @property
    def patience(self) -> float:
        return patience(self.file_bytes)

    @property
    def changes_level(self) -> int:
        """For changed words. Only a slow link has time to try their whole window as literals."""
        pace = self.literals_pace
        return LEVELS[0] if pace and not pace.is_patient else self.level

    def haste(self, wrong_bytes: int) -> int:
        """The factor by which repair parity counts time for more than in a small file."""
        most_haste = max(_MOST_HASTE, wrong_bytes // _WRONG_BYTES_A_HASTE)
        price = self.work_bytes(1) / _PARITY_BYTES_A_SECOND
        return min(1 + int(max(self.file_bytes // _HASTY_BYTES, price)), most_haste)

    def work_bytes(self, seconds: float) -> float:
        """What a search must save to be worth so many seconds of one core."""
        return self.rounds_pace.work_bytes(seconds) if self.rounds_pace else 0

    @property
    def second_bytes(self) -> float:
        """What a second of a description's own work is worth."""
        return max(_LARGE_BYTES_A_SECOND * self.is_hurried, self.work_bytes(1))

    @property
    def width(self) -> int | None:
        """Of fingerprints, if they are to be so wide that audits and parity have little to do."""
        return limits.WIDTHS[-1] if self.is_hurried else None

    @property
    def fewest_audited_bytes(self) -> int:
        """In a block of an audit, which fingerprints the whole window."""
        return _FEWEST_HASTY_AUDITED_BYTES if self.is_hurried else _FEWEST_AUDITED_BYTES

    def step_bytes(self, window_bytes: int, gap_bytes: float) -> float:
        """What describing and locating a window's gaps must save to be worth the time."""
        if self.rounds_pace:
            return self.rounds_pace.step_bytes(window_bytes, gap_bytes)
        return self.second_bytes * STEP_SECONDS

    def literal_cost(self, data: U8, gaps: Ranges) -> float:
        """What a byte of these gaps costs as a literal, at a quick look, with its coder's time."""
        if self.rounds_pace and self.literals_pace:
            size_bytes = max(spans.total(gaps) // 8, 1)
            return self._coding(self.literals_pace, data, gaps).cost_bytes / size_bytes
        return literal_cost(data, gaps)

    def wants_two_cores(self, gaps: Ranges, data: U8) -> bool:
        """Whether these literals would keep the model on one core for long, while others idle.

        Two halves cost a few percent more. The cores at hand have no say, nor do they in the bytes.
        """
        size_bytes = spans.total(gaps) // 8
        if self.literals_pace or self.patience < 1 or size_bytes < LONG_WORK:
            return False
        return is_long_work(size_bytes, quick_ratio(data, gaps), self.level, self.patience)

    def spell(self, window: U8, size_bytes: int, gaps: Ranges, known: Ranges) -> bytes:
        """The stream of literals for a window's gaps."""
        where, pace = (window, 8 * size_bytes, gaps, known), self.literals_pace
        if not pace:
            return encode_literals(*where, self.level, self.patience)
        (level, is_modelled, seconds, _), began = self._coding(pace, window, gaps), time.monotonic()
        spelt = (
            encode_literals(*where, level, inf) if is_modelled else encode_quickly(*where, level)
        )
        pace.speed.note(seconds, time.monotonic() - began)
        return spelt

    @staticmethod
    def _coding(pace: Pace, data: U8, gaps: Ranges) -> Coding:
        return pace.coding(spans.total(gaps) // 8, quick_ratio(data, gaps))
