"""How often the erasure code and the repair code fail, and what the repair code costs."""

import time
from collections import Counter
from collections.abc import Iterator

import numpy as np

from benchmarks.generators import MIB, noise
from benchmarks.reports import Report, size_name
from benchmarks.settings import Settings
from dsync.base.arrays import U8, padded_copy
from dsync.codes import erasure, repair, rowcode

# Values, erased values, wrong values, cells (None is `cells_for`), and trials.
LOADS = (
    *((2 * erased, erased, 0, None, 2000) for erased in (3, 30, 300)),
    (6000, 3000, 0, None, 300),
    *((2 * erased, erased, 0, None, 20) for erased in (30_000, 100_000)),
    (2000, 10, 1, 30, 2000),
    (5000, 70, 1, 100, 2000),
    (5000, 70, 5, 100, 2000),
    (50_000, 900, 3, 1000, 300),
    (50_000, 500, 30, 1000, 300),
    (50_000, 500, 60, 1000, 300),
)
# Window, wrong bytes, stretches, and trials.
DAMAGE = (
    (1 << 14, 96, 3, 20_000),
    (1 << 16, 2048, 8, 2000),
    (MIB, 32, 1, 200),
    (MIB, 19_200, 300, 5),
    *((16 * MIB, wrong, stretches, 10) for wrong, stretches in ((32, 1), (96, 3), (4096, 1))),
    (16 * MIB, 12_288, 3, 10),
)
WRONG_ROWS = (8, 9, 63, 143, 463, 1023, 2048)
MOST_UNMATCHED = 1e-8


def run(settings: Settings) -> Iterator[Report]:
    """Failure rates of the erasure code and the repair code."""
    yield _erasure_report(settings)
    yield _repair_report(settings)
    report = Report("Repair code: rows that lack a cell each", ["Wrong rows", "cells", "chance"])
    for rows in WRONG_ROWS:
        if rows <= settings.scaled(WRONG_ROWS[-1], least=100):
            chance = unmatched_bound(rows, rowcode.cells_for(rows))
            report.rows.append([rows, rowcode.cells_for(rows), chance])
            report.hold(f"the chance at {rows} rows", chance, MOST_UNMATCHED)
    yield report


def erasure_trial(count: int, erased: int, wrong: int, cells: int, seed: int) -> str:
    """Decode 32-bit values that are all doubtful: "solved", "gave up" or "wrong"."""
    rng = np.random.default_rng(seed)
    truth = rng.integers(1 << 32, size=count)
    damaged = rng.choice(count, erased + wrong, replace=False)
    values, status = truth.copy(), np.full(count, erasure.DOUBTFUL, np.uint8)
    values[damaged] ^= rng.integers(1, 1 << 32, len(damaged))
    status[damaged[:erased]] = erasure.ERASED
    if not erasure.decode(erasure.encode(truth, cells, seed), values, status, seed):
        return "gave up"
    return "solved" if np.array_equal(values, truth) else "wrong"


def damage(window: U8, size_bytes: int, wrong_bytes: int, stretches: int, seed: int) -> U8:
    """A copy in which runs of random lengths, `wrong_bytes` in all, are wrong in every byte."""
    rng, damaged = np.random.default_rng(seed), window.copy()
    for length in 1 + rng.multinomial(wrong_bytes - stretches, rng.dirichlet(np.ones(stretches))):
        start = rng.integers(size_bytes - length + 1)
        run = slice(start, start + length)
        damaged[run] = window[run] ^ rng.integers(1, 256, length, dtype=np.uint8)
    return damaged


def unmatched_bound(rows: int, cells: int) -> float:
    """A bound on the chance that the rows cannot be given a cell each.

    By Hall's theorem some j of them then touch fewer than j cells. The chance of that is exact
    for each j, and the bound is the sum over all sets. Extended floats hold the binomials.
    """
    groups = np.diff(rowcode.make_code(cells, 1, 0, 0).bounds).tolist()
    touched = {size: np.eye(1, size + 1, dtype=np.longdouble)[0] for size in groups}
    sets, bound = np.longdouble(1), np.longdouble(0)
    for members in range(1, rows + 1):
        sets *= np.longdouble(rows - members + 1) / members
        for size, chances in touched.items():
            again = chances * np.arange(size + 1) / size
            touched[size] = again + np.r_[0, (chances - again)[:-1]]
        in_all = np.ones(1, np.longdouble)
        for size in groups:
            in_all = np.convolve(in_all, touched[size][:members])[:members]
        bound += sets * in_all.sum()
    return float(bound)


def _erasure_report(settings: Settings) -> Report:
    outcomes = ("solved", "gave up", "wrong")
    report = Report("Erasure code", ["Values", "erased", "wrong guesses", "cells", *outcomes])
    for count, erased, wrong, given_cells, trials in LOADS:
        cells, seeds = given_cells or erasure.cells_for(erased), range(settings.scaled(trials))
        tally = Counter(erasure_trial(count, erased, wrong, cells, seed) for seed in seeds)
        report.rows.append([count, erased, wrong, cells, *(tally[name] for name in outcomes)])
    return report


def _repair_report(settings: Settings) -> Report:
    header = ["Window", "wrong bytes", "stretches", "parity bytes", "encode ms", "trials", "failed"]
    report = Report("Repair code", header)
    for size, wrong_bytes, stretches, full_trials in DAMAGE:
        window, failed, seconds = padded_copy(noise(size, 1)), 0, []
        for seed in range(settings.scaled(full_trials, least=2)):
            began = time.process_time()
            parity = repair.encode(window, size, wrong_bytes, stretches, seed)
            seconds.append(time.process_time() - began)
            damaged = damage(window, size, wrong_bytes, stretches, seed)
            repair.repair(damaged, size, parity, seed)
            failed += not np.array_equal(damaged, window)
        figures = [len(parity), 1000 * min(seconds), len(seconds), failed]
        report.rows.append([size_name(size), wrong_bytes, stretches, *figures])
        report.hold(f"failures at {wrong_bytes} wrong bytes", failed, 0)
    return report
