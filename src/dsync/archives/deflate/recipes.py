"""Carries a recipe's bytes out of the range coder's buffer, and into it."""

from dsync.archives.deflate.models import MODEL_BYTES
from dsync.base.errors import Malformed
from dsync.base.job import Source, Write
from dsync.wire.coder import AT, DECODING, LOW, WIDTH, Coder

CODED_BYTES = 1 << 16
"""How much of a recipe the kernel works through between pauses."""
# It pauses between tokens and segments. A flag takes at most 2 bytes, and a header has 335 lengths
# and 316 runs, each of under 20 flags unless it is refused.
RECIPE_BUFFER_BYTES = CODED_BYTES + (1 << 15)

_REGISTER_BYTES = 4
_FULL_WIDTH = 1 << 32
_ZEROS = memoryview(bytes(RECIPE_BUFFER_BYTES))


class RecipeWriter:
    """Takes what an encoder has coded. The buffer's first byte only catches a carry."""

    def __init__(self, coder: Coder, write: Write) -> None:
        self._data, self._state, self._write = coder.data.data, coder.state.data, write
        self._data[: self._state[AT]] = _ZEROS[: self._state[AT]]
        self._state[LOW], self._state[WIDTH], self._state[AT] = 0, _FULL_WIDTH, 1
        self.model = 0
        """The first model. It may change for as long as the recipe `is_blank`."""
        self._has_begun = False
        # Held back are zeros that may be the last, and then bytes that a carry may yet raise: one
        # below 255, and all the 255s after it.
        self._zeros = self._last = self._full_bytes = 0
        self._has_last = False

    @property
    def is_blank(self) -> bool:
        """Whether all that has been drained was as predicted."""
        return not (self._has_begun or self._last or self._full_bytes or self._state[LOW])

    def drain(self) -> None:
        at = self._state[AT]
        coded = bytes(self._data[:at])
        self._data[:at], self._state[AT] = _ZEROS[:at], 1
        self._take(coded[0], coded[1:])

    def finish(self) -> None:
        """End on the roundest number in the coder's interval."""
        low, width = self._state[LOW], self._state[WIDTH]
        self.drain()
        if not self.is_blank:
            low += -low % _FULL_WIDTH if -low % _FULL_WIDTH < width else -low % (1 << 24)
            self._take(low >> 32, bytes((low >> 24 & 255, 0)))
        if not self._has_begun:
            self._write(self._head().rstrip(b"\0") or b"\0")

    def _head(self) -> bytes:
        return self.model.to_bytes(MODEL_BYTES, "little")

    def _take(self, carry: int, coded: bytes) -> None:
        settled = coded.rstrip(b"\xff")
        if carry or settled:
            if self._has_last:
                self._put(bytes((self._last + carry,)))
            while self._full_bytes:
                count = min(self._full_bytes, CODED_BYTES)
                self._put((b"\0" if carry else b"\xff") * count)
                self._full_bytes -= count
            self._put(settled[:-1])
            self._has_last, self._last = bool(settled), settled[-1] if settled else 0
        self._full_bytes += len(coded) - len(settled)

    def _put(self, data: bytes) -> None:
        if needed := data.rstrip(b"\0"):
            if not self._has_begun:
                self._write(self._head())
                self._has_begun = True
            while self._zeros:
                count = min(self._zeros, CODED_BYTES)
                self._write(_ZEROS[:count])
                self._zeros -= count
            self._write(needed)
        self._zeros += len(data) - len(needed)


class RecipeFeed:
    """Keeps a decoder's buffer filled from a recipe, and with zeros past its end."""

    def __init__(self, coder: Coder) -> None:
        self._data, self._state = coder.data.data, coder.state.data
        self._state[DECODING] = 1
        self._next = self._end = self._held_bytes = 0

    def open(self, recipe: Source, start: int, size: int) -> int:
        """Start the decoder, and return the recipe's model."""
        self._next, self._end = start, start + size
        self._fill(recipe, 0)
        state, at = self._state, MODEL_BYTES + _REGISTER_BYTES
        state[LOW] = int.from_bytes(self._data[MODEL_BYTES:at], "big")
        state[WIDTH], state[AT] = _FULL_WIDTH, at
        return int.from_bytes(self._data[:MODEL_BYTES], "little")

    def make_room(self, recipe: Source) -> None:
        if (at := self._state[AT]) > CODED_BYTES:
            kept = max(self._held_bytes - at, 0)
            self._data[:kept] = self._data[at : at + kept]
            self._state[AT] = 0
            self._fill(recipe, kept)

    def confirm_end(self) -> None:
        if self._next < self._end or self._held_bytes > self._state[AT]:
            raise Malformed("a recipe has bytes left over")

    def _fill(self, recipe: Source, kept: int) -> None:
        count = min(RECIPE_BUFFER_BYTES - kept, self._end - self._next)
        stale_end, self._held_bytes = self._held_bytes, kept + count
        if stale_end > kept + count:
            self._data[kept + count : stale_end] = _ZEROS[kept + count : stale_end]
        if count:
            recipe.read_into(self._next, self._data[kept : kept + count])
        self._next += count
