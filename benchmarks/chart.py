"""The chart that helps to choose a mode: bytes against the number of edits."""

from collections.abc import Iterator
from pathlib import Path

from benchmarks import pairs, peers
from benchmarks.exchanges import exchange
from benchmarks.generators import MIB, edited, noise
from benchmarks.plots import figure
from benchmarks.reports import Report, size_name
from benchmarks.settings import Settings

SIZE = 16 * MIB
EDITS = (1, 3, 10, 30, 100, 300, 1000, 3000, 10_000, 30_000, 100_000)
LONGEST_EDIT = 8
# Colours that the colour-blind can tell apart, and markers for print.
LINES = {
    "rsync -z": {"color": "0.35", "marker": "x"},
    "rsync tuned": {"color": "0.35", "marker": "x", "linestyle": "--"},
    "one pass": {"color": "#D55E00", "marker": "o"},
    "one pass, --edits": {"color": "#D55E00", "marker": "o", "linestyle": "--"},
    "two passes": {"color": "#0072B2", "marker": "s"},
    "sync": {"color": "#009E73", "marker": "^"},
    "diff": {"color": "#CC79A7", "marker": "D"},
}


def run(settings: Settings) -> Iterator[Report]:
    """Bytes against the number of edits, for each mode and rsync. Draws edits.svg."""
    size = settings.scaled(SIZE, least=4096)
    title = f"Edits of 1 to {LONGEST_EDIT} bytes in {size_name(size)} of random data"
    report, old = Report(f"{title}, in bytes", ["Edits", *LINES]), noise(size, 16)
    for edits in EDITS:
        if edits * SIZE <= EDITS[-1] * size:
            with settings.scratch() as pair:
                pairs.write(pair, edited(old, edits, LONGEST_EDIT, seed=edits))
                report.rows.append([edits, *_sizes(pair, edits, settings)])
    _draw(report, title, size, settings.figures / "edits.svg")
    yield report


def _sizes(pair: Path, edits: int, settings: Settings) -> list[int]:
    with settings.scratch() as work:
        sizes = [peers.rsync(pair, work, "-z"), peers.rsync_tuned(pair, work)]
    told = (("one-pass", None), ("one-pass", edits), ("two-pass", None))
    for mode, expected in (*told, ("live", None), ("diff", None)):
        with settings.scratch() as work:
            sizes.append(sum(exchange(mode, pair, work, expected)))
    return sizes


def _draw(report: Report, title: str, size: int, path: Path) -> None:
    edits, *columns = zip(*report.rows, strict=True)
    with figure(path) as axes:
        axes.axhline(size, color="0.6", linestyle=":", label="the whole file")
        for (name, style), sizes in zip(LINES.items(), columns, strict=True):
            axes.loglog(edits, sizes, label=name, **style)
        axes.set(title=title, xlabel="Edits", ylabel="Bytes, both ways")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter("{x:,.0f}")
        axes.minorticks_off()
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))
