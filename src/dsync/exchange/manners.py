"""How a sync reads its source and writes its destination. The command line imports this early."""

from typing import NamedTuple


class Manner(NamedTuple):
    in_place: bool = False
    partial: bool = False
    """Whether what has arrived is kept if the rest does not."""
    sqlite: bool = False
    journal: str | None = None
    """Where that of `in_place` goes, on the destination's machine."""
