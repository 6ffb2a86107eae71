"""The format versions that this dsync reads and writes."""

from dsync.base.errors import UsageError

FORMATS = range(1, 3)
"""Release 0.1.0 knows the first. A record that a later one adds says so in its `SINCE`."""


def checked_format(asked: int | None) -> int | None:
    """None leaves it to the writer, who takes the lowest version that serves."""
    if asked is not None and (type(asked) is not int or asked not in FORMATS):
        raise UsageError(f"the format must be from {FORMATS[0]} to {FORMATS[-1]}, not {asked!r}")
    return asked
