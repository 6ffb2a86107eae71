"""Time against size, through the library so that start-up does not hide the trend."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import combinations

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
# rise as the size does, 10 times or more.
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
    yield _report("Awkward inputs", AWKWARD, sizes, ("one pass", "two passes", "diff"))


def run_bits(settings: Settings) -> Iterator[Report]:
    """Time from 1 to 10 MiB, at a fixed rate of bit edits."""
    sizes = [settings.scaled(mib * MIB, LEAST_BYTES) for mib in (1, 2, 5, 10)]
    yield _report("Bit edits at a fixed rate", BIT_EDITS, sizes, ("two passes", "16 passes"))


def _report(
    title: str, kinds: dict[str, Callable[[int], Pair]], sizes: list[int], modes: tuple[str, ...]
) -> Report:
    header = ["Files", "Mode", *map(size_name, sizes), "slowing", "bytes"]
    report = Report(f"{title}: CPU seconds for both sides", header)
    for kind, make_pair in kinds.items():
        pairs = [make_pair(size) for size in sizes]
        for mode in modes:
            # The better of two runs, because the first may have kernels to compile or load.
            runs = [min(_time(mode, *pair) for _ in range(2)) for pair in pairs]
            seconds, total_bytes = zip(*runs, strict=True)
            per_byte = [taken / size for taken, size in zip(seconds, sizes, strict=True)]
            slowing = max(later / earlier for earlier, later in combinations(per_byte, 2))
            report.rows.append([kind, mode, *seconds, slowing, total_bytes[-1]])
            report.hold(f"{kind}, {mode}: slowing", slowing, MOST_SLOWING)
    report.notes.append(
        "Slowing is the most that the time per byte rises from a size to a larger one. "
        "Bytes are for the largest size."
    )
    return report


def _time(mode: str, old: bytes, new: bytes) -> tuple[float, int]:
    """CPU seconds, and bytes exchanged."""
    began = time.process_time()
    outcome = MODES[mode](old, new)
    seconds = time.process_time() - began
    if outcome.rebuilt != new:
        raise Failed(f"dsync did not rebuild the new file in the mode `{mode}`")
    return seconds, outcome.total_bytes
