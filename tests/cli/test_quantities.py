import pytest

from dsync.cli.quantities import (
    parse_count,
    parse_rate,
    parse_seconds,
    parse_size,
    percent,
    rounded_size,
)

SIZES = {
    "0": 0,
    "4096": 4096,
    "64k": 65_536,
    "64K": 65_536,
    "64kB": 64_000,
    "1M": 1 << 20,
    "1MiB": 1 << 20,
    "1Mi": 1 << 20,
    "1.5 MB": 1_500_000,
    ".5k": 512,
    "0.1M": 104_857,
    "10_000": 10_000,
    "1,048,576": 1 << 20,
    " 12 bytes ": 12,
    "2t": 1 << 41,
    "1e6": 10**6,
    "9007199254740993": 2**53 + 1,
}
NONSENSE = ["", " ", "k", ".", "-1", "1.5", "1,5", "1..5k", "1kk", "0x10", "inf", "nan", "_1", "²"]


@pytest.mark.parametrize(("text", "size"), SIZES.items())
def test_sizes(text: str, size: int) -> None:
    assert parse_size(text) == size


def test_counts_are_decimal() -> None:
    texts = ["10000", "10_000", "10,000", "10k", "1e4", "0.01M"]
    assert {parse_count(text) for text in texts} == {10_000}


def test_times() -> None:
    assert [parse_seconds(text) for text in ("30", "0.5s", "2m", "1h")] == [30, 0.5, 120, 3600]


@pytest.mark.parametrize("text", [*NONSENSE, "9" * 5000, "1e999"])
def test_nonsense_is_refused(text: str) -> None:
    for parse in (parse_size, parse_count):
        with pytest.raises(ValueError, match="such as"):
            parse(text)


def test_a_count_is_not_in_bytes() -> None:
    with pytest.raises(ValueError, match="whole number"):
        parse_count("1MiB")


def test_rounded_sizes() -> None:
    sizes = [1, 999, 1000, 1234, 999_499, 999_500, 2**40]
    texts = ["1 byte", "999 bytes", "1 kB", "1.23 kB", "999 kB", "1 MB", "1.1 TB"]
    assert [rounded_size(size) for size in sizes] == texts


def test_only_all_is_a_hundred_percent() -> None:
    parts = [0, 1, 500_000, 999_999, 1_000_000]
    texts = ["0%", "0.0001%", "50.0%", "99.9999%", "100%"]
    assert [percent(part, 1_000_000) for part in parts] == texts


@pytest.mark.parametrize(
    ("text", "rate"),
    [("0", 0), ("500", 512_000), ("0.5", 512), ("1.5m", 3 << 19), ("2MB", 2_000_000), ("9B/s", 9)],
)
def test_rates_have_rsync_s_units(text: str, rate: int) -> None:
    assert parse_rate(text) == rate


@pytest.mark.parametrize("text", ["", "-1", "fast", "10mbit", "0.0001"])
def test_what_is_no_rate(text: str) -> None:
    with pytest.raises(ValueError, match="expected a"):
        parse_rate(text)
