"""LDPC parity that repairs false matches: runs of wrong bytes at unknown places in a window.

The window is cut into rows. Power sums of the rows' hashes say which rows are wrong (`locator`),
and the LDPC code then solves for them as erasures (`rowcode`). The parity describes itself, so
the choice of a cut is no part of the format.
"""

from functools import lru_cache

import numpy as np

from dsync.base.arrays import I64, U8, U32
from dsync.base.errors import Malformed
from dsync.base.frozen import Frozen
from dsync.codes import locator, rowcode

HEADER_BYTES = 2
WORD_BYTES = 4
SALTS = 16
# Together these hold the decoder to a few seconds, whatever it is given.
MOST_WRONG_ROWS = 2048
MOST_SEARCH_STEPS = 1 << 30
MOST_SOLVING_STEPS = 1 << 31

# Narrow rows waste fewer bytes at the ends of a stretch, but there are more of them to encode.
# A millisecond is priced at 16 bytes.
_CYCLES_PER_BYTE = 180_000
_ROW_CYCLES = 30
_EDGE_CYCLES = 14


class RowCut(Frozen):
    size_bytes: int
    row_words: int
    wrong_rows: int
    """The most rows that can be repaired."""

    @property
    def rows(self) -> int:
        return -(-self.size_bytes // (WORD_BYTES * self.row_words))

    @property
    def cells(self) -> int:
        return rowcode.cells_for(self.wrong_rows)

    @property
    def parity_bytes(self) -> int:
        return HEADER_BYTES + WORD_BYTES * (2 * self.wrong_rows + self.cells * self.row_words)

    @property
    def allowed(self) -> bool:
        return (
            self.parity_bytes < HEADER_BYTES + self.size_bytes
            and self.wrong_rows <= MOST_WRONG_ROWS
            and self.rows <= locator.MOST_ROWS
            and self.rows * self.wrong_rows <= MOST_SEARCH_STEPS
            and self.row_words * self.wrong_rows**2 <= MOST_SOLVING_STEPS
        )


def encode(
    window: U8, size_bytes: int, wrong_bytes: int, stretches: int, seed: int, haste: int = 1
) -> bytes:
    """Parity that repairs up to `stretches` runs of wrong bytes, `wrong_bytes` long in all.

    `haste` multiplies the bytes that it is worth to save some time.
    """
    if min(size_bytes, wrong_bytes, stretches) <= 0:
        return b""
    if cut := choose_cut(size_bytes, wrong_bytes, stretches, haste):
        for salt in range(SALTS):
            _, cells, sums = _measure(window, cut, seed, salt)
            # One cell word in 300 million is too large to be stored.
            if cells.max() < 1 << 32:
                header = (cut.wrong_rows * SALTS + salt).to_bytes(HEADER_BYTES, "little")
                return header + np.concatenate([sums, cells.ravel()]).astype("<u4").tobytes()
    return bytes(HEADER_BYTES) + window[:size_bytes].tobytes()


def parity_bytes(size_bytes: int, wrong_bytes: int, stretches: int, haste: int = 1) -> int:
    """What `encode` would take."""
    if min(size_bytes, wrong_bytes, stretches) <= 0:
        return 0
    cut = choose_cut(size_bytes, wrong_bytes, stretches, haste)
    return cut.parity_bytes if cut else HEADER_BYTES + size_bytes


def repair(window: U8, size_bytes: int, parity: bytes, seed: int) -> bool:
    """Make the window agree with the parity. If that fails, the window is left as it was."""
    if not parity:
        return False
    if parity[:HEADER_BYTES] == bytes(HEADER_BYTES) and len(parity) == HEADER_BYTES + size_bytes:
        window[:size_bytes] = np.frombuffer(parity, np.uint8, offset=HEADER_BYTES)
        return True
    cut, salt = _read_header(parity, size_bytes)
    stored = np.frombuffer(parity, "<u4", offset=HEADER_BYTES).astype(np.int64)
    code, cells, sums = _measure(window, cut, seed, salt)
    wrong = locator.locate(stored[: len(sums)] - sums, cut.rows)
    if wrong is None:
        return False
    errors = rowcode.solve(code, stored[len(sums) :].reshape(cells.shape) - cells, wrong)
    return errors is not None and _correct(window[:size_bytes], wrong, errors)


@lru_cache(maxsize=256)
def choose_cut(size_bytes: int, wrong_bytes: int, stretches: int, haste: int = 1) -> RowCut | None:
    """The best trade of bytes for time. None where the window itself is the best parity."""
    stretches = min(stretches, wrong_bytes)
    cuts = []
    row_words = 1
    while WORD_BYTES * row_words < size_bytes:
        # A stretch can touch two rows with its first two bytes, and one more with each row's worth.
        pairs = min(stretches, wrong_bytes - stretches)
        wrong_rows = (
            stretches + pairs + (wrong_bytes - stretches - pairs) // (WORD_BYTES * row_words)
        )
        cuts.append(RowCut(size_bytes, row_words, wrong_rows))
        row_words += 1 << max(row_words.bit_length() - 3, 0)
    allowed = (cut for cut in cuts if cut.allowed)
    return min(allowed, key=lambda cut: _price(cut, haste), default=None)


def _price(cut: RowCut, haste: int) -> int:
    row_cycles = _ROW_CYCLES + _EDGE_CYCLES * min(cut.cells, rowcode.WEIGHT) + cut.wrong_rows
    return cut.parity_bytes * _CYCLES_PER_BYTE + cut.rows * row_cycles * haste


def _read_header(parity: bytes, size_bytes: int) -> tuple[RowCut, int]:
    wrong_rows, salt = divmod(int.from_bytes(parity[:HEADER_BYTES], "little"), SALTS)
    if wrong_rows:
        words = (len(parity) - HEADER_BYTES) // WORD_BYTES - 2 * wrong_rows
        cut = RowCut(size_bytes, words // rowcode.cells_for(wrong_rows), wrong_rows)
        if cut.row_words > 0 and cut.parity_bytes == len(parity):
            if not cut.allowed:
                raise Malformed("the repair parity is beyond the limits for its window")
            return cut, salt
    raise Malformed("the repair parity's length does not fit its header")


def _measure(window: U8, cut: RowCut, seed: int, salt: int) -> tuple[rowcode.Code, I64, I64]:
    """The code, and this window's cells and power sums under it."""
    code = rowcode.make_code(cut.cells, cut.row_words, seed, salt)
    last_start = (cut.rows - 1) * WORD_BYTES * cut.row_words
    whole = window[:last_start].view("<u4").reshape(-1, cut.row_words)
    last = _row_at(window[: cut.size_bytes], cut.rows - 1, cut.row_words)
    cells, hashes = rowcode.encode(code, whole, last[None])
    return code, cells, locator.power_sums(hashes, 2 * cut.wrong_rows)


def _row_at(data: U8, row: int, row_words: int) -> U32:
    """A copy of one row, with zeros past the end of the data."""
    words = np.zeros(row_words, "<u4")
    part = data[row * words.nbytes : (row + 1) * words.nbytes]
    words.view(np.uint8)[: len(part)] = part
    return words


def _correct(data: U8, wrong: I64, errors: I64) -> bool:
    row_words = errors.shape[1]
    held = np.array([_row_at(data, row, row_words) for row in wrong], np.int64)
    right = (held.reshape(errors.shape) + errors) % rowcode.PRIME
    if right.max(initial=0) >= 1 << 32:
        return False
    for row, words in zip(wrong, right.astype("<u4"), strict=True):
        part = data[row * words.nbytes : (row + 1) * words.nbytes]
        part[:] = words.view(np.uint8)[: len(part)]
    return True
