"""What time is worth in a file of some size: how much work its parity and its literals may take."""

from dsync.wire import limits

# In a large file, a little more parity is worth the time that it saves.
_HASTY_BYTES = 40 << 20
_MOST_HASTE = 32
# Long parity may be hastier still, since wide rows add only a few percent to it.
_WRONG_BYTES_A_HASTE = 128
_PATIENT_WINDOWS = 5
_MOST_PATIENCE = 2.5
_LEAST_PATIENCE = 1 / 64


def haste(file_bytes: int, wrong_bytes: int) -> int:
    """The factor by which repair parity counts time for more than in a small file."""
    most_haste = max(_MOST_HASTE, wrong_bytes // _WRONG_BYTES_A_HASTE)
    return min(1 + file_bytes // _HASTY_BYTES, most_haste)


def patience(file_bytes: int) -> float:
    """The factor for the work that one window's literals may take.

    Those of a whole file get about the same time, however many windows share it.
    """
    windows = file_bytes / limits.WINDOW_BYTES
    return min(max(_PATIENT_WINDOWS / max(windows, 1), _LEAST_PATIENCE), _MOST_PATIENCE)
