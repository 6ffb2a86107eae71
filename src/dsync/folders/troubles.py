"""What had to be left out of a folder while the rest went on, with rsync's exit status for it."""

from typing import NamedTuple

from dsync.base.warning import warn

FAILED, VANISHED, OVER_MAX_DELETE = 23, 24, 25
"""Where several apply, the lowest counts."""


class Shortfall(NamedTuple):
    text: str
    exit_status: int


class Troubles:
    def __init__(self, *, is_silent: bool = False) -> None:
        self.count = self.exit_status = 0
        self.cause = ""
        """Of the first with that exit status."""
        self._is_silent = is_silent

    def skip(self, cause: str, exit_status: int = FAILED, count: int = 1) -> None:
        if not self._is_silent:
            warn(cause)
        self.add(cause, exit_status, count)

    def fail(self, action: str, error: OSError) -> None:
        self.skip(f"cannot {action}: {error.strerror or error}")

    def lose(self, name: str, error: OSError) -> None:
        """For an entry that was listed, and now cannot be read."""
        if isinstance(error, FileNotFoundError | NotADirectoryError):
            self.skip(f"{name} has vanished", VANISHED)
        else:
            self.fail(f"read {name}", error)

    def add(self, cause: str, exit_status: int, count: int) -> None:
        """Count what the user has been warned of already."""
        if count and (not self.count or exit_status < self.exit_status):
            self.cause, self.exit_status = cause, exit_status
        self.count += count

    @property
    def shortfall(self) -> Shortfall | None:
        if not self.count:
            return None
        what = "1 entry was" if self.count == 1 else f"{self.count:,} entries were"
        return Shortfall(f"{what} skipped, and any others are done: {self.cause}", self.exit_status)
