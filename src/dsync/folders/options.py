"""What the user chooses for a folder. The command line imports this early."""

from typing import NamedTuple


class FolderOptions(NamedTuple):
    """Each has the meaning of rsync's option of that name."""

    recursive: bool = False
    links: bool = False
    perms: bool = False
    times: bool = False
    group: bool = False
    owner: bool = False
    devices: bool = False
    """And FIFOs and sockets, as with -D."""
    hard_links: bool = False
    copy_links: bool = False
    checksum: bool = False
    update: bool = False
    dry_run: bool = False
    one_file_system: bool = False
    delete: bool = False
    ignore_existing: bool = False
    size_only: bool = False
    numeric_ids: bool = False
    mkpath: bool = False
    in_place: bool = False
    partial: bool = False
    max_delete: int | None = None
    modify_window: int | None = None
    """Seconds, or -1 for nanoseconds. None compares as finely as both times allow."""
    max_size: int | None = None
    """Unlike rsync's, it bounds the total of all files."""
    rules: tuple[bytes, ...] = ()
    """In order, each as `+ PATTERN` or `- PATTERN`."""
    files_from: tuple[bytes, ...] | None = None
    """The names in the list."""
