"""The figures of a librsync delta, gathered from its commands in constant memory."""

from dsync.wire.summary import Parts, Summary

MAP_CELLS = 64
FINE_CELLS = 4096
# The magic number and the closing zero.
FRAMING_BYTES = 5


class Tally:
    """Counts a delta's literals by place, in cells that double as the new file grows."""

    def __init__(self) -> None:
        self.new_bytes = 0
        self._cell_bytes = 1
        self._cells = [0] * FINE_CELLS

    def add(self, is_copy: bool, length: int) -> None:
        start, self.new_bytes = self.new_bytes, self.new_bytes + length
        while self.new_bytes > self._cell_bytes * FINE_CELLS:
            pairs = zip(self._cells[::2], self._cells[1::2], strict=True)
            self._cells = [left + right for left, right in pairs] + [0] * (FINE_CELLS // 2)
            self._cell_bytes *= 2
        while not is_copy and start < self.new_bytes:
            cell = start // self._cell_bytes
            end = min((cell + 1) * self._cell_bytes, self.new_bytes)
            self._cells[cell] += end - start
            start = end

    def summary(self, size: int) -> Summary:
        literal_bytes = sum(self._cells)
        table = size - literal_bytes - FRAMING_BYTES
        return Summary(
            kind="delta",
            format="rdiff",
            size=size,
            parts=Parts(pivot_table=table, recovery_hints=literal_bytes, framing=FRAMING_BYTES),
            new_size=self.new_bytes,
            complete=True,
            open_bytes=0,
            changed_bytes=literal_bytes,
            change_map=self._change_map(),
        )

    def _change_map(self) -> tuple[int, ...]:
        used = -(-self.new_bytes // self._cell_bytes)
        count = min(MAP_CELLS, used)
        grades = []
        for index in range(count):
            cells = self._cells[used * index // count : used * (index + 1) // count]
            changed, whole = sum(cells), len(cells) * self._cell_bytes
            grades.append((changed > 0) + (64 * changed >= whole) + (2 * changed >= whole))
        return tuple(grades)
