"""Where a source's bytes come from, as far as that bears on what is made from them."""

from typing import Literal, NamedTuple, TypeAlias

Identity: TypeAlias = tuple[int, ...]
"""Equal for all names of one disk, which has one number, or of one file, which has two."""


class Access(NamedTuple):
    """Who may use some data."""

    mode: int = 0o666
    """Permission bits that give nobody more than an access list does."""
    group: int | None = None
    """Whom the middle bits are meant for. None leaves that to the folder of a new file."""


class Origin(NamedTuple):
    kind: Literal["memory", "pipe", "file", "disk"] = "memory"
    """A disk has a fixed size, so what it holds may end before it does."""
    identity: Identity | None = None
    """Of the storage that is read, which no output may overwrite."""
    access: Access = Access()
    path: str = ""
    """A file's, with no symbolic links left in it, if that is known."""


NO_ORIGIN = Origin()
