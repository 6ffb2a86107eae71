"""Bring files and folders up to date from another machine, paying only for the edits.

    signature = dsync.sign("old.bin").data          # the receiver
    delta = dsync.delta(signature, "new.bin").data  # the sender
    dsync.patch("old.bin", delta, "rebuilt.bin")    # the receiver

The names in `__all__` are public. Every module under this one is private.
"""

__version__ = "0.2.0"

__all__ = [
    "Advice",
    "AnotherPassNeeded",
    "ArchiveSummary",
    "Change",
    "Counts",
    "DsyncError",
    "FileError",
    "FolderSummary",
    "MessageError",
    "PartlyDone",
    "Parts",
    "RdiffOptions",
    "Result",
    "Summary",
    "SyncResult",
    "UsageError",
    "WrongOldFileError",
    "delta",
    "diff",
    "info",
    "patch",
    "sign",
    "sync",
]

# The names load on first use. The command needs that: until it has started, Ctrl-C would print a
# traceback. For the same reason this is not typing's TYPE_CHECKING, which checkers treat alike.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from dsync.api.operations import delta, diff, info, patch, sign
    from dsync.api.results import AnotherPassNeeded, PartlyDone, Result
    from dsync.api.syncing import sync
    from dsync.base.errors import DsyncError, FileError, MessageError, UsageError, WrongOldFileError
    from dsync.rdiff.formats import RdiffOptions
    from dsync.remote.options import Counts, SyncResult
    from dsync.wire.summary import Advice, ArchiveSummary, Change, FolderSummary, Parts, Summary
else:
    from importlib import import_module as _import_module

    from dsync.base.forks import loading as _loading

    def __getattr__(name):
        homes = "base.errors", "wire.summary", "rdiff.formats", "remote.options", "api.results"
        homes += "api.syncing", "api.operations"
        for home in homes if name in __all__ else ():
            with _loading:
                module = _import_module(f"dsync.{home}")
            if found := getattr(module, name, None):
                return globals().setdefault(name, found)
        raise AttributeError(f"module 'dsync' has no attribute {name!r}")

    def __dir__():
        return [*__all__, "__version__"]
