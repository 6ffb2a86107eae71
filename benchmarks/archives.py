"""What gzip and zip files cost, beside their unpacked contents and beside rsync."""

from collections.abc import Iterator

from benchmarks import link, pairs, peers, sizes
from benchmarks.exchanges import MODES, exchange
from benchmarks.packed import unpacked
from benchmarks.reports import Report
from benchmarks.settings import Settings

# Those of other encoders than zlib's matcher may need corrections.
BY_ZLIB = {"zipped-wheel", "zipped-workbook", "zipped-gnu"}
COURSE = link.Course(tuple(pairs.PACKED_PAIRS), link.RSYNC, link.FILES.speeds, most_mean=0.6)


def run(settings: Settings) -> Iterator[Report]:
    """Bytes for gzip and zip files in every mode, beside those for their contents."""
    report = Report("Archives, in bytes", ["Pair", "new", "rsync -z", *sizes.TITLES.values()])
    for name in settings.chosen(pairs.PACKED_PAIRS):
        pair = settings.pair(name)
        packed = [sum(sizes.measure(mode, name, settings)) for mode in MODES]
        with settings.scratch() as work:
            theirs = peers.rsync(pair, work, "-z")
            old, new = (unpacked((pair / side).read_bytes()) for side in ("old", "new"))
            contents, plain = pairs.write(work / "contents", (old, new)), []
            for mode in MODES:
                (work / mode).mkdir()
                plain.append(sum(exchange(mode, contents, work / mode)))
        size = (pair / "new").stat().st_size
        report.rows += [[name, size, theirs, *packed], ["its contents", len(new), None, *plain]]
        for mode, got, least in zip(MODES, packed, plain, strict=True):
            report.hold(f"{name}, {mode},", got, most_bytes(name, size, least))
    yield report


def most_bytes(name: str, size: int, plain_cost: int) -> float:
    return 1.5 * plain_cost + 5000 if name in BY_ZLIB else 2 * plain_cost + size / 25


def run_link(settings: Settings) -> Iterator[Report]:
    """Wall time of sync beside rsync -z: gzip and zip files at 2, 20 and 200 Mbit/s."""
    yield from link.run_course(COURSE, settings)
