"""Small figures that look alike, and whose bytes depend only on their data."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

STYLE = {
    "axes.grid": True,
    "axes.spines.right": False,
    "axes.spines.top": False,
    "font.size": 10,
    "grid.color": "0.9",
    "legend.frameon": False,
    "lines.markersize": 4,
    "svg.fonttype": "none",
    "svg.hashsalt": "dsync",
}


@contextmanager
def figure(path: Path, inches: tuple[float, float] = (7.5, 4.2)) -> Iterator[Any]:
    """Axes to draw on, saved to `path` on leaving."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    with rc_context(STYLE):
        drawing = Figure(figsize=inches, layout="constrained")
        yield drawing.subplots()
        path.parent.mkdir(parents=True, exist_ok=True)
        drawing.savefig(path, metadata={"Date": None})
