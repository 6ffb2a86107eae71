"""The modes held against each other, against release 0.1.0 and against rsync, on every pair."""

from collections.abc import Iterator
from pathlib import Path
from statistics import geometric_mean
from typing import TypeAlias

from benchmarks import peers, sizes
from benchmarks.exchanges import MODES
from benchmarks.pairs import ALL_BYTE_PAIRS, ALL_PAIRS
from benchmarks.peers import Peers
from benchmarks.processes import Failed
from benchmarks.reports import Report
from benchmarks.settings import Settings

Totals: TypeAlias = dict[str, int]
"""Bytes in both directions, for each mode."""

RELEASED = Path(__file__).with_name("release-0.1.0.jsonl")
RSYNCS = ("rsync -z", "rsync tuned")
# Scattered overwritten words, which parity over words finds without a descent.
CEILINGS: dict[str, Totals] = {"sqlite-live": {"two-pass": 55_000, "live": 35_000}}
# The most that the geometric mean of dsync / rsync tuned may be, over all byte pairs.
MOST_MEAN = {"one-pass": 0.66, "two-pass": 0.23, "live": 0.20}


def run(settings: Settings) -> Iterator[Report]:
    """All four modes on every pair, held against each other, release 0.1.0 and rsync."""
    report = Report("Every mode, in bytes", ["Pair", "new", *RSYNCS, *sizes.TITLES.values()])
    stored, released, measured = peers.stored(), peers.stored(RELEASED), {}
    for name in settings.chosen(ALL_PAIRS):
        try:
            totals = {mode: sum(sizes.measure(mode, name, settings)) for mode in MODES}
        except Failed as error:
            report.misses.append(f"{name}: {error}")
            continue
        measured[name], others = totals, stored[name]
        report.rows.append([name, *(others[key] for key in ("new", *RSYNCS)), *totals.values()])
        for mode, most, why in limits(name, totals, others, released[name]):
            report.hold(f"{name}, {mode}, against {why},", totals[mode], most)
        if (size := (settings.pair(name) / "new").stat().st_size) != others["new"]:
            report.notes.append(
                f"{name} has {size:,} bytes here, so the stored figures may be off."
            )
    if signed := [name for name in sizes.EXPECTED_EDITS if name in measured]:
        told = (f"{name} is signed with `--edits {sizes.EXPECTED_EDITS[name]}`" for name in signed)
        report.notes.append(f"In one pass, {' and '.join(told)}.")
    add_means(report, measured, stored)
    yield report


def limits(
    name: str, totals: Totals, others: Peers, released: Totals
) -> Iterator[tuple[str, float, str]]:
    """A mode, the most bytes that it may take, and what sets that limit."""
    one, two, live = totals["one-pass"], totals["two-pass"], totals["live"]
    for mode in MODES:
        yield mode, 1.15 * released[mode] + 300, "release 0.1.0"
    for mode, most in CEILINGS.get(name, {}).items():
        yield mode, most, "its ceiling"
    for mode in ("two-pass", "live"):
        yield mode, 1.02 * others["rsync tuned"], "rsync tuned"
    yield "two-pass", 1.25 * one + 1000, "one pass"
    yield "live", 1.1 * min(one, two) + 1000, "fewer passes"
    yield "diff", 1.02 * min(one, two, live), "the signed modes"


def add_means(report: Report, measured: dict[str, Totals], stored: dict[str, Peers]) -> None:
    """A row for each rsync. The targets hold only for the mean over all byte pairs."""
    names = [name for name in measured if name in ALL_BYTE_PAIRS]
    if not names:
        return
    means = {
        tool: {
            mode: geometric_mean(measured[name][mode] / stored[name][tool] for name in names)
            for mode in MODES
        }
        for tool in RSYNCS
    }
    for tool, shares in means.items():
        report.rows.append([f"**Share of {tool}**", None, None, None, *shares.values()])
    report.notes.append(
        f"A share is the geometric mean over {len(names)} byte pairs. Bit pairs are left out."
    )
    if len(names) == len(ALL_BYTE_PAIRS):
        for mode, most in MOST_MEAN.items():
            report.hold(f"the share of rsync tuned, {mode},", means["rsync tuned"][mode], most)
