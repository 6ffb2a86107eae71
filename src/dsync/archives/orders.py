"""The orders in a stream's head, which say how each frame becomes real bytes: in runs, as bytes."""

from collections.abc import Iterator
from itertools import groupby
from typing import NamedTuple

from dsync.archives.extents import Extent, ExtentReader
from dsync.archives.frames import Frames
from dsync.archives.splices import Splice
from dsync.base.errors import Malformed
from dsync.base.job import Memory
from dsync.wire.records import Cursor, varint

# A longer recipe is hardly ever that of the next stream too.
_MOST_REPEATED_BYTES = 64
_MOST_NUMBER_BYTES = 10


class Original(NamedTuple):
    """An old stream or archive whose real bytes are to be copied."""

    number: int


def write_orders(frames: Frames, out: Splice) -> None:
    for (code, recipe), run in groupby(_coded(frames)):
        out.append(varint(sum(1 for _ in run)) + varint(code))
        if isinstance(recipe, bytes):
            out.append(recipe)
        else:
            out.extend(recipe)


def _coded(frames: Frames) -> Iterator[tuple[int, bytes | Extent]]:
    recipes, expected = ExtentReader(frames.recipes.settled()), 0
    for order in frames.orders:
        if order < 0:
            step, expected = ~order - expected, ~order + 1
            yield 2 * (2 * step if step >= 0 else ~(2 * step)) + 1, b""
        else:
            yield (
                2 * order,
                (recipes.take if order <= _MOST_REPEATED_BYTES else recipes.skip)(order),
            )


class OrderReader:
    def __init__(self, orders: Extent) -> None:
        self._reader = ExtentReader(orders)
        self._repeats = self._code = self._expected = 0
        self._recipe = orders.part(0, 0)

    @property
    def is_done(self) -> bool:
        return not (self._repeats or self._reader.left)

    def next(self) -> Extent | Original:
        """A recipe, or what to copy."""
        if not self._repeats:
            self._begin_run()
        self._repeats -= 1
        if not self._code & 1:
            return self._recipe
        self._expected += (self._code >> 2 ^ -(self._code >> 1 & 1)) + 1
        return Original(self._expected - 1)

    def _begin_run(self) -> None:
        self._repeats, self._code = self._number(), self._number()
        size = 0 if self._code & 1 else self._code >> 1
        if not self._repeats or size > self._reader.left:
            raise Malformed("a run of orders is empty or cut short")
        if size <= _MOST_REPEATED_BYTES:
            self._recipe = Extent.all_of(Memory(self._reader.take(size)))
        elif self._repeats == 1:
            self._recipe = self._reader.skip(size)
        else:
            raise Malformed("a long recipe is repeated")

    def _number(self) -> int:
        data = self._reader.take(1)
        while len(data) < _MOST_NUMBER_BYTES and self._reader.left and data[-1] & 0x80:
            data += self._reader.take(1)
        if not data:
            raise Malformed("its frames outnumber its orders")
        return Cursor(data).number()
