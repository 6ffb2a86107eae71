"""The arguments and options that several commands share."""

from typing import Annotated

from dsync.base.job import DEFAULT_LEVEL, LEVELS
from dsync.cli.parameters import Parameter, argument, flag, option
from dsync.cli.quantities import parse_count
from dsync.wire.versions import FORMATS

DeltaOutput = Annotated[
    str | None,
    argument("DELTA", "The delta. Default: standard output, or NEW.delta on a terminal."),
]

Force = Annotated[bool, flag("-f", "--force", help="Replace an existing output file.")]
Quiet = Annotated[bool, flag("-q", "--quiet", help="Print nothing but errors.")]
Stats = Annotated[
    bool,
    flag("-s", "--stats", "--statistics", help="Print the bytes sent or saved, and the time."),
]
Json = Annotated[
    bool, flag("--json", help="Print the statistics as one line of JSON, and no other messages.")
]
Raw = Annotated[
    bool, flag("--raw", help="Take gzip and zip files as plain bytes, and do not look inside.")
]
InPlace = Annotated[
    bool,
    flag(
        "--in-place",
        "--inplace",
        help="Write only the pages that change, into the old file or disk itself. If that is cut "
        "short, the same command finishes it.",
    ),
]
Journal = Annotated[
    str | None,
    option(
        "--journal",
        metavar="PATH",
        help="Where --in-place keeps its journal, which a disk needs. Default: beside the file.",
    ),
]
Threads = Annotated[
    int | None,
    option(
        "--threads",
        metavar="N",
        parse=parse_count,
        help="Work on at most N threads. The output is the same. Default: one a core.",
    ),
]


def level_option(default: str) -> Parameter:
    help = f"From {LEVELS[0]}, fastest, to {LEVELS[-1]}, smallest. Default: {default}."
    return option("--level", metavar="N", parse=parse_count, help=help)


Level = Annotated[int, level_option(str(DEFAULT_LEVEL))]

# rdiff takes its signature options with any command, and ignores them. Scripts rely on that.
IgnoredBlockSize = Annotated[str | None, option("-b", "--block-size", metavar="BYTES")]
IgnoredSumSize = Annotated[str | None, option("-S", "--sum-size", metavar="BYTES")]
IgnoredHash = Annotated[str | None, option("-H", "--hash", metavar="NAME")]
IgnoredRollsum = Annotated[str | None, option("-R", "--rollsum", metavar="NAME")]


FORMAT_NUMBERS = "|".join(map(str, FORMATS))


def format_number(file_format: str | None) -> int | None:
    """The version that --format insists on, if it names one."""
    return int(file_format) if file_format and file_format.isdigit() else None
