"""Which of the paper's codes an exchange really uses, read from its deltas."""

from collections.abc import Iterator

from benchmarks import library
from benchmarks.pairs import PAIRS
from benchmarks.reports import Report
from benchmarks.settings import Settings
from dsync.base.job import Memory
from dsync.remote.options import DEFAULT_PASSES
from dsync.wire.layout import DenseWindow, OpenWindow
from dsync.wire.message import MIDDLES, Message

PASSES = (2, DEFAULT_PASSES)


def run(settings: Settings) -> Iterator[Report]:
    """Bytes of VT syndromes for blocks, and of the paper's protocol for bits, for each pair."""
    columns = [f"{what}, {n} passes" for n in PASSES for what in ("VT hints", "Dense", "All")]
    report = Report("The paper's codes in use, in bytes", ["Pair", *columns])
    for name in settings.chosen(PAIRS):
        old, new = ((settings.pair(name) / side).read_bytes() for side in ("old", "new"))
        row = []
        for passes in PASSES:
            outcome = library.exchange(old, new, passes)
            if outcome.rebuilt != new:
                report.misses.append(f"{name}: not rebuilt in {passes} passes")
            row += [*spent_bytes(outcome.deltas), outcome.total_bytes]
        report.rows.append([name, *row])
    yield report


def spent_bytes(deltas: tuple[bytes, ...]) -> tuple[int, int]:
    """On hints with VT syndromes, and on dense windows, which alone use belief propagation."""
    windows = [w for delta in deltas for w in Message(Memory(delta)).middles(*MIDDLES["delta"])]
    return (
        sum(len(each.syndromes) for each in windows if isinstance(each, OpenWindow)),
        sum(len(each.pack()) for each in windows if isinstance(each, DenseWindow)),
    )
