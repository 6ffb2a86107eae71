"""Literals under the mixing model: what it learns from, and in which order."""

import numpy as np

from dsync.base import spans
from dsync.base.arrays import I64, U8, Ranges, padded, rows
from dsync.base.errors import Malformed
from dsync.base.frozen import Frozen
from dsync.codes import bits
from dsync.wire import coder as coding
from dsync.wire.coder import Coder
from dsync.wire.literals import surroundings
from dsync.wire.literals.matches import MARGIN_BYTES
from dsync.wire.literals.mixing import CODE, INDEX, TRAIN, new_mixer, run_mixer

MOST_TRAINED_BYTES = 2 << 20
"""Training reads no input, so only this bounds the time that a short stream can cost."""

# A step takes a fraction of a second, and loses its matches to the next one only for a moment.
_STEP_BYTES = 1 << 18


class Recipe(Frozen):
    train_reach: int
    index_reach: int
    contexts: int
    sure_bytes: int


def encode(window: U8, gaps: Ranges, known: Ranges, recipe: Recipe) -> bytes:
    """Like all ranges here, `gaps` and `known` are in bytes."""
    layout, plain = _Layout(gaps, known, recipe), surroundings.gather(window, gaps)
    return coding.encode(lambda coder: layout.run(coder, window, plain), 2 * len(plain))


def decode(data: bytes, window: U8, gaps: Ranges, known: Ranges, recipe: Recipe) -> None:
    layout, coder = _Layout(gaps, known, recipe), coding.decoder(data)
    text = layout.run(coder, window, padded(0))
    coding.confirm_end(coder, "the stream of literals")
    copies = rows(gaps[:, 0], layout.place(gaps)[:, 0], spans.lengths(gaps))
    bits.copy_pieces(window, text, 8 * copies)


class _Layout:
    """Gaps and their context laid end to end, as the text of the mixing model."""

    def __init__(self, gaps: Ranges, known: Ranges, recipe: Recipe) -> None:
        trained = surroundings.within(gaps, known, recipe.train_reach)
        indexed = surroundings.within(gaps, known, recipe.index_reach)
        if spans.total(trained) > MOST_TRAINED_BYTES:
            raise Malformed("the literals ask for too much training")
        self._recipe, self._gaps, self._trained = recipe, gaps, trained
        self._indexed = spans.subtract(indexed, trained)
        self._all = spans.union(gaps, indexed, trained)
        self._moves = MARGIN_BYTES + spans.offsets(spans.lengths(self._all)) - self._all[:, 0]

    def place(self, ranges: Ranges) -> Ranges:
        """Where ranges of the window lie in the text."""
        owner = np.searchsorted(self._all[:, 0], ranges[:, 0], "right") - 1
        return ranges + self._moves[owner, None]

    def run(self, coder: Coder, window: U8, plain: U8) -> U8:
        """Code the gaps, and return the text with them filled in."""
        learned_bytes = spans.total(self._gaps) + spans.total(self._trained)
        recipe = self._recipe
        mixer = new_mixer(self._text(window), learned_bytes, recipe.contexts, recipe.sure_bytes)
        for steps in self._batches():
            run_mixer(coder, mixer, steps, plain)
        return mixer.text

    def _text(self, window: U8) -> U8:
        text = padded(MARGIN_BYTES + spans.total(self._all))
        known = np.concatenate([self._indexed, self._trained])
        copies = rows(self.place(known)[:, 0], known[:, 0], spans.lengths(known))
        bits.copy_pieces(text, window, 8 * copies)
        return text

    def _batches(self) -> list[I64]:
        """The model's work, in batches that each take well under a second."""
        batches = []
        for action, ranges in ((INDEX, self._indexed), (TRAIN, self._trained), (CODE, self._gaps)):
            parts = _cut(self.place(ranges))
            done = spans.offsets(spans.lengths(parts))
            steps = rows(np.full(len(parts), action), parts[:, 0], parts[:, 1], done)
            batches += np.split(steps, np.flatnonzero(np.diff(done // _STEP_BYTES)) + 1)
        return batches


def _cut(ranges: Ranges) -> Ranges:
    owner, index = spans.spread(-(-spans.lengths(ranges) // _STEP_BYTES))
    starts = ranges[owner, 0] + index * _STEP_BYTES
    return rows(starts, np.minimum(starts + _STEP_BYTES, ranges[owner, 1]))
