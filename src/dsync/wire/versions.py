"""The format versions that this dsync reads and writes."""

from dsync.base.errors import UsageError

FORMATS = range(1, 3)
"""Release 0.1.0 knows the first. A record that a later one adds says so in its `SINCE`."""


def chosen_format(asked: int | None) -> int:
    """The version in which to begin an exchange: the one asked for, or the lowest that serves."""
    if asked is None:
        return FORMATS[0]
    if type(asked) is not int or asked not in FORMATS:
        raise UsageError(f"the format must be from {FORMATS[0]} to {FORMATS[-1]}, not {asked!r}")
    return asked
