"""How many bytes the sender has yet to send, from what its answers have cost so far."""

# Until answers have shown better: what a gap byte costs, and the weight of that guess and of the
# planner's word, in bytes.
_FIRST_COST = 0.3
_FIRST_WEIGHT_BYTES = 64 << 10


class Forecast:
    def __init__(self) -> None:
        self.answered_gap_bytes = 0
        self._first_bytes = self._first_later_bytes = 0.0
        self._planned_bytes = self._taken_bytes = float(_FIRST_WEIGHT_BYTES)
        self._open_bytes = 0.0
        self._open: dict[int, float] = {}
        """What the planner expects of each open window, by its start."""

    def note(self, start_bytes: int, sent_bytes: int, later_bytes: float, is_first: bool) -> None:
        """Take note of one answer, and of what the planner expects its window to need after it."""
        if is_first:
            self._first_bytes += sent_bytes
            self._first_later_bytes += later_bytes
        elif planned_bytes := self._open.pop(start_bytes, 0):
            self._open_bytes -= planned_bytes
            self._planned_bytes += planned_bytes
            self._taken_bytes += sent_bytes + later_bytes
        if later_bytes:
            self._open[start_bytes] = later_bytes
            self._open_bytes += later_bytes

    def ahead_bytes(self, gap_bytes: float) -> float:
        """`gap_bytes` are those of the whole file, answered or not."""
        accuracy = self._taken_bytes / self._planned_bytes
        spent_bytes = self._first_bytes + accuracy * self._first_later_bytes
        cost = (spent_bytes + _FIRST_COST * _FIRST_WEIGHT_BYTES) / (
            self.answered_gap_bytes + _FIRST_WEIGHT_BYTES
        )
        unanswered_bytes = max(gap_bytes - self.answered_gap_bytes, 0)
        return min(cost, 1) * unanswered_bytes + accuracy * max(self._open_bytes, 0)
