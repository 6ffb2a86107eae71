"""What a deflate recipe costs for each encoder, and how long rebuilding takes beside zlib."""

import shutil
import subprocess
import time
import zlib
from collections.abc import Callable, Iterator

from benchmarks.generators import MIB, noise, padded_records, text
from benchmarks.reports import Report, size_name
from benchmarks.settings import Settings
from dsync.archives.deflate.deflating import deflate
from dsync.archives.deflate.describing import describe
from dsync.base.job import Memory

SIZE = 16 * MIB
NODE = "process.stdout.write(require('zlib').gzipSync(require('fs').readFileSync(0), {level: 9}))"
# Each writes gzip without a name.
COMMANDS = {
    "gzip -1": ["gzip", "-n1"],
    "gzip -6": ["gzip", "-n6"],
    "gzip --rsyncable": ["gzip", "-n", "--rsyncable"],
    "pigz -6": ["pigz", "-n6"],
    "pigz --rsyncable": ["pigz", "-n", "--rsyncable"],
    "node, level 9": ["node", "-e", NODE],
    "libdeflate -6": ["libdeflate-gzip", "-6"],
    "libdeflate -12": ["libdeflate-gzip", "-12"],
}
UNMODELLED = {"libdeflate -12"}
MEMBER_SIZES = (SIZE, 10_000, 2000, 200)
MOST_ZLIB_RECIPE_BYTES = 3
MOST_SHARE = 0.03
MOST_TIME_RATIO = 2


def run(settings: Settings) -> Iterator[Report]:
    """The size of deflate recipes, and the time to rebuild from them."""
    size = settings.scaled(SIZE, least=100_000)
    contents = text(size // 2, 1) + noise(size // 16, 2) + padded_records(size, 300, 3)
    yield _size_report(contents[:size])
    yield _time_report(text(size, 1), settings.runs)


def _size_report(contents: bytes) -> Report:
    header = ["Encoder", "stream bytes", "recipe bytes", "% of stream"]
    report = Report(f"Deflate recipes for {size_name(len(contents))}", header)
    streams = {f"zlib -{level}": zlib.compress(contents, level, -15) for level in (1, 6, 9)}
    for name, command in COMMANDS.items():
        if shutil.which(command[0]):
            done = subprocess.run(command, input=contents, capture_output=True, check=True)
            streams[name] = done.stdout[10:-8]
        else:
            report.notes.append(f"{name} is not installed.")
    for name, stream in streams.items():
        [recipe] = _recipes([stream], [contents])
        report.rows.append([name, len(stream), len(recipe), 100 * len(recipe) / len(stream)])
        if _rebuilt([recipe], [contents]) != stream:
            report.misses.append(f"{name} was not rebuilt")
        if name not in UNMODELLED:
            most = MOST_ZLIB_RECIPE_BYTES if name.startswith("zlib") else MOST_SHARE * len(stream)
            report.hold(f"the recipe for {name}", len(recipe), most)
    return report


def _time_report(contents: bytes, runs: int) -> Report:
    header = ["Members", "level", "zlib ms", "describe ms", "rebuild ms", "rebuild / zlib"]
    report = Report(f"CPU time for {size_name(len(contents))} of text", header)
    for size in MEMBER_SIZES:
        members = [contents[start : start + size] for start in range(0, len(contents), size)]
        name = size_name(len(members[0]))
        for level in (1, 6, 9):
            theirs, describing, ours = _times(members, level, runs)
            report.rows.append([name, level, theirs, describing, ours, ours / theirs])
            report.hold(f"the ratio for {name}, level {level}", ours / theirs, MOST_TIME_RATIO)
    return report


def _times(members: list[bytes], level: int, runs: int) -> list[float]:
    def compressed() -> list[bytes]:
        return [zlib.compress(member, level, -15) for member in members]

    recipes = _recipes(streams := compressed(), members)
    steps = compressed, lambda: _recipes(streams, members), lambda: _rebuilt(recipes, members)
    return [min(_milliseconds(step) for _ in range(runs)) for step in steps]


def _milliseconds(step: Callable[[], object]) -> float:
    began = time.process_time()
    step()
    return 1000 * (time.process_time() - began)


def _recipes(streams: list[bytes], members: list[bytes]) -> list[bytes]:
    recipes, hint = [], 0
    for stream, member in zip(streams, members, strict=True):
        recipe, packed, plain = bytearray(), Memory(stream), Memory(member)
        hint = describe(packed, 0, packed.size, plain, 0, plain.size, recipe.extend, hint)
        recipes.append(bytes(recipe))
    return recipes


def _rebuilt(recipes: list[bytes], members: list[bytes]) -> bytearray:
    streams = bytearray()
    for recipe, member in zip(recipes, members, strict=True):
        deflate(Memory(recipe), 0, len(recipe), Memory(member), 0, len(member), streams.extend)
    return streams
