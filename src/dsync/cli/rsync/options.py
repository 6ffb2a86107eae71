"""The options that `sync` has in common with rsync."""

import re
from typing import Annotated

from dsync.cli.parameters import flag, option
from dsync.cli.quantities import parse_count, parse_size
from dsync.remote.options import DEFAULT_REMOTE_PATH, DEFAULT_SHELL

SHELL_VARIABLE = "RSYNC_RSH"
# A shell command that ends by running rsync.
RUNS_RSYNC = re.compile(
    r"(?P<before>(?:.*[\s;&|])?)(?P<folder>[^\s;&|]*/)?rsync(?P<options>(?:\s+-\S+)*)\s*", re.DOTALL
)


def _parse_rsync_path(command: str) -> str:
    """In `sudo rsync` the user cares about sudo, so dsync takes rsync's place.

    A path to rsync says nothing of where dsync is, and rsync's options would not fit it.
    """
    found = RUNS_RSYNC.fullmatch(command)
    if not found:
        return command
    if found["folder"] or found["options"]:
        raise ValueError(
            f"the other machine must run dsync, so expected a command such as "
            f"'{found['before']}{found['folder'] or ''}dsync'"
        )
    return found["before"] + DEFAULT_REMOTE_PATH


def _parse_window(text: str) -> int:
    try:
        return -1 if text == "-1" else parse_count(text)
    except ValueError:
        raise ValueError("expected a whole number of seconds, or -1") from None


def _parse_max_delete(text: str) -> int:
    """Scripts say -1 for none, since an old rsync took 0 for no limit."""
    return 0 if text == "-1" else parse_count(text)


Archive = Annotated[
    bool,
    flag("-a", "--archive", help="Short for -rlptgoD. With --files-from it leaves out -r."),
]
Recursive = Annotated[bool, flag("-r", "--recursive", help="Copy folders and all that they hold.")]
Links = Annotated[bool, flag("-l", "--links", help="Keep a symbolic link a link.")]
Perms = Annotated[bool, flag("-p", "--perms", help="Give each entry the source's mode.")]
Times = Annotated[
    bool,
    flag(
        "-t",
        "--times",
        help="Give each entry the source's time, so the next run need not read unchanged files.",
    ),
]
Group = Annotated[bool, flag("-g", "--group", help="Give each entry the source's group.")]
Owner = Annotated[
    bool, flag("-o", "--owner", help="Give each entry the source's owner. The receiver needs root.")
]
Devices = Annotated[bool, flag("-D", help="Make device nodes, FIFOs and sockets too.")]
HardLinks = Annotated[
    bool, flag("-H", "--hard-links", help="Let names that share a file in SRC share one in DST.")
]
CopyLinks = Annotated[
    bool, flag("-L", "--copy-links", help="Follow symbolic links, and copy what they lead to.")
]
OneFileSystem = Annotated[
    bool, flag("-x", "--one-file-system", help="Leave out what is mounted beneath SRC.")
]
NumericIds = Annotated[
    bool, flag("--numeric-ids", help="Match owners and groups by number, not by name.")
]
FilesFrom = Annotated[
    str | None,
    option(
        "--files-from",
        metavar="FILE",
        help="Copy only the paths in FILE, one a line, each from the top of SRC.",
    ),
]
Checksum = Annotated[
    bool, flag("-c", "--checksum", help="Compare files by their contents, whatever their times.")
]
SizeOnly = Annotated[bool, flag("--size-only", help="Take files of equal size for equal.")]
ModifyWindow = Annotated[
    int | None,
    option(
        "-@",
        "--modify-window",
        metavar="SECONDS",
        parse=_parse_window,
        help="Take times this close for equal. -1 compares nanoseconds. "
        "Default: as finely as both times allow.",
    ),
]
Update = Annotated[bool, flag("-u", "--update", help="Leave a file alone if DST's is the newer.")]
IgnoreExisting = Annotated[
    bool, flag("--ignore-existing", help="Add the files that DST lacks, and replace none.")
]
Delete = Annotated[
    bool, flag("--delete", help="Remove from DST what SRC lacks. Excluded files stay.")
]
MaxDelete = Annotated[
    int | None,
    option(
        "--max-delete",
        metavar="N",
        parse=_parse_max_delete,
        help="Remove at most N entries. If more were due, the status is 25.",
    ),
]
MaxSize = Annotated[
    int | None,
    option(
        "--max-size",
        metavar="BYTES",
        parse=parse_size,
        help="Refuse a source whose files total more than BYTES. "
        "rsync's means something else: it skips each larger file.",
    ),
]
Mkpath = Annotated[bool, flag("--mkpath", help="Make the folders that lead to DST.")]
DryRun = Annotated[
    bool, flag("-n", "--dry-run", help="Change nothing. With -v or -i, list what would change.")
]
Verbose = Annotated[
    bool, flag("-v", "--verbose", help="List what is copied or removed, and then the bytes.")
]
Itemize = Annotated[
    bool,
    flag("-i", "--itemize-changes", help="List every change, with rsync's letters for its kind."),
]
Progress = Annotated[
    bool,
    flag("--progress", help="List what is copied or removed. A terminal gets a bar in any case."),
]
Partial = Annotated[
    bool,
    flag(
        "--partial",
        help="If the link fails, keep what has arrived in a hidden file, for the next run.",
    ),
]
PartialProgress = Annotated[bool, flag("-P", help="Short for --partial --progress.")]
HumanReadable = Annotated[
    bool,
    flag("-h", "--human-readable", help="Round the bytes that -v prints. Alone, -h is --help."),
]
Compress = Annotated[
    bool, flag("-z", "--compress", help="Do nothing, since dsync compresses whenever that pays.")
]
Shell = Annotated[
    str,
    option(
        "-e",
        "--rsh",
        metavar="COMMAND",
        help="Run COMMAND with the host, then the remote command. "
        f"Default: ${SHELL_VARIABLE}, or {DEFAULT_SHELL}.",
    ),
]
RemotePath = Annotated[
    str,
    option(
        "--remote-path",
        metavar="PATH",
        help=f"Where dsync is on the other machine. Default: {DEFAULT_REMOTE_PATH}.",
    ),
    option(
        "--rsync-path",
        metavar="PATH",
        parse=_parse_rsync_path,
        help="The same as --remote-path. A last word rsync, as in 'sudo rsync', stands for dsync.",
    ),
]
