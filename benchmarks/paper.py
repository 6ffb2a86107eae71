"""The paper's results, measured on dsync's own modules, for docs/internals/paper.md."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import astuple
from pathlib import Path

import numpy as np

from benchmarks.paper_awkward import CONTENTS, awkward_exchange
from benchmarks.paper_channel import Sample, exchange, match_pivots, random_sample
from benchmarks.paper_graph import draw_graphs
from benchmarks.plots import figure
from benchmarks.reports import Report
from benchmarks.settings import Settings
from dsync.dense.graph import UNMATCHED, Rates

RATES = (1e-5, 1e-4, 1e-3, 1e-2)
ANSWERS = (2, 16)
PIVOT_BITS = range(4, 15)
SIZE_BITS = 1 << 23
PAPER_FACTOR = 109
OTHER_ANSWERS = (2, 4, 16)
OTHER_CHANNELS = (
    Rates(0, 1e-2, 0),
    Rates(5e-3, 5e-3, 0),
    Rates(5e-4, 5e-4, 0),
    Rates(0, 0, 5e-3),
    Rates(5e-5, 5e-5, 5e-3),
    Rates(1e-3, 1e-3, 2e-3),
)
AWKWARD_WINDOWS = {2: 3000, 3: 500, 8: 500}
PARTS = {"pivots": "Pivots", "requests": "Requests", "hints": "Recovery", "parity": "LDPC"}


def run(settings: Settings) -> Iterator[Report]:
    """Reproduce the paper: bits per module, pivots matched, wrong matches, the matching graph."""
    yield _modules(settings)
    yield _matched(settings)
    yield _wrong(settings)
    draw_graphs(settings.figures / "paper-graph.png")
    yield _other_edits(settings)
    yield _closing(settings)


def floor_bits(rate: float) -> float:
    """The entropy of one deletion, given the string that lacks it."""
    return math.log2(1 / rate) + 1.154


def _samples(settings: Settings, rate: float) -> Iterator[Sample]:
    size_bits = settings.scaled(SIZE_BITS, least=math.ceil(4 / rate))
    return (random_sample(size_bits, Rates(rate, 0, 0), seed) for seed in range(settings.runs))


def _modules(settings: Settings) -> Report:
    header = [
        "b",
        "Answers",
        *PARTS.values(),
        "Total",
        "Floor",
        "Total / floor",
        "Total / log2(1/b)",
    ]
    report = Report("Bits for each deletion, by module", header)
    spent: dict[tuple[float, int], list[float]] = {}
    for rate in RATES:
        sizes, deletions = {answers: Counter() for answers in ANSWERS}, 0
        for seed, sample in enumerate(_samples(settings, rate)):
            deletions += len(sample.new) - len(sample.old)
            for answers in ANSWERS:
                told = exchange(sample.old, sample.new, sample.channel, answers, seed)
                sizes[answers] += told.parts()
                if not told.rebuilt:
                    report.misses.append(f"seed {seed} at b = {rate:g} was not rebuilt")
        for answers in ANSWERS:
            parts = spent[rate, answers] = [8 * sizes[answers][part] / deletions for part in PARTS]
            total, floor = sum(parts), floor_bits(rate)
            factor = total / math.log2(1 / rate)
            report.rows.append([f"{rate:g}", answers, *parts, total, floor, total / floor, factor])
            if settings.scale >= 1:
                report.hold(f"the factor at b = {rate:g}", factor, PAPER_FACTOR)
    report.notes.append(f"The paper bounds the last column by {PAPER_FACTOR}.")
    _draw_modules(settings.figures / "paper-modules.svg", spent)
    return report


def _draw_modules(path: Path, spent: dict[tuple[float, int], list[float]]) -> None:
    with figure(path) as axes:
        many = np.array([spent[rate, ANSWERS[-1]] for rate in RATES])
        bound = [PAPER_FACTOR * math.log2(1 / rate) for rate in RATES]
        axes.loglog(RATES, bound, "k--", label="the paper's bound")
        for answers in ANSWERS:
            totals = [sum(spent[rate, answers]) for rate in RATES]
            axes.loglog(RATES, totals, "o-", label=f"total, {answers} answers")
        axes.loglog(RATES, [floor_bits(rate) for rate in RATES], "k-", label="entropy floor")
        for name, column in zip(PARTS.values(), many.T, strict=True):
            if column.all():
                axes.loglog(RATES, column, ".:", label=f"{name.lower()}, {ANSWERS[-1]} answers")
        axes.set(xlabel="deletion rate b", ylabel="bits for each deletion")
        axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def _outcomes(settings: Settings, rate: float, widths: list[int]) -> list[Counter[str]]:
    """For each pivot length: the pivots, and those matched at all, matched exactly and wrongly."""
    counts: list[Counter[str]] = [Counter() for _ in widths]
    for sample in _samples(settings, rate):
        for count, width in zip(counts, widths, strict=True):
            layers = match_pivots(sample, round(1 / rate), width)
            starts, old_starts, old_ends = (
                layers.starts[1:],
                layers.old_starts[1:],
                layers.old_ends[1:],
            )
            matched = old_starts != UNMATCHED
            right = (old_starts == sample.places[starts]) | (
                old_ends == sample.places[starts + width]
            )
            count.update(
                pivots=len(starts),
                matched=int(matched.sum()),
                exact=int((matched & (old_ends - old_starts == width)).sum()),
                wrong=int((matched & ~right).sum()),
            )
    return counts


def _matched(settings: Settings) -> Report:
    header = ["b", "L_P", "Pivots", "1 - L_P b + 2b", "Exact copies", "With edited pivots", "Wrong"]
    report = Report("Share of pivots matched", header)
    missed: dict[str, list[float]] = {
        "L_P b - 2b": [],
        "exact copies": [],
        "with edited pivots": [],
    }
    for rate in RATES:
        width = round(11 + 2 * math.log2(1 / rate))
        (count,) = _outcomes(settings, rate, [width])
        total = count["pivots"]
        shares = [1 - width * rate + 2 * rate, count["exact"] / total, count["matched"] / total]
        report.rows.append(
            [f"{rate:g}", width, total, *(f"{s:.4f}" for s in shares), count["wrong"]]
        )
        for line, share in zip(missed.values(), shares, strict=True):
            line.append(1 - share or math.nan)
    with figure(settings.figures / "paper-matched.svg") as axes:
        for (name, line), style in zip(missed.items(), ("k--", "o-", "s-"), strict=True):
            axes.loglog(RATES, line, style, label=name)
        axes.set(xlabel="deletion rate b", ylabel="share of pivots without a match")
        axes.legend()
    return report


def _wrong(settings: Settings) -> Report:
    rates = RATES[1:]
    header = ["L_P", *(f"{what}, b = {rate:g}" for rate in rates for what in ("Matched", "Wrong"))]
    report = Report("Wrong matches by pivot length, in percent of the pivots", header)
    counts = [_outcomes(settings, rate, list(PIVOT_BITS)) for rate in rates]
    for width, row in zip(PIVOT_BITS, zip(*counts, strict=True), strict=True):
        shares = [
            100 * count[what] / count["pivots"] for count in row for what in ("matched", "wrong")
        ]
        report.rows.append([width, *(f"{share:.3f}" for share in shares)])
    with figure(settings.figures / "paper-wrong.svg") as axes:
        for rate, column in zip(rates, counts, strict=True):
            shares = [count["wrong"] / count["pivots"] or math.nan for count in column]
            (line,) = axes.semilogy(PIVOT_BITS, shares, "o-", label=f"b = {rate:g}")
            axes.axhline(rate, color=line.get_color(), linestyle=":")
        axes.set(xlabel="pivot length L_P, in bits", ylabel="share of pivots matched wrongly")
        axes.legend(title="dotted: the paper's bound, b")
    return report


def _other_edits(settings: Settings) -> Report:
    header = ["Lost", "Gained", "Flipped", *(f"{count} answers" for count in OTHER_ANSWERS), "Used"]
    report = Report("Bits for each edit, on other channels", header)
    for rates in OTHER_CHANNELS:
        sample = random_sample(settings.scaled(SIZE_BITS // 4, least=1 << 14), rates, seed=0)
        edits = len(sample.new) * (rates.slips + rates.flipped)
        told = [exchange(sample.old, sample.new, sample.channel, count) for count in OTHER_ANSWERS]
        spent = [8 * each.parts().total() / edits for each in told]
        report.rows.append(
            [*(f"{rate:g}" for rate in astuple(rates)), *spent, len(told[-1].answers)]
        )
        report.hold(f"the failures for {rates}", sum(not each.rebuilt for each in told), 0)
    return report


def _closing(settings: Settings) -> Report:
    report = Report(
        "Awkward windows that were not rebuilt in time", ["Answers", "Windows", *CONTENTS]
    )
    for answers, windows in AWKWARD_WINDOWS.items():
        seeds = range(settings.scaled(windows // len(CONTENTS)))
        failures = [
            sum(not awkward_exchange(content, answers, seed, 1 << 17).rebuilt for seed in seeds)
            for content in CONTENTS
        ]
        report.rows.append([answers, len(seeds) * len(CONTENTS), *failures])
        report.hold(
            f"the failures with {answers} answers", sum(failures), math.ceil(windows / 1000)
        )
    return report
