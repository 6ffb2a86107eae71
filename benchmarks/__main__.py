"""Run benchmarks and print their tables as Markdown. The exit status is 1 if a target is missed."""

import argparse
import sys
import tempfile
import time
import traceback
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path

from benchmarks import (
    archives,
    chart,
    codes,
    crowds,
    deflate,
    diffs,
    every_mode,
    folders,
    growth,
    in_place,
    link,
    machine,
    modules,
    paper,
    peers,
    reliability,
    replicas,
    sizes,
    speed,
    startup,
)
from benchmarks.exchanges import MODES
from benchmarks.pairs import ALL_PAIRS, PACKED_PAIRS
from benchmarks.processes import Failed
from benchmarks.reports import Report
from benchmarks.settings import Settings
from benchmarks.trees import FOLDER_PAIRS

MEMORY_DISK = Path("/dev/shm")
NAMED_PAIRS = [*ALL_PAIRS, *PACKED_PAIRS, *FOLDER_PAIRS]


def build_pairs(settings: Settings) -> Iterator[Report]:
    """Build the named pairs. The other benchmarks do so when they need one."""
    report = Report(f"Pairs in {settings.pairs}", ["Pair", "old bytes", "new bytes"])
    for name in settings.chosen(NAMED_PAIRS):
        try:
            folder = settings.pair(name)
        except Failed as error:
            report.misses.append(f"{name}: {error}")
            continue
        report.rows.append([name, *(_size(folder / side) for side in ("old", "new"))])
    yield report


def _size(side: Path) -> int:
    return sum(path.stat().st_size for path in (side, *side.rglob("*")) if path.is_file())


PUBLISHED: dict[str, Callable[[Settings], Iterator[Report]]] = {
    "sizes": sizes.run,
    "every-mode": every_mode.run,
    "speed": speed.run,
    "startup": startup.run,
    "kernels": startup.run_kernels,
    "large": speed.run_large,
    "awkward": growth.run_awkward,
    "growth": growth.run_bits,
    "reliability": reliability.run,
    "diff": diffs.run,
    "link": link.run,
    "folders": folders.run,
    "folder-link": link.run_folders,
    "crowds": crowds.run,
    "archives": archives.run,
    "archive-link": archives.run_link,
    "deflate": deflate.run,
    "in-place": in_place.run,
    "drops": in_place.run_drops,
    "sqlite": replicas.run,
    "chart": chart.run,
    "codes": codes.run,
    "paper": paper.run,
    "modules": modules.run,
}
BENCHMARKS = PUBLISHED | {
    "peers": peers.run,
    "folder-peers": folders.run_peers,
    "pairs": build_pairs,
}


def main(words: list[str]) -> int:
    parser = _parser()
    options = vars(parser.parse_args(words))
    names = options.pop("names")
    options["only"], options["modes"] = tuple(options["only"]), tuple(options["modes"])
    settings = Settings(**options)
    if not settings.chosen(NAMED_PAIRS):
        parser.error(f"--only matches none of {', '.join(NAMED_PAIRS)}")
    if settings.scale <= 0 or settings.runs < 1:
        parser.error("--scale and --runs must be above 0")
    if settings.scale != 1 and settings.figures == parser.get_default("figures"):
        settings = replace(settings, figures=settings.pairs / "figures")
    print(machine.describe(), end="\n\n", flush=True)
    chosen = [each for name in names for each in (PUBLISHED if name == "all" else [name])]
    missed = [name for name in chosen if not _passes(name, settings)]
    print(f"Benchmarks with a miss: {', '.join(missed) or 'none'}", file=sys.stderr)
    return 1 if missed else 0


def _passes(name: str, settings: Settings) -> bool:
    began, passed = time.monotonic(), True
    try:
        for report in BENCHMARKS[name](settings):
            print(report.markdown(), flush=True)
            passed &= not report.misses
    except Failed as error:
        print(f"{name}: {error}", file=sys.stderr)
        return False
    except Exception:
        # The benchmarks that follow may be half an hour's work, and do not depend on this one.
        traceback.print_exc()
        return False
    print(f"{name} took {time.monotonic() - began:.0f} s", file=sys.stderr)
    return passed


def _parser() -> argparse.ArgumentParser:
    summaries = {"all": "Every published figure: all of the following but the last three."}
    summaries |= {name: str(run.__doc__).splitlines()[0] for name, run in BENCHMARKS.items()}
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks",
        description=__doc__,
        epilog="benchmarks:\n" + "\n".join(f"  {n:12} {text}" for n, text in summaries.items()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add, temporary = parser.add_argument, Path(tempfile.gettempdir())
    add("names", nargs="+", choices=summaries, metavar="BENCHMARK", help="see below")
    add("--only", nargs="+", default=[], metavar="PAIR", help="pairs whose names start so")
    add("--modes", nargs="+", default=[], choices=MODES, help="the modes for `sizes` and `folders`")
    add("--scale", type=float, default=1, help="a factor for generated sizes and trial counts")
    add("--runs", type=int, default=3, help="timed runs to take the median of (3)")
    add("--replay", default="", metavar="SET:SEED", help="the one exchange that `reliability` runs")
    for option, default, purpose in (
        ("--pairs", temporary / "dsync-pairs", "keeps the named pairs"),
        ("--work", MEMORY_DISK if MEMORY_DISK.is_dir() else temporary, "holds up to 3 GiB"),
        ("--disk", temporary, "holds up to 30 GiB, for `large`, `crowds` and `in-place`"),
        ("--figures", Path(__file__).parents[1] / "docs" / "figures", "gets the plots"),
    ):
        add(option, type=_folder, default=default, metavar="DIR", help=f"{purpose} (%(default)s)")
    return parser


def _folder(text: str) -> Path:
    folder = Path(text).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    return folder


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
