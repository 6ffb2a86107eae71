"""dsync sign."""

import re
from typing import Annotated, Any

import dsync
from dsync.cli.options import FORMAT_NUMBERS, Force, Json, Quiet, Raw, Stats, Threads, format_number
from dsync.cli.parameters import argument, option
from dsync.cli.patterns import Patterns, read_patterns
from dsync.cli.quantities import parse_count, parse_size
from dsync.cli.reporter import Reporter
from dsync.cli.streams import input_name, message_name
from dsync.rdiff.formats import HASHES, ROLLSUMS


def _parse_rdiff_size(text: str) -> int:
    return int(text, 16) if re.fullmatch("0[xX][0-9a-fA-F]{1,16}", text) else parse_size(text)


def _parse_sum_size(text: str) -> int:
    return -1 if text == "-1" else _parse_rdiff_size(text)


Passes = Annotated[
    int,
    option(
        "--passes",
        metavar="N",
        parse=parse_count,
        help="Allow N deltas, with a handshake between each two. Default: 1.",
    ),
]
Edits = Annotated[
    int | None,
    option("--edits", metavar="N", parse=parse_count, help="Size the signature for N edits."),
]
Size = Annotated[
    int | None,
    option("--size", metavar="BYTES", parse=parse_size, help="Spend BYTES on the signature."),
]
Seed = Annotated[
    int,
    option("--seed", metavar="N", parse=parse_count, help="Choose other fingerprints. Default: 0."),
]
InputSize = Annotated[
    int | None,
    option(
        "--input-size",
        metavar="BYTES",
        parse=parse_size,
        help="The exact length of OLD, so that a pipe needs no temporary file. "
        "Of a disk, only the first BYTES are signed.",
    ),
]
Format = Annotated[
    str | None,
    option(
        "--format",
        metavar=f"dsync|rdiff|{FORMAT_NUMBERS}",
        help="The signature's format. Default: dsync, in the lowest version that serves, or rdiff "
        "with -b, -S, -H or -R. 1 insists on what dsync 0.1.0 reads.",
    ),
]
BlockSize = Annotated[
    int | None,
    option(
        "-b",
        "--block-size",
        metavar="BYTES",
        parse=_parse_rdiff_size,
        as_in_rdiff=True,
        help="rdiff's block size. Default: 0, to suit the file.",
    ),
]
SumSize = Annotated[
    int | None,
    option(
        "-S",
        "--sum-size",
        metavar="BYTES",
        parse=_parse_sum_size,
        as_in_rdiff=True,
        help="rdiff's strong sum size. Default: 0, all of it. -1 is the least that is safe.",
    ),
]
Hash = Annotated[
    str | None,
    option(
        "-H",
        "--hash",
        metavar="|".join(HASHES),
        as_in_rdiff=True,
        help="rdiff's strong sum. Default: blake2.",
    ),
]
Rollsum = Annotated[
    str | None,
    option(
        "-R",
        "--rollsum",
        metavar="|".join(ROLLSUMS),
        as_in_rdiff=True,
        help="rdiff's weak sum. Default: rabinkarp.",
    ),
]


def sign(
    old: Annotated[
        str | None, argument("OLD", "The old file or folder. Default: standard input.")
    ] = None,
    sig: Annotated[
        str | None,
        argument("SIG", "The signature. Default: standard output, or OLD.sig on a terminal."),
    ] = None,
    passes: Passes = 1,
    edits: Edits = None,
    size: Size = None,
    seed: Seed = 0,
    input_size: InputSize = None,
    raw: Raw = False,
    patterns: Patterns = (),
    file_format: Format = None,
    block_size: BlockSize = None,
    sum_size: SumSize = None,
    strong_sum: Hash = None,
    rollsum: Rollsum = None,
    threads: Threads = None,
    force: Force = False,
    stats: Stats = False,
    json: Json = False,
    quiet: Quiet = False,
) -> None:
    """Describe the old file or folder in a signature, for the sender to answer.

    A one-pass signature has to guess how much changed. --edits or --size improves the guess, and
    the result is exact without them. With --passes 2 the signature is small and guesses nothing,
    at the price of one more round trip. 'dsync signature' is the same command.

    Of gzip and zip files it signs the contents, and 'dsync patch' still rebuilds the exact bytes.

    Examples:

    Sign for one pass:

        dsync sign old.bin sig

    Expect about 5,000 edits:

        dsync sign old.bin big.sig --edits 5k

    Send far fewer bytes, in two round trips:

        dsync sign old.bin small.sig --passes 2

    Sign a folder, and keep its logs out of the exchange:

        dsync sign old-folder folder.sig --exclude '*.log'

    Sign for a sender that runs rdiff:

        dsync sign old.bin rdiff.sig --format rdiff
    """
    reporter = Reporter("sign", quiet=quiet, stats=stats, json=json)
    rdiff = _rdiff_options(
        file_format, block_size=block_size, sum_size=sum_size, hash=strong_sum, rollsum=rollsum
    )
    source = input_name(old, "OLD")
    output = message_name(sig, source, ".sig", force)
    with reporter.preparing():
        exclude = read_patterns(patterns, source)
    with reporter.working() as progress:
        result = dsync.sign(
            source,
            output,
            passes=passes,
            edits=edits,
            size=size,
            seed=seed,
            format=format_number(file_format),
            rdiff=rdiff,
            input_size=input_size,
            raw=raw,
            exclude=exclude,
            force=force,
            threads=threads,
            progress=progress,
        )
    reporter.wrote(result, output, sig)


def _rdiff_options(file_format: str | None, **options: Any) -> dsync.RdiffOptions | None:
    given = {name: value for name, value in options.items() if value is not None}
    if given and file_format not in (None, "rdiff"):
        raise dsync.UsageError("-b, -S, -H and -R are for --format rdiff; try --edits or --size")
    return dsync.RdiffOptions(**given) if given or file_format == "rdiff" else None
