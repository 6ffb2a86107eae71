"""The paper's figure of the matching graph, with the path that dsync takes through it."""

from itertools import pairwise
from pathlib import Path

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.paper_channel import Sample, match_pivots, random_sample
from benchmarks.plots import figure
from dsync.base.arrays import I64
from dsync.dense.graph import UNMATCHED, Layers, Rates

SEGMENTS = 100
RATE = 0.01
SEGMENT_BITS = 100
PIVOT_BITS = (6, 7, 8)


def edges(sample: Sample, layers: Layers, pivot_bits: int) -> I64:
    """The paper's edges between consecutive layers, as pairs of (layer, place in old)."""
    words = sliding_window_view(sample.old, pivot_bits) @ (1 << np.arange(pivot_bits)[::-1])
    copies = [np.flatnonzero(words == value) for value in layers.values[1:]]
    found = []
    for layer, (here, there) in enumerate(pairwise(copies), 1):
        distances = there - here[:, None] - pivot_bits
        for first, second in np.argwhere((distances >= -1) & (distances <= SEGMENT_BITS)):
            found.append([(layer, here[first]), (layer + 1, there[second])])
    return np.array(found)


def draw_graphs(path: Path) -> None:
    from matplotlib.collections import LineCollection
    from PIL import Image

    with figure(path, inches=(9, 3.6)) as whole:
        drawing = whole.figure
        whole.remove()
        panels = drawing.subplots(1, len(PIVOT_BITS), sharey=True)
        for axes, width in zip(panels, PIVOT_BITS, strict=True):
            size_bits = SEGMENTS * (SEGMENT_BITS + width) - width
            sample = random_sample(size_bits, Rates(RATE, 0, 0), seed=1)
            layers = match_pivots(sample, SEGMENT_BITS, width)
            lines = LineCollection(edges(sample, layers, width), colors="0.35", linewidths=0.3)
            axes.add_collection(lines)
            matched = np.flatnonzero(layers.old_starts != UNMATCHED)
            axes.plot(matched, layers.old_starts[matched], ".", color="tab:red", markersize=2.5)
            axes.set(
                title=f"L_P = {width}", xlabel="layer", xlim=(0, SEGMENTS), ylim=(0, size_bits)
            )
            axes.grid(False)
        panels[0].set_ylabel("place in old")
    # Pillow comes with matplotlib. Few colours make a much smaller file.
    Image.open(path).convert("RGB").quantize(8, Image.Quantize.FASTOCTREE).save(path, optimize=True)
