"""Time against size, through the library so that start-up does not hide the trend."""

import time
from collections.abc import Callable, Iterator
from functools import partial

from benchmarks import generators as make
from benchmarks import library
from benchmarks.generators import MIB, Pair
from benchmarks.processes import Failed
from benchmarks.reports import Report, size_name
from benchmarks.settings import Settings

MODES: dict[str, Callable[[bytes, bytes], library.Outcome]] = {
    "one pass": partial(library.exchange, passes=1),
    "two passes": partial(library.exchange, passes=2),
    "16 passes": partial(library.exchange, passes=16),
    "diff": library.diff,
}
# Time per byte may rise this much as the data leaves the caches. Were time quadratic, it would
# rise 8 or 10 times between the sizes that are compared.
MOST_SLOWING = 3
LEAST_BYTES = 4096


def _sprinkled(old: bytes) -> Pair:
    """An edit every 16 kB."""
    return make.edited(old, len(old) // 16_000 + 1, 8, seed=1)


AWKWARD: dict[str, Callable[[int], Pair]] = {
    "noise, for comparison": lambda size: _sprinkled(make.noise(size, 1)),
    "zeros": lambda size: _sprinkled(bytes(size)),
    "zeros to one other byte": lambda size: (bytes(size), b"\xff" * size),
    "period 3": lambda size: _sprinkled(make.periodic(size, 3, 1)),
    "period 4,099": lambda size: _sprinkled(make.periodic(size, 4099, 1)),
    "two 64-byte blocks": lambda size: _sprinkled(make.few_blocks(size, 64, 2, 1)),
    "16 pages, reordered": lambda size: make.shuffled(
        make.few_blocks(size, 4096, 16, 1), size // 16_000 + 2, 1
    ),
    "mostly zeros": lambda size: _sprinkled(make.padded_records(size, 4096, 1)),
    "empty old file": lambda size: (b"", make.noise(size, 1)),
}
BIT_EDITS: dict[str, Callable[[int], Pair]] = {
    "deletions, 1e-4": lambda size: make.bit_deletions(8 * size, 1e-4, 1),
    "deletions, 1e-3": lambda size: make.bit_deletions(8 * size, 1e-3, 1),
    "slips, 1e-3": lambda size: make.bit_slips(8 * size, 1e-3, 1),
}


def run_awkward(settings: Settings) -> Iterator[Report]:
    """Zeros, periodic data, equal blocks and an empty old file, from 2 to 128 MiB."""
    sizes = [settings.scaled(mib * MIB, LEAST_BYTES) for mib in (2, 16, 128)]
    report = _report("Awkward inputs", sizes)
    for kind, pair in AWKWARD.items():
        for mode, seconds in _time(pair, sizes, ("one pass", "two passes", "diff")).items():
            _add_row(report, kind, mode, seconds, seconds[2] / seconds[1] * sizes[1] / sizes[2])
            within_window = seconds[1] / seconds[0] * sizes[0] / sizes[1]
            report.hold(f"{kind}, {mode}: slowing at the middle size", within_window, MOST_SLOWING)
    report.notes.append(
        "Slowing is the time per byte at the last size over that at the middle one."
    )
    yield report


def run_bits(settings: Settings) -> Iterator[Report]:
    """Time from 1 to 10 MiB, at a fixed rate of bit edits."""
    sizes = [settings.scaled(mib * MIB, LEAST_BYTES) for mib in (1, 2, 5, 10)]
    report = _report("Bit edits at a fixed rate", sizes)
    for kind, pair in BIT_EDITS.items():
        for mode, seconds in _time(pair, sizes, ("two passes", "16 passes")).items():
            _add_row(report, kind, mode, seconds, seconds[-1] / seconds[0] * sizes[0] / sizes[-1])
    report.notes.append("Slowing is the time per byte at the last size over that at the first.")
    yield report


def _report(title: str, sizes: list[int]) -> Report:
    header = ["Files", "Mode", *map(size_name, sizes), "slowing"]
    return Report(f"{title}: CPU seconds for both sides", header)


def _add_row(report: Report, kind: str, mode: str, seconds: list[float], slowing: float) -> None:
    report.rows.append([kind, mode, *seconds, slowing])
    report.hold(f"{kind}, {mode}: slowing", slowing, MOST_SLOWING)


def _time(
    pair: Callable[[int], Pair], sizes: list[int], modes: tuple[str, ...]
) -> dict[str, list[float]]:
    """The better of two runs, because the first may have kernels to compile or load."""
    seconds: dict[str, list[float]] = {mode: [] for mode in modes}
    for size in sizes:
        old, new = pair(size)
        for mode in modes:
            seconds[mode].append(min(_cpu_seconds(mode, old, new) for _ in range(2)))
    return seconds


def _cpu_seconds(mode: str, old: bytes, new: bytes) -> float:
    began = time.process_time()
    outcome = MODES[mode](old, new)
    seconds = time.process_time() - began
    if outcome.rebuilt != new:
        raise Failed(f"dsync did not rebuild the new file in the mode `{mode}`")
    return seconds
