"""Runs freshly built code before it is shipped. If this fails or crashes, none is."""

import os
from pathlib import Path
from random import Random

import dsync
from dsync.kernels import shipped


def try_out(folder: Path) -> None:
    shipped.FOLDER, os.environ[shipped.SETTING] = str(folder), "shipped"
    old = Random(0).randbytes(50_000).hex().encode()
    new = old[:30_000] + b"an edit, " * 50 + old[30_100:70_000] + old[70_001:]
    signatures = dsync.sign(old), dsync.sign(old, rdiff=dsync.RdiffOptions())
    deltas = [dsync.diff(old, new), *(dsync.delta(each.data, new) for each in signatures)]
    for delta in deltas:
        if dsync.patch(old, delta.data).data != new or len(delta.data) > len(new) // 10:
            raise RuntimeError("the compiled kernels give wrong results")
