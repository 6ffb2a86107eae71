"""`dsync diff` beside the tools that need both files: size, time and memory from the same runs."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from benchmarks import pairs, processes
from benchmarks.pairs import BYTE_PAIRS
from benchmarks.peers import LOCAL_TOOLS, local_commands
from benchmarks.processes import Usage, in_sequence, measure, require_same
from benchmarks.reports import Report, size_name
from benchmarks.settings import Settings
from benchmarks.speed import gibibyte

TOOLS = (*LOCAL_TOOLS, "dsync")
MOST_OF_BSDIFF = 0.5
MOST_MIB = 1024


@dataclass(frozen=True)
class Patch:
    size: int
    usage: Usage


def run(settings: Settings) -> Iterator[Report]:
    """Size, time and memory of diff beside xdelta3, zstd, bsdiff and HDiffPatch."""
    sizes, times, memory = (
        Report(f"diff: {unit}", ["Pair", *TOOLS]) for unit in ("bytes", "seconds", "peak MiB")
    )
    usages: dict[str, list[Usage]] = {tool: [] for tool in TOOLS}
    for name in settings.chosen(BYTE_PAIRS):
        with settings.scratch() as work:
            patches = _peers(settings.pair(name), work) | {
                "dsync": _ours(settings.pair(name), work)
            }
        sizes.rows.append([name, *(patches[tool].size for tool in TOOLS)])
        times.rows.append([name, *(patches[tool].usage.seconds for tool in TOOLS)])
        memory.rows.append([name, *(round(patches[tool].usage.peak_mib) for tool in TOOLS)])
        for tool in TOOLS:
            usages[tool].append(patches[tool].usage)
    if times.rows:
        seconds = {tool: in_sequence(usages[tool]).seconds for tool in TOOLS}
        times.rows.append(["total", *seconds.values()])
        times.state("dsync / bsdiff", seconds["dsync"] / seconds["bsdiff"], MOST_OF_BSDIFF)
        yield from (sizes, times, memory)
    yield _large(settings)


def _large(settings: Settings) -> Report:
    report = Report("diff on a large file", ["Files", "bytes", "seconds", "peak MiB"])
    with settings.scratch() as work:
        patch = _ours(pairs.write(work, gibibyte(settings)), work)
        files = f"{size_name((work / 'old').stat().st_size)}, edited"
    report.rows.append([files, patch.size, patch.usage.seconds, round(patch.usage.peak_mib)])
    report.hold("peak MiB", patch.usage.peak_mib, MOST_MIB)
    return report


def _peers(pair: Path, work: Path) -> dict[str, Patch]:
    patches, patch = {}, work / "patch"
    for tool, command in local_commands(pair / "old", pair / "new", patch, "lzma").items():
        usage = measure(*command)
        patches[tool] = Patch(patch.stat().st_size, usage)
    return patches


def _ours(pair: Path, work: Path) -> Patch:
    """Only the second run is timed, because the first may have kernels to compile."""
    delta, out = work / "delta", work / "out"
    command = ("dsync", "diff", pair / "old", pair / "new", delta)
    processes.run(*command)
    delta.unlink()
    usage = measure(*command)
    processes.run("dsync", "patch", pair / "old", delta, out)
    require_same(pair / "new", out, "dsync")
    return Patch(delta.stat().st_size, usage)
