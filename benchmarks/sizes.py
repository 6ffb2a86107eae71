"""Bytes in each mode beside the other tools', and the targets for them."""

from collections.abc import Iterator
from statistics import geometric_mean

from benchmarks import peers
from benchmarks.exchanges import MODES, exchange
from benchmarks.pairs import BIT_PAIRS, BYTE_PAIRS, PAIRS
from benchmarks.peers import LOCAL_TOOLS, Peers
from benchmarks.processes import Failed
from benchmarks.reports import Report
from benchmarks.settings import Settings

# The entropy of d edits at rate b in n bits, in bytes. Deletions take d (log2(1/b) + 1.154) bits,
# slips about half a bit more each, and flips n H(b).
FLOORS = {
    "bits-1e-4": 1444,
    "bits-1e-3": 11698,
    "bits-1e-2": 81612,
    "bits-slips": 12170,
    "bits-flips": 47620,
}
# One pass over dense bit edits needs a signature that is sized for them.
EXPECTED_EDITS = {"bits-1e-3": 8500, "bits-slips": 8500}
# The most that the geometric mean of dsync / yardstick may be, over the byte pairs.
MOST_MEAN = {"one-pass": 0.58, "two-pass": 0.27, "live": 0.17, "diff": 1.15}
TITLES = {"one-pass": "One pass", "two-pass": "Two passes", "live": "Live", "diff": "diff"}


def run(settings: Settings) -> Iterator[Report]:
    """Bytes in all four modes, beside the stored figures of other tools."""
    stored = peers.stored()
    totals = {}
    for mode in settings.modes or MODES:
        report, totals[mode] = _mode_report(mode, settings, stored)
        yield report
    if len(totals) > 1:
        yield _overview(totals, settings.chosen(PAIRS), stored)


def measure(mode: str, name: str, settings: Settings) -> list[int]:
    """The sizes of the messages of one exchange."""
    edits = EXPECTED_EDITS.get(name) if mode == "one-pass" else None
    with settings.scratch() as work:
        return exchange(mode, settings.pair(name), work, edits)


def yardstick(mode: str, name: str, others: Peers) -> int:
    if name in BIT_PAIRS:
        return FLOORS[name]
    return min(others[tool] for tool in LOCAL_TOOLS) if mode == "diff" else others["rsync tuned"]


def most_bytes(mode: str, name: str, others: Peers) -> int:
    base = yardstick(mode, name, others)
    if name in BYTE_PAIRS:
        return {"one-pass": others["rdiff+zstd"], "diff": 2 * base}.get(mode, base)
    if mode == "one-pass":
        return 20 * base if name in (*EXPECTED_EDITS, "bits-1e-4") else others["rdiff+zstd"]
    if mode == "diff":
        return int(1.5 * base) + 200
    if name == "bits-flips":
        return 2 * base
    return int({"two-pass": 5, "live": 3.5}[mode] * base) + 2000


def _mode_report(
    mode: str, settings: Settings, stored: dict[str, Peers]
) -> tuple[Report, dict[str, int]]:
    tools = LOCAL_TOOLS if mode == "diff" else ("rdiff+zstd", "rsync -z", "rsync tuned")
    ways = [] if mode == "diff" else ["to sender", "to receiver"]
    report = Report(f"{TITLES[mode]}, in bytes", ["Pair", *tools, "dsync", *ways, "ratio"])
    totals, ratios = {}, {}
    for name in settings.chosen(PAIRS):
        try:
            sizes = measure(mode, name, settings)
        except Failed as error:
            report.misses.append(f"{name}: {error}")
            continue
        totals[name] = sum(sizes)
        ratios[name] = totals[name] / yardstick(mode, name, stored[name])
        others = [stored[name][tool] for tool in tools]
        each_way = [sum(sizes[::2]), sum(sizes[1::2])] if ways else []
        report.rows.append([name, *others, totals[name], *each_way, ratios[name]])
        report.hold(name, totals[name], most_bytes(mode, name, stored[name]))
        if mode == "one-pass" and (edits := EXPECTED_EDITS.get(name)):
            report.notes.append(f"{name} is signed with `--edits {edits}`.")
    against = "the best of the four tools" if mode == "diff" else "rsync tuned"
    report.notes.append(f"The ratio is to {against}, and for bit pairs to the entropy floor.")
    if ratios.keys() >= BYTE_PAIRS.keys():
        mean = geometric_mean(ratios[name] for name in BYTE_PAIRS)
        report.state("Geometric mean of the core byte pairs", mean, MOST_MEAN[mode])
    return report, totals


def _overview(
    totals: dict[str, dict[str, int]], names: list[str], stored: dict[str, Peers]
) -> Report:
    tools = ("new", "rsync -z", "rsync tuned")
    report = Report("All modes, in bytes", ["Pair", *tools, *totals])
    for name in names:
        ours = [sizes.get(name) for sizes in totals.values()]
        report.rows.append([name, *(stored[name][tool] for tool in tools), *ours])
    return report
