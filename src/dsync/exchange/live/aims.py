"""Which choices of a sync go by the clock. The others go by bytes, as they do between files."""

from typing import NamedTuple


class Aims(NamedTuple):
    times_literals: bool = False
    """Whether the link's pace chooses the coder of literals, and not the level."""
    times_rounds: bool = False
    """Whether a search or a further round must save more time than it takes."""
    is_resumable: bool = False
    """Whether the receiver keeps what it has written, so that little else should be under way."""

    @property
    def is_timed(self) -> bool:
        return self.times_literals and self.times_rounds
