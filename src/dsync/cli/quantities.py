"""Sizes, counts and times, as people type them and as they read them."""

import math
import re

PREFIXES = "kmgtp"
# Digits may be grouped by underscores, or by commas in threes, so that "1,5" is refused.
NUMBER = (
    r"(?=\.?[0-9])(?P<whole>[0-9]{1,3}(?:,[0-9]{3}){1,9}|(?:[0-9]_?){0,30})"
    r"(?:\.(?P<fraction>[0-9]{1,30}))?(?:e(?P<exponent>[0-9]{1,2}))? *(?P<unit>[a-z]*)"
)

COUNT_UNITS = {"": 1} | {letter: 1000**power for power, letter in enumerate(PREFIXES, 1)}
# As in GNU's tools: 1k and 1KiB are 1024 bytes, and 1kB is 1000.
SIZE_UNITS = dict.fromkeys(("", "b", "byte", "bytes"), 1) | {
    letter + suffix: base**power
    for power, letter in enumerate(PREFIXES, 1)
    for suffix, base in (("", 1024), ("i", 1024), ("ib", 1024), ("b", 1000))
}
# As in rsync, a rate without a unit is in KiB.
RATE_UNITS = SIZE_UNITS | {"": 1024}
MILLISECOND_UNITS = {"": 1000, "ms": 1, "s": 1000, "m": 60_000, "min": 60_000, "h": 3_600_000}


def _scaled(text: str, units: dict[str, int], expected: str) -> int:
    """Exact, rounded down. A fraction needs a unit that can be divided."""
    found = re.fullmatch(NUMBER, text.strip().lower())
    if found and found["unit"] in units:
        fraction, unit = found["fraction"] or "", units[found["unit"]]
        digits = int(re.sub("[_,]", "", found["whole"]) + fraction)
        scale: int = 10 ** int(found["exponent"] or 0)
        value, rest = divmod(digits * scale * unit, 10 ** len(fraction))
        if unit > 1 or not rest:
            return int(value)
    raise ValueError(f"expected {expected}")


def parse_size(text: str) -> int:
    return _scaled(text, SIZE_UNITS, "a size such as 4096, 64k, 1MiB or 1.5MB")


def parse_rate(text: str) -> int:
    """Bytes a second. 0 stands for no limit, so a rate that rounds down to it is refused."""
    expected = "a rate in KiB a second, or with a unit, such as 500, 1.5m or 2MB"
    rate = _scaled(text.removesuffix("/s"), RATE_UNITS, expected)
    if not rate and re.search("[1-9]", text):
        raise ValueError("expected a byte a second or more")
    return rate


def parse_count(text: str) -> int:
    return _scaled(text, COUNT_UNITS, "a whole number such as 2, 10_000 or 5k")


def parse_seconds(text: str) -> float:
    return _scaled(text, MILLISECOND_UNITS, "a time such as 30, 0.5s or 2m") / 1000


def exact_size(size_bytes: int) -> str:
    return "1 byte" if size_bytes == 1 else f"{size_bytes:,} bytes"


def rounded_size(size_bytes: int) -> str:
    """Three figures, in decimal units."""
    if size_bytes < 1000:
        return exact_size(size_bytes)
    value = float(f"{size_bytes:.3g}")
    for unit in ("kB", "MB", "GB", "TB", "PB", "EB"):  # noqa: B007
        value /= 1000
        if value < 1000:
            break
    return f"{value:.3g} {unit}"


def duration(seconds: float) -> str:
    """Such as 0:07 or 1:02:03."""
    minutes, rest = divmod(math.ceil(seconds), 60)
    return (
        f"{minutes // 60}:{minutes % 60:02}:{rest:02}" if minutes >= 60 else f"{minutes}:{rest:02}"
    )


def percent(part: int, whole: int) -> str:
    """With enough places that only none reads as 0% and only all as 100%."""
    share = 100 * part / whole
    if part in (0, whole):
        return f"{share:.0f}%"
    places = 1
    while min(abs(share), abs(100 - share)) < 10**-places and places < 12:
        places += 1
    return f"{share:,.{places}f}%"
